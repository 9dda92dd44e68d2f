"""A result's shape, its zarr store, resuming and provenance."""
