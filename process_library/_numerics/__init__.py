"""The predator-prey sums, and what the solvers share."""
