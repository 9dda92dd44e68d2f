"""A member that is a sea of cells, each of which runs the whole model."""
