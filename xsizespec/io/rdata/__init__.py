"""Reads the files that R saves, as data. No code in them is run."""
