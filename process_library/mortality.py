"""Deaths from causes other than predation and fishing."""

from typing import Any

import xsimlab as xs

from process_library import kit

__all__ = ["Allometric", "Background", "DensityDependent", "Mortality", "Prescribed", "Starvation"]


@kit.base
@xs.process
class Mortality(kit.Sized):
    """What every background mortality provides. Its A includes any "mortality_factor"."""

    rate = kit.term("mortality", "background mortality", "yr-1")

    rate_factors = xs.group("rate_factor")
    mortality_factors = xs.group("mortality_factor")


def _factor(self: Mortality, s: int, i: Any) -> Any:
    return kit.product(self.rate_factors, s, i) * kit.product(self.mortality_factors, s, i)


@xs.process
class DensityDependent(Mortality):
    """μ = μ0 A m^α u, where u is the species' own number per unit ln mass."""

    coefficient = kit.by_species(80.0, "mortality per unit density at 1 g (μ0)", "m3 yr-1")
    exponent = kit.exponent(0.82, "exponent of mass in the mortality (α)")

    abundance = xs.global_ref("abundance")
    width = xs.global_ref("width")

    def initialize(self) -> None:
        self._shape = self.mass ** self.exponent[:, None] * (self.mass / self.width)

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            coefficient = self.coefficient[s]
            for i in kit.occupied(self, s):
                scale = coefficient * _factor(self, s, i)
                self.rate[s, i] = scale * self._shape[s, i] * self.abundance[s, i]


@xs.process
class Allometric(Mortality):
    """μ = coefficient A m^exponent."""

    coefficient = kit.by_species(1.0, "mortality at 1 g", "yr-1")
    exponent = kit.exponent(-0.25, "exponent of mass in the mortality")

    def initialize(self) -> None:
        self._shape = self.mass ** self.exponent[:, None]

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            coefficient = self.coefficient[s]
            for i in kit.occupied(self, s):
                self.rate[s, i] = coefficient * _factor(self, s, i) * self._shape[s, i]


@xs.process
class Prescribed(Mortality):
    """μ = A m(s), for any curve."""

    curve = kit.curve(0.5, "mortality by mass (m)", "yr-1")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            for i in kit.occupied(self, s):
                self.rate[s, i] = _factor(self, s, i) * self.curve[s, i]


@xs.process
class Starvation(kit.Sized):
    """μ = coefficient deficit / m: as many die as would cover the unpaid maintenance."""

    coefficient = kit.by_species(1.0, "biomass that dies per gram of deficit", "1")

    rate = kit.term("mortality", "starvation mortality", "yr-1")

    deficit = xs.global_ref("deficit")

    def initialize(self) -> None:
        self._per_gram = 1 / self.mass

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            scale = self.coefficient[s]
            for i in kit.occupied(self, s):
                self.rate[s, i] = scale * self.deficit[s, i] * self._per_gram[i]


@xs.process
class Background(Allometric):
    """μ = A (z0 + z_ext m^d)."""

    constant = kit.by_species(0.2, "mortality at any size (z0)", "yr-1", trait="z0")
    coefficient = kit.by_species(
        0.0, "size-dependent mortality at 1 g (z_ext)", "yr-1", trait="z_ext"
    )
    exponent = kit.exponent(-1 / 3, "exponent of mass in that mortality (d)", "d")
    curve = kit.curve(
        kit.UNSET,
        "mortality, in place of the formula",
        "yr-1",
        static=True,
        replaces=("constant", "coefficient", "exponent"),
    )

    def initialize(self) -> None:
        super().initialize()
        self._given = kit.is_set(self.curve)
        if self._given:
            self._shape = self.curve

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            constant, coefficient = self.constant[s], self.coefficient[s]
            if self._given:
                constant, coefficient = 0.0, 1.0
            for i in kit.occupied(self, s):
                self.rate[s, i] = _factor(self, s, i) * (constant + coefficient * self._shape[s, i])
