"""What the solvers share. They see plankton as one more row after the species."""

from math import inf
from typing import Any

import numpy as np
import xsimlab as xs

from process_library._numerics.control import CLASS, NEGATIVE, NOT_FINITE, SPECIES
from process_library.kit._loops import classes, positive, where
from process_library.kit._sized import Sized

# Dying stocks would otherwise reach subnormal numbers, on which arithmetic is slow.
EXTINCT = 1e-200


@xs.process
class Stepping(Sized):
    abundance = xs.global_ref("abundance")
    change = xs.global_ref("change")
    plankton = xs.global_ref("plankton_abundance")
    plankton_gain = xs.global_ref("plankton_gain")
    plankton_loss = xs.global_ref("plankton_loss")
    plankton_classes = xs.global_ref("plankton_classes")

    def _prepare(self) -> None:
        self._lo, self._hi = np.append(self.first, 0), np.append(self.stop, self.plankton_classes)
        self._next = np.zeros((len(self._lo), len(self.mass)))


def present(self: Any, row: int, i: Any) -> Any:
    return self.abundance[row, i] if row < len(self.first) else self.plankton[i]


def put(self: Any, row: int, i: Any, values: Any) -> None:
    if row < len(self.first):
        self.abundance[row, i] = values
    else:
        self.plankton[i] = values


def change(self: Any, row: int, i: Any) -> Any:
    if row < len(self.first):
        return self.change[row, i]
    return self.plankton_gain[i] - self.plankton_loss[i] * self.plankton[i]


def flaws(values: Any) -> Any:
    """0 where values are finite and not negative. NaN and infinity make NaN."""
    return positive(values) - values


def relative(new: Any, old: Any) -> Any:
    return (new - old) / (new + old + EXTINCT)


def fault(self: Any) -> float:
    """What is wrong with the proposed state, noting where."""
    for row in range(len(self._lo)):
        for i in range(self._lo[row], self._hi[row]):
            value = self._next[row, i]
            if not 0.0 <= value < inf:
                self.step_control[SPECIES] = row if row < len(self.first) else -1
                self.step_control[CLASS] = i
                return NEGATIVE if -inf < value < 0.0 else NOT_FINITE
    return 0.0


def accept(self: Any, scale: float) -> None:
    """Make the proposed state, times `scale`, the state."""
    for row in range(len(self._lo)):
        for i in classes(self._lo[row], self._hi[row]):
            value = scale * self._next[row, i]
            put(self, row, i, where(value > EXTINCT, value, 0.0))
