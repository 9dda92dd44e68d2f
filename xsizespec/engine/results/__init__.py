"""The format of a result, and the one reader of what it records."""
