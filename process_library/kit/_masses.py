"""The one rule by which a mass is compared with a size class.

A mass within `TOLERANCE` of a class, or of an edge, lies on it. A comparison then comes out as it
does for two equal numbers, and not as the processor happened to round them. The same goes for
lengths, and for ratios of masses.
"""

from math import log, log10
from typing import Any

import numpy as np

from process_library.kit._loops import Array

TOLERANCE = 1e-9  # relative
# How far a mass is put from a class, to lie on a chosen side of it and still be `snapped` to it.
JUST_OFF = 3 * TOLERANCE


def is_above(mass: Any, limit: Any) -> Any:
    return mass > limit * (1 + TOLERANCE * np.sign(limit))


def is_below(mass: Any, limit: Any) -> Any:
    return mass < limit * (1 - TOLERANCE * np.sign(limit))


def is_at_least(mass: Any, limit: Any) -> Any:
    return mass >= limit * (1 - TOLERANCE * np.sign(limit))


def is_at_most(mass: Any, limit: Any) -> Any:
    return mass <= limit * (1 + TOLERANCE * np.sign(limit))


def is_on(mass: Any, limit: Any) -> Any:
    return is_at_least(mass, limit) & is_at_most(mass, limit)


def count_below(classes: Array, limit: Any) -> Any:
    return np.searchsorted(classes, limit * (1 - TOLERANCE), "left")


def count_at_most(classes: Array, limit: Any) -> Any:
    return np.searchsorted(classes, limit * (1 + TOLERANCE), "right")


def snapped(mass: Array, classes: Array) -> Array:
    """Replace each mass that is on a class, or just off it, by that class's own mass."""
    reach = JUST_OFF + TOLERANCE
    candidate = classes.take(np.searchsorted(classes, mass * (1 - reach)), mode="clip")
    return np.where(np.abs(mass - candidate) <= reach * candidate, candidate, mass)


def steps_in(ratio: float, step: float) -> float:
    """Count the steps in ln mass that make up a ratio, with a whole or half number made exact."""
    steps = log(ratio) / step
    nearest = round(2 * steps) / 2
    return nearest if abs(steps - nearest) * step <= TOLERANCE else steps


def without_last_digits(mass: float) -> float:
    """Return the short decimal that a mass stands for, if it misses one by a few bits."""
    short = float(f"{mass:.11g}")
    return short if abs(short - mass) < 1e-13 * mass else float(mass)


def side_in_mizer(low: float, high: float, steps: int) -> float:
    """Find by how much mizer's rounding misses `high`, when it goes there from `low` in steps.

    Its sum is repeated on masses without their last digits, so that those do not count.
    """
    low, high = without_last_digits(low), without_last_digits(high)
    step = log10(high / low) / max(steps, 1)
    return 10 ** (log10(low) + int(steps) * step) - high


def share_above(mass: Any, limit: Any, span: Any) -> Any:
    """Find how much of each class, `span` wide in ln mass around its mass, is above a limit."""
    half = np.exp(span / 2)
    share = ((np.log(mass) - np.log(np.maximum(limit, 1e-300))) / span + 0.5).clip(0, 1)
    return np.maximum(share * is_above(mass * half, limit), is_at_least(mass / half, limit))


class Masses(np.ndarray):
    """What a function of mass is called with: an array whose <, <=, > and >= follow the rule.

    Arithmetic keeps the type, so a length or a ratio that is worked out from it does the same.
    """

    __array_priority__ = 1.0  # a NumPy number on the left then leaves the comparison to this class

    def __gt__(self, limit: Any) -> Any:
        return is_above(np.asarray(self), np.asarray(limit, float))

    def __lt__(self, limit: Any) -> Any:
        return is_below(np.asarray(self), np.asarray(limit, float))

    def __ge__(self, limit: Any) -> Any:
        return is_at_least(np.asarray(self), np.asarray(limit, float))

    def __le__(self, limit: Any) -> Any:
        return is_at_most(np.asarray(self), np.asarray(limit, float))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array.view(Masses) if array.ndim else array[()]  # a sum or a maximum is a number
