"""Time stepping. Only the solver changes the state, after all rates have been computed."""

from math import inf
from typing import Any

import numpy as np
import xsimlab as xs

from process_library._control import (
    CELLS,
    CLASS,
    FAULT,
    NEGATIVE,
    NOT_FINITE,
    REMAINING,
    SPECIES,
    TAKEN,
)
from process_library._kernel import kernel
from process_library._loops import classes, occupied, positive, total, where
from process_library._sized import Sized
from process_library._variables import output, parameter

__all__ = ["Euler", "Solver"]

# Dying stocks would otherwise reach subnormal numbers, on which arithmetic is slow.
_EXTINCT = 1e-200
_SHORTEST = 1e-9  # of dt
_QUIET_STEPS = 500
_ROUNDING = 1e-13  # relative changes below this are noise


@xs.process
class Solver:
    """What every solver provides."""

    dt = parameter(0.001, "longest step", "yr", static=True, strict=True)
    step_control = xs.any_object(
        description="cells shared with the engine's loop", attrs={"units": "1"}
    )

    def initialize(self) -> None:
        self.step_control = np.zeros(CELLS)


@xs.process
class _SpectrumSolver(Solver, Sized):
    abundance = xs.global_ref("abundance")
    change = xs.global_ref("change")
    plankton = xs.global_ref("plankton_abundance")
    plankton_gain = xs.global_ref("plankton_gain")
    plankton_loss = xs.global_ref("plankton_loss")
    plankton_classes = xs.global_ref("plankton_classes")

    def initialize(self) -> None:
        super().initialize()
        self._next = np.zeros((len(self.first) + 1, len(self.mass)))  # plankton in the last row


def _plankton_change(self: _SpectrumSolver, i: Any) -> Any:
    return self.plankton_gain[i] - self.plankton_loss[i] * self.plankton[i]


def _flaws(values: Any) -> Any:
    """0 where values are finite and not negative. NaN and infinity make NaN."""
    return positive(values) - values


def _fault(self: _SpectrumSolver) -> float:
    """What is wrong with the proposed state, noting where."""
    count = len(self.first)
    for s in range(count + 1):
        for i in range(len(self.mass)):
            value = self._next[s, i]
            if not 0.0 <= value < inf:
                self.step_control[SPECIES] = s if s < count else -1
                self.step_control[CLASS] = i
                return NEGATIVE if -inf < value < 0.0 else NOT_FINITE
    return 0.0


def _accept(self: _SpectrumSolver) -> None:
    count = len(self.first)
    for s in range(count):
        for i in occupied(self, s):
            value = self._next[s, i]
            self.abundance[s, i] = where(value > _EXTINCT, value, 0.0)
    for i in classes(0, self.plankton_classes):
        value = self._next[count, i]
        self.plankton[i] = where(value > _EXTINCT, value, 0.0)


def _propose(self: _SpectrumSolver, step: float) -> float:
    """Put an Euler step in `_next`, and return its fault."""
    count, flaws = len(self.first), 0.0
    for s in range(count):
        found = 0.0
        for i in occupied(self, s):
            value = self.abundance[s, i] + step * self.change[s, i]
            self._next[s, i] = value
            found += _flaws(value)
        flaws += total(found)
    found = 0.0
    for i in classes(0, self.plankton_classes):
        value = self.plankton[i] + step * _plankton_change(self, i)
        self._next[count, i] = value
        found += _flaws(value)
    return 0.0 if flaws + total(found) == 0.0 else _fault(self)


def _relative(new: Any, old: Any) -> Any:
    return (new - old) / (new + old + _EXTINCT)


@xs.process
class Euler(_SpectrumSolver):
    """Explicit Euler, with steps shortened where they would go negative or unstable.

    A step is halved until no class turns negative. Staying positive is not enough: a step that
    is too long leaves a bounded sawtooth, with a wrong mean. So the step is also halved when the
    change reverses, undamped, twice in a row. After a quiet spell it is doubled again.
    """

    shortened_steps = output(
        (), "steps so far that were shorter than solver__dt allows", "1", saved=True
    )

    def initialize(self) -> None:
        super().initialize()
        self._last_change = np.zeros_like(self._next)
        self._last_size, self._longest = 0.0, inf
        self._reversals, self._quiet = np.int64(0), np.int64(0)

    @kernel
    def finalize_step(self) -> None:
        control = self.step_control
        step = control[REMAINING]
        if step > 1.001 * self._longest:
            step = self._longest
        while True:
            fault = _propose(self, step)
            if fault != NEGATIVE or step < _SHORTEST * self.dt:
                break
            step *= 0.5
            self._longest, self._quiet = step, 0
        control[FAULT] = fault
        if fault:
            return
        self._reversals = self._reversals + 1 if _reverses(self) else 0
        self._quiet += 1
        if self._reversals == 2:
            self._longest, self._quiet, self._reversals = 0.5 * step, 0, 0
        elif self._quiet >= _QUIET_STEPS:
            self._longest, self._quiet = 2 * self._longest, 0
        _accept(self)
        control[TAKEN] = step
        self.shortened_steps += step < control[REMAINING]


def _reverses(self: Euler) -> bool:
    """Whether the proposed relative change undoes the last one, by more than rounding."""
    count, overlap, size = len(self.first), 0.0, 0.0
    for s in range(count + 1):
        state = self.abundance[s] if s < count else self.plankton
        products, squares = 0.0, 0.0
        for i in occupied(self, s) if s < count else classes(0, self.plankton_classes):
            change = _relative(self._next[s, i], state[i])
            products += change * self._last_change[s, i]
            squares += change * change
            self._last_change[s, i] = change
        overlap += total(products)
        size += total(squares)
    last_size, self._last_size = self._last_size, size
    return last_size > _ROUNDING**2 and overlap < -0.95 * last_size
