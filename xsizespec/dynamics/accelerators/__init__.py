"""Ways to reach a fixed point in fewer steps. Each solves another kind of problem."""
