"""The ecology of xsizespec: one module per role, one xarray-simlab process per mechanism."""

from process_library.kit import kernel

__all__ = ["kernel"]
