"""The semi-implicit step: its proposal for the spectra, and how it is accepted or shortened."""

from math import inf
from typing import Any

from process_library import kit
from process_library._numerics import look_ahead, own_states, stepping, swings
from process_library._numerics.control import FAULT, IS_NEW, SHORTEST, TAKEN
from process_library._numerics.coupled import AHEAD, FIRST, SETTLED
from process_library._numerics.stepping import flaws, present, relax, sweep_up

_LEAK = 1e-9  # of the mass that turns over: more is no rounding


def lay_out(process: Any, states: list[own_states.OwnState]) -> None:
    look_ahead.lay_out(process, states)
    process._flaws, process._step, process._shrinks_implicitly = 0.0, 0.0, False
    process._limit, process._last_swing, process._is_proposed = inf, None, False


def wants_proposal(self: Any) -> bool:
    """Choose the step's length, and tell whether the rates are those of its start."""
    if self.step_control[IS_NEW]:
        self._limit, self._phase = inf, FIRST
    self.step_control[TAKEN] = 0.0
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
    """Step the own states too. Accept the whole if all is well, and no look ahead is due."""
    step = self._step
    own_states.propose(self, self._own_rows, step)
    problem = stepping.fault(self) if self._flaws != 0.0 else own_states.fault(self, self._own_rows)
    self._is_proposed = self._looks_ahead and not problem and self._phase != SETTLED
    if self._is_proposed:
        return
    self._phase = FIRST
    if problem and step < SHORTEST * self.dt:
        self.step_control[FAULT] = problem
    elif problem:
        self._limit = 0.5 * step
    elif own_states.count_implicit_deaths(self, self._own_rows) and swings.is_calm(
        self, self._last_swing
    ):
        stepping.accept(self, _mass_correction(self, step) if self.closed else 1.0)
        self.step_control[TAKEN], self._limit = step, 2 * self._limit


def doubts_about_loop(self: Any) -> list[str]:
    """Say if a model that is declared closed has own states, and rates that lose or make mass."""
    if not self.closed or self._own_rows is None:
        return []
    classes = slice(self._hi[len(self.first)])
    lost = self.plankton_loss * self.plankton * self.mass
    fish, gained = self.change * self.mass, self.plankton_gain * self.mass
    net = fish.sum() + (gained - lost)[classes].sum() + own_states.mass_gained(self, self._own_rows)
    turnover = abs(fish).sum() + abs(lost).sum() + abs(gained).sum() + abs(self.supply)
    if not abs(net - self.supply) > _LEAK * turnover:
        return []
    return [
        f"the plankton's process sets closed, but the model's rates change its total mass by "
        f"{net - self.supply:.2g} g a year, which the solver hides by rescaling. Count "
        "every state that holds mass in the loop, further resources too, or do not set closed"
    ]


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
