"""Estimates inputs from time series."""
