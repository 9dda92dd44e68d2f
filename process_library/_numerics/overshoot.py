"""Stops an explicit solver whose step is unstable for a signed state.

Other states then turn negative, and so shorten the step. A signed one shows it only by its change,
which grows although it points back to where the state came from.
"""

from typing import Any

import numpy as np

from process_library._numerics.control import CLASS, FAULT, OWN_STATE, SPECIES, UNSTABLE
from process_library._numerics.own_states import INTEGRAL, OwnState

_MOST_IN_A_ROW = 8  # steps. Neither rounding nor a forcing keeps that up for so long.


def lay_out(process: Any, states: list[OwnState]) -> None:
    signed = len(process._own) - process._own_positive
    needs_watching = any(state.signed and not state.is_integral for state in states)
    process._signed_rows = np.int64(signed) if needs_watching else None
    shape = signed, len(process.mass)
    process._last_value, process._last_slope, process._overshoots = np.zeros((3, *shape))


def watch(self: Any, rows: Any, step: float) -> None:
    """At the start of a step, compare each signed state's change with that of the step before."""
    if rows is None:
        return
    for signed in range(rows):
        row = self._own_positive + signed
        for i in range(len(self._own[row]) if self._own_kind[row] != INTEGRAL else 0):
            value, last = self._own[row][i], self._last_slope[signed, i]
            slope = self._own_gain[row, i] - self._own_loss[row, i] * value
            moved = value - self._last_value[signed, i]
            is_steep = step * (last - slope) * moved > 2.0 * moved * moved
            is_unstable = is_steep and abs(slope) > 1.001 * abs(last)
            self._overshoots[signed, i] = (self._overshoots[signed, i] + 1.0) * is_unstable
            self._last_value[signed, i], self._last_slope[signed, i] = value, slope
            if self._overshoots[signed, i] > _MOST_IN_A_ROW:
                self.step_control[SPECIES] = OWN_STATE - self._own_origin[row, 0]
                self.step_control[CLASS] = self._own_origin[row, 1] + i
                self.step_control[FAULT] = UNSTABLE
