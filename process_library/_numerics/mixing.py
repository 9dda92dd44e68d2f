"""Anderson's (1965) mixing of the last trials, which speeds up a search for a fixed point."""

from math import sqrt
from typing import Any

import numpy as np

from process_library._numerics.control import EXTINCT

_MEMORY = 12
_DEPENDENT = 1e-7  # a direction that has less than this share of itself to add is left out


def lay_out(process: Any, count: int) -> None:
    depth = min(count, _MEMORY)
    process._past_means, process._past_misses = np.zeros((2, depth, count))
    process._directions, process._moves = np.zeros((2, depth, count))
    process._per_size = np.zeros(count)


def mix(self: Any, earlier: int) -> None:
    """Choose the next `_trial`, now that it gave `_mean`, after so many `earlier` trials."""
    trial, mean, depth = self._trial, self._mean, len(self._past_means)
    directions, moves, count = self._directions, self._moves, len(self._trial)
    used = min(earlier, depth)
    for k in range(count):
        self._per_size[k] = 1.0 / (abs(self._start[k]) + abs(mean[k]) + abs(trial[k]) + EXTINCT)
    for n in range(used):
        past = (earlier - 1 - n) % depth
        for k in range(count):
            directions[n, k] = (mean[k] - trial[k] - self._past_misses[past, k]) * self._per_size[k]
            moves[n, k] = mean[k] - self._past_means[past, k]
        _make_orthonormal(self, n)
    misses = self._past_misses[earlier % depth]
    for k in range(count):
        misses[k] = mean[k] - trial[k]
        self._past_means[earlier % depth, k] = trial[k] = mean[k]
    for n in range(used):
        share = 0.0
        for k in range(count):
            share += directions[n, k] * misses[k] * self._per_size[k]
        for k in range(count):
            trial[k] -= share * moves[n, k]


def _make_orthonormal(self: Any, n: int) -> None:
    """Take from a direction what the earlier ones have, and do the same to its move."""
    directions, moves, count = self._directions, self._moves, len(self._trial)
    before = _product(directions[n], directions[n])
    for other in range(n):
        share = _product(directions[n], directions[other])
        for k in range(count):
            directions[n, k] -= share * directions[other, k]
            moves[n, k] -= share * moves[other, k]
    after = _product(directions[n], directions[n])
    scale = 1.0 / sqrt(after) if _DEPENDENT**2 * before < after < 1e300 else 0.0
    for k in range(count):
        directions[n, k] = scale * directions[n, k] if scale else 0.0
        moves[n, k] = scale * moves[n, k] if scale else 0.0


def _product(first: Any, second: Any) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total
