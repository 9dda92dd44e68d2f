"""The carrying capacity for fish that do not yet eat fish."""

from math import pi, sin

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library.schools._stages import Stage, body_mass, deaths, fade, reduce_to, token, waits

__all__ = ["AtRecruitMass", "EveryFeeding", "OnceAStep"]


@xs.process
class EveryFeeding(Stage):
    """Before each feeding, such fish are thinned by one factor per cell to the cell's share.

    The capacity is level (1 + amplitude sin(2π t / period)) (1 + variation U), with U drawn
    uniformly from -1 to 1 at each step. The level may also be a series.
    """

    level = kit.parameter(1e12, "carrying capacity of the whole sea (CC)", "g")
    amplitude = kit.parameter(0.0, "relative amplitude of a cycle", "1", maximum=1.0)
    period = kit.parameter(10.0, "period of that cycle", "yr", strict=True)
    variation = kit.parameter(0.0, "relative range of random variation", "1", maximum=1.0)

    current = kit.output((), "carrying capacity in the last step", "g")
    deaths = deaths("crowding")
    earlier, done = waits("capacity"), token("capacity")

    sea = xs.global_ref("sea")
    step = xs.global_ref("step_count")

    def initialize(self) -> None:
        self._load, self._cells = np.zeros(self.sea.size), int(self.sea.sum())
        self._least_mass = np.zeros(len(self.cell))

    @kit.kernel
    def finalize_step(self) -> None:
        _begin(self)
        _thin(self)


def _begin(self: EveryFeeding) -> None:
    fade(self, self.deaths)
    if not self.half:
        cycle = 1 + self.amplitude * sin(2 * pi * self.step * self.dt / self.period)
        self.current = self.level * cycle * (1 + self.variation * (2 * np.random.random() - 1))


def _thin(self: EveryFeeding) -> None:
    load, room = self._load, self.current / self._cells
    for cell in range(len(load)):
        load[cell] = 0.0
    for school in range(len(self.number)):
        if not self.piscivorous[school]:
            load[self.cell[school]] += self.number[school] * max(
                body_mass(self, school), self._least_mass[school]
            )
    for school in range(len(self.number)):
        if not self.piscivorous[school] and load[self.cell[school]] > room:
            reduce_to(self, school, self.number[school] * (room / load[self.cell[school]]))


@xs.process
class OnceAStep(EveryFeeding):
    """The same, before a step's first feeding only, which is the paper's rule as written.

    With a yearly step it limits the mass of eggs, which then grow unchecked.
    """

    @kit.kernel
    def finalize_step(self) -> None:
        _begin(self)
        if not self.half:
            _thin(self)


@xs.process
class AtRecruitMass(OnceAStep):
    """Once a step, counting each fish as no lighter than the growth curve gives for age 0."""

    traits = xs.global_ref("life_histories")

    def initialize(self) -> None:
        super().initialize()
        t = self.traits
        length = np.maximum(t["l_inf"] * -np.expm1(t["k_vb"] * t["t0"]), 0)
        self._least_mass = (t["a"] * length**3)[self.species_of]
