"""From arguments to a checked setup: values, forcing, clock and sweep dimensions."""
