"""The state of the individual-based model."""

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics.memory import require_memory

__all__ = ["Schools"]


@xs.process
class Schools:
    """Holds the schools, each with a species, an age, a cell, a number of fish and their length.

    Each species has `per_age` places for schools at each age, and a place with no fish is
    empty. Numbers need not be whole, and a school ends when it falls below one fish. To start
    from schools of your own, give both `number` and `length`.
    """

    per_age = kit.parameter(
        50,
        "schools of each species and age",
        "1",
        static=True,
        integer=True,
        minimum=1,
        global_name="schools_per_age",
    )
    number = kit.state(
        "school",
        "fish in the school (N)",
        "1",
        global_name="school_number",
        fixed=True,
        amount=True,
    )
    length = kit.state(
        "school", "length of the school's fish (L)", "cm", global_name="school_length", fixed=True
    )

    school = xs.index("school", description="place in the arrays of schools", attrs={"units": "1"})
    school_species = xs.index(
        "school",
        global_name="school_species",
        description="position of the school's species in the table",
        attrs={"units": "1"},
    )
    school_age = xs.index(
        "school", global_name="school_age", description="age of the school", attrs={"units": "yr"}
    )
    cell = kit.output(
        "school", "cell of the school, counted row by row", "1", global_name="school_cell"
    )
    condition = kit.output(
        "school", "condition factor of the school (a)", "g cm-3", global_name="school_condition"
    )
    piscivorous = kit.output(
        "school", "whether the school eats fish", "1", global_name="school_piscivorous"
    )

    traits = xs.global_ref("life_histories")
    ages = xs.global_ref("ages")

    def initialize(self) -> None:
        shape = len(self.traits["a"]), len(self.ages), self.per_age
        count = shape[0] * shape[1] * shape[2]
        require_memory(400.0 * count, f"{count:.3g} schools", "Lower population__per_age.")
        self.school = np.arange(count)
        self.school_species, self.school_age, _ = np.indices(shape).reshape(3, -1)
        self.cell, self.condition = np.zeros(count, np.int64), self.traits["a"][self.school_species]
        self.piscivorous = self.school_age >= self.traits["age_piscivory"][self.school_species]
        if np.isnan(self.number).all() != np.isnan(self.length).all():
            raise ValueError("number and length must be given together")
        if np.size(self.number) not in (1, count):
            raise ValueError(
                f"number has {np.size(self.number)} schools, where the model has {count}"
            )
        self.number, self.length = np.full(count, self.number), np.full(count, self.length)
        if (self.number[self.school_age > self.traits["longevity"][self.school_species]] > 0).any():
            raise ValueError("number has schools that are older than their longevity")
