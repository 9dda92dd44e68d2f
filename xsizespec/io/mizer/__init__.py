"""The reader of models that mizer saved. It needs no R, and runs nothing from a file."""

from xsizespec.io.mizer._read import read_mizer

__all__ = ["read_mizer"]
