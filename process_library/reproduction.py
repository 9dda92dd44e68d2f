"""Egg production. `recruitment` decides how many of the eggs enter the spectrum."""

import numpy as np
import xsimlab as xs

from process_library import kit

__all__ = ["Allometric", "FromBudget", "Prescribed", "Reproduction"]


@kit.base
@xs.process
class Reproduction(kit.Sized):
    """The base of every kind of reproduction.

    A subclass provides `eggs`, the number $R_{egg}$ that each species produces in a year.
    """

    eggs = kit.term("eggs", "eggs produced (R_egg)", "yr-1")

    abundance = xs.global_ref("abundance")


def _weighted_total(self: Reproduction, s: int, weights: np.ndarray) -> float:
    products = 0.0
    for i in kit.occupied(self, s):
        products += weights[s, i] * self.abundance[s, i]
    return kit.total(products)


@xs.process
class Allometric(Reproduction):
    r"""Individuals spawn a part of their own body mass, whatever their food.

    $$ G_r = A G_1 w^{n_r}, \quad R_{egg} = \frac{ε_r}{w_0} \sum_w G_r N $$

    - $G_r$ is the mass that an individual of mass $w$ spawns in a year, and so loses. It is 0
      in the egg class.
    - $G_1$ is `coefficient`, $n_r$ is `exponent`, and $A$ is the temperature factor.
    - $R_{egg}$ is the number of eggs a year, and $w_0$ is the mass of an egg.
    - $ε_r$ is `efficiency`, and $N$ is the number of individuals in each class.
    """

    coefficient = kit.by_species(10.0, "mass spawned at 1 g (G_1)", "g yr-1")
    exponent = kit.exponent(0.75, "exponent of spawning (n_r)")
    efficiency = kit.by_species(0.5, "share of the spawn that becomes eggs (ε_r)", "1", maximum=1.0)

    spawning = kit.output(
        kit.SPECTRA, "body mass spawned (G_r)", "g yr-1", groups=("mass_loss", "_spawning")
    )

    rate_factors = xs.group("rate_factor")

    _process_facts = {"table_dims": {"_shape": kit.SPECTRA}, "acts_only_on": {"efficiency": "eggs"}}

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
    r"""Eggs are made from the mass that the energy budget sets aside for reproduction.

    $$ R_{egg} = \frac{c_f ε_r}{w_0} \sum_w G_r N $$

    - $R_{egg}$ is the number of eggs a year, and $w_0$ is the mass of an egg. On most grids
      that is the mass of the species' first class.
    - $G_r$ is the mass that an individual puts into reproduction in a year, which the `growth`
      process decides. $N$ is the number of individuals in each class.
    - $c_f$ is `females` and $ε_r$ is `efficiency`.
    """

    females = kit.by_species(0.5, "share of the spawn that is female (c_f)", "1", maximum=1.0)
    # Calibrated species tables often have values above 1.
    efficiency = kit.by_species(
        0.6, "share of the female spawn that becomes eggs (ε_r)", "1", trait="erepro"
    )

    spawning = xs.global_ref("spawning")

    _process_facts = {"acts_only_on": {"females": "eggs", "efficiency": "eggs"}}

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
    r"""Fecundity follows any curve that you give, and sets the density of newborns.

    $$ ρ(w_0) = c \sum_w η(w) N, \quad R_{egg} = G(w_0) ρ(w_0) $$

    - $ρ(w_0)$ is the number of newborns per gram of body mass, at the egg class's lower edge
      $w_0$.
    - $η$ is `curve`, $c$ is `coefficient`, and $N$ is the number of individuals in each class.
    - $R_{egg}$ is the number of eggs a year, and $G(w_0)$ is the growth rate of a newborn.
    """

    coefficient = kit.by_species(1.0, "factor on fecundity (c)", "1")
    curve = kit.curve(1.0, "fecundity by size (η)", "g-1", groups="_spawning")

    growth_at_birth = xs.global_ref("growth_at_birth")

    _process_facts = {"acts_only_on": {"coefficient": "eggs"}}

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            self.eggs[s] = (
                self.growth_at_birth[s] * self.coefficient[s] * _weighted_total(self, s, self.curve)
            )
