"""Results in zarr and models in files: writing, resuming and reading back."""
