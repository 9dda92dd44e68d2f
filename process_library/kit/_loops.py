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
IN_LOOP = "__xsizespec_in_loop__"
Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def native(function: Function) -> Function:
    """Mark a function for which the compiler has machine code of its own, under the same name."""
    setattr(function, NATIVE, True)
    return function


def in_loop(function: Function) -> Function:
    """Mark a helper for the body of a loop over classes, to take its caller's form of loop."""
    setattr(function, IN_LOOP, True)
    return function


def is_library(module: str | None) -> bool:
    return (module or "").startswith("process_library.")


def _walk(first: int, stop: int) -> Iterable[Any]:
    if is_library(sys._getframe(2).f_globals.get("__name__")):
        return (slice(int(first), int(stop)),)
    return range(first, stop)


@native
def classes(first: int, stop: int) -> Iterable[Any]:
    """Loop over a range of size classes.

    Parameters
    ----------
    first
        The first class.
    stop
        One past the last class.

    Returns
    -------
    iterable
        The indices of the classes, for a `for` loop.
    """
    return _walk(first, stop)


@native
def occupied(self: Any, species: int) -> Iterable[Any]:
    """Loop over the size classes that a species lives in.

    Parameters
    ----------
    self
        The process, which must be a subclass of `Sized`.
    species
        The index of the species.

    Returns
    -------
    iterable
        The indices of the classes, for a `for` loop.
    """
    return _walk(self.first[species], self.stop[species])


@native
def shifted(i: Any, by: int) -> Any:
    """Find a class relative to another, within a loop over classes.

    Parameters
    ----------
    i
        The loop's class.
    by
        How many classes higher to go. A negative number goes down.

    Returns
    -------
    index
        The other class.
    """
    return slice(i.start + by, i.stop + by) if isinstance(i, slice) else i + by


@native
def where(condition: Any, yes: Any, no: Any) -> Any:
    """Choose between two values, within a loop over classes.

    Parameters
    ----------
    condition
        A comparison.
    yes, no
        The values. Both are computed.

    Returns
    -------
    float
        `yes` if the condition holds, or else `no`.
    """
    return np.where(condition, yes, no)[()]


def positive(values: Any) -> Any:
    """Set a negative value to zero, within a loop over classes.

    Parameters
    ----------
    values
        The value in the loop's class.

    Returns
    -------
    float
        The greater of that and 0. NaN stays NaN.
    """
    return where(values < 0.0, 0.0, values)


@native
def total(values: Any) -> float:
    """End a sum that a loop over classes has built up.

    The library's kernels need this, as they add several classes at a time. Yours do not.

    Parameters
    ----------
    values
        What the loop has added up.

    Returns
    -------
    float
        The sum.
    """
    # Unused lanes load as zero, so the library sums products, never quotients.
    return float(np.sum(values))


@native
def summed(group: Iterable[Any], *index: Any) -> Any:
    """Add up a group's terms at one place, as in `summed(self.deaths, s, i)`.

    Parameters
    ----------
    group
        A variable that was declared with `xs.group`.
    *index
        One index for each of the group's dims.

    Returns
    -------
    float
        The sum, which is 0 if the group has no terms.
    """
    result = 0.0
    for term in group:
        if np.ndim(term) != len(index):
            raise IndexError(miscounted(np.ndim(term), len(index)))
        result = result + (term[index] if index else term)
    return result


@native
def product(group: Iterable[Any], *index: Any) -> Any:
    """Multiply a group's factors at one place, as in `product(self.factors, s, i)`.

    A factor may be one number, one for each species, or one for each species and class.

    Parameters
    ----------
    group
        A variable that was declared with `xs.group`.
    *index
        The species and the class. Without them, only the factors that are single numbers count,
        which are all that plankton feels.

    Returns
    -------
    float
        The product, which is 1 if the group has no factors.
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
    """Tell whether a step passes a time of year, for an event in `finalize_step`.

    The time at which a run starts does not count, and that at which it ends does, so a continued
    run has the same events as a whole one.

    Parameters
    ----------
    start, end
        The step's times in years, from the runtime arguments "step_start" and "step_end".
    at
        The time of the event, as a share of the year.

    Returns
    -------
    int
        How often the step passes that time, which is mostly 0 and otherwise 1.
    """
    # The slack, three seconds, covers the rounding of steps that end on that very time.
    return floor(end - at + 1e-7) - floor(start - at + 1e-7)
