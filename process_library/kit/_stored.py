"""Curves that are given in place of a formula, for all species or for some."""

from typing import Any

import numpy as np

from process_library.kit._loops import Array
from process_library.kit._spec import specified


def by_rows(variable: Any) -> Any:
    """Let an input over size be NaN for a whole species, which then takes the formula."""
    return specified(variable, gaps="rows")


def given_rows(curve: Array) -> Array:
    """Tell for which species a curve is given."""
    return ~np.isnan(curve[..., 0])


def in_place_of(curve: Array, shape: Array, coefficient: Array) -> tuple[Array, bool]:
    """Put a curve in place of a shape and its coefficient, which becomes 1 for those species.

    Returns the shape to use, and whether all species have the curve. It is then the curve's own
    memory, which calibration scales.
    """
    rows = given_rows(curve)
    if rows.any():
        coefficient[rows] = 1.0
    return (curve, True) if rows.all() else (np.where(rows[:, None], curve, shape), False)
