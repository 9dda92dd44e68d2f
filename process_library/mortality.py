"""Deaths from causes other than predation and fishing."""

import xsimlab as xs

from process_library._kernel import kernel
from process_library._loops import occupied, powers, rate_factor
from process_library._sized import Sized
from process_library._variables import by_species, exponent, term

__all__ = ["DensityDependent", "Mortality"]


@xs.process
class Mortality(Sized):
    """What every background mortality provides."""

    rate = term("mortality", "background mortality", "yr-1")

    rate_factors = xs.group("rate_factor")


@xs.process
class DensityDependent(Mortality):
    """μ = μ0 A m^α u, where u is the species' own number per unit ln mass."""

    coefficient = by_species(80.0, "mortality per unit density at 1 g (μ0)", "m3 yr-1")
    exponent = exponent(0.82, "exponent of mass in the mortality (α)")

    abundance = xs.global_ref("abundance")
    width = xs.global_ref("width")

    def initialize(self) -> None:
        self._shape = powers(self.mass, self.exponent) * (self.mass / self.width)

    @kernel
    def run_step(self) -> None:
        factor = rate_factor(self)
        for s in range(len(self.first)):
            scale = self.coefficient[s] * factor
            for i in occupied(self, s):
                self.rate[s, i] = scale * self._shape[s, i] * self.abundance[s, i]
