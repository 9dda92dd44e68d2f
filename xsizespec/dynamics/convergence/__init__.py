"""How much of a result is due to its time step and its grid."""
