"""Which sizes a predator eats, and so how much food there is for it.

Preferences peak near 1 and are not normalised. To write one, subclass `Preference` and give it
a method `curve`.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics import fourier, prey_sums
from process_library._numerics.availability import has_factors
from process_library._numerics.memory import require_memory
from process_library._numerics.sums import Plan, Weights, spans
from process_library.kit._hooks import note_doubts, use_kernel
from process_library.kit._masses import Masses, is_above, is_at_least, is_at_most, snapped
from process_library.kit._sized import averaging, sample_offsets
from process_library.kit._spec import specified

__all__ = ["BySpecies", "DoubleSigmoid", "Gamma", "Lognormal", "Preference"]

_TINY = 1e-100  # products of smaller weights would be subnormal, and slow


@kit.base
@xs.process
class Preference(kit.Sized):
    r"""The base of every size preference, which sums the food that is available to a predator.

    $$ Φ_i(w) = \sum_{w_p} φ_i(w, w_p) w_p (θ_{iP} P(w_p) + \sum_j θ_{ij} A_{ij} N_j(w_p)) $$

    - $Φ_i$ is the food available to a predator of species $i$ and mass $w$.
    - $φ_i$ is its preference for prey of mass $w_p$, which a subclass gives as the method
      `curve`.
    - $P$ and $N_j$ are the numbers of plankton and of species $j$ in the prey's class.
    - $θ_{iP}$ and $θ_{ij}$ are their availabilities, from the `species` process.
    - $A_{ij}$ is the product of the group `availability_factor`, which may depend on $w_p$.

    A further `resource.Spectrum` is added like the plankton. A `resource.Pool` adds its biomass
    times its availability.
    """

    food = kit.output(
        kit.SPECTRA,
        "prey biomass weighted by preference (Φ)",
        "g",
        global_name="food",
        needs_reader=True,
    )
    weights = xs.any_object(
        global_name="preference", description="size preference (φ)", attrs={"units": "1"}
    )
    unresolved_weights = kit.output(
        kit.SPECTRA,
        "summed preference for plankton below the grid",
        "1",
        global_name="unresolved_preference",
        fixed=True,
    )
    diet = specified(
        xs.on_demand(
            (*kit.SPECTRA, "food_source"),
            description="food from each species, from plankton, and from each further resource",
            attrs={"units": "g"},
        ),
        saved_with=(("extra_food", "search_volume"), ("availability_factor", "within_reach")),
        amount=True,
    )
    by_size = specified(
        xs.on_demand(
            (*kit.SPECTRA, "prey_size"),
            description="preference of each class for prey in each class (φ)",
            attrs={"units": "1"},
        ),
        fixed=True,
    )
    within_reach = xs.on_demand(
        ("species", "food_source", "prey_size"),
        description="product of the availability factors for each source of food (A)",
        attrs={"units": "1"},
    )

    abundance = xs.global_ref("abundance")
    plankton = xs.global_ref("plankton_abundance")
    names = xs.global_ref("species")
    overlap = xs.global_ref("overlap")
    log_step = xs.global_ref("log_step")
    unresolved = xs.global_ref("unresolved_mass")
    resource_spectra = xs.group("_resource_spectrum")
    spectrum_availabilities = xs.group("_spectrum_availability")
    resource_pools = xs.group("_resource_pool")
    pool_availabilities = xs.group("_pool_availability")
    availability_factors = xs.group("availability_factor")

    def curve(self, species: int, predator: np.ndarray, prey: np.ndarray) -> np.ndarray:
        """The preference φ of one species, for predator and prey masses that broadcast."""
        raise NotImplementedError

    def by_ratio_alone(self) -> bool:
        """Whether φ depends only on the ratio of the masses, which allows faster sums."""
        return False

    def availability(self) -> np.ndarray:
        """The θ that the diet shows: to each species (rows), of each and then of the plankton."""
        return self.overlap

    @within_reach.compute
    def _within_reach(self) -> np.ndarray:
        count = len(self.first)
        others = [self.plankton, *self.resource_spectra, *self.resource_pools]
        product = np.ones((count, count + len(others), len(self.mass)))
        for factor in self.availability_factors:
            product[:, :count] *= np.atleast_3d(factor)
        return product

    @diet.compute
    def _diet(self) -> np.ndarray:
        biomass = np.vstack([self.abundance, self.plankton, *self.resource_spectra]) * self.mass
        overlap = np.column_stack([self.availability(), *self.spectrum_availabilities])
        reached = biomass * self._within_reach()[:, : len(biomass)]
        food = np.array(
            [self.weights.weigh(s, reached[s]).T * shares for s, shares in enumerate(overlap)]
        )
        plankton, index = len(self.first), np.arange(len(self.mass))
        food[:, :, plankton] += self.unresolved_weights * biomass[plankton, 0]
        pools = zip(self.resource_pools, self.pool_availabilities, strict=True)
        food = np.dstack([food, *(pool * availability for pool, availability in pools)])
        return food * ((index >= self.first[:, None]) & (index < self.stop[:, None]))[:, :, None]

    @by_size.compute
    def _by_size(self) -> np.ndarray:
        values, index = self.weights.values, np.arange(len(self.mass))
        return values[:, index[:, None] - index + index[-1]] if self.weights.by_lag else values

    def _on_grid(self, species: int, predator: np.ndarray, prey: np.ndarray) -> np.ndarray:
        """The curve, which an averaged grid takes over the whole of the prey's class."""
        grid, predator = averaging(self), predator.view(Masses)
        if grid is None or self._has_table(species):
            return self.curve(species, predator, prey)
        if prey.size == 1:
            ratios = (predator[:, None] / sample_offsets(grid.step)).ravel()
            return self.curve(species, ratios, prey).reshape(len(predator), -1).mean(axis=1)
        offsets = sample_offsets(grid.step, 16)
        return np.mean([self.curve(species, predator, prey * k) for k in offsets], axis=0)

    def _is_tabulated(self) -> bool:
        return False

    def _has_table(self, species: int) -> bool:
        return self._is_tabulated()

    def _parameters(self) -> list[Any] | None:
        """For each species, all that `curve` depends on besides the masses; None if unknown."""
        return None

    def _rows(self, predator: np.ndarray, prey: np.ndarray) -> list[np.ndarray]:
        """Each species' curve. A sweep or a fit seldom changes more than one of them."""
        keys = self._parameters() if prey.size == 1 and _has_own_curve(type(self)) else None
        if keys is None:
            return [self._on_grid(s, predator, prey) for s in range(len(self.first))]
        grid = averaging(self)
        last = _last_rows(predator.tobytes(), prey.tobytes(), grid and grid.step)
        known = last[0]
        rows = [
            known[key] if key in known else self._on_grid(s, predator, prey)
            for s, key in enumerate(keys)
        ]
        last[0] = dict(zip(keys, rows, strict=True))
        return rows

    def _tabulate(self, predator: np.ndarray, prey: np.ndarray) -> np.ndarray:
        values = np.array(self._rows(predator, prey), dtype=float)
        if not (np.isfinite(values) & (values >= 0)).all():
            raise ValueError("the preference curve must be finite and not negative")
        values[values < _TINY] = 0.0
        return values

    def tabulate(self) -> None:
        """Set `weights` from the curve. A subclass with sums of its own needs only this."""
        has_factors(self)  # refuses any of the wrong shape, also for such a subclass
        mass, count = self.mass, len(self.first)
        if self.log_step > 0 and self.by_ratio_alone():
            ratio = mass / mass[0]
            self.weights = Weights(
                self._tabulate(np.concatenate([1 / ratio[:0:-1], ratio]), np.ones(1))
            )
        else:
            require_memory(
                32.0 * count * len(mass) ** 2, "the preference matrix", "Use fewer classes."
            )
            self.weights = Weights(self._tabulate(mass[:, None], mass))
        note_doubts(
            self, [] if averaging(self) or self._is_tabulated() else prey_sums.too_coarse(self)
        )
        if self.unresolved.size:
            size = 32.0 * count * len(mass) * self.unresolved.size
            require_memory(size, "the preference for unresolved prey", "Lower grid__classes.")
            summed = self._tabulate(mass[:, None], self.unresolved).sum(axis=2)
            self.unresolved_weights = self.overlap[:, -1:] * summed

    def initialize(self) -> None:
        self.tabulate()
        mass, count = self.mass, len(self.first)
        ranges, whole = spans(self.first, self.stop), [(0, len(mass))]
        plan = Plan(len(mass))
        further = len(list(self.resource_spectra))
        sources = count + 1 + further
        biomass, prey, food = plan.spectra(sources), plan.spectra(count), plan.spectra(count)
        self._mixes, shares = sources > 2, slice(0)
        if self._mixes:
            overlap = np.hstack([self.overlap, np.zeros((count, further))])
            held = ranges + whole * (1 + further)
            shares = plan.mix(prey, overlap, biomass, held, self.weights.needs(ranges))
        mixing = len(plan.jobs)
        plan.weigh(food, self.weights, prey, whole * count, ranges)
        self._work, self._jobs = plan.build()
        self._biomass, self._prey = plan.view(biomass, sources), plan.view(prey, count)
        self._shares = self._work[shares].reshape(-1, sources)
        self._sums = plan.view(food, count)
        self._mixing, self._weighing = self._jobs[:mixing], self._jobs[mixing:]
        self._has_factors = has_factors(self)
        if uses_fft := plan.prefers_fft(count):
            # Biomass per class is nearly flat as it is.
            fourier.prepare(
                self, self.weights.values, whole[0], (self.first.min(), self.stop.max()), 0.0
            )
        use_kernel(self, prey_sums.quickest(uses_fft, self._has_factors))

    @kit.kernel
    def run_step(self) -> None:
        if self._has_factors:
            prey_sums.directly_within_reach(self)
        else:
            prey_sums.directly(self)


def _has_own_curve(cls: type) -> bool:
    """Whether no class from outside this module has a say in the curve."""
    return all(c.__module__ == __name__ for c in cls.__mro__ if "curve" in vars(c))


@lru_cache(maxsize=4)
def _last_rows(*grid: Any) -> list[dict[Any, np.ndarray]]:
    """A place for the curves that were last tabulated on a grid, by their parameters."""
    return [{}]


def _by_species(*parameters: np.ndarray) -> list[bytes]:
    """As bytes, for NaN to equal NaN."""
    return [row.tobytes() for row in np.array(parameters, dtype=float).T]


@xs.process
class Lognormal(Preference):
    r"""Predators prefer prey that are lighter by a certain ratio, on a bell curve in log mass.

    $$ φ = \exp\left(-\frac{\ln^2(β w^{n_β} w_p / w)}{2 σ^2}\right) $$

    - $φ$ is the preference of a predator of mass $w$ for prey of mass $w_p$. It is 0 unless the
      prey is lighter than the predator.
    - $β$ is `ratio`, the preferred ratio of predator to prey mass.
    - $n_β$ is `ratio_exponent`. If it is not 0, the preferred ratio changes as the predator
      grows.
    - $σ$ is `sigma`.

    The food available is the prey biomass weighted by $φ$, as in `preference.Preference`.
    """

    ratio = kit.by_species(
        100.0,
        "preferred predator-prey mass ratio at 1 g (β)",
        "1",
        static=True,
        strict=True,
        trait="beta",
    )
    ratio_exponent = kit.exponent(0.0, "exponent of the preferred ratio (n_β)")
    sigma = kit.by_species(
        1.3, "width of the preference in ln mass (σ)", "1", static=True, strict=True, trait="sigma"
    )

    def by_ratio_alone(self) -> bool:
        return not self.ratio_exponent.any()

    def _parameters(self) -> list[Any] | None:
        return _by_species(self.ratio, self.ratio_exponent, self.sigma)

    def curve(self, species: int, predator: np.ndarray, prey: np.ndarray) -> np.ndarray:
        preferred = self.ratio[species] * predator ** self.ratio_exponent[species]
        return _lognormal(predator / prey, preferred, self.sigma[species])


def _lognormal(ratio: np.ndarray, preferred: np.ndarray, sigma: float) -> np.ndarray:
    return np.where(ratio > 1, np.exp(-(np.log(ratio / preferred) ** 2) / (2 * sigma**2)), 0.0)


@xs.process
class Gamma(Preference):
    r"""The preference is a skewed hump in the log of the mass ratio, shaped like a gamma density.

    $$ φ = (y \exp(1 - y))^{n_φ}, \quad y = \ln(w / w_p) / \ln β $$

    - $φ$ is the preference of a predator of mass $w$ for prey of mass $w_p$. It is 0 unless the
      prey is lighter, and $w / w_p$ lies from `min_ratio` to `max_ratio`.
    - $β$ is `ratio`, the mass ratio at which $φ$ peaks at 1.
    - $n_φ$ is `shape`. A larger value gives a narrower peak.

    The food available is the prey biomass weighted by $φ$, as in `preference.Preference`.
    """

    ratio = kit.by_species(
        100.0, "preferred predator-prey mass ratio (β)", "1", static=True, minimum=1.0, strict=True
    )
    shape = kit.by_species(5.0, "narrowness of the peak (n_φ)", "1", static=True, strict=True)
    min_ratio = kit.by_species(
        1.0, "smallest predator-prey mass ratio", "1", static=True, minimum=1.0
    )
    max_ratio = kit.by_species(
        1e6,
        "largest predator-prey mass ratio",
        "1",
        static=True,
        minimum=1.0,
        strict=True,
        infinite=True,
    )

    def by_ratio_alone(self) -> bool:
        return True

    def curve(self, species: int, predator: np.ndarray, prey: np.ndarray) -> np.ndarray:
        ratio = predator / prey
        z = np.log(np.maximum(ratio, 1)) / np.log(self.ratio[species])
        return (z * np.exp(1 - z)) ** self.shape[species] * _between(
            ratio, self.min_ratio[species], self.max_ratio[species]
        )


def _between(ratio: np.ndarray, least: float, most: float) -> np.ndarray:
    if least >= most:
        raise ValueError(
            f"the smallest mass ratio ({least:g}) must be below the largest ({most:g})"
        )
    return is_above(ratio, 1.0) & is_at_least(ratio, least) & is_at_most(ratio, most)


@xs.process
class DoubleSigmoid(Preference):
    r"""Predators take prey within a range of length ratios, which has two smooth edges.

    $$ φ = \frac{1}{1 + \exp(c_1 (y_1 - y))} \cdot \frac{1}{1 + \exp(c_2 (y - y_2))} $$

    - $φ$ is the preference of a predator of mass $w$ for prey of mass $w_p$.
    - $y = (w / w_p)^{1/3}$ is the ratio of their lengths.
    - $y_1$ is `min_length_ratio` and $c_1$ is `rise`.
    - $y_2$ is `max_length_ratio` and $c_2$ is `fall`.

    The preference is small, but not zero, for prey that are larger than the predator. The food
    available is the prey biomass weighted by $φ$, as in `preference.Preference`.
    """

    min_length_ratio = kit.by_species(3.0, "length ratio at the lower edge (y_1)", "1", static=True)
    max_length_ratio = kit.by_species(
        100.0, "length ratio at the upper edge (y_2)", "1", static=True
    )
    rise = kit.by_species(5.0, "steepness of the lower edge (c_1)", "1", static=True, strict=True)
    fall = kit.by_species(0.05, "steepness of the upper edge (c_2)", "1", static=True, strict=True)

    def by_ratio_alone(self) -> bool:
        return True

    def curve(self, species: int, predator: np.ndarray, prey: np.ndarray) -> np.ndarray:
        from scipy.special import expit

        ratio = np.cbrt(predator) / np.cbrt(prey)
        lower = expit(self.rise[species] * (ratio - self.min_length_ratio[species]))
        return lower * expit(self.fall[species] * (self.max_length_ratio[species] - ratio))


@xs.process
class BySpecies(Lognormal):
    r"""Each species has its own shape of preference: a bell curve, a truncated one, or a box.

    If `kind` is "lognormal", the preference of a predator of mass $w$ for prey of mass $w_p$ is

    $$ φ = \exp\left(-\frac{\ln^2(β w^{n_β} w_p / w)}{2 σ^2}\right) $$

    - $β$ is `ratio`, $n_β$ is `ratio_exponent` and $σ$ is `sigma`.
    - With "truncated_lognormal", $φ$ is 0 where $w / w_p$ exceeds $β w^{n_β} \exp(3 σ)$.
    - With "box", $φ$ is 1 where $w / w_p$ lies from `min_ratio` to `max_ratio`, and 0
      elsewhere.

    All three are 0 unless the prey is lighter than the predator.

    You can give any other shape in their place. If it depends on the ratio of the masses alone,
    give `by_ratio`, which is quicker. That is the preference of each class for prey in the
    grid's first class. Otherwise give `matrix`, by predator and prey mass.
    """

    kind = kit.by_species(
        "lognormal",
        "shape of the preference",
        "1",
        static=True,
        choices=("lognormal", "truncated_lognormal", "box"),
        trait="pred_kernel_type",
    )
    min_ratio = kit.by_species(
        10.0, "smallest mass ratio of a box", "1", static=True, strict=True, trait="ppmr_min"
    )
    max_ratio = kit.by_species(
        1000.0, "largest mass ratio of a box", "1", static=True, strict=True, trait="ppmr_max"
    )
    matrix = kit.parameter(
        kit.UNSET,
        "preference by predator and prey mass",
        "1",
        dims=[(), ("size", "prey_size"), ("species", "size", "prey_size")],
        static=True,
        broadcast=False,
        replaces=(
            "kind",
            "ratio",
            "ratio_exponent",
            "sigma",
            "min_ratio",
            "max_ratio",
            "by_ratio",
        ),
        gaps="rows",
    )
    by_ratio = kit.curve(
        kit.UNSET,
        "preference of each class for prey in the first class",
        "1",
        static=True,
        replaces=("kind", "ratio", "ratio_exponent", "sigma", "min_ratio", "max_ratio"),
        gaps="rows",
    )

    def initialize(self) -> None:
        self._has_ratios = ~np.isnan(self.by_ratio[:, 0])
        corner = self.matrix[..., 0, 0] if np.ndim(self.matrix) else np.nan
        self._has_matrix = np.broadcast_to(~np.isnan(corner), self._has_ratios.shape)
        super().initialize()
        box = self.kind == "box"
        for name in ("min_ratio", "max_ratio"):
            kit.unused(self, name, "the preference is not a box", ~box)
        for name in ("ratio", "ratio_exponent", "sigma"):
            kit.unused(self, name, "the preference is a box", box)

    def _is_tabulated(self) -> bool:
        return bool((self._has_matrix | self._has_ratios).all())

    def _has_table(self, species: int) -> bool:
        return self._has_matrix[species] or self._has_ratios[species]

    def _parameters(self) -> list[Any] | None:
        if kit.is_set(self.matrix) or self._has_ratios.any():
            return None
        numbers = self.ratio, self.ratio_exponent, self.sigma, self.min_ratio, self.max_ratio
        return list(zip(self.kind.tolist(), _by_species(*numbers), strict=True))

    def by_ratio_alone(self) -> bool:
        return not np.ndim(self.matrix) and (
            bool(self._has_ratios.all()) or super().by_ratio_alone()
        )

    def curve(self, species: int, predator: np.ndarray, prey: np.ndarray) -> np.ndarray:
        ratio = predator / prey
        if self._has_matrix[species]:
            count = len(self.mass)
            if self.matrix.shape[-1] != count:
                raise ValueError(f"matrix must have {count} prey classes, like the grid")
            return (
                np.broadcast_to(self.matrix, (len(self.first), count, count))[species]
                if prey is self.mass
                else 0 * ratio
            )
        if not (np.ndim(self.matrix) or np.isnan(self.matrix)):
            raise ValueError("matrix must be an array or a function of predator and prey mass")
        if self._has_ratios[species]:
            # Rounding must not move a ratio off its class, as a curve may jump there.
            known = self.mass / self.mass[0]
            values = np.interp(np.log(snapped(ratio, known)), np.log(known), self.by_ratio[species])
            return values * is_at_least(ratio, 1.0) * is_at_most(ratio, known[-1])
        if self.kind[species] == "box":
            limits = self.min_ratio[species], self.max_ratio[species]
            if np.isnan(limits).any():
                raise ValueError(
                    f"the box preference of {self.names[species]} needs ppmr_min and ppmr_max"
                )
            return _between(ratio, *limits)
        values = super().curve(species, predator, prey)
        if self.kind[species] == "lognormal":
            return values
        preferred = self.ratio[species] * predator ** self.ratio_exponent[species]
        return values * is_at_most(ratio, preferred * np.exp(3 * self.sigma[species]))
