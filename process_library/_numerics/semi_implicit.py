"""The semi-implicit step: its proposal for the spectra, and how it is accepted or shortened."""

from math import inf
from typing import Any

import numpy as np

from process_library import kit
from process_library._numerics import coupled, look_ahead, own_states, stepping
from process_library._numerics.control import EXTINCT, FAULT, IS_NEW, SHORTEST, TAKEN
from process_library._numerics.coupled import AHEAD, FIRST, SETTLED, TOO_LONG
from process_library._numerics.stepping import flaws, present, relax, sweep_up

_SWING = 0.2  # (new - old) / (new + old) of a community's biomass, which is a factor of 1.5
_RARE = 1e-9  # of all biomass: a community with less is measured against this


def lay_out(process: Any, states: list[own_states.OwnState]) -> None:
    classes = np.arange(len(process.mass))
    inside = (classes >= process.first[:, None]) & (classes < process.stop[:, None])
    coupled.lay_out(process, states, np.flatnonzero(inside))
    look_ahead.lay_out(process)
    process._flaws, process._step, process._shrinks_implicitly = 0.0, 0.0, False
    process._limit, process._last_swing = inf, None


def watch_swings(process: Any) -> None:
    """After `lay_out`, have steps shortened where the biomass leaps or zigzags."""
    process._last_swing, process._reversals = np.zeros(len(process.first)), 0.0


def wants_proposal(self: Any) -> bool:
    """Choose the step's length, and tell whether the rates are those of its start."""
    if self.step_control[IS_NEW]:
        self._limit, self._phase = inf, FIRST
    self._step = stepping.next_step(self, min(self._limit, self._longest))
    return self._phase != AHEAD


def propose(self: Any, step: float) -> float:
    """Put the consumers and the plankton in `_next`, and return 0 if all is well with them."""
    new, count, found = self._next, len(self.first), 0.0
    for s in range(count):
        arriving, row_flaws = 0.0, 0.0
        for i in kit.occupied(self, s):
            # A negative loss is a gain, and is taken explicitly.
            loss, n = kit.positive(self.loss[s, i]), self.abundance[s, i]
            kept = 1.0 / (1.0 + step * loss)
            own = kept * (n + step * (self.source[s, i] + (loss - self.loss[s, i]) * n))
            share = kept * step * self.weight[i]
            value, arriving = sweep_up(own, share, self.rising[s, i], arriving)
            new[s, i] = value
            row_flaws += flaws(value)
        found += kit.total(row_flaws)
    row_flaws = 0.0
    for i in kit.classes(0, self._hi[count]):
        value = relax(self.plankton[i], self.plankton_gain[i], self.plankton_loss[i], step)
        new[count, i] = value
        row_flaws += flaws(value)
    return found + kit.total(row_flaws)


def conclude(self: Any) -> None:
    """Step the processes' own states too, and accept the whole if all is well."""
    control, step = self.step_control, self._step
    control[TAKEN], may_halve = 0.0, step >= SHORTEST * self.dt
    if self._phase == AHEAD:
        self._phase = look_ahead.come_back(self, self._looks_ahead)
        if self._phase == TOO_LONG:
            self._limit, self._phase = (0.5 * step, FIRST) if may_halve else (step, SETTLED)
        return
    own_states.propose(self, self._own_rows, step)
    if self._phase == FIRST:
        coupled.begin(self, self._cells)
    problem = stepping.fault(self) if self._flaws != 0.0 else own_states.fault(self, self._own_rows)
    if not problem and self._phase != SETTLED and look_ahead.go(self, self._looks_ahead):
        return
    coupled.show(self, self._cells, False, False)
    self._phase = FIRST
    if may_halve and _swings(self, self._last_swing, problem):
        stepping.halve(self, step)
    elif may_halve and problem:
        self._limit = 0.5 * step
    elif problem:
        control[FAULT] = problem
    else:
        own_states.count_implicit_deaths(self, self._own_rows)
        look_ahead.count_rough_step(self, self._looks_ahead)
        _count_step(self, self._last_swing)
        stepping.accept(self, _mass_correction(self, step) if self.closed else 1.0)
        control[TAKEN], self._limit = step, 2 * self._limit


def _count_step(self: Any, last_swing: Any) -> None:
    if last_swing is not None:
        stepping.count_step(self, self._step)


def _swings(self: Any, last_swing: Any, problem: float) -> bool:
    """Whether the step would change a biomass by half, or undo the last step a second time."""
    if last_swing is None:
        return False
    if problem:
        return False
    overlap, last_size, largest, floor = 0.0, 0.0, 0.0, _RARE * self._biomass
    for s in range(len(self.first)):
        old, new = 0.0, 0.0
        for i in kit.occupied(self, s):
            old += self.mass[i] * self.abundance[s, i]
            new += self.mass[i] * self._next[s, i]
        before, after = kit.total(old), kit.total(new)
        swing = (after - before) / (after + before + floor + EXTINCT)
        overlap, last_size = overlap + swing * last_swing[s], last_size + last_swing[s] ** 2
        largest, last_swing[s] = max(largest, abs(swing)), swing
    self._reversals = (self._reversals + 1) * stepping.undoes(overlap, last_size)
    if (largest <= _SWING or self._step < coupled.FINEST * self.dt) and self._reversals < 2:
        return False
    self._reversals = 0.0
    return True


def _mass_correction(self: Any, step: float) -> float:
    due, proposed = own_states.masses(self, self._own_rows)
    due += step * self.supply
    for row in range(len(self.first) + 1):
        row_due, row_proposed = 0.0, 0.0
        for i in kit.classes(self._lo[row], self._hi[row]):
            row_due += self.mass[i] * present(self, row, i)
            row_proposed += self.mass[i] * self._next[row, i]
        due, proposed = due + kit.total(row_due), proposed + kit.total(row_proposed)
    return due / proposed if proposed else 1.0
