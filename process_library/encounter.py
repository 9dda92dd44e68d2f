"""How much water a predator searches, and so how much food it meets."""

import numpy as np
import xsimlab as xs

from process_library.kit._kernel import kernel
from process_library.kit._loops import Array, allometry, occupied, powers, rate_factor
from process_library.kit._sized import Sized
from process_library.kit._variables import (
    SPECTRA,
    by_species,
    exponent,
    output,
    override,
    parameter,
)
from process_library.species._defaults import fill

__all__ = ["Allometric", "WithExternalFood"]


@xs.process
class Allometric(Sized):
    """Search volume V = γ A^a m^p, where A is the temperature factor. Encounter is V food.

    Where a species table leaves γ open, it is the value that gives the feeding level f0 on the
    background spectrum, in the last class of the grid.
    """

    coefficient = by_species(600.0, "volume searched at 1 g (γ)", "m3 yr-1", trait="gamma")
    exponent = exponent(0.75, "exponent of mass in the search volume (p)", "q")
    curve = override("search volume", "m3 yr-1", "coefficient", "exponent")
    temperature_power = parameter(1.0, "power of the temperature factor (a)", "1")

    search_volume = output(SPECTRA, "volume searched", "m3 yr-1", global_name="search_volume")
    rate = output(SPECTRA, "food encountered", "g yr-1", global_name="encounter", needs_reader=True)

    food = xs.global_ref("food")
    weights = xs.global_ref("preference")
    traits = xs.global_ref("traits")
    width = xs.global_ref("width")
    rate_factors = xs.group("rate_factor")

    def _calibrated(self) -> Array:
        t, top = self.traits, self.mass[-1]
        if (t["f0"] >= 1).any():
            raise ValueError("f0 must be below 1 to derive gamma from it")
        background = t["kappa"] * self.mass ** (1 - t["lambda"]) * self.width
        food = (self.weights.of_largest() * background).sum(axis=1) + t["e_ext"] * top ** (
            t["n"] - t["q"]
        )
        if not food.all():
            raise ValueError("gamma cannot be derived for a species that eats nothing on the grid")
        return t["h"] * t["f0"] / (1 - t["f0"]) * top ** (2 - t["lambda"]) / food

    def initialize(self) -> None:
        self._shape = allometry(self)
        if np.isnan(self.coefficient).any():
            fill(self.coefficient, self._calibrated())
            fill(self.traits["gamma"], self.coefficient)

    @kernel
    def run_step(self) -> None:
        _search(self)


def _search(self: Allometric) -> None:
    factor = rate_factor(self)
    if factor != 1.0:
        factor **= self.temperature_power
    for s in range(len(self.first)):
        scale = self.coefficient[s] * factor
        for i in occupied(self, s):
            volume = scale * self._shape[s, i]
            self.search_volume[s, i] = volume
            self.rate[s, i] = volume * self.food[s, i]


@xs.process
class WithExternalFood(Allometric):
    """Encounter is V food + E_ext A m^n, the second term from outside the model."""

    external = by_species(0.0, "external food encountered at 1 g (E_ext)", "g yr-1", trait="e_ext")
    external_exponent = exponent(2 / 3, "exponent of mass in the external food (n)", "n")

    def initialize(self) -> None:
        super().initialize()
        self._external_shape = powers(self.mass, self.external_exponent)

    @kernel
    def run_step(self) -> None:
        _search(self)
        for s in range(len(self.first)):
            if self.external[s]:
                scale = self.external[s] * rate_factor(self)
                for i in occupied(self, s):
                    self.rate[s, i] += scale * self._external_shape[s, i]
