"""Further food beside the plankton, such as benthos or detritus.

A model may have any number, each under a key of its own, which names it in `diet()`. Predators
find a resource with their search volume and eat it down, as they do the plankton. To write one,
subclass `Spectrum` or `Pool`, add a `kit.change_of` its state, and call `super().run_step()`.
"""

from math import inf

import numpy as np
import xsimlab as xs

from process_library import kit

__all__ = ["Pool", "SemiChemostat", "Spectrum"]


@kit.base
@xs.process
class Spectrum(kit.Sized):
    """A resource with sizes, which predators choose by their preference. It loses μ R to them.

    μ_j = Σ_s θ_s Σ_i φ_sij clearance_si n_si, where θ is its availability.
    """

    abundance = kit.state(
        "size", "individuals per class", "1", holds_mass=True, groups="_resource_spectrum"
    )
    availability = kit.by_species(
        1.0, "availability to each species (θ)", "1", groups="_spectrum_availability"
    )

    predation = kit.loss_rate_of("abundance")

    pressure = xs.global_ref("predation_pressure")

    @kit.kernel
    def run_step(self) -> None:
        for i in kit.classes(0, len(self.mass)):
            deaths = self.availability[0] * self.pressure[0, i]
            for s in range(1, len(self.first)):
                deaths = deaths + self.availability[s] * self.pressure[s, i]
            self.predation[i] = deaths


@xs.process
class SemiChemostat(Spectrum):
    """dR/dt = r (level c - R) - μ R, with regrowth r = r0 A m^exponent. It starts at level c.

    The capacity c is the background spectrum from `min_mass` up to `max_mass`: that of the species
    table if there is one, or else the community's default start.
    """

    regrowth = kit.parameter(10.0, "regrowth at 1 g (r0)", "yr-1")
    exponent = kit.parameter(-1 / 3, "exponent of mass in regrowth", "1", static=True, minimum=-inf)
    level = kit.parameter(1.0, "factor on the capacity", "1")
    min_mass = kit.parameter(0.0, "the resource is at least this heavy", "g", static=True)
    max_mass = kit.parameter(10.0, "it is lighter than this", "g", static=True, strict=True)
    regrowth_curve = kit.curve(
        kit.UNSET,
        "regrowth by mass, in place of the formula",
        "yr-1",
        ("size",),
        static=True,
        replaces=("regrowth", "exponent"),
    )
    capacity = kit.curve(
        kit.UNSET,
        "capacity per gram of body mass, in place of the formula",
        "g-1",
        ("size",),
        static=True,
        replaces=("min_mass", "max_mass"),
    )

    renewal = kit.change_of("abundance")
    turnover = kit.loss_rate_of("abundance")

    width = xs.global_ref("width")
    traits = xs.global_ref("traits")
    start = xs.global_ref("start_spectrum")
    rate_factors = xs.group("rate_factor")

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
class Pool(kit.Sized):
    """A resource without sizes: dB/dt = supply - decay B - Σ_si θ_si clearance_si n_si B.

    A predator meets θ B of it in each volume that it searches.
    """

    biomass = kit.state(
        (), "biomass of the pool (B)", "g", default=0.0, holds_mass=True, groups="_resource_pool"
    )
    availability = kit.parameter(
        1.0,
        "availability to each species, or by species and size (θ)",
        "1",
        dims=[(), "species", kit.SPECTRA],
        groups="_pool_availability",
    )
    supply = kit.parameter(0.0, "mass that flows in", "g yr-1")
    decay = kit.parameter(0.0, "share that is lost other than by being eaten", "yr-1")

    inflow = kit.change_of("biomass")
    decaying = kit.loss_rate_of("biomass")
    predation = kit.loss_rate_of("biomass")

    consumers = xs.global_ref("abundance")
    clearance = xs.global_ref("clearance")

    @kit.kernel
    def run_step(self) -> None:
        self.inflow, self.decaying, self.predation = self.supply, self.decay, 0.0
        for s in range(len(self.first)):
            cleared = 0.0
            for i in kit.occupied(self, s):
                cleared += self.availability[s, i] * self.clearance[s, i] * self.consumers[s, i]
            self.predation += kit.total(cleared)
