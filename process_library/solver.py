"""Time stepping. Only the solver changes the state, after all rates have been computed."""

from math import inf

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
from process_library._loops import occupied
from process_library._sized import Sized
from process_library._variables import output, parameter

__all__ = ["Euler", "Solver"]

# Dying stocks would otherwise reach subnormal numbers, on which arithmetic is slow.
_EXTINCT = 1e-200
_SHORTEST = 1e-9  # of dt


@xs.process
class Solver:
    """What every solver provides."""

    dt = parameter(0.001, "longest step", "yr", static=True, strict=True)
    step_control = xs.any_object(description="cells shared with the engine's loop", attrs={"units": "1"})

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
        self._next = np.zeros_like(self.abundance)
        self._next_plankton = np.zeros_like(self.plankton)


def _plankton_change(self: _SpectrumSolver, i: int) -> float:
    return self.plankton_gain[i] - self.plankton_loss[i] * self.plankton[i]


def _unsound(value: float) -> bool:
    return not ((value >= 0.0) & (value < inf))


def _blame(self: _SpectrumSolver, species: int, i: int, value: float) -> float:
    self.step_control[SPECIES] = species
    self.step_control[CLASS] = i
    return NEGATIVE if -inf < value < 0.0 else NOT_FINITE


def _fault(self: _SpectrumSolver) -> float:
    """0 if the proposed state is sound; else what is wrong with it, noting where."""
    count = 0
    for s in range(len(self.first)):
        for i in occupied(self, s):
            count += _unsound(self._next[s, i])
    if count:
        for s in range(len(self.first)):
            for i in occupied(self, s):
                if _unsound(self._next[s, i]):
                    return _blame(self, s, i, self._next[s, i])
    for i in range(self.plankton_classes):
        if _unsound(self._next_plankton[i]):
            return _blame(self, -1, i, self._next_plankton[i])
    return 0.0


def _accept(self: _SpectrumSolver) -> None:
    for s in range(len(self.first)):
        for i in occupied(self, s):
            value = self._next[s, i]
            self.abundance[s, i] = value if value > _EXTINCT else 0.0
    for i in range(self.plankton_classes):
        value = self._next_plankton[i]
        self.plankton[i] = value if value > _EXTINCT else 0.0


@xs.process
class Euler(_SpectrumSolver):
    """Explicit Euler. A step that would make a class negative is halved until none is."""

    shortened_steps = output((), "steps shortened so far to stay positive", "1", saved=True)

    @kernel
    def finalize_step(self) -> None:
        control = self.step_control
        step = control[REMAINING]
        while True:
            for s in range(len(self.first)):
                for i in occupied(self, s):
                    self._next[s, i] = self.abundance[s, i] + step * self.change[s, i]
            for i in range(self.plankton_classes):
                self._next_plankton[i] = self.plankton[i] + step * _plankton_change(self, i)
            fault = _fault(self)
            if fault != NEGATIVE or step < _SHORTEST * self.dt:
                break
            step *= 0.5
        control[FAULT] = fault
        if not fault:
            _accept(self)
            control[TAKEN] = step
            self.shortened_steps += step < control[REMAINING]
