"""Shows the processes the spectra as a semi-implicit step will have them, and puts them back.

The fish lose by their rates times their numbers at the end of the step, and the plankton by its
rate times its mean. A state that gains what they lose must be given its change at those values.
The same look tells whether `arrivals`, which are taken from the start, change too fast for that.
"""

from math import sqrt
from typing import Any

import numpy as np

from process_library import kit
from process_library._numerics import carried, coupled, exchanges
from process_library._numerics.control import TAKEN
from process_library._numerics.coupled import AHEAD, FIRST, TOO_LONG
from process_library._numerics.flows import shares
from process_library._numerics.own_states import FORWARD, FROZEN_RATES, OwnState
from process_library.kit._hooks import run_around_step

_RESPONSE = 0.5  # the most that arrivals may respond to a step's change, as a share of it
_RARE = 1e-6  # of a species' biomass: smaller classes are measured against this
_FINEST = coupled.FINEST / 16  # of dt, for arrivals, which are unstable at too long a step


def lay_out(process: Any, states: list[OwnState]) -> None:
    classes = np.arange(len(process.mass))
    inside = (classes >= process.first[:, None]) & (classes < process.stop[:, None])
    exchanged, before = exchanges.lay_out(process, states), []
    if coupled.lay_out(process, states, np.flatnonzero(inside), exchanged):
        before = [coupled.gather, *[exchanges.exchange] * bool(exchanged), coupled.try_again]
    process._has_arrivals = bool(list(process.arrivals))
    process._looks_ahead = process._has_arrivals or bool(before)
    process._begin, process._arrived = np.zeros((2, *process._next.shape))
    process._arrivals_are_rough = False
    run_around_step(process, before, [turn] if process._looks_ahead else [])


def turn(self: Any) -> None:
    """After the solver's kernel, go from a step's start to its end, or back."""
    if self._phase == AHEAD:
        self._phase = _come_back(self)
        if self._phase == TOO_LONG:
            self._limit, self._phase = 0.5 * self._step, FIRST
    elif self._is_proposed:
        _go(self)
    elif self.step_control[TAKEN]:
        coupled.count_rough_step(self, self._arrivals_are_rough or self._is_rough)


def _mean(start: float, end: float, decay: float) -> float:
    in_end, in_mean = shares(decay)
    return start + in_mean / in_end * (end - start)


def _go(self: Any) -> None:
    """Set the state to what the proposed step makes of it."""
    carried.follow_fish(self, self._carried_cells)
    coupled.take_rates(self, self._cells, True)
    coupled.show(self, self._cells, True, True)
    count, begin = len(self.first), self._begin
    for s in range(count):
        for i in kit.occupied(self, s):
            begin[s, i], self._arrived[s, i] = self.abundance[s, i], kit.summed(self.arrivals, s, i)
            self.abundance[s, i] = self._next[s, i]
    for j in range(self._hi[count]):
        begin[count, j], decay = self.plankton[j], self.plankton_loss[j] * self._step
        self.plankton[j] = _mean(self.plankton[j], self._next[count, j], decay)
    _show_frozen_rows(self, self._own_rows, True)
    self._phase = AHEAD


def _show_frozen_rows(self: Any, rows: Any, at_mean: bool) -> None:
    if rows is None:
        return
    for row in range(rows):
        values, kind = self._own[row], self._own_kind[row]
        begin = self._begin[len(self.first) + 1 + row]
        for i in range(len(values) if kind in (FROZEN_RATES, FORWARD) else 0):
            if not at_mean:
                values[i] = begin[i]
                continue
            begin[i], end, decay = (
                values[i],
                self._own_next[row, i],
                self._own_loss[row, i] * self._step,
            )
            if kind == FROZEN_RATES:
                values[i] = _mean(begin[i], end, decay)
            elif decay > 1.0:
                values[i] += (1.0 - 1.0 / decay) * (end - begin[i])


def _come_back(self: Any) -> int:
    """Put the spectra back, and return the verdict on the step."""
    verdict, count = coupled.verdict(self, self._cells), len(self.first)
    response = _response_of_arrivals(self) if self._has_arrivals else 0.0
    self._arrivals_are_rough = response > _RESPONSE
    if response > coupled.allowance(_RESPONSE, self.dt) and self._step > _FINEST * self.dt:
        verdict = TOO_LONG
    for s in range(count):
        for i in kit.occupied(self, s):
            self.abundance[s, i] = self._begin[s, i]
    for j in range(self._hi[count]):
        self.plankton[j] = self._begin[count, j]
    _show_frozen_rows(self, self._own_rows, False)
    coupled.show(self, self._cells, verdict != TOO_LONG, False)
    return verdict


def _response_of_arrivals(self: Any) -> float:
    """Find how much the step changes a step's arrivals, as a share of what it changes the fish."""
    moved = response = 0.0
    for s in range(len(self.first)):
        biomass = 0.0
        for i in range(self.first[s], self.stop[s]):
            biomass += self.mass[i] * (self._begin[s, i] + self._next[s, i])
        for i in range(self.first[s], self.stop[s] if biomass > 0.0 else 0):
            start, end = self._begin[s, i], self._next[s, i]
            size = start + end + _RARE * biomass / self.mass[i]
            more = kit.summed(self.arrivals, s, i) - self._arrived[s, i]
            moved += ((end - start) / size) ** 2
            response += (self._step * more / size) ** 2
    return sqrt(response / (moved + 1e-22))
