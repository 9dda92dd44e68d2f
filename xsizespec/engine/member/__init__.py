"""One run: initialise, step, record."""
