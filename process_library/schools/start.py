"""The first schools, each at the mean length of its age."""

from math import inf

import numpy as np
import xsimlab as xs

from process_library import kit

__all__ = ["FromAbundances", "FromSpectrum"]


@xs.process
class _Start:
    present = kit.by_species(
        1,
        "1 if the species is there at the start, else 0",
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
    """A length class holds exp(β) midpoint^α fish, shared equally among the cohorts in it.

    No cohort outnumbers a younger one of its species. Its excess goes to the others of its class,
    as far as they have room.
    """

    slope = kit.parameter(-5.8, "slope of the length spectrum (α)", "1", static=True, minimum=-inf)
    intercept = kit.parameter(
        35.5, "ln of the fish in a class at 1 cm (β)", "1", static=True, minimum=-inf, maximum=200.0
    )
    class_width = kit.parameter(10.0, "width of the length classes", "cm", static=True, strict=True)

    def cohorts(self, alive: np.ndarray) -> np.ndarray:
        classes = (self.mean_length // self.class_width).astype(int)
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
    """Each species' `abundance`, or 1e12 fish, is split among its ages by survival."""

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
