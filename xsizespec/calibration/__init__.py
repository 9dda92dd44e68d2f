"""Matching and fitting observations."""
