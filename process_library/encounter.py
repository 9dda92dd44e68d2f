"""How much water a predator searches, and so how much food it meets."""

import xsimlab as xs

from process_library._kernel import kernel
from process_library._loops import occupied, powers, rate_factor
from process_library._sized import Sized
from process_library._variables import SPECTRA, by_species, exponent, output, parameter

__all__ = ["Allometric"]


@xs.process
class Allometric(Sized):
    """Search volume V = γ A^a m^p, where A is the temperature factor. Encounter is V food."""

    coefficient = by_species(600.0, "volume searched at 1 g (γ)", "m3 yr-1")
    exponent = exponent(0.75, "exponent of mass in the search volume (p)")
    temperature_power = parameter(1.0, "power of the temperature factor (a)", "1")

    search_volume = output(SPECTRA, "volume searched", "m3 yr-1", global_name="search_volume")
    rate = output(SPECTRA, "food encountered", "g yr-1", global_name="encounter", needs_reader=True)

    food = xs.global_ref("food")
    rate_factors = xs.group("rate_factor")

    def initialize(self) -> None:
        self._shape = powers(self.mass, self.exponent)

    @kernel
    def run_step(self) -> None:
        factor = rate_factor(self)
        if factor != 1.0:
            factor **= self.temperature_power
        for s in range(len(self.first)):
            scale = self.coefficient[s] * factor
            for i in occupied(self, s):
                volume = scale * self._shape[s, i]
                self.search_volume[s, i] = volume
                self.rate[s, i] = volume * self.food[s, i]
