"""The words of kernels.

In a user's kernel, `for i in classes(lo, hi)` is a plain loop with checked indices. The library's
own kernels take several classes at a time: a slice in plain Python, and eight as a SIMD vector
when compiled, as spectra are too short for the compiler's own vectoriser. Their loops keep to
arithmetic, `<`, `>` and the functions here, and so give the same numbers either way.
"""

import sys
from collections.abc import Callable, Iterable
from math import floor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

LANES = 8
NATIVE = "__xsizespec_native__"
Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def native(function: Function) -> Function:
    """Mark a function for which the compiler has machine code of its own, under the same name."""
    setattr(function, NATIVE, True)
    return function


def is_library(module: str | None) -> bool:
    return (module or "").startswith("process_library.")


def _walk(first: int, stop: int) -> Iterable[Any]:
    if is_library(sys._getframe(2).f_globals.get("__name__")):
        return (slice(int(first), int(stop)),)
    return range(first, stop)


@native
def classes(first: int, stop: int) -> Iterable[Any]:
    """The size classes from `first` up to, but not including, `stop`."""
    return _walk(first, stop)


@native
def occupied(self: Any, species: int) -> Iterable[Any]:
    """The classes that a species lives in. The process must be a subclass of `Sized`."""
    return _walk(self.first[species], self.stop[species])


@native
def shifted(i: Any, by: int) -> Any:
    """The class that lies `by` classes above class `i`."""
    return slice(i.start + by, i.stop + by) if isinstance(i, slice) else i + by


@native
def where(condition: Any, yes: Any, no: Any) -> Any:
    """`yes` if the condition holds, or else `no`, within a loop over classes."""
    return np.where(condition, yes, no)[()]


def positive(values: Any) -> Any:
    """max(values, 0), which keeps NaN, within a loop over classes."""
    return where(values < 0.0, 0.0, values)


@native
def total(values: Any) -> float:
    """End a sum that a loop over classes has built up.

    The library's kernels need this, as they add several classes at a time. Yours do not.
    """
    # Unused lanes load as zero, so the library sums products, never quotients.
    return float(np.sum(values))


@native
def summed(group: Iterable[Any], *index: Any) -> Any:
    """The sum of a group's terms at one place, as in `summed(self.deaths, s, i)`; 0 if none.

    Give one index for each of the group's dims.
    """
    result = 0.0
    for term in group:
        if np.ndim(term) != len(index):
            raise IndexError(miscounted(np.ndim(term), len(index)))
        result = result + (term[index] if index else term)
    return result


@native
def product(group: Iterable[Any], *index: Any) -> Any:
    """The product of a group's factors for species s in class i: `product(self.factors, s, i)`.

    A factor may be one number, one for each species, or one for each species and class. Without
    indices this is the product of the single numbers alone, which are all that plankton feels.
    """
    result = 1.0
    for term in group:
        ndim = np.ndim(term)
        if 0 < len(index) < ndim:
            raise IndexError(miscounted(ndim, len(index)))
        if ndim <= len(index):
            result = result * (term[index[:ndim]] if ndim else term)
    return result


def miscounted(ndim: int, indices: int) -> str:
    return f"a term of this group has {ndim} dims, so it needs {ndim} indices, not {indices}"


def once_a_year(start: float, end: float, at: float = 0.0) -> int:
    """How often the step from `start` to `end` passes the time of year `at`: mostly 0, or else 1.

    Use it in `finalize_step`, with the runtime arguments "step_start" and "step_end". `at` is a
    share of the year. The time at which a run starts does not count, and that at which it ends
    does, so a continued run has the same events as a whole one.
    """
    # The slack, three seconds, covers the rounding of steps that end on that very time.
    return floor(end - at + 1e-7) - floor(start - at + 1e-7)
