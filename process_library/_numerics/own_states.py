"""The states that processes declare for themselves, as the solvers see them.

Each is cut into rows no longer than the size axis, which are views of its own memory. The
functions for kernels take `rows`, the number of those rows or None if there are none. Numba then
drops their bodies before it compiles them, so a model without such states pays nothing.
"""

from dataclasses import dataclass
from math import exp, expm1, inf
from typing import Any

import numpy as np

from process_library._numerics.control import (
    CLASS,
    EXTINCT,
    NEGATIVE,
    NOT_FINITE,
    OWN_STATE,
    SPECIES,
    TAKEN,
)
from process_library.kit._loops import Array

# How the semi-implicit step treats a row.
_FROZEN_RATES, _PROBED, _INTEGRAL, _FORWARD = range(4)


@dataclass(frozen=True)
class OwnState:
    """d values / dt = Σ changes - Σ loss_rates values. All arrays are flat and live."""

    name: str
    values: Array
    changes: list[Array]
    loss_rates: list[Array]
    signed: bool
    grams: Array | None = None  # in each unit, if it holds mass
    is_integral: bool = False  # an output alone, on which no rate depends
    deaths: Array | None = None  # the mortality, by species and size, behind an integral

    @property
    def change(self) -> Array:
        return sum(self.changes) - sum(self.loss_rates) * self.values


class Arrays(list[Array]):
    """Arrays of floats with `ndim` dims, which a kernel can index and loop over like a group."""

    def __init__(self, arrays: Any, ndim: int = 1) -> None:
        super().__init__(arrays)
        self.ndim = ndim


class Rows:
    """A base class for processes that `lay_out` sets up, with what they may use of that."""

    _own: Arrays
    _own_rows: Any
    _own_positive: int


def lay_out(process: Any, states: list[OwnState], width: int) -> None:
    """Set a process up for the functions below. The rows that must stay positive come first."""
    rows = [
        (number, state, slice(start, start + width))
        for number, state in sorted(enumerate(states), key=lambda item: item[1].signed)
        for start in range(0, state.values.size, width)
    ]
    process._own = Arrays(state.values[cut] for _, state, cut in rows)
    process._own_rows = np.int64(len(rows)) if rows else None
    process._own_positive = sum(not state.signed for _, state, _ in rows)
    process._own_gain, process._own_loss = np.zeros((2, len(rows), width))
    if not rows:
        return
    process._own_next, process._own_begin, process._own_slope, process._own_grams = np.zeros(
        (4, len(rows), width)
    )
    process._own_origin = np.array([(number, cut.start) for number, _, cut in rows])
    terms = [
        (term[cut], row, is_loss)
        for row, (_, state, cut) in enumerate(rows)
        for is_loss, listed in enumerate([state.changes, state.loss_rates])
        for term in listed
    ]
    process._own_terms = Arrays(term for term, _, _ in terms)
    process._own_targets = np.array([(row, is_loss) for _, row, is_loss in terms])
    process._own_kind = np.array(
        [
            _INTEGRAL if state.is_integral else _FROZEN_RATES if state.loss_rates else _PROBED
            for _, state, _ in rows
        ]
    )
    process._own_probing = False
    for row, (_, state, cut) in enumerate(rows):
        if state.grams is not None:
            process._own_grams[row, : len(process._own[row])] = state.grams[cut]
    killing = [(row, state.deaths) for row, (_, state, _) in enumerate(rows)]
    killing = [(row, deaths) for row, deaths in killing if deaths is not None]
    process._own_deaths = Arrays((deaths for _, deaths in killing), ndim=2)
    process._own_killing = np.array([row for row, _ in killing], dtype=np.int64)


def step_forward(process: Any) -> None:
    """After `lay_out`, have the states with a loss rate take a plain forward step."""
    if process._own_rows is not None:
        process._own_kind[process._own_kind == _FROZEN_RATES] = _FORWARD


def add_up(self: Any, rows: Any) -> None:
    """Sum each row's changes and loss rates."""
    if rows is None:
        return
    for row in range(rows):
        for i in range(len(self._own[row])):
            self._own_gain[row, i] = self._own_loss[row, i] = 0.0
    for number in range(len(self._own_targets)):
        term, row = self._own_terms[number], self._own_targets[number, 0]
        sums = self._own_loss if self._own_targets[number, 1] else self._own_gain
        for i in range(len(term)):
            sums[row, i] += term[i]


def mass_gained(self: Any, rows: Any) -> float:
    """The grams a year that the states gain."""
    if rows is None:
        return 0.0
    add_up(self, rows)
    gained = 0.0
    for row in range(rows):
        values = self._own[row]
        for i in range(len(values)):
            change = self._own_gain[row, i] - self._own_loss[row, i] * values[i]
            gained += self._own_grams[row, i] * change
    return gained


def masses(self: Any, rows: Any) -> tuple[float, float]:
    """The grams in the states, now and as proposed."""
    if rows is None:
        return 0.0, 0.0
    now, proposed = 0.0, 0.0
    for row in range(rows):
        values = self._own[row]
        for i in range(len(values)):
            now += self._own_grams[row, i] * values[i]
            proposed += self._own_grams[row, i] * self._own_next[row, i]
    return now, proposed


def fault(self: Any, rows: Any) -> float:
    """What is wrong with the proposed states, noting where."""
    if rows is None:
        return 0.0
    for row in range(rows):
        for i in range(len(self._own[row])):
            value = self._own_next[row, i]
            finite = -inf < value < inf
            if not finite or (value < 0.0 and row < self._own_positive):
                self.step_control[SPECIES] = OWN_STATE - self._own_origin[row, 0]
                self.step_control[CLASS] = self._own_origin[row, 1] + i
                return NEGATIVE if finite else NOT_FINITE
    return 0.0


def accept(self: Any, rows: Any, scale: float) -> None:
    """Make the proposed states the states. Those that hold mass are multiplied by `scale`."""
    if rows is None:
        return
    for row in range(rows):
        values = self._own[row]
        for i in range(len(values)):
            value = self._own_next[row, i] * (scale if self._own_grams[row, i] else 1.0)
            values[i] = 0.0 if -EXTINCT < value < EXTINCT else value


def relaxed(start: float, gain: float, loss: float, step: float) -> float:
    """The exact solution of dx/dt = gain - loss x."""
    decay = loss * step
    # What is left of the start is then below rounding.
    if decay > 50.0 and 0.0 <= start * loss < 1e5 * gain:
        return gain / loss
    if decay > 0.5:
        left = exp(-decay)
        return start * left + gain / loss * (1.0 - left)
    gone = -expm1(-decay)
    return start * (1.0 - gone) + gain * (gone / loss if loss else step)


def propose_implicitly(self: Any, rows: Any, step: float) -> bool:
    """Propose a first-order step that is positive and stable. False if it needs the rates again.

    A state with a loss rate follows the exact solution for its frozen rates. One with only a
    change is first moved to a trial value, and the rates there tell how fast it relaxes. With that
    as its loss rate, the step is exact for a change that is linear in the state.
    """
    if rows is None:
        return True
    add_up(self, rows)
    second_look, probing = self._own_probing, False
    for row in range(rows):
        values, kind = self._own[row], self._own_kind[row]
        for i in range(len(values)):
            now, gain, loss = values[i], self._own_gain[row, i], self._own_loss[row, i]
            floored = row < self._own_positive
            if kind == _FORWARD and not (floored and gain < 0.0):
                if not second_look:
                    # A longer step would overshoot the balance of gain and loss.
                    span = step if loss * step < 1.0 else 1.0 / loss
                    self._own_next[row, i] = now * max(1.0 - step * loss, 0.0) + span * gain
            elif not second_look:
                self._own_next[row, i] = _kept_positive(now, gain, loss, step, floored)
                if kind == _PROBED:
                    self._own_begin[row, i], self._own_slope[row, i] = now, gain
                    probing = True
            elif kind == _PROBED:
                begin, slope = self._own_begin[row, i], self._own_slope[row, i]
                rate = (slope - gain) / (now - begin) if now != begin else 0.0
                value = begin + slope * (-expm1(-rate * step) / rate if rate > 0.0 else step)
                # A trial of zero from a start of zero is a true fault, and must show.
                keeps_trial = floored and value < 0.0 and begin > 0.0
                self._own_next[row, i] = now if keeps_trial else value + 0.0 * gain
                values[i] = begin
    if probing:
        probing = _move_to_trial(self, rows)
        self.step_control[TAKEN] = 0.0
    self._own_probing = probing
    return not probing


def _kept_positive(now: float, gain: float, loss: float, step: float, floored: bool) -> float:
    if floored and gain < 0.0 < now:  # a drain is taken as a share of what there is
        return now * exp((gain / now - loss) * step)
    return relaxed(now, gain, loss, step)


def _move_to_trial(self: Any, rows: int) -> bool:
    if fault(self, rows):
        return False  # the solver reports it
    for row in range(rows):
        if self._own_kind[row] == _PROBED:
            values = self._own[row]
            for i in range(len(values)):
                values[i] = self._own_next[row, i]
    return True


def count_implicit_deaths(self: Any, rows: Any) -> None:
    """Correct the proposed integrals of deaths, which a semi-implicit step takes from its end."""
    if rows is None:
        return
    count = len(self.first)
    for number in range(len(self._own_killing)):
        deaths, row = self._own_deaths[number], self._own_killing[number]
        values = self._own[row]
        for i in range(len(values)):
            s, at_start, at_end = (self._own_origin[row, 1] + i) % count, 0.0, 0.0
            if self._own_next[row, i] != values[i]:
                for j in range(self.first[s], self.stop[s]):
                    at_start += deaths[s, j] * self.mass[j] * self.abundance[s, j]
                    at_end += deaths[s, j] * self.mass[j] * self._next[s, j]
            if at_start > 0.0:
                added = self._own_next[row, i] - values[i]
                self._own_next[row, i] = values[i] + added * at_end / at_start
