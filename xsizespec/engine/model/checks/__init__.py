"""Looks in the code of users' processes for mistakes that would give wrong numbers."""
