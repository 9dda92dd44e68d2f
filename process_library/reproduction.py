"""Egg production. `recruitment` decides how many of the eggs enter the spectrum."""

import numpy as np
import xsimlab as xs

from process_library import kit

__all__ = ["Allometric", "FromBudget", "Prescribed", "Reproduction"]


@kit.base
@xs.process
class Reproduction(kit.Sized):
    """What every kind of reproduction provides."""

    eggs = kit.term("eggs", "eggs produced", "yr-1")

    abundance = xs.global_ref("abundance")


def _weighted_total(self: Reproduction, s: int, weights: np.ndarray) -> float:
    products = 0.0
    for i in kit.occupied(self, s):
        products += weights[s, i] * self.abundance[s, i]
    return kit.total(products)


@xs.process
class Allometric(Reproduction):
    """All above the egg class spawn c A m^r from their body. Eggs = α Σ c A m^r n / egg mass."""

    coefficient = kit.by_species(10.0, "mass spawned at 1 g (c)", "g yr-1")
    exponent = kit.exponent(0.75, "exponent of mass in spawning (r)")
    efficiency = kit.by_species(0.5, "share of the spawn that becomes eggs (α)", "1", maximum=1.0)

    spawning = kit.output(
        kit.SPECTRA, "body mass spawned", "g yr-1", groups=("mass_loss", "_spawning")
    )

    rate_factors = xs.group("rate_factor")

    def initialize(self) -> None:
        self._shape = self.mass ** self.exponent[:, None]
        self._shape[np.arange(len(self.first)), self.first] = 0.0

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            coefficient, spawned = self.coefficient[s], 0.0
            for i in kit.occupied(self, s):
                spawning = coefficient * kit.product(self.rate_factors, s, i) * self._shape[s, i]
                self.spawning[s, i] = spawning
                spawned += spawning * self.abundance[s, i]
            self.eggs[s] = self.efficiency[s] * kit.total(spawned) / kit.egg_mass(self, s)


@xs.process
class FromBudget(Reproduction):
    """Eggs = φ efficiency Σ spawning n / egg mass, for the spawning that `growth` sets aside."""

    females = kit.by_species(0.5, "share of the spawn that is female (φ)", "1", maximum=1.0)
    # Calibrated species tables often have values above 1.
    efficiency = kit.by_species(
        0.6, "share of the female spawn that becomes eggs", "1", trait="erepro"
    )

    spawning = xs.global_ref("spawning")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            self.eggs[s] = (
                self.females[s]
                * self.efficiency[s]
                * _weighted_total(self, s, self.spawning)
                / kit.egg_mass(self, s)
            )


@xs.process
class Prescribed(Reproduction):
    """Sets the density of newborns to q Σ n0(s) n, so that eggs enter at f(0) times that."""

    coefficient = kit.by_species(1.0, "factor on fecundity (q)", "1")
    curve = kit.curve(1.0, "fecundity by mass (n0)", "g-1", groups="_spawning")

    growth_at_birth = xs.global_ref("growth_at_birth")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            self.eggs[s] = (
                self.growth_at_birth[s] * self.coefficient[s] * _weighted_total(self, s, self.curve)
            )
