"""Reads the models that mizer saved, and writes models for it. Neither needs R."""

from xsizespec.io.mizer._read import read_mizer
from xsizespec.io.mizer._writer.write import write_mizer

__all__ = ["read_mizer", "write_mizer"]
