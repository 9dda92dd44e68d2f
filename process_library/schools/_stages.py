"""What the processes of the schools share, and the order in which they act.

xarray-simlab does not order processes that change the same arrays. So each stage has a token in
the group "before_<stage>" of every later stage, and reads its own such group. That puts the order
in the dependency graph, and keeps it when a stage is dropped or a user's is added.
"""

from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit

STAGES = (
    "random",
    "placement",
    "capacity",
    "foraging",
    "predation",
    "starvation",
    "maps",
    "growth",
    "fishing",
    "reproduction",
)
COHORTS = ("species", "age")


def waits(stage: str) -> Any:
    return xs.group(f"before_{stage}")


def token(stage: str) -> Any:
    later = [f"before_{other}" for other in (*STAGES[STAGES.index(stage) + 1 :], "census")]
    return kit.output((), "orders the stages; its value means nothing", "1", groups=later)


def deaths(cause: str) -> Any:
    return kit.output(COHORTS, f"deaths by {cause}", "yr-1", groups="deaths", amount=True)


@xs.process
class Stage:
    """A process that acts on the schools. They lie in order of species, then age."""

    number = xs.global_ref("school_number")
    length = xs.global_ref("school_length")
    cell = xs.global_ref("school_cell")
    species_of = xs.global_ref("school_species")
    age_of = xs.global_ref("school_age")
    condition = xs.global_ref("school_condition")
    piscivorous = xs.global_ref("school_piscivorous")

    half = xs.global_ref("half_of_step")
    dt = xs.global_ref("step_length")
    keep = xs.global_ref("mean_keep")
    per_year = xs.global_ref("mean_per_year")


def body_mass(self: Any, school: int) -> float:
    length = self.length[school]
    return self.condition[school] * length * length * length


def fade(self: Any, means: np.ndarray) -> None:
    """Make room in a running mean rate for this feeding's events, which count `per_year` each."""
    for i in range(means.size):
        means.flat[i] *= self.keep


def reduce_to(self: Any, school: int, left: float) -> float:
    """Leave a school this many, or none if that is under one fish. Returns how many died."""
    left = left if left >= 1.0 else 0.0
    dead = self.number[school] - left
    self.number[school] = left
    self.deaths[self.species_of[school], self.age_of[school]] += dead * self.per_year
    return dead
