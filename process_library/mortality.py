"""Deaths from causes other than predation and fishing."""

import xsimlab as xs

from process_library.kit._kernel import kernel
from process_library.kit._loops import occupied, powers, rate_factor, scale_rows
from process_library.kit._sized import Sized
from process_library.kit._variables import by_species, curve, exponent, term

__all__ = ["Allometric", "Background", "DensityDependent", "Mortality", "Prescribed", "Starvation"]


@xs.process
class Mortality(Sized):
    """What every background mortality provides."""

    _is_base = True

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


@xs.process
class Allometric(Mortality):
    """μ = coefficient A m^exponent."""

    coefficient = by_species(1.0, "mortality at 1 g", "yr-1")
    exponent = exponent(-0.25, "exponent of mass in the mortality")

    def initialize(self) -> None:
        self._shape = powers(self.mass, self.exponent)

    @kernel
    def run_step(self) -> None:
        scale_rows(self, self.rate, self.coefficient, rate_factor(self), self._shape)


@xs.process
class Prescribed(Mortality):
    """μ = A m(s), for any curve."""

    curve = curve(0.5, "mortality by mass (m)", "yr-1")

    @kernel
    def run_step(self) -> None:
        factor = rate_factor(self)
        for s in range(len(self.first)):
            for i in occupied(self, s):
                self.rate[s, i] = factor * self.curve[s, i]


@xs.process
class Starvation(Sized):
    """μ = coefficient deficit / m: as many die as would cover the unpaid maintenance."""

    coefficient = by_species(1.0, "biomass that dies per gram of deficit", "1")

    rate = term("mortality", "starvation mortality", "yr-1")

    deficit = xs.global_ref("deficit")

    def initialize(self) -> None:
        self._per_gram = 1 / self.mass

    @kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            scale = self.coefficient[s]
            for i in occupied(self, s):
                self.rate[s, i] = scale * self.deficit[s, i] * self._per_gram[i]


@xs.process
class Background(Allometric):
    """μ = A (z0 + z_ext m^d)."""

    constant = by_species(0.2, "mortality at any size (z0)", "yr-1", trait="z0")
    coefficient = by_species(0.0, "size-dependent mortality at 1 g (z_ext)", "yr-1", trait="z_ext")
    exponent = exponent(-1 / 3, "exponent of mass in that mortality (d)", "d")

    @kernel
    def run_step(self) -> None:
        factor = rate_factor(self)
        for s in range(len(self.first)):
            constant, scale = factor * self.constant[s], factor * self.coefficient[s]
            for i in occupied(self, s):
                self.rate[s, i] = constant + scale * self._shape[s, i]
