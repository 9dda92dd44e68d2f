"""Finds the mistakes in users' processes that would give wrong numbers, by running them."""
