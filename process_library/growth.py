"""The energy budget: how food becomes body mass. `transport` then moves individuals."""

from functools import partial
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit

__all__ = ["Allocation", "FixedEfficiency", "FromKills", "Growth", "KappaRule", "Prescribed"]


@kit.base
@xs.process
class Growth(kit.Sized):
    """The base of every energy budget.

    A subclass provides `rate`, the mass $G$ that an individual gains in a year.
    """

    rate = kit.term("mass_gain", "individual growth (G)", "g yr-1")


@xs.process
class FixedEfficiency(Growth):
    r"""A fixed share of the food becomes body mass, and maintenance is paid from the body.

    $$ G = ε_g I, \quad G_{loss} = M $$

    - $G$ is the mass that an individual gains in a year, and $I$ is its intake.
    - $ε_g$ is `efficiency`.
    - $G_{loss}$ is the mass that it loses, and $M$ is the sum of the group `maintenance`.

    The gain and the loss are not netted. One moves individuals up the size axis, and the other
    moves them down.
    """

    efficiency = kit.by_species(
        0.6,
        "share of the food that becomes body mass (ε_g)",
        "1",
        maximum=1.0,
        groups=("_meal_share", "_own_alpha"),
    )

    shrinkage = kit.term("mass_loss", "body mass spent on maintenance (G_loss)", "g yr-1")

    intake = xs.global_ref("intake")
    maintenance = xs.group("maintenance")

    _process_facts = {
        "passes_on": ("shrinkage",),
        "formulas": {"maintenance_share": ["efficiency"]},
    }

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            efficiency = self.efficiency[s]
            for i in kit.occupied(self, s):
                self.rate[s, i] = efficiency * self.intake[s, i]
                self.shrinkage[s, i] = kit.summed(self.maintenance, s, i)


@xs.process
class _NetBudget(Growth):
    """Maintenance is paid from the food first, and nobody shrinks."""

    spawning = kit.output(
        kit.SPECTRA,
        "mass put into reproduction (G_r)",
        "g yr-1",
        global_name="spawning",
        groups="_spawning",
    )
    deficit = kit.output(
        kit.SPECTRA,
        "maintenance that food does not cover (M_unpaid)",
        "g yr-1",
        global_name="deficit",
    )

    intake = xs.global_ref("intake")
    maintenance = xs.group("maintenance")


@xs.process
class KappaRule(_NetBudget):
    r"""A fixed share of the assimilated food goes to the body, and the rest to reproduction.

    $$ e = \max(κ_s α I - M, 0) $$

    $$ G = ε_g e, \quad G_r = \frac{1 - κ_s}{κ_s} e $$

    $$ M_{unpaid} = \max(M - κ_s α I, 0) / κ_s $$

    - $e$ is the body's surplus, from the intake $I$ after the maintenance $M$. All are in grams
      a year.
    - $κ_s$ is `kappa` and $α$ is `assimilation`.
    - $G$ is growth, and $ε_g$ is `efficiency`.
    - $G_r$ is the mass put into reproduction.
    - $M_{unpaid}$ is the deficit. Nobody shrinks, but `mortality.Starvation` turns it into
      deaths.
    """

    assimilation = kit.by_species(
        0.8,
        "share of the food that is assimilated (α)",
        "1",
        maximum=1.0,
        groups=("_meal_share", "_own_alpha"),
    )
    kappa = kit.by_species(
        0.65,
        "share for growth and maintenance (κ_s)",
        "1",
        strict=True,
        maximum=1.0,
        groups="_meal_share",
    )
    efficiency = kit.by_species(
        4 / 11, "mass built per gram spent on growth (ε_g)", "1", maximum=1.0, groups="_meal_share"
    )

    _process_facts = {"formulas": {"maintenance_share": ["assimilation", "kappa"]}}

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            kappa, efficiency = self.kappa[s], self.efficiency[s]
            somatic, per_kappa = kappa * self.assimilation[s], 1 / kappa
            for i in kit.occupied(self, s):
                net = somatic * self.intake[s, i] - kit.summed(self.maintenance, s, i)
                surplus = kit.positive(net)
                self.rate[s, i] = efficiency * surplus
                self.spawning[s, i] = (per_kappa - 1) * surplus
                self.deficit[s, i] = per_kappa * (surplus - net)


@xs.process
class Allocation(_NetBudget):
    r"""What is left after maintenance goes to growth, and with maturity more and more to eggs.

    $$ e = \max(α I - M, 0), \quad G = (1 - ψ) e, \quad G_r = ψ e $$

    $$ ψ = ψ_{mat} (w / w_{repro})^{m - n}, \quad ψ_{mat} = \frac{1}{1 + (w_{mat} / w)^U} $$

    - $e$ is the surplus of an individual of mass $w$, from its intake $I$ after its maintenance
      $M$. $α$ is `assimilation`.
    - $G$ is growth and $G_r$ is the mass put into reproduction, both in grams a year.
    - $ψ$ is the share of the surplus for reproduction. It is 1 above $w_{repro}$, the trait
      `w_repro_max`. If you give `allocation`, it replaces $ψ$.
    - $ψ_{mat}$ is the share that is mature, and is taken as 0 below $10^{-8}$. If you give
      `maturity`, it replaces $ψ_{mat}$.
    - $w_{mat}$, $m$ and $n$ are the traits `w_mat`, `m` and `n`.
    - $U = \ln 3 / \ln(w_{mat} / w_{mat25})$, so that a quarter are mature at the trait
      `w_mat25`.

    Nobody shrinks. The deficit $M_{unpaid} = \max(M - α I, 0)$ has no effect unless you add
    `mortality.Starvation`. Without a species table, the traits are the defaults for a species
    that reaches the last class.
    """

    assimilation = kit.by_species(
        0.6,
        "share of the food that is assimilated (α)",
        "1",
        trait="alpha",
        maximum=1.0,
        groups="_meal_share",
    )
    maturity = kit.curve(
        kit.UNSET,
        "maturity by size (ψ_mat)",
        "1",
        static=True,
        groups="_given_maturity",
        maximum=1.0,
        gaps="rows",
    )
    allocation = kit.curve(
        kit.UNSET,
        "allocation to reproduction by size (ψ)",
        "1",
        static=True,
        groups="_allocation",
        maximum=1.0,
        gaps="rows",
    )

    mature = kit.output(
        kit.SPECTRA, "share that is mature", "1", saved=True, fixed=True, groups="_maturity"
    )
    allocated = kit.output(kit.SPECTRA, "share of the surplus for reproduction", "1")

    traits = xs.global_ref("traits")

    _process_facts = {
        "formulas": {"maintenance_share": ["assimilation"]},
        "curve_traits": {
            "maturity": ("w_mat", "w_mat25"),
            "allocation": ("w_mat", "w_mat25", "w_repro_max", "m", "n"),
        },
        "saved_with_curve": {"maturity": ("allocation",)},
    }

    def _trait(self, name: str, default: float) -> np.ndarray:
        return np.reshape(self.traits.get(name, default), (-1, 1))

    def _ogive(self, mass: np.ndarray) -> np.ndarray:
        half = self._trait("w_mat", self.mass[-1] / 4)
        steepness = np.log(3) / np.log(half / self._trait("w_mat25", self.mass[-1] / 4 / 3**0.1))
        with np.errstate(over="ignore"):
            ogive = 1 / (1 + (half / mass) ** steepness)
        return np.where(ogive < 1e-8, 0.0, ogive)

    def _allocation(self, mass: np.ndarray, mature: Any) -> np.ndarray:
        largest = self._trait("w_repro_max", self.mass[-1])
        # `read_mizer` may put it just off a class, which decides the side and nothing else.
        relative = mass / self._snapped_to_classes(largest)
        rising = relative ** (self._trait("m", 1.0) - self._trait("n", 2 / 3))
        return np.where(mass > largest, 1.0, mature * rising)

    def _by_ogive(self, mass: np.ndarray) -> np.ndarray:
        at_classes = mass.shape == self.mass.shape
        return self._allocation(mass, self.mature if at_classes else self._ogive(mass))

    def initialize(self) -> None:
        self.mature[:] = kit.averaged(self, self._ogive)
        derived = kit.averaged(self, self._by_ogive)
        if (rows := ~np.isnan(self.maturity[:, :1])).any():
            self.mature = np.where(rows, self.maturity, self.mature)
            # The allocation is linear in a maturity that is constant within each class.
            none, all_ = (kit.averaged(self, partial(self._allocation, mature=k)) for k in (0, 1))
            derived = np.where(rows, none + self.mature * (all_ - none), derived)
        self.allocated = np.where(np.isnan(self.allocation), derived, self.allocation)
        if (self.allocated > 1).any():
            raise ValueError("the allocation to reproduction exceeds 1, as the trait m is below n")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            assimilation = self.assimilation[s]
            for i in kit.occupied(self, s):
                net = assimilation * self.intake[s, i] - kit.summed(self.maintenance, s, i)
                surplus, allocated = kit.positive(net), self.allocated[s, i]
                self.rate[s, i] = (1.0 - allocated) * surplus
                self.spawning[s, i] = allocated * surplus
                self.deficit[s, i] = surplus - net


@xs.process
class _FromBirth(Growth):
    at_birth = kit.output(
        "species",
        "growth at the lower edge of the egg class",
        "g yr-1",
        global_name="growth_at_birth",
    )


@xs.process
class Prescribed(_FromBirth):
    """Growth follows any curve that you give, whatever the food.

    $$ G = A G_0(w) $$

    - $G$ is the mass that an individual gains in a year.
    - $G_0$ is `curve`. Each class takes the value at its upper edge $w$.
    - $A$ is the temperature factor.
    """

    curve = kit.curve(2.0, "growth by size (G_0)", "g yr-1", ("edge",))

    rate_factors = xs.group("rate_factor")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            egg = self.first[s]
            self.at_birth[s] = kit.product(self.rate_factors, s, egg) * self.curve[egg]
            for i in kit.occupied(self, s):
                self.rate[s, i] = (
                    kit.product(self.rate_factors, s, i) * self.curve[kit.shifted(i, 1)]
                )


@xs.process
class FromKills(_FromBirth):
    r"""A predator gains a fixed mass from each prey that it kills, whatever the prey's size.

    $$ G(w) = w_{kill} A \int_0^w ℓ(w_p, w) ρ(w_p) \, dw_p $$

    - $G$ is the mass that a predator of mass $w$ gains in a year.
    - $w_{kill}$ is `mass_per_kill`.
    - $ρ$ is the number of consumers of all species per gram of body mass, at the prey mass
      $w_p$.
    - $ℓ$ is the kernel of `predation.Prescribed`, which the model must have, and $A$ is the
      temperature factor.
    """

    mass_per_kill = kit.parameter(0.5, "mass gained from each prey (w_kill)", "g")

    abundance = xs.global_ref("abundance")
    kills = xs.global_ref("kill_rates")
    strength = xs.global_ref("kill_factor")

    _process_facts = {"table_dims": {"_kills": ("size", "size")}}

    def initialize(self) -> None:
        self._kills = np.ascontiguousarray(self.kills())
        self._numbers, self._sums = np.zeros((2, len(self.mass)))

    @kit.kernel
    def run_step(self) -> None:
        for i in kit.classes(0, len(self.mass)):
            numbers = self.abundance[0, i]
            for s in range(1, len(self.first)):
                numbers = numbers + self.abundance[s, i]
            self._numbers[i] = numbers
        for predator in range(len(self.mass)):
            kills = 0.0
            for prey in kit.classes(0, predator + 1):
                kills += self._kills[predator, prey] * self._numbers[prey]
            self._sums[predator] = kit.total(kills)
        scale = self.mass_per_kill * self.strength
        for s in range(len(self.first)):
            self.at_birth[s] = scale * self._sums[self.first[s]]
            for i in kit.occupied(self, s):
                self.rate[s, i] = scale * self._sums[i]
