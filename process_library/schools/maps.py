"""Where the fish are."""

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library.schools._stages import Stage, body_mass, fade, token, waits

__all__ = ["MeanBiomass"]


@xs.process
class MeanBiomass(Stage):
    """Maps each species' biomass after feeding, as a mean since the last saved time."""

    biomass = kit.output(("species", "y", "x"), "mean biomass", "g", amount=True)
    earlier, done = waits("maps"), token("maps")

    sea = xs.global_ref("sea")
    names = xs.global_ref("species")

    def initialize(self) -> None:
        self.biomass = np.zeros((len(self.names), *self.sea.shape))
        self._by_cell = self.biomass.reshape(len(self.names), -1)

    @kit.kernel
    def finalize_step(self) -> None:
        fade(self, self._by_cell)
        for school in range(len(self.number)):
            biomass = self.number[school] * body_mass(self, school)
            self._by_cell[self.species_of[school], self.cell[school]] += (1 - self.keep) * biomass
