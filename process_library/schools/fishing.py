"""Fishing the schools."""

from math import exp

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

__all__ = ["ByAge"]


@xs.process
class ByAge(Stage):
    r"""Fishing takes a share of each school in the middle of each step, by species and age.

    $$ N^{new} = N \exp(-X Q Δt) $$

    - $N$ is the number of fish in the school, and $Δt$ is the length of the step.
    - $X$ is `effort` and $Q$ is `mortality`, so that the fishing mortality is $F = X Q$.
    """

    effort = kit.parameter(1.0, "fishing effort (X)", "1")
    mortality = kit.parameter(
        0.0, "fishing mortality per unit effort (Q)", "yr-1", dims=[(), "species", COHORTS]
    )

    catch = kit.output("species", "yield", "g yr-1", saved=True, amount=True)
    interval_catch = kit.output("species", "catch since the last saved time", "g", amount=True)
    deaths = deaths("fishing")
    earlier, done = waits("fishing"), token("fishing")

    @kit.kernel
    def finalize_step(self) -> None:
        fade(self, self.deaths)
        fade(self, self.catch)
        for school in range(0 if self.half else len(self.number)):
            s = self.species_of[school]
            rate = self.effort * self.mortality[s, self.age_of[school]]
            if rate > 0:
                caught = reduce_to(self, school, self.number[school] * exp(-rate * self.dt))
                self.catch[s] += caught * body_mass(self, school) * self.per_year
        for s in range(len(self.catch)):
            self.interval_catch[s] = self.catch[s] / self.per_year
