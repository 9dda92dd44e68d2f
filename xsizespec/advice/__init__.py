"""Reference points."""
