"""Solves x = f(x) by Anderson acceleration, with more cautious settings in reserve."""

from collections.abc import Callable, Sequence
from math import isfinite
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xsizespec.engine.api import compiled

Array = NDArray[Any]

_TOLERANCE = 2e-13
_ROUNDING = 1e-11  # a residual that is good enough, if it has stopped falling


class Tactic(NamedTuple):
    memory: int
    mixing: float  # the share of the plain iteration's step
    reach: float  # the longest step in any unknown
    slack: float  # the history is dropped at this many times the least residual
    passes: int
    plain: int = 0  # the first passes, which use no history


_TACTICS = (
    Tactic(10, 1.0, 2.0, 3.0, 80),
    Tactic(20, 0.5, 1.0, 10.0, 150),
    Tactic(0, 0.1, 0.3, np.inf, 200),
    Tactic(30, 0.2, 0.5, 30.0, 300),
)


class History:
    """The latest changes in the residual, each with the step that undoes it.

    They describe the slopes of f, so they also serve the next problem if that is much the same.
    """

    def __init__(self, memory: int, size: int) -> None:
        self.arrays = *np.empty((2, memory, size)), *np.empty((2, memory, memory)), np.empty(memory)
        self.count = 0


@compiled
def _lengths(x: Array, image: Array) -> tuple[float, float]:
    """The residual's norm, and its largest element."""
    squares = largest = 0.0
    for i in range(len(x)):
        squares += (image[i] - x[i]) ** 2
        largest = max(largest, abs(image[i] - x[i]))
    return np.sqrt(squares), largest


@compiled
def _remember(
    x: Array, image: Array, mixing: float, last: Array, count: int, history: tuple[Array, ...]
) -> bool:
    """Add the change since the `last` residual and plain step to a history of `count` changes."""
    changes, steps, gram, _, _ = history
    change, step, squares = changes[count % len(gram)], steps[count % len(gram)], 0.0
    for i in range(len(x)):
        squares += (image[i] - x[i] - last[0, i]) ** 2
    if squares == 0:
        return False
    per_length = 1 / np.sqrt(squares)
    for i in range(len(x)):
        change[i] = (image[i] - x[i] - last[0, i]) * per_length
        step[i] = (x[i] + mixing * (image[i] - x[i]) - last[1, i]) * per_length
    for k in range(min(count + 1, len(gram))):
        overlap = 0.0
        for i in range(len(x)):
            overlap += changes[k, i] * change[i]
        gram[k, count % len(gram)] = gram[count % len(gram), k] = overlap
    return True


@compiled
def _step(
    x: Array,
    image: Array,
    mixing: float,
    reach: float,
    last: Array,
    count: int,
    history: tuple[Array, ...],
    found: Array,
) -> None:
    """Take the plain step, less the past steps whose changes come nearest to the residual."""
    changes, steps, gram, factor, weights = history
    for i in range(len(x)):
        last[0, i] = image[i] - x[i]
        found[i] = mixing * last[0, i]
        last[1, i] = x[i] + found[i]
    # Normal equations are several times as quick as a QR, and accurate enough for a step.
    count = min(count, len(gram))
    for k in range(count):
        for j in range(k + 1):
            rest = gram[k, j] + 1e-12 * (j == k)
            for i in range(j):
                rest -= factor[k, i] * factor[j, i]
            factor[k, j] = rest * factor[j, j] if j < k else 1 / np.sqrt(rest)
        overlap = 0.0
        for i in range(len(x)):
            overlap += changes[k, i] * last[0, i]
        for j in range(k):
            overlap -= factor[k, j] * weights[j]
        weights[k] = overlap * factor[k, k]
    for k in range(count - 1 if count and np.isfinite(weights[count - 1]) else -1, -1, -1):
        weight = weights[k] * factor[k, k]
        for j in range(k):
            weights[j] -= factor[k, j] * weight
        for i in range(len(x)):
            found[i] -= weight * steps[k, i]
    longest = reach
    for i in range(len(x)):
        longest = max(longest, abs(found[i]))
    for i in range(len(x)):
        found[i] = x[i] + found[i] * (reach / longest)


def iterate(
    f: Callable[[Array], Array], x: Array, tactic: Tactic, tolerance: float, history: History
) -> tuple[Array, bool]:
    least, best, idle, has_last, last = np.inf, x, 0, False, np.empty((2, len(x)))
    for count in range(tactic.passes):
        norm, largest = _lengths(x, image := f(x))
        if not isfinite(norm):
            break
        idle = 0 if norm < 0.5 * least else idle + 1
        if largest < tolerance or (largest < _ROUNDING and idle > 2):
            return x, True
        if norm > tactic.slack * least:
            history.count, has_last, least = 0, False, norm
        if norm < least or not tactic.memory:
            least, best = norm, x
        if has_last and tactic.memory and count > tactic.plain:
            history.count += _remember(x, image, tactic.mixing, last, history.count, history.arrays)
        found = np.empty(len(x))
        _step(x, image, tactic.mixing, tactic.reach, last, history.count, history.arrays, found)
        x, has_last = found, True
    return best, False


def fixed_point(
    f: Callable[[Array], Array],
    x: Array,
    tactics: Sequence[Tactic] = _TACTICS,
    tolerance: float = _TOLERANCE,
) -> tuple[Array, bool]:
    """Return a point, and whether it is fixed. If so, the last call of `f` was at that point."""
    start = x
    for tactic in tactics:
        # Short plain steps seek the right region afresh, and the next tactic goes on from there.
        history = History(tactic.memory, len(x))
        x, is_fixed = iterate(f, x if tactic.memory else start, tactic, tolerance, history)
        if is_fixed:
            break
    return x, is_fixed
