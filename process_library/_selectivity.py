"""The selectivity curves of fishing gears."""

import numpy as np

from process_library._loops import Array

# Each curve's parameters.
CURVES = {
    "knife_edge": ("knife_edge_size",),
    "sigmoid_weight": ("sigmoidal_weight", "sigmoidal_sigma"),
    "sigmoid_length": ("l25", "l50"),
    "double_sigmoid_length": ("l25", "l50", "l25_right", "l50_right"),
}


def selectivity(kind: str, values: list[float], mass: Array, a: float, b: float) -> Array:
    """The share selected at each mass, for a species whose mass is a length^b."""
    if np.isnan(values).any():
        raise ValueError(f"{kind} needs {' and '.join(CURVES[kind])}")
    if kind == "knife_edge":
        return mass >= values[0]
    with np.errstate(over="ignore"):  # far below the curve, where the result is rightly 0
        if kind == "sigmoid_weight":
            return 1 / (1 + (values[0] / mass) ** values[1])
        if values[0] >= values[1] or (len(values) == 4 and values[2] <= values[3]):
            raise ValueError("l25 must be below l50, and l25_right above l50_right")
        length, selected = (mass / a) ** (1 / b), np.ones_like(mass)
        for quarter, half in zip(values[::2], values[1::2], strict=True):
            selected /= 1 + 3 ** ((half - length) / (half - quarter))
        return selected
