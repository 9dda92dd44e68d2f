"""Eating, by size and place alone."""

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library.schools._stages import (
    COHORTS,
    Stage,
    body_mass,
    deaths,
    fade,
    reduce_to,
    token,
    waits,
)

__all__ = ["Opportunistic"]


@xs.process
class Opportunistic(Stage):
    r"""In turn, each school that eats fish takes any fish in its cell that are short enough.

    $$ B_{need} = c \, w N Δt / 2, \quad ξ = B_{eaten} / B_{need} $$

    - $B_{need}$ is what a school of $N$ fish of mass $w$ needs at one feeding. $c$ is `ration`,
      and a step $Δt$ has two feedings.
    - $ξ$ is its `satiation`, the share of that need which it meets. Below $ξ_c$, which is
      `critical`, it starves and does not grow.

    Its prey are the schools that are shorter than its own length divided by `min_length_ratio`.
    It takes them in random order, each wholly or until its need is met. If less than one fish
    would be left of a school, that is eaten too.
    """

    ration = kit.parameter(3.5, "yearly need of food per gram of fish (c)", "yr-1", strict=True)
    min_length_ratio = kit.parameter(
        3.5,
        "least predator-prey ratio of lengths",
        "1",
        minimum=1.0,
        global_name="min_length_ratio",
    )
    critical = kit.parameter(
        0.57,
        "share of the need that just maintains a fish (ξ_c)",
        "1",
        strict=True,
        maximum=0.999,
        global_name="critical_satiation",
    )

    satiation = kit.output(
        "school", "share of the need met at the last feeding (ξ)", "1", global_name="satiation"
    )
    diet = kit.output((*COHORTS, "prey"), "biomass eaten", "g yr-1", amount=True)
    deaths = deaths("predation")
    earlier, done = waits("predation"), token("predation")

    turns = xs.global_ref("turns")
    hunters = xs.global_ref("hunter_count")
    sea = xs.global_ref("sea")

    def initialize(self) -> None:
        self._ends = np.zeros(self.sea.size + 1, np.int64)
        self._residents, self._menu = np.zeros((2, len(self.cell)), np.int64)
        self._lengths = np.zeros(len(self.cell))

    @kit.kernel
    def finalize_step(self) -> None:
        fade(self, self.deaths)
        fade(self, self.diet)
        _fill_buckets(self)
        for turn in range(self.hunters):
            if self.number[self.turns[turn]] > 0:
                _eat(self, self.turns[turn])


def _fill_buckets(self: Opportunistic) -> None:
    """Sort the schools by cell: those of cell c lie from _ends[c] to _ends[c + 1]."""
    ends = self._ends
    for cell in range(len(ends)):
        ends[cell] = 0
    for school in range(len(self.number)):
        ends[self.cell[school]] += self.number[school] > 0
    for cell in range(1, len(ends)):
        ends[cell] += ends[cell - 1]
    for school in range(len(self.number)):
        if self.number[school] > 0:
            ends[self.cell[school]] -= 1
            place = ends[self.cell[school]]
            self._residents[place], self._lengths[place] = school, self.length[school]


def _eat(self: Opportunistic, school: int) -> None:
    cell, longest, menu, count = (
        self.cell[school],
        self.length[school] / self.min_length_ratio,
        self._menu,
        0,
    )
    for place in range(self._ends[cell], self._ends[cell + 1]):
        menu[count] = place
        count += self._lengths[place] < longest
    need = 0.5 * self.dt * self.ration * self.number[school] * body_mass(self, school)
    wanted = need
    while count:
        pick = int(np.random.random() * count)
        place, count = menu[pick], count - 1
        menu[pick] = menu[count]
        prey = self._residents[place]
        each = body_mass(self, prey)
        left = self.number[prey] - wanted / each
        meal = reduce_to(self, prey, left) * each
        self.diet[self.species_of[school], self.age_of[school], self.species_of[prey]] += (
            meal * self.per_year
        )
        if left < 1.0:
            self._lengths[place] = np.inf  # off the menu for good
        wanted = wanted - meal if left < 0.0 else 0.0
        if left >= 0.0:
            break
    self.satiation[school] = 1 - wanted / need
