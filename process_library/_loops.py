"""Small functions that kernels share. They are compiled into each kernel that calls them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def occupied(self: Any, species: int) -> range:
    """The size classes that a species can be in."""
    return range(self.first[species], self.stop[species])


def rate_factor(self: Any) -> float:
    """The product of everything that speeds up the ecology, such as temperature."""
    product = 1.0
    for factor in self.rate_factors:
        product *= factor
    return product


def add_terms(self: Any, total: Array, terms: Any) -> None:
    """Set `total` to the sum of a group of (species, size) terms."""
    for s in range(len(self.first)):
        for i in occupied(self, s):
            total[s, i] = 0.0
    for values in terms:
        for s in range(len(self.first)):
            for i in occupied(self, s):
                total[s, i] += values[s, i]


def scale_rows(self: Any, out: Array, coefficients: Array, factor: float, shape: Array) -> None:
    """Set `out` to a tabulated shape, times a coefficient per species and a common factor."""
    for s in range(len(self.first)):
        scale = coefficients[s] * factor
        for i in occupied(self, s):
            out[s, i] = scale * shape[s, i]


def powers(mass: Array, exponents: Array) -> Array:
    """Mass to each species' exponent, as (species, size). For `initialize`, not for kernels."""
    return np.power(mass, exponents[:, None])
