"""What the solvers share. Their rows are the species, the plankton, and then any own states."""

from math import inf
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics import own_states
from process_library._numerics.control import (
    CLASS,
    EXTINCT,
    FAULT,
    MOST_GRAMS,
    MOST_GROWTH,
    NEGATIVE,
    NOT_FINITE,
    PLANKTON,
    REMAINING,
    RUNAWAY,
    SPECIES,
)
from process_library._numerics.years import SLACK
from process_library.kit._hooks import with_own_states
from process_library.kit._loops import in_loop, native

_QUIET_STEPS = 500  # before a shortened step is doubled again
ROUNDING = 1e-13  # relative changes below this are noise


@xs.process
class Stepping(kit.Sized, own_states.Rows):
    abundance = xs.global_ref("abundance")
    change = xs.global_ref("change")
    plankton = xs.global_ref("plankton_abundance")
    plankton_gain = xs.global_ref("plankton_gain")
    plankton_loss = xs.global_ref("plankton_loss")
    plankton_classes = xs.global_ref("plankton_classes")
    pauses = xs.group("_pause")

    @with_own_states
    def _lay_out(self, states: list[own_states.OwnState]) -> None:
        own_states.lay_out(self, states, len(self.mass))
        lengths, spectra = [len(row) for row in self._own], len(self.first) + 1
        self._lo = np.array([*self.first, 0, *(0 for _ in lengths)])
        plankton = self.plankton_classes * (not any(state.is_plankton for state in states))
        self._hi = np.array([*self.stop, plankton, *lengths])
        self._next = np.zeros((len(self._lo), len(self.mass)))
        self._own_next, self._positive = self._next[spectra:], spectra + self._own_positive
        self._longest, self._quiet, self._biomass, self._most_biomass = inf, 0.0, 0.0, 0.0


def _remaining(self: Any) -> float:
    remaining = self.step_control[REMAINING]
    for pause in self.pauses:
        if pause < remaining - SLACK:
            remaining = pause
    return remaining


def next_step(self: Any, longest: float) -> float:
    remaining = _remaining(self)
    return longest if remaining > 1.001 * longest else remaining


def halve(self: Any, step: float) -> float:
    """Shorten this step, and those after it."""
    self._longest, self._quiet = 0.5 * step, 0.0
    return 0.5 * step


def count_step(self: Any, step: float) -> None:
    self.shortened_steps += step < _remaining(self)
    self._quiet += 1
    if self._quiet >= _QUIET_STEPS:
        self._longest, self._quiet = 2 * self._longest, 0.0


def undoes(overlap: float, last_size: float) -> bool:
    """Whether a change undoes the last, from their dot product and the square of the last."""
    return last_size > ROUNDING**2 and overlap < -0.95 * last_size


# The length of `_own` is known to the compiler, which drops these branches if it is zero.


def present(self: Any, row: int, i: Any) -> Any:
    if len(self._own) and row > len(self.first):
        return self._own[row - len(self.first) - 1][i]
    return self.abundance[row, i] if row < len(self.first) else self.plankton[i]


def put(self: Any, row: int, i: Any, values: Any) -> None:
    if len(self._own) and row > len(self.first):
        self._own[row - len(self.first) - 1][i] = values
    elif row < len(self.first):
        self.abundance[row, i] = values
    else:
        self.plankton[i] = values


def change(self: Any, row: int, i: Any) -> Any:
    if len(self._own) and row > len(self.first):
        own = row - len(self.first) - 1
        return self._own_gain[own, i] - self._own_loss[own, i] * self._own[own][i]
    if row < len(self.first):
        return self.change[row, i]
    return self.plankton_gain[i] - self.plankton_loss[i] * self.plankton[i]


@in_loop
def flaws(values: Any) -> Any:
    """0 where values are finite and not negative. NaN and infinity make NaN."""
    return kit.positive(values) - values


def relative(new: Any, old: Any) -> Any:
    return (new - old) / (new + old + EXTINCT)


@native
def sweep_up(own: Any, share: Any, rising: Any, arriving: float) -> tuple[Any, float]:
    """x_i = own_i + share_i rising_(i-1) x_(i-1), in a loop over classes.

    `arriving` is rising x of the class below these. It is returned for the classes above them.
    """
    values = np.empty_like(own)
    for i in range(len(own)):
        values[i] = own[i] + share[i] * arriving
        arriving = rising[i] * values[i]
    return values, arriving


@native
def decayed(decay: Any) -> tuple[Any, Any]:
    """What is left, e^-decay, and what is gone, in a loop over classes."""
    return np.exp(-decay), -np.expm1(-decay)


@in_loop
def relax(start: Any, gain: Any, loss: Any, step: float) -> Any:
    """The exact solution of dx/dt = gain - loss x, in a loop over classes."""
    left, gone = decayed(loss * step)
    acts = loss * loss > 0.0
    return start * left + gain * kit.where(acts, gone / kit.where(acts, loss, 1.0), step)


def fault(self: Any) -> float:
    """What is wrong with the proposed state, noting where."""
    for row in range(len(self.first) + 1):
        for i in range(self._lo[row], self._hi[row]):
            value = self._next[row, i]
            if not 0.0 <= value < inf:
                self.step_control[SPECIES] = row if row < len(self.first) else PLANKTON
                self.step_control[CLASS] = i
                return NEGATIVE if -inf < value < 0.0 else NOT_FINITE
    return own_states.fault(self, self._own_rows)


def accept(self: Any, scale: float) -> None:
    """Make the proposed state, times `scale`, the state. Report a fault if that has blown up."""
    own_states.accept(self, self._own_rows, scale)
    biomass = 0.0
    for row in range(len(self.first) + 1):
        row_biomass = 0.0
        for i in kit.classes(self._lo[row], self._hi[row]):
            value = scale * self._next[row, i]
            put(self, row, i, kit.where(value > EXTINCT, value, 0.0))
            row_biomass += value * self.mass[i]
        biomass += kit.total(row_biomass)
    self._biomass = biomass
    grams = biomass + own_states.masses(self, self._own_rows)[0]
    if not self._most_biomass:
        self._most_biomass = max(MOST_GRAMS, MOST_GROWTH * grams)
    elif grams > self._most_biomass:
        self.step_control[FAULT] = RUNAWAY
