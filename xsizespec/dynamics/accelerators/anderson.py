"""Solves x = f(x) by Anderson acceleration, with more cautious settings in reserve."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv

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
        self._changes, self._steps = np.empty((2, memory, size))
        self._gram, self.count = np.empty((memory, memory)), 0

    def add(self, change: Array, step: Array) -> None:
        if len(self._gram) and (length := np.sqrt(change @ change)):
            k, self.count = self.count % len(self._gram), self.count + 1
            self._changes[k], self._steps[k] = change / length, step / length
            known = self._changes[: self.count]
            self._gram[k, : len(known)] = self._gram[: len(known), k] = known @ known[k]
            self._gram[k, k] += 1e-12

    def correction(self, residual: Array) -> Array | float:
        if not (n := min(self.count, len(self._gram))):
            return 0.0
        # Normal equations are several times as quick as a QR, and accurate enough for a step.
        _, weights, failed = dposv(self._gram[:n, :n], self._changes[:n] @ residual)
        return 0.0 if failed else weights @ self._steps[:n]


def iterate(
    f: Callable[[Array], Array], x: Array, tactic: Tactic, tolerance: float, history: History
) -> tuple[Array, bool]:
    least, best, idle, last = np.inf, x, 0, None
    for count in range(tactic.passes):
        residual = f(x) - x
        if not np.isfinite(norm := np.sqrt(residual @ residual)):
            break
        largest, idle = np.abs(residual).max(), 0 if norm < 0.5 * least else idle + 1
        if largest < tolerance or (largest < _ROUNDING and idle > 2):
            return x, True
        if norm > tactic.slack * least:
            history.count, last, least = 0, None, norm
        if norm < least or not tactic.memory:
            least, best = norm, x
        step = tactic.mixing * residual
        if last is not None and count > tactic.plain:
            history.add(residual - last[0], x + step - last[1])
        last = residual, x + step
        step -= history.correction(residual)
        x = x + step * min(1.0, tactic.reach / (np.abs(step).max() + 1e-300))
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
