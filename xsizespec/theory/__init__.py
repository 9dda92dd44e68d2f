"""The papers' closed forms, in grams, years and centimetres.

Numeric arguments may be numbers, NumPy arrays or DataArrays, and broadcast against each other.
"""

from xsizespec.theory import arino, benoit_rochet, maury

__all__ = ["arino", "benoit_rochet", "maury"]
