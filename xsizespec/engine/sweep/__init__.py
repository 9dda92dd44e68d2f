"""Blocks of members on dask."""
