"""Who lives in the model: the species, the masses they span, and who meets whom."""

import numpy as np
import xsimlab as xs

from process_library._variables import UNSET, output, parameter

__all__ = ["Single", "Species"]


@xs.process
class Species:
    """What every list of species provides."""

    _is_base = True

    species = xs.index(
        "species", global_name="species", description="species name", attrs={"units": "1"}
    )
    smallest = output(
        "species",
        "egg mass; 0 for the grid's first consumer class",
        "g",
        global_name="smallest_mass",
    )
    largest = output(
        "species", "largest mass; infinite for the end of the grid", "g", global_name="largest_mass"
    )
    overlap = xs.any_object(
        global_name="overlap",
        description="availability to each species (rows) of each species and then of plankton",
        attrs={"units": "1"},
    )


@xs.process
class Single(Species):
    """One community that stands for all species, and spans the grid."""

    min_mass = parameter(
        UNSET,
        "consumers start in the last class at or below this mass; unset, where the grid says",
        "g",
        static=True,
        strict=True,
    )

    def initialize(self) -> None:
        self.species = np.array(["community"], dtype=object)
        self.smallest = np.array([0.0 if np.isnan(self.min_mass) else self.min_mass])
        self.largest = np.array([np.inf])
        self.overlap = np.ones((1, 2))
