"""Gives the fish and the plankton the very terms that the own states see.

An own state gets its change at the spectra as the step will have them. What it takes from
`arrivals` or gives to the plankton's gain must be found there too, or one would gain more than the
other loses. So each such term is one more cell of `coupled`'s search. The cell holds the numbers at
the start, plus the step times what the term gains by looking ahead.
"""

from typing import Any

import numpy as np

from process_library import kit
from process_library._numerics.coupled import AHEAD, FIRST
from process_library._numerics.own_states import OwnState
from process_library.kit._loops import Array


def lay_out(process: Any, states: list[OwnState]) -> list[Array]:
    """Return the masses of the cells that are needed, for each species and for the plankton."""
    own = [s for s in states if not (s.is_integral or s.carried or s.has_frozen_rates)]
    # A closed loop and logistic plankton have exact steps of their own.
    is_plain = not (process.closed or list(getattr(process, "crowdings", ())))
    draws = is_plain and any("plankton_gain" in state.sees for state in own)
    process._exchanged_species = np.int64(len(process.first) * bool(own and [*process.arrivals]))
    process._exchanged_classes = np.int64(process.plankton_classes * draws)
    spans = zip(process.first[: process._exchanged_species], process.stop, strict=False)
    rows = [process.mass[low:high] for low, high in [*spans, (0, process._exchanged_classes)]]
    process._term_at_start = np.zeros(sum(map(len, rows)))
    return [row for row in rows if len(row)]


def exchange(self: Any) -> None:
    """Correct the terms at the start by the present trial, or else see what they are ahead."""
    k = 0
    for s in range(self._exchanged_species):
        for i in range(self.first[s], self.stop[s]):
            more = _correction(self, k, self.abundance[s, i], kit.summed(self.arrivals, s, i))
            self.source[s, i] += self.weight[i] * more
            k += 1
    for j in range(self._exchanged_classes):
        self.plankton_gain[j] += _correction(self, k + j, self.plankton[j], self.plankton_gain[j])


def _correction(self: Any, number: int, value: float, term: float) -> float:
    k = self._cells + number
    if self._phase == FIRST:
        self._start[k] = self._trial[k] = value
    if self._phase != AHEAD:
        self._term_at_start[number] = term
        return 0.0 if self._phase == FIRST else (self._trial[k] - self._start[k]) / self._step
    if self._colour == 0:
        more = self._step * (term - self._term_at_start[number])
        self._mean[k] = self._end[k] = self._start[k] + more
    if self._round == 0:
        self._first_end[k] = self._end[k]
    return 0.0
