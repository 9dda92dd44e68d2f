"""Shortens a forward step where the biomass leaps, zigzags, or swings ever more widely."""

from math import inf
from typing import Any

import numpy as np

from process_library import kit
from process_library._numerics import stepping
from process_library._numerics.control import EXTINCT

# The most (new - old) / (new + old) of a biomass: a factor of 1.5, and then one of 1.01. A run that
# once needed shorter steps has fast feedbacks, whose swings must be caught while they are small.
_FIRST_SWING, _LATER_SWING = 0.2, 0.005
_FIRST_REVERSALS = 12  # in a row, as a forcing may zigzag for a few steps
_FINEST = 1e-4  # of dt: a swing shortens a step no further
_RARE = 1e-9  # of all biomass: a community with less is measured against this
# An oscillation is put down to the step if it grows in so many steps and turns in a row, and a turn
# takes less than so many steps and years. Seasons are slower.
_LEAST_STEPS, _LEAST_TURNS, _STEPS_A_TURN, _YEARS_A_TURN = 12, 4, 100, 0.15
_NOISE = 1e-18
_HOLD = 5000  # steps, for which the shorter step is then kept besides the usual wait
_BEND, _EARLIER_BEND, _ENERGY, _STEPS, _TURNS = range(5)


def lay_out(process: Any) -> None:
    process._last_swing, process._reversals = np.zeros(len(process.first)), 0.0
    process._ringing = np.zeros((len(process.first), 5))


def is_calm(self: Any, last_swing: Any) -> bool:
    """Tell whether the proposed step may stand, and halve it if not."""
    if last_swing is None:
        return True
    overlap, last_size, largest, floor = 0.0, 0.0, 0.0, _RARE * self._biomass
    rings = False
    for s in range(len(self.first)):
        old, new = 0.0, 0.0
        for i in kit.occupied(self, s):
            old += self.mass[i] * self.abundance[s, i]
            new += self.mass[i] * self._next[s, i]
        before, after = kit.total(old), kit.total(new)
        swing = (after - before) / (after + before + floor + EXTINCT)
        rings |= _rings_ever_more(self, s, swing - last_swing[s])
        overlap, last_size = overlap + swing * last_swing[s], last_size + last_swing[s] ** 2
        largest, last_swing[s] = max(largest, abs(swing)), swing
    self._reversals = (self._reversals + 1) * stepping.undoes(overlap, last_size)
    allowed, most = (_LATER_SWING, 2) if self._longest < inf else (_FIRST_SWING, _FIRST_REVERSALS)
    if (rings or largest > allowed or self._reversals >= most) and self._step > _FINEST * self.dt:
        self._reversals, held = 0.0, min(self._quiet, 0.0)
        stepping.halve(self, self._step)
        self._quiet = -_HOLD if rings else held
        return False
    stepping.count_step(self, self._step)
    return True


def _rings_ever_more(self: Any, s: int, bend: float) -> bool:
    """Follow the energy of Kaiser (1990), which is constant for a sine however it is sampled."""
    past = self._ringing
    energy = past[s, _BEND] ** 2 - past[s, _EARLIER_BEND] * bend
    grows = energy > past[s, _ENERGY] > _NOISE
    steps = (past[s, _STEPS] + 1.0) * grows
    turns = (past[s, _TURNS] + (bend * past[s, _BEND] < 0.0)) * grows
    is_quick = steps < _STEPS_A_TURN * turns and steps * self._step < _YEARS_A_TURN * turns
    rings = steps >= _LEAST_STEPS and turns >= _LEAST_TURNS and is_quick
    past[s, _STEPS], past[s, _TURNS] = steps * (not rings), turns * (not rings)
    past[s, _EARLIER_BEND], past[s, _BEND], past[s, _ENERGY] = past[s, _BEND], bend, energy
    return rings
