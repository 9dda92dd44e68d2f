"""The first schools, each at the mean length of its age."""

from math import inf

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library.kit._masses import count_at_most

__all__ = ["FromAbundances", "FromSpectrum"]


@xs.process
class _Start:
    present = kit.by_species(
        1,
        "whether the species is there at the start (1 or 0)",
        "1",
        static=True,
        integer=True,
        maximum=1.0,
    )

    number = xs.global_ref("school_number")
    length = xs.global_ref("school_length")
    species_of = xs.global_ref("school_species")
    age_of = xs.global_ref("school_age")
    per_age = xs.global_ref("schools_per_age")
    mean_length = xs.global_ref("mean_length")
    traits = xs.global_ref("life_histories")

    def cohorts(self, alive: np.ndarray) -> np.ndarray:
        """Fish by species and age."""
        raise NotImplementedError

    def initialize(self) -> None:
        if np.isnan(self.number).all():
            lived = np.arange(self.mean_length.shape[1]) <= self.traits["longevity"][:, None]
            each = (
                self.cohorts(lived & (self.present[:, None] > 0))[self.species_of, self.age_of]
                / self.per_age
            )
            self.number[:] = np.where(each >= 1, each, 0.0)
            self.length[:] = self.mean_length[self.species_of, self.age_of]


@xs.process
class FromSpectrum(_Start):
    r"""The first schools follow a power law in length, each at the mean length of its age.

    $$ N = \exp(c) L^s $$

    - $N$ is the number of fish in a length class, and $L$ is its midpoint in cm. The classes
      are `class_width` wide.
    - $c$ is `intercept` and $s$ is `slope`.

    These fish are shared equally among the cohorts in the class, but no cohort outnumbers a
    younger one of its species. Its excess goes to the others of its class, as far as they have
    room. A species whose `present` is 0 is left out.
    """

    slope = kit.parameter(-5.8, "slope of the length spectrum (s)", "1", static=True, minimum=-inf)
    intercept = kit.parameter(
        35.5,
        "intercept of the length spectrum, as ln (c)",
        "1",
        static=True,
        minimum=-inf,
        maximum=200.0,
        groups="_start_from_spectrum",
    )
    class_width = kit.parameter(10.0, "width of the length classes", "cm", static=True, strict=True)

    def cohorts(self, alive: np.ndarray) -> np.ndarray:
        edges = self.class_width * np.arange(self.mean_length.max() / self.class_width + 1)
        classes = count_at_most(edges, self.mean_length) - 1
        numbers = np.full(alive.shape, np.inf)
        for k in np.unique(classes[alive]):
            members = alive & (classes == k)
            room = np.minimum.accumulate(numbers, axis=1)[members]
            left = np.exp(self.intercept) * ((k + 0.5) * self.class_width) ** self.slope
            for rank, i in enumerate(np.argsort(room)):
                room[i] = min(room[i], left / (len(room) - rank))
                left -= room[i]
            numbers[members] = room
        return np.where(alive, numbers, 0.0)


@xs.process
class FromAbundances(_Start):
    r"""Each species starts with a given number of fish, which is split among its ages by survival.

    $$ N_t / N_0 = \exp(-μ_{first} - μ_{later} (t - 1)) $$

    - $N_t$ is the number at age $t$, from age 1 on, and $N_0$ the number at age 0.
    - $μ_{first}$ is `first_mortality` and $μ_{later}$ is `later_mortality`.

    The ages add up to `species__abundance`, or to $10^{12}$ fish if that is unset. Each school
    has the mean length of its age. A species whose `present` is 0 is left out.
    """

    first_mortality = kit.by_species(5.0, "mortality at age 0", "yr-1", static=True)
    later_mortality = kit.by_species(0.5, "mortality from age 1 on", "yr-1", static=True)

    def cohorts(self, alive: np.ndarray) -> np.ndarray:
        ages = np.arange(alive.shape[1])
        survival = np.exp(
            -self.first_mortality[:, None] * (ages > 0)
            - self.later_mortality[:, None] * np.maximum(ages - 1, 0)
        )
        shares = (
            alive
            * survival
            / np.where(alive.any(axis=1), (alive * survival).sum(axis=1), 1)[:, None]
        )
        return np.nan_to_num(self.traits["abundance"], nan=1e12)[:, None] * shares
