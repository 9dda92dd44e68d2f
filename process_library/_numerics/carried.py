"""Moves what each fish carries along with the fish, in the solver's own step.

A class's new value is the mean over those who stayed, grew or shrank into it, and were born in it.
The weights are the very numbers that the step moves, so a value that all share stays as it is.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from process_library import kit
from process_library._numerics.own_states import Arrays, OwnState


def lay_out(process: Any, states: list[OwnState], first_cell: int) -> None:
    """Prepare a semi-implicit solver, whose coupled cells end with those of these states."""
    count = int(process._cells) - first_cell
    process._carried_cells = np.int64(count) if count else None
    process._in_eggs = Arrays(state.carried.in_eggs for state in states if state.carried)
    process._arriving = Arrays(state.carried.arriving for state in states if state.carried)
    process._from_start, process._from_lower, process._from_upper = np.zeros((3, count))
    process._exposure, process._sweep = np.zeros((2, count))


def follow_fish(self: Any, cells: Any) -> None:
    """Once the fish's step is proposed, find the weights of each class's new value."""
    if cells is None:
        return
    step, n, new, k, plain = self._step, self.abundance, self._next, 0, len(self._unit)
    for number in range(len(self._in_eggs)):
        in_eggs, arriving = self._in_eggs[number], self._arriving[number]
        for s in range(len(self.first)):
            for i in range(self.first[s], self.stop[s]):
                is_first, is_last = i == self.first[s], i + 1 == self.stop[s]
                born = step * kit.summed(self.births, s) if is_first else 0.0
                grown = 0.0 if is_first else self.weight[i] * self.rising[s, i - 1] * new[s, i - 1]
                rate = 0.0 if is_last else step * kit.summed(self.shrinking, s, i)
                shrunk = 0.0 if is_last else rate * n[s, i + 1]
                # Any other gain is taken to be like those who are there.
                gained = step * (self.source[s, i] + max(-self.loss[s, i], 0.0) * n[s, i])
                moved = step * self.weight[i] * kit.summed(self.migrants, s, i)
                stayed = n[s, i] + max(gained - born - shrunk - moved, 0.0)
                amount = stayed * self._start[plain + k] + born * in_eggs[s % len(in_eggs)]
                amount += step * self.weight[i] * arriving[s * len(self.mass) + i]
                if not is_last and self._shrinks_implicitly:
                    shrunk = rate * new[s, i + 1]
                elif not is_last:
                    amount += shrunk * self._start[plain + k + 1]
                fish = stayed + moved + born + step * grown + shrunk
                if fish > 0.0 and new[s, i] > 0.0:
                    self._from_start[k], self._exposure[k] = amount / fish, step * new[s, i] / fish
                    self._from_lower[k] = step * grown / fish
                    self._from_upper[k] = shrunk / fish if self._shrinks_implicitly else 0.0
                else:
                    self._from_start[k], self._exposure[k] = self._start[plain + k], 0.0
                    self._from_lower[k] = self._from_upper[k] = 0.0
                k += 1


def advance(self: Any) -> None:
    """Solve for the carried cells. As for the fish, their rates act on the end of the step."""
    plain, count, end, sweep = len(self._unit), len(self._sweep), self._end, self._sweep
    for k in range(count):
        cell, exposure = plain + k, self._exposure[k]
        leak = max(self._leak[cell], 0.0)  # a gain in proportion is taken from the trial
        supply = self._supply[cell] + (leak - self._leak[cell]) * self._trial[cell]
        value, pivot = self._from_start[k] + exposure * supply, 1.0 + exposure * leak
        if self._from_lower[k]:
            value += self._from_lower[k] * end[cell - 1]
            pivot -= self._from_lower[k] * sweep[k - 1]
        end[cell], sweep[k] = value / pivot, self._from_upper[k] / pivot
    for k in range(count - 1, -1, -1):
        if sweep[k]:
            end[plain + k] += sweep[k] * end[plain + k + 1]
        self._mean[plain + k] = end[plain + k]


def as_amounts(process: Any, states: list[OwnState]) -> list[OwnState]:
    """For an explicit solver, which steps the amount in each class as it does the numbers."""
    process._for_each = Arrays(state.values for state in states if state.carried)
    process._amounts = Arrays(state.carried.amounts for state in states if state.carried)
    return [
        replace(s, values=s.carried.amounts, changes=[s.carried.amount_change], loss_rates=[])
        if s.carried
        else s
        for s in states
    ]


def share_out(self: Any) -> None:
    """After an explicit solver has set the amounts and the numbers, find what each fish has."""
    for for_each, amounts in zip(self._for_each, self._amounts):  # noqa: B905
        for s in range(len(self.first)):
            for i in range(self.first[s], self.stop[s]):
                if self.abundance[s, i]:
                    cell = s * len(self.mass) + i
                    for_each[cell] = amounts[cell] / self.abundance[s, i]
