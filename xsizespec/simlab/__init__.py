"""A driver for ordinary xarray-simlab models, whose own runner fails on current libraries."""
