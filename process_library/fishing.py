"""Fishing mortality and yield. Every pattern is scaled by `effort`."""

from math import inf
from typing import Any

import numpy as np
import xsimlab as xs

from process_library._kernel import kernel
from process_library._loops import Array, occupied, total
from process_library._sized import Sized
from process_library._variables import UNSET, output, parameter, term

__all__ = ["Balanced", "Fishing", "LogLinear", "Unbalanced", "Unfished"]


@xs.process
class Fishing(Sized):
    """What every fishing pattern provides. Yield is the rate Σ F m n."""

    _is_base = True

    mortality = term("mortality", "fishing mortality", "yr-1")
    catch = output("species", "yield", "g yr-1", saved=True)

    abundance = xs.global_ref("abundance")


def _fish(self: Any, scale: float) -> None:
    for s in range(len(self.first)):
        caught = 0.0
        for i in occupied(self, s):
            mortality = scale * self._pattern[i]
            self.mortality[s, i] = mortality
            caught += mortality * self.mass[i] * self.abundance[s, i]
        self.catch[s] = total(caught)


def _above(mass: Array, threshold: float) -> Array:
    if threshold >= mass[-1]:
        raise ValueError(
            f"min_mass ({threshold:g} g) is not below the largest class ({mass[-1]:g} g), "
            "so nothing would be caught"
        )
    return mass > threshold


def _large_fish(mass: Array) -> float:
    return min(1e4, mass[-1] / 10)


@xs.process
class Unfished(Fishing):
    """No fishing: mortality and yield stay zero."""


@xs.process
class Unbalanced(Fishing):
    """F = effort q0 F0 on everything above `min_mass`."""

    effort = parameter(1.0, "fishing effort", "1")
    intensity = parameter(10.0, "fishing intensity (F0)", "yr-1")
    catchability = parameter(0.1, "catchability (q0)", "1")
    min_mass = parameter(
        UNSET,
        "fish above this mass are caught; unset, 10 kg, or a tenth of the largest class if less",
        "g",
        static=True,
    )

    def initialize(self) -> None:
        threshold = _large_fish(self.mass) if np.isnan(self.min_mass) else self.min_mass
        self._pattern = _above(self.mass, threshold).astype(float)

    @kernel
    def run_step(self) -> None:
        _fish(self, self.effort * self.catchability * self.intensity)


@xs.process
class Balanced(Unbalanced):
    """F = effort q0 F0 m^exponent above `min_mass`: in proportion to productivity."""

    min_mass = parameter(10.0, "fish above this mass are caught", "g", static=True)
    exponent = parameter(-0.25, "exponent of mass in the mortality", "1", static=True, minimum=-inf)

    def initialize(self) -> None:
        self._pattern = _above(self.mass, self.min_mass) * self.mass**self.exponent


@xs.process
class LogLinear(Fishing):
    """F = effort a ln(m / min_mass) above `min_mass`."""

    effort = parameter(1.0, "fishing effort", "1")
    slope = parameter(0.1, "rise of the mortality per unit ln mass (a)", "yr-1")
    min_mass = parameter(
        10.0, "mass at recruitment to the fishery (e^b)", "g", static=True, strict=True
    )

    def initialize(self) -> None:
        self._pattern = np.where(
            _above(self.mass, self.min_mass), np.log(self.mass / self.min_mass), 0.0
        )

    @kernel
    def run_step(self) -> None:
        _fish(self, self.effort * self.slope)
