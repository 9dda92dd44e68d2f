"""Further food beside the plankton, such as benthos or detritus.

A model may have any number, each under a key of its own, which names it in `diet()`. Predators
find a resource with their search volume and eat it down, as they do the plankton. To write one,
subclass `Spectrum` or `Pool`, add a `kit.change_of` its state, and call `super().run_step()`.
"""

from math import inf
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit

__all__ = ["Pool", "SemiChemostat", "SignedSemiChemostat", "Spectrum"]


@kit.base
@xs.process
class Spectrum(kit.Sized):
    r"""The base of a further resource that has sizes, which predators choose by their preference.

    $$ μ_p(w_p) = \sum_i θ_i \sum_w φ_i(w, w_p) C_i(w) N_i(w) $$

    - $μ_p$ is the rate at which the resource is eaten in the class of mass $w_p$.
    - $θ_i$ is its `availability` to predators of species $i$.
    - $N_i$ is the number of those predators at mass $w$. $φ_i$ is their preference, and $C_i$
      the volume that each clears in a year.

    A subclass adds the resource's own growth, as a `kit.change_of` its `abundance`.
    """

    abundance = kit.state(
        "size", "resource per class (Z)", "1", holds_mass=True, groups="_resource_spectrum"
    )
    availability = kit.by_species(
        1.0, "availability to each species (θ)", "1", groups="_spectrum_availability"
    )

    predation = kit.loss_rate_of("abundance")

    pressure = xs.global_ref("predation_pressure")

    _process_facts = {"formulas": {"rates": "may be frozen"}}

    @kit.kernel
    def run_step(self) -> None:
        for i in kit.classes(0, len(self.mass)):
            deaths = self.availability[0] * self.pressure[0, i]
            for s in range(1, len(self.first)):
                deaths = deaths + self.availability[s] * self.pressure[s, i]
            self.predation[i] = deaths


def _capacity(minimum: float) -> Any:
    options: dict[str, Any] = {
        "static": True,
        "minimum": minimum,
        "replaces": ("min_mass", "max_mass"),
    }
    return kit.curve(
        kit.UNSET, "capacity per gram of body mass", "g-1", ("size",), amount=True, **options
    )


@xs.process
class SemiChemostat(Spectrum):
    r"""A further resource with sizes regrows towards a carrying capacity.

    $$ dZ/dt = r (c K - Z) - μ_p Z $$

    $$ r = A r_0 w^{n_Z}, \quad K = κ w^{-λ} Δw $$

    - $Z$ is the number in the class of mass $w$ and width $Δw$. It starts at $c K$.
    - $μ_p$ is its predation mortality, in proportion to `availability`, as in
      `resource.Spectrum`.
    - $r_0$ is `regrowth`, $n_Z$ is `exponent`, and $A$ is the temperature factor. If you give
      `regrowth_curve`, it replaces $r_0 w^{n_Z}$.
    - $K$ is the capacity, from `min_mass` up to `max_mass`. It is the species table's
      background spectrum, or else the community's default start. If you give `capacity`, it
      replaces $κ w^{-λ}$ and those limits.
    - $c$ is `level`.
    """

    regrowth = kit.parameter(10.0, "regrowth rate at 1 g (r_0)", "yr-1")
    exponent = kit.parameter(-1 / 3, "exponent of regrowth (n_Z)", "1", static=True, minimum=-inf)
    level = kit.parameter(1.0, "factor on the capacity (c)", "1")
    min_mass = kit.parameter(0.0, "lower limit of the resource's mass", "g", static=True)
    max_mass = kit.parameter(
        10.0, "upper limit of the resource's mass", "g", static=True, strict=True
    )
    regrowth_curve = kit.curve(
        kit.UNSET,
        "regrowth rate by size",
        "yr-1",
        ("size",),
        static=True,
        replaces=("regrowth", "exponent"),
    )
    capacity = _capacity(minimum=0.0)

    renewal = kit.change_of("abundance")
    turnover = kit.loss_rate_of("abundance")

    width = xs.global_ref("width")
    traits = xs.global_ref("traits")
    start = xs.global_ref("start_spectrum")
    rate_factors = xs.group("rate_factor")

    _process_facts = {"table_dims": {"_shape": ("size",), "_full": ("size",)}}

    def _background(self) -> np.ndarray:
        inside = kit.averaged(self, lambda mass: (mass >= self.min_mass) & (mass < self.max_mass))
        if not inside.any():
            raise ValueError(
                f"no class lies from min_mass ({self.min_mass:g} g) up to max_mass "
                f"({self.max_mass:g} g)"
            )
        if "kappa" in self.traits:
            return inside * self.traits["kappa"] * self.mass ** -self.traits["lambda"] * self.width
        return inside * self.start.sum(axis=0)

    def initialize(self) -> None:
        self._full = self.capacity * self.width if kit.is_set(self.capacity) else self._background()
        self._given = kit.is_set(self.regrowth_curve)
        self._shape = self.regrowth_curve if self._given else self.mass**self.exponent
        if not kit.is_set(self.abundance):
            self.abundance = self.level * self._full

    @kit.kernel
    def run_step(self) -> None:
        super().run_step()
        scale = kit.product(self.rate_factors) * (1.0 if self._given else self.regrowth)
        for i in kit.classes(0, len(self.mass)):
            self.turnover[i] = scale * self._shape[i]
            self.renewal[i] = self.turnover[i] * self.level * self._full[i]


@xs.process
class SignedSemiChemostat(SemiChemostat):
    """A further resource regrows as in `resource.SemiChemostat`, but may be negative.

    $$ dZ/dt = r (c K - Z) - μ_p Z $$

    The symbols are those of `resource.SemiChemostat`. A scale-invariant model chooses $K$ so that
    the resource and the fish add up to a power law. $Z$ is negative wherever the fish alone exceed
    that, and then takes food away from their predators.
    """

    abundance = kit.state(
        "size",
        "resource per class (Z)",
        "1",
        signed=True,
        holds_mass=True,
        groups="_resource_spectrum",
    )
    capacity = _capacity(minimum=-inf)


@xs.process
class Pool(kit.Sized):
    r"""A further resource without sizes, such as detritus, is supplied, decays and is eaten.

    $$ dB/dt = B_{in} - μ_0 B - B \sum_i \sum_w θ_i(w) C_i(w) N_i(w) $$

    - $B$ is `biomass`, $B_{in}$ is `supply` and $μ_0$ is `decay`.
    - $θ_i$ is its `availability` to species $i$ at mass $w$. It adds $θ_i B$ to the food that
      is available to such a predator.
    - $N_i$ is the number of those predators, and $C_i$ the volume that each clears in a year.
    """

    biomass = kit.state(
        (), "biomass of the pool (B)", "g", default=0.0, holds_mass=True, groups="_resource_pool"
    )
    availability = kit.parameter(
        1.0,
        "availability of the pool to predators (θ)",
        "1",
        dims=[(), "species", kit.SPECTRA],
        groups="_pool_availability",
    )
    supply = kit.parameter(0.0, "supply to the pool (B_in)", "g yr-1", amount=True)
    decay = kit.parameter(0.0, "decay rate of the pool (μ_0)", "yr-1")

    inflow = kit.change_of("biomass")
    decaying = kit.loss_rate_of("biomass")
    predation = kit.loss_rate_of("biomass")

    consumers = xs.global_ref("abundance")
    clearance = xs.global_ref("clearance")

    _process_facts = {"formulas": {"rates": "may be frozen"}}

    @kit.kernel
    def run_step(self) -> None:
        self.inflow, self.decaying, self.predation = self.supply, self.decay, 0.0
        for s in range(len(self.first)):
            cleared = 0.0
            for i in kit.occupied(self, s):
                cleared += self.availability[s, i] * self.clearance[s, i] * self.consumers[s, i]
            self.predation += kit.total(cleared)
