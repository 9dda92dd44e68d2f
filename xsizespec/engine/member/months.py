"""Gives every calendar month the same number of steps, where the step is an even part of one."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

_FIRSTS = [
    np.cumsum([0, 31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) for february in (28, 29)
]


def _is_whole(numbers: Any) -> Any:
    return np.abs(numbers - np.round(numbers)) < 1e-7


def _as_dates(ticks: NDArray[np.float64], firsts: NDArray[np.int64]) -> NDArray[np.float64]:
    """The month of each tick, the days gone by in it, and their share of it."""
    years, share = np.divmod(ticks + 1e-11, 1)
    month = np.searchsorted(firsts, share * firsts[-1], "right") - 1
    days = (ticks - years) * firsts[-1] - firsts[month]
    return np.array([12 * years + month, days, days / np.diff(firsts)[month]])


def divides_a_month(dt: Any) -> bool:
    """Whether a step, or each of several, is a month divided by a whole number."""
    dt = np.asarray(dt)
    if dt.dtype.kind != "f" or not ((dt > 0) & (dt < 0.1)).all():
        return False
    return bool(_is_whole(1 / (12 * dt)).all())


def by_months(ticks: NDArray[np.float64], dt: float) -> NDArray[np.float64]:
    """The time between ticks in steps of `dt`, with a month counted as a twelfth of a year.

    Ticks are years, which no longer tell their calendar. But only dates fall, to within a second,
    on the same day or the same even parts of the months of a common or a leap year.
    """
    steps, per_month = np.diff(ticks) / dt, 1 / (12 * dt)
    if not divides_a_month(dt) or _is_whole(steps).all():
        return steps
    found = steps
    for one, other in product([_as_dates(ticks, firsts) for firsts in _FIRSTS], repeat=2):
        start, end = one[:, :-1], other[:, 1:]
        months, days, shares = end - start
        on_parts = _is_whole(start[2] * 2 * per_month) & _is_whole(shares * per_month)
        same_day = (np.abs(days) < 1e-6) & _is_whole(start[1] * 2)
        counts = np.round((months + np.where(same_day, 0, shares)) * per_month)
        found = np.where((on_parts | same_day) & (counts > 0), counts, found)
    return np.where(_is_whole(steps), steps, found)
