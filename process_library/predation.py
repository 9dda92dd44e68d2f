"""Deaths by being eaten."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics import fourier
from process_library._numerics.availability import has_factors, reach
from process_library._numerics.sums import Plan, Weights, run_jobs, spans, sum_larger
from process_library.kit._hooks import use_kernel
from process_library.kit._masses import snapped
from process_library.kit._spec import specified

__all__ = ["FixedRatio", "FromFeeding", "Prescribed"]


@xs.process
class FromFeeding(kit.Sized):
    r"""Prey lose exactly what their predators eat.

    $$ μ_{p,j}(w_p) = \sum_i θ_{ij} A_{ij} \sum_w φ_i(w, w_p) C_i(w) N_i(w) $$

    - $μ_{p,j}$ is the predation mortality of species $j$ at mass $w_p$. The plankton's is found
      in the same way.
    - $θ_{ij}$ is the availability of that prey to predators of species $i$.
    - $A_{ij}$ is the product of the group `availability_factor`. The plankton has none.
    - $φ_i$ is the preference of a predator of mass $w$, from the `preference` process.
    - $C_i$ is the volume that it clears in a year, from the `feeding` process.
    - $N_i$ is the number of such predators in the class.
    """

    mortality = kit.term("mortality", "predation mortality (μ_p)", "yr-1")
    plankton_mortality = kit.term("plankton_mortality", "predation mortality of plankton", "yr-1")

    # Its rows are longer than the grid, as the sums need, so it is not an output to save.
    pressure = xs.any_object(
        global_name="predation_pressure",
        description="mortality that each species would cause in fully available prey",
        attrs={"units": "yr-1"},
    )

    abundance = xs.global_ref("abundance")
    clearance = xs.global_ref("clearance")
    weights = xs.global_ref("preference")
    unresolved_weights = xs.global_ref("unresolved_preference")
    log_step = xs.global_ref("log_step")
    overlap = xs.global_ref("overlap")
    availability_factors = xs.group("availability_factor")

    def initialize(self) -> None:
        count, length = len(self.first), len(self.mass)
        ranges, whole = spans(self.first, self.stop), [(0, length)]
        plan = Plan(length)
        cleared, pressure, deaths = (
            plan.spectra(count),
            plan.spectra(count),
            plan.spectra(count + 1),
        )
        filled = plan.weigh(pressure, self.weights.transposed(), cleared, ranges, whole * count)
        weighing = len(plan.jobs)
        if count > 1:
            plan.mix(deaths, self.overlap.T, pressure, filled, ranges + whole)
        self._work, self._jobs = plan.build()
        self._cleared, self.pressure = plan.view(cleared, count), plan.view(pressure, count)
        self._deaths = plan.view(deaths, count + 1)
        self._has_unresolved = bool(self.unresolved_weights.any())
        self._has_factors = has_factors(self)
        if uses_fft := plan.prefers_fft(count):
            # Cleared volume per class falls as about w^-0.3.
            hunters, tilt = (self.first.min(), self.stop.max()), 0.3 * self.log_step
            fourier.prepare(self, self.weights.transposed().values, hunters, whole[0], tilt)
            self._mixing = self._jobs[weighing:]
        use_kernel(self, _quickest(uses_fft, self._has_factors))

    @kit.kernel
    def run_step(self) -> None:
        _deaths(self)
        if self._has_factors:
            _apply_factors(self)


def _quickest(uses_fft: bool, with_factors: bool) -> Callable[[Any], None]:
    """Choose a kernel with no more code than the model needs."""
    if with_factors:
        return _deaths_by_fft_within_reach if uses_fft else FromFeeding.run_step
    return _deaths_by_fft if uses_fft else _deaths


def _deaths(self: FromFeeding) -> None:
    _gather(self)
    run_jobs(self._work, self._jobs)
    _hand_out(self)


def _deaths_by_fft(self: FromFeeding) -> None:
    _gather(self)
    fourier.convolve(self, self._cleared, self.pressure)
    run_jobs(self._work, self._mixing)
    _hand_out(self)


def _deaths_by_fft_within_reach(self: FromFeeding) -> None:
    _deaths_by_fft(self)
    _apply_factors(self)


def _apply_factors(self: FromFeeding) -> None:
    """Add up each species' predators again, with the availability factors."""
    count = len(self.first)
    for j in range(count):
        for i in kit.occupied(self, j):
            deaths = 0.0
            for s in range(count):
                deaths += self.overlap[s, j] * reach(self, s, j, i) * self.pressure[s, i]
            self.mortality[j, i] = deaths


def _gather(self: FromFeeding) -> None:
    for s in range(len(self.first)):
        for i in kit.occupied(self, s):
            self._cleared[s, i] = self.clearance[s, i] * self.abundance[s, i]


def _hand_out(self: FromFeeding) -> None:
    count, unresolved = len(self.first), 0.0
    for s in range(count if self._has_unresolved else 0):
        pressure = 0.0
        for i in kit.occupied(self, s):
            pressure += self._cleared[s, i] * self.unresolved_weights[s, i]
        unresolved += kit.total(pressure)
    # One species needs no mixing, only its two overlaps.
    sums, row = (self.pressure, 0) if count == 1 else (self._deaths, count)
    own, plankton = (self.overlap[0, 0], self.overlap[0, 1]) if count == 1 else (1.0, 1.0)
    for s in range(count):
        for i in kit.occupied(self, s):
            self.mortality[s, i] = own * sums[s, i]
    for i in kit.classes(0, len(self.mass)):
        self.plankton_mortality[i] = plankton * sums[row, i]
    self.plankton_mortality[0] += unresolved


@xs.process
class _ByNumbers(kit.Sized):
    """Predation that depends on the numbers of predators, of any species, and not on their food."""

    coefficient = kit.parameter(1.0, "factor on the kernel (c)", "1")

    mortality = kit.term("mortality", "predation mortality (μ_p)", "yr-1")

    abundance = xs.global_ref("abundance")
    rate_factors = xs.group("rate_factor")

    @kit.after_initialize
    def _check_factors(self, rates: Any) -> None:
        for key, factor in rates.terms("rate_factor"):
            if np.ndim(factor):
                raise ValueError(
                    f"this predation does not tell species or sizes apart, so the rate_factor of "
                    f"{key!r} must be one number"
                )
        for key, _ in rates.terms("availability_factor"):
            raise ValueError(
                f"this predation does not tell species apart, so it would ignore the "
                f"availability_factor of {key!r}"
            )


def _count_all(self: _ByNumbers, numbers: np.ndarray) -> None:
    """Set `numbers` to the consumers in each class, all species together."""
    for i in kit.classes(0, len(self.mass)):
        everyone = self.abundance[0, i]
        for s in range(1, len(self.first)):
            everyone = everyone + self.abundance[s, i]
        numbers[i] = everyone


@xs.process
class Prescribed(_ByNumbers):
    r"""Larger individuals kill smaller ones at a rate that you give, whatever their hunger.

    $$ μ_p(w_p) = A \int_{w_p}^∞ ℓ(w_p, w) ρ(w) \, dw, \quad ℓ = c ℓ_0(w_p, w) w_p^{n_ℓ} $$

    - $μ_p$ is the predation mortality at mass $w_p$.
    - $ρ$ is the number of consumers of all species per gram of body mass, at the predator's
      mass $w$.
    - $ℓ$ is the kernel, the volume in which one predator kills such prey in a year.
    - $ℓ_0$ is `curve`: a number, a function of prey mass, or one of prey and predator mass.
    - $c$ is `coefficient`, $n_ℓ$ is `prey_exponent`, and $A$ is the temperature factor.

    Half of the prey's own class counts as larger than the prey. The power of prey mass is
    integrated exactly over each class, which a kernel that is singular at zero needs.
    """

    curve = kit.parameter(
        0.3,
        "predation kernel by prey and predator mass (ℓ_0)",
        "m3 yr-1",
        dims=[(), "size", ("size", "predator_size")],
        static=True,
        broadcast=False,
        amount="inverse",
    )
    prey_exponent = kit.parameter(
        0.0, "exponent of prey mass in the kernel (n_ℓ)", "1", static=True
    )

    kills = specified(
        xs.any_object(
            global_name="kill_rates",
            description="prey killed per predator and per prey, as a function that makes a matrix",
            attrs={"units": "m3 yr-1"},
        ),
        amount="inverse",
    )
    strength = kit.output(
        (), "factor on the kernel, temperature included", "1", global_name="kill_factor"
    )

    edges = xs.global_ref("edges")

    _process_facts = {"table_dims": {"_by_prey": ("size",)}}

    def _mean_power(self, upper: np.ndarray) -> np.ndarray:
        power = self.prey_exponent + 1
        return (upper**power - self.edges[:-1] ** power) / (power * np.diff(self.edges))

    def _kill_matrix(self) -> np.ndarray:
        count = len(self.mass)
        kernel = np.broadcast_to(np.transpose(self.curve), (count, count))
        own = np.diag(kernel.diagonal() * self._mean_power(self.mass))
        return np.tril(kernel * self._mean_power(self.edges[1:]), -1) + own

    def initialize(self) -> None:
        count, whole = len(self.mass), [(0, len(self.mass))]
        self.kills, self._by_prey = self._kill_matrix, self._mean_power(self.edges[1:])
        self._dense = np.ndim(self.curve) == 2
        plan = Plan(count)
        numbers, sums = plan.spectra(1), plan.spectra(1)
        if not self._dense:
            self._by_prey *= self.curve
        elif self.curve.shape != (count, count):
            raise ValueError(
                f"curve must be {count} by {count}, like the grid, not {self.curve.shape}"
            )
        else:
            larger = np.triu(self.curve) - np.diag(self.curve.diagonal()) / 2
            plan.weigh(sums, Weights(larger[None]), numbers, whole, whole)
        self._work, self._jobs = plan.build()
        self._numbers, self._sums = plan.view(numbers, 1)[0], plan.view(sums, 1)[0]

    @kit.kernel
    def run_step(self) -> None:
        _count_all(self, self._numbers)
        if self._dense:
            run_jobs(self._work, self._jobs)
        else:
            sum_larger(self._numbers, self._sums, len(self.mass))
        strength = self.coefficient * kit.product(self.rate_factors)
        self.strength = strength
        for s in range(len(self.first)):
            for i in kit.occupied(self, s):
                self.mortality[s, i] = strength * self._by_prey[i] * self._sums[i]


@xs.process
class FixedRatio(_ByNumbers):
    """Predators kill only prey that are lighter than themselves by one exact ratio.

    $$ μ_p(w_p) = c A β ℓ_0(w_p) ρ(β w_p) $$

    - $μ_p$ is the predation mortality at mass $w_p$.
    - $β$ is `ratio`, $ℓ_0$ is `curve` and $c$ is `coefficient`. $A$ is the temperature factor.
    - $ρ$ is the number of consumers of all species per gram of body mass. It is interpolated
      between classes, and is 0 beyond the grid.
    """

    curve = kit.curve(
        1.0, "predation kernel by prey mass (ℓ_0)", "m3 g yr-1", ("size",), amount="inverse"
    )
    ratio = kit.parameter(
        3.0, "predator-prey mass ratio (β)", "1", static=True, minimum=1.0, strict=True
    )

    width = xs.global_ref("width")

    _process_facts = {"table_dims": {"_from_below": ("size",), "_from_above": ("size",)}}

    def initialize(self) -> None:
        predator, count = snapped(self.ratio * self.mass, self.mass), len(self.mass)
        place = np.interp(predator, self.mass, np.arange(count))
        self._below = np.minimum(place.astype(np.int64), count - 2)
        share, inside = place - self._below, self.ratio * (predator <= self.mass[-1])
        self._from_below = inside * (1 - share) / self.width[self._below]
        self._from_above = inside * share / self.width[self._below + 1]
        self._numbers = np.zeros(count)

    @kit.kernel
    def run_step(self) -> None:
        _count_all(self, self._numbers)
        strength = self.coefficient * kit.product(self.rate_factors)
        for s in range(len(self.first)):
            for i in range(self.first[s], self.stop[s]):
                j = self._below[i]
                met = (
                    self._from_below[i] * self._numbers[j]
                    + self._from_above[i] * self._numbers[j + 1]
                )
                self.mortality[s, i] = strength * self.curve[i] * met
