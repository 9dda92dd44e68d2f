"""The carrying capacity for fish that do not yet eat fish."""

from math import pi, sin

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library.schools._stages import Stage, body_mass, deaths, fade, reduce_to, token, waits

__all__ = ["AtRecruitMass", "EveryFeeding", "OnceAStep"]


@xs.process
class EveryFeeding(Stage):
    r"""Before each feeding, fish too young to eat fish are thinned to what their cell can carry.

    $$ N^{new} = N \min(1, K_{cell} / B_{cell}) $$

    $$ K = K_0 (1 + c_1 \sin(2 π t / τ)) (1 + c_2 y) $$

    - $N$ is the number of fish in such a school, and $B_{cell}$ is the biomass of all such
      schools in its cell.
    - $K$ is the carrying capacity of the whole sea, and $K_{cell}$ is $K$ over the number of
      sea cells.
    - $K_0$ is `level`, which may vary in time.
    - $c_1$ is `amplitude` and $τ$ is `period`. $t$ is the time at which the step begins.
    - $c_2$ is `variation`, and $y$ is drawn uniformly from -1 to 1 at each step.
    """

    level = kit.parameter(1e12, "carrying capacity of the whole sea (K_0)", "g", amount=True)
    amplitude = kit.parameter(
        0.0, "relative amplitude of the capacity's cycle (c_1)", "1", maximum=1.0
    )
    period = kit.parameter(10.0, "period of the capacity's cycle (τ)", "yr", strict=True)
    variation = kit.parameter(0.0, "relative range of random variation (c_2)", "1", maximum=1.0)

    current = kit.output((), "carrying capacity in the last step", "g", amount=True)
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
    r"""Young fish are thinned before a step's first feeding only, as the paper has it.

    $$ N^{new} = N \min(1, K_{cell} / B_{cell}) $$

    $N$ is the number in a school that is too young to eat fish, and $B_{cell}$ is the biomass
    of all such schools in its cell. $K_{cell}$ is the cell's share of the capacity, which
    follows from the inputs as in `schools.capacity.EveryFeeding`.

    With a yearly step this limits only the mass of the eggs, which then grow unchecked.
    """

    @kit.kernel
    def finalize_step(self) -> None:
        _begin(self)
        if not self.half:
            _thin(self)


@xs.process
class AtRecruitMass(OnceAStep):
    r"""Young fish are thinned once a step, with each egg counted at the mass of a recruit.

    $$ N^{new} = N \min(1, K_{cell} / B_{cell}), \quad B_{cell} = \sum N \max(w, a L_0^3) $$

    - $N$ is the number in a school that is too young to eat fish, and $w$ is the mass of each.
      The sum is over all such schools in the cell.
    - $L_0 = L_∞ (1 - \exp(k_{vb} t_0))$ is the length that the species' growth curve gives for
      age 0, and $a$ is its condition factor.
    - $K_{cell}$ is the cell's share of the capacity, which follows from the inputs as in
      `schools.capacity.EveryFeeding`.
    """

    traits = xs.global_ref("life_histories")

    def initialize(self) -> None:
        super().initialize()
        t = self.traits
        length = np.maximum(t["l_inf"] * -np.expm1(t["k_vb"] * t["t0"]), 0)
        self._least_mass = (t["a"] * length**3)[self.species_of]
