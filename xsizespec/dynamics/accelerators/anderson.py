"""Solves x = f(x) by Anderson acceleration, with more cautious settings in reserve."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_TOLERANCE = 2e-13
_ROUNDING = 1e-11  # a residual that is good enough, if it has stopped falling


class _Tactic(NamedTuple):
    memory: int
    mixing: float  # the share of the plain iteration's step
    reach: float  # the longest step in any unknown
    slack: float  # the history is dropped at this many times the least residual
    passes: int


_TACTICS = (
    _Tactic(10, 1.0, 2.0, 3.0, 80),
    _Tactic(20, 0.5, 1.0, 10.0, 150),
    _Tactic(0, 0.1, 0.3, np.inf, 200),
    _Tactic(30, 0.2, 0.5, 30.0, 300),
)


def _iterate(f: Callable[[Array], Array], x: Array, tactic: _Tactic) -> tuple[Array, bool]:
    points: list[Array] = []
    residuals: list[Array] = []
    least, best, idle = np.inf, x, 0
    for _ in range(tactic.passes):
        residual = f(x) - x
        if not np.isfinite(norm := np.sqrt(residual @ residual)):
            break
        largest, idle = np.abs(residual).max(), 0 if norm < 0.5 * least else idle + 1
        if largest < _TOLERANCE or (largest < _ROUNDING and idle > 2):
            return x, True
        if norm > tactic.slack * least:
            points, residuals, least = [], [], norm
        if norm < least or not tactic.memory:
            least, best = norm, x
        points, residuals = (
            [*points, x][-tactic.memory - 1 :],
            [*residuals, residual][-tactic.memory - 1 :],
        )
        step = tactic.mixing * residual
        if len(points) > 1:
            moves, changes = np.diff(points, axis=0), np.diff(residuals, axis=0)
            lengths = np.sqrt((changes * changes).sum(axis=1)) + 1e-300
            units = changes / lengths[:, None]
            # Normal equations are several times as quick as a QR, and accurate enough for a step.
            gram = units @ units.T + 1e-12 * np.eye(len(units))
            weights = np.linalg.solve(gram, units @ residual) / lengths
            step = step - weights @ (moves + tactic.mixing * changes)
        x = x + step * min(1.0, tactic.reach / (np.abs(step).max() + 1e-300))
    return best, False


def fixed_point(f: Callable[[Array], Array], x: Array) -> tuple[Array, bool]:
    """Return a point, and whether it is fixed. If so, the last call of `f` was at that point."""
    start = x
    for tactic in _TACTICS:
        # Short plain steps seek the right region afresh, and the next tactic goes on from there.
        x, is_fixed = _iterate(f, x if tactic.memory else start, tactic)
        if is_fixed:
            break
    return x, is_fixed
