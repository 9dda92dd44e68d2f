"""Spawning and ageing."""

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library.schools._stages import Stage, body_mass, deaths, fade, reduce_to, token, waits

__all__ = ["Spawning"]


@xs.process
class Spawning(Stage):
    """Mature fish spawn in proportion to their biomass, and then all fish become a year older.

    $$ R_{egg} = η B_{spawn} / 2 $$

    - $R_{egg}$ is the number of eggs in a year. They form schools of equal size.
    - $B_{spawn}$ is the biomass of the species from its `age_mat` on, of which half is female.
    - $η$ is `species__fecundity`.

    Fish that pass their `longevity` die. Without a `season`, all this happens at the end of the
    year. With one, each step ends with its share of the spawning. The schools of a cohort are
    then dealt out among those steps, and each has its own birthday.
    """

    season = kit.parameter(
        kit.UNSET,
        "relative spawning in each of the 12 months",
        "1",
        dims=[(), "month", ("species", "month")],
        static=True,
        broadcast=False,
    )

    ssb = kit.output(
        "species",
        "mature biomass at spawning, weighted by the season",
        "g",
        saved=True,
        amount=True,
    )
    eggs = kit.output("species", "eggs that form schools", "yr-1", saved=True, amount=True)
    recruits = kit.output("species", "fish that reach age 1", "yr-1", saved=True, amount=True)
    deaths = deaths("old age")
    earlier, done = waits("reproduction"), token("reproduction")

    traits = xs.global_ref("life_histories")
    per_age = xs.global_ref("schools_per_age")
    step = xs.global_ref("step_count")

    def _by_step(self, steps: int) -> np.ndarray:
        count = len(self.ssb)
        if np.isnan(self.season).all():
            return np.tile(np.arange(steps) == steps - 1, (count, 1)).astype(float)
        if np.shape(self.season)[-1:] != (12,) or not self.season.sum(axis=-1).all():
            raise ValueError("season needs 12 monthly values, not all zero")
        if steps == 1:
            raise ValueError("season would be ignored with a step of a year; shorten solver__dt")
        # Each month is cut into `steps` parts, and each step gathers 12 of them.
        shares = (
            np.repeat(np.broadcast_to(self.season, (count, 12)), steps, axis=1)
            .reshape(count, steps, 12)
            .sum(axis=2)
        )
        return shares / shares.sum(axis=1, keepdims=True)

    def initialize(self) -> None:
        t = self.traits
        self._shares = self._by_step(round(1 / self.dt))
        spawning = self._shares > 0
        free = self.per_age - spawning.sum(axis=1, keepdims=True)
        if (free < 0).any():
            raise ValueError("there are more steps with spawning than schools in a cohort")
        # One school for each such step, and the rest in proportion.
        ends = np.round(free * self._shares.cumsum(axis=1)) + spawning.cumsum(axis=1)
        self._bounds = np.pad(ends, ((0, 0), (1, 0))).astype(np.int64)
        self._mature = self.age_of >= t["age_mat"][self.species_of]
        self._last_age, self._fecundity, self._egg_length = (
            t["longevity"].astype(np.int64),
            t["fecundity"],
            t["egg_length"],
        )

    @kit.kernel
    def finalize_step(self) -> None:
        fade(self, self.deaths)
        for means in (self.ssb, self.eggs, self.recruits):
            fade(self, means)
        step = self.step % self._shares.shape[1]
        for s in range(len(self.ssb)):
            if self.half and self._shares[s, step] > 0:
                _renew(self, s, step)


def _renew(self: Spawning, s: int, step: int) -> None:
    per_age, places = self.per_age, self.per_age * self.deaths.shape[1]
    spawners = 0.0
    for school in range(s * places, (s + 1) * places):
        if self._mature[school]:
            spawners += self._shares[s, step] * self.number[school] * body_mass(self, school)
    self.ssb[s] += spawners * self.per_year
    first, stop = self._bounds[s, step], self._bounds[s, step + 1]
    eggs = 0.5 * self._fecundity[s] * spawners / (stop - first)
    for newborn in range(s * places + first, s * places + stop):
        oldest = newborn + self._last_age[s] * per_age
        reduce_to(self, oldest, 0.0)
        self.recruits[s] += self.number[newborn] * self.per_year
        for school in range(oldest, newborn, -per_age):
            younger = school - per_age
            self.number[school], self.length[school] = self.number[younger], self.length[younger]
            self.cell[school] = self.cell[younger]
        self.number[newborn], self.length[newborn] = (
            eggs if eggs >= 1.0 else 0.0,
            self._egg_length[s],
        )
        self.eggs[s] += self.number[newborn] * self.per_year
