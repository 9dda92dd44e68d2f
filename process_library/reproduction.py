"""Egg production. `recruitment` decides how many of the eggs enter the spectrum."""

import numpy as np
import xsimlab as xs

from process_library.kit._kernel import kernel
from process_library.kit._loops import occupied, powers, rate_factor, total, weighted_total
from process_library.kit._sized import Sized
from process_library.kit._variables import by_species, curve, exponent, term

__all__ = ["Allometric", "FromBudget", "Prescribed", "Reproduction"]


@xs.process
class Reproduction(Sized):
    """What every kind of reproduction provides."""

    _is_base = True

    eggs = term("eggs", "eggs produced", "yr-1")

    abundance = xs.global_ref("abundance")


@xs.process
class Allometric(Reproduction):
    """All above the egg class spawn c A m^r from their body. Eggs = α Σ c A m^r n / egg mass."""

    coefficient = by_species(10.0, "mass spawned at 1 g (c)", "g yr-1")
    exponent = exponent(0.75, "exponent of mass in spawning (r)")
    efficiency = by_species(0.5, "share of the spawn that becomes eggs (α)", "1", maximum=1.0)

    spawning = term("mass_loss", "body mass spawned", "g yr-1")

    rate_factors = xs.group("rate_factor")

    def initialize(self) -> None:
        self._shape = powers(self.mass, self.exponent)
        self._shape[np.arange(len(self.first)), self.first] = 0.0

    @kernel
    def run_step(self) -> None:
        factor = rate_factor(self)
        for s in range(len(self.first)):
            scale, spawned = self.coefficient[s] * factor, 0.0
            for i in occupied(self, s):
                spawning = scale * self._shape[s, i]
                self.spawning[s, i] = spawning
                spawned += spawning * self.abundance[s, i]
            self.eggs[s] = self.efficiency[s] * total(spawned) / self.mass[self.first[s]]


@xs.process
class FromBudget(Reproduction):
    """Eggs = φ efficiency Σ spawning n / egg mass, for the spawning that `growth` sets aside."""

    females = by_species(0.5, "share of the spawn that is female (φ)", "1", maximum=1.0)
    # Calibrated species tables often have values above 1.
    efficiency = by_species(0.6, "share of the female spawn that becomes eggs", "1", trait="erepro")

    spawning = xs.global_ref("spawning")

    @kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            self.eggs[s] = (
                self.females[s]
                * self.efficiency[s]
                * weighted_total(self, s, self.spawning)
                / self.mass[self.first[s]]
            )


@xs.process
class Prescribed(Reproduction):
    """Sets the density of newborns to q Σ n0(s) n, so that eggs enter at f(0) times that."""

    coefficient = by_species(1.0, "factor on fecundity (q)", "1")
    curve = curve(1.0, "fecundity by mass (n0)", "g-1")

    growth_at_birth = xs.global_ref("growth_at_birth")

    @kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            self.eggs[s] = (
                self.growth_at_birth[s] * self.coefficient[s] * weighted_total(self, s, self.curve)
            )
