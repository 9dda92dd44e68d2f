"""The vocabulary of library kernels.

`for i in classes(lo, hi)` walks size classes. In plain Python it yields one slice, so the body
is NumPy code. Compiled, it yields eight classes at a time, and the body works on SIMD vectors
(see the compiler's `vectors.py`). Spectra are too short for the compiler's own vectoriser, which
spends more on checks and remainders than on the arithmetic. In such a body use arithmetic, `<`,
`>`, and the functions here.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

LANES = 8
Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def native(module: str) -> Callable[[Function], Function]:
    """Have the engine compile a function as the one of the same name in that compiler module."""

    def mark(function: Function) -> Function:
        function.__xsizespec_native__ = module  # type: ignore[attr-defined]
        return function

    return mark


@native("vectors")
def classes(first: int, stop: int) -> Any:
    return (slice(int(first), int(stop)),)


@native("vectors")
def occupied(self: Any, species: int) -> Any:
    """The classes that a species can be in."""
    return classes(self.first[species], self.stop[species])


@native("vectors")
def shifted(i: Any, by: int) -> Any:
    return slice(i.start + by, i.stop + by)


@native("vectors")
def where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(condition, yes, no)


@native("vectors")
def total(values: Any) -> float:
    """The sum over classes. Unused lanes load as zero, so sum products, not quotients."""
    return float(np.sum(values))


@native("vectors")
def tail_sums(values: Any) -> Any:
    """Each value plus those after it, in a loop over no more than LANES classes."""
    return np.cumsum(values[::-1])[::-1]


def positive(values: Any) -> Any:
    """max(values, 0), which keeps NaN."""
    return where(values < 0.0, 0.0, values)


def summed(terms: Any, s: int, i: Any) -> Any:
    """The sum of a group of (species, size) terms."""
    result = 0.0
    for term in terms:
        result = result + term[s, i]
    return result


def rate_factor(self: Any) -> float:
    """The product of everything that speeds up the ecology, such as temperature."""
    product = 1.0
    for factor in self.rate_factors:
        product *= factor
    return product


def powers(mass: Array, exponents: Array) -> Array:
    """Mass to each species' exponent, as (species, size). For `initialize`, not for kernels."""
    return np.power(mass, exponents[:, None])


def allometry(self: Any) -> Array:
    """The table that `coefficient` scales: m^exponent, or else the user's own `curve`."""
    if np.isnan(self.curve).all():
        return powers(self.mass, self.exponent)
    self.coefficient[:] = 1.0
    return self.curve


def scale_rows(self: Any, out: Array, coefficients: Array, factor: float, shape: Array) -> None:
    """Set `out` to a tabulated shape, times a coefficient per species and a common factor."""
    for s in range(len(self.first)):
        scale = coefficients[s] * factor
        for i in occupied(self, s):
            out[s, i] = scale * shape[s, i]


def count_all(self: Any, numbers: Array) -> None:
    """Set `numbers` to the consumers in each class, all species together."""
    for i in classes(0, len(self.mass)):
        everyone = self.abundance[0, i]
        for s in range(1, len(self.first)):
            everyone = everyone + self.abundance[s, i]
        numbers[i] = everyone


def weighted_total(self: Any, s: int, weights: Array) -> float:
    """Σ weights n over the classes of one species."""
    products = 0.0
    for i in occupied(self, s):
        products += weights[s, i] * self.abundance[s, i]
    return total(products)
