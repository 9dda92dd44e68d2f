"""What a model does in time: runs, steady states, stability and convergence."""
