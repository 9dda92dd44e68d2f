"""Deaths by being eaten."""

import numpy as np
import xsimlab as xs

from process_library._numerics import fourier
from process_library._numerics.sums import Plan, Weights, run_jobs, spans
from process_library.kit._kernel import kernel
from process_library.kit._loops import (
    LANES,
    Array,
    classes,
    count_all,
    occupied,
    rate_factor,
    tail_sums,
    total,
)
from process_library.kit._sized import Sized
from process_library.kit._variables import curve, output, parameter, term

__all__ = ["FixedRatio", "FromFeeding", "Prescribed"]


@xs.process
class FromFeeding(Sized):
    """Prey lose what predators eat: μ_kj = Σ_s θ_sk Σ_i φ_sij clearance_si n_si."""

    mortality = term("mortality", "predation mortality", "yr-1")
    plankton_mortality = term("plankton_mortality", "predation mortality of plankton", "yr-1")

    abundance = xs.global_ref("abundance")
    clearance = xs.global_ref("clearance")
    weights = xs.global_ref("preference")
    unresolved_weights = xs.global_ref("unresolved_preference")
    log_step = xs.global_ref("log_step")
    overlap = xs.global_ref("overlap")

    def initialize(self) -> None:
        count, length = len(self.first), len(self.mass)
        ranges, whole = spans(self.first, self.stop), [(0, length)]
        plan = Plan(length)
        cleared, pressure, deaths = (
            plan.spectra(count),
            plan.spectra(count),
            plan.spectra(count + 1),
        )
        reach = plan.weigh(pressure, self.weights.transposed(), cleared, ranges, whole * count)
        weighing = len(plan.jobs)
        if count > 1:
            plan.mix(deaths, self.overlap.T, pressure, reach, ranges + whole)
        self._work, self._jobs = plan.build()
        self._cleared, self._pressure = plan.view(cleared, count), plan.view(pressure, count)
        self._deaths = plan.view(deaths, count + 1)
        self._has_unresolved = bool(self.unresolved_weights.any())
        if plan.prefers_fft(count):
            # Cleared volume per class falls as about m^-0.3.
            hunters, tilt = (self.first.min(), self.stop.max()), 0.3 * self.log_step
            fourier.prepare(self, self.weights.transposed().values, hunters, whole[0], tilt)
            self._mixing, self._variant = self._jobs[weighing:], _deaths_by_fft

    @kernel
    def run_step(self) -> None:
        _gather(self)
        run_jobs(self._work, self._jobs)
        _hand_out(self)


def _deaths_by_fft(self: FromFeeding) -> None:
    _gather(self)
    fourier.convolve(self, self._cleared, self._pressure)
    run_jobs(self._work, self._mixing)
    _hand_out(self)


def _gather(self: FromFeeding) -> None:
    for s in range(len(self.first)):
        for i in occupied(self, s):
            self._cleared[s, i] = self.clearance[s, i] * self.abundance[s, i]


def _hand_out(self: FromFeeding) -> None:
    count, unresolved = len(self.first), 0.0
    for s in range(count if self._has_unresolved else 0):
        pressure = 0.0
        for i in occupied(self, s):
            pressure += self._cleared[s, i] * self.unresolved_weights[s, i]
        unresolved += total(pressure)
    # One species needs no mixing, only its two overlaps.
    sums, row = (self._pressure, 0) if count == 1 else (self._deaths, count)
    own, plankton = (self.overlap[0, 0], self.overlap[0, 1]) if count == 1 else (1.0, 1.0)
    for s in range(count):
        for i in occupied(self, s):
            self.mortality[s, i] = own * sums[s, i]
    for i in classes(0, len(self.mass)):
        self.plankton_mortality[i] = plankton * sums[row, i]
    self.plankton_mortality[0] += unresolved


@xs.process
class _ByNumbers(Sized):
    """Predation that depends on the numbers of predators, of any species, and not on their food."""

    coefficient = parameter(1.0, "factor on the kernel", "1")

    mortality = term("mortality", "predation mortality", "yr-1")

    abundance = xs.global_ref("abundance")
    rate_factors = xs.group("rate_factor")


@xs.process
class Prescribed(_ByNumbers):
    """μ(s) = A ∫ l(s, u) N(u) du over predators u > s, with l = coefficient curve(s, u) s^α.

    Half of a class counts as larger than its midpoint. The power of prey mass is integrated
    exactly, which a kernel that is singular at zero needs.
    """

    curve = parameter(
        0.3,
        "kernel by prey and predator mass",
        "m3 yr-1",
        dims=[(), "size", ("size", "predator_size")],
        static=True,
        broadcast=False,
    )
    prey_exponent = parameter(0.0, "exponent of prey mass in the kernel (α)", "1", static=True)

    kills = xs.any_object(
        global_name="kill_rates",
        description="prey killed per predator and per prey, as a function that makes the matrix",
        attrs={"units": "m3 yr-1"},
    )
    strength = output(
        (), "factor on the kernel, temperature included", "1", global_name="kill_factor"
    )

    edges = xs.global_ref("edges")

    def _mean_power(self, upper: Array) -> Array:
        power = self.prey_exponent + 1
        return (upper**power - self.edges[:-1] ** power) / (power * np.diff(self.edges))

    def _kill_matrix(self) -> Array:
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

    @kernel
    def run_step(self) -> None:
        count_all(self, self._numbers)
        if self._dense:
            run_jobs(self._work, self._jobs)
        else:
            # From the top down, so that small sums are never differences of large ones.
            larger = 0.0
            for start in range((len(self.mass) - 1) // LANES * LANES, -1, -LANES):
                for i in classes(start, start + LANES):
                    numbers = self._numbers[i]
                    self._sums[i] = larger + (tail_sums(numbers) - 0.5 * numbers)
                    larger += total(numbers)
        strength = self.coefficient * rate_factor(self)
        self.strength = strength
        for s in range(len(self.first)):
            for i in occupied(self, s):
                self.mortality[s, i] = strength * self._by_prey[i] * self._sums[i]


@xs.process
class FixedRatio(_ByNumbers):
    """Predators eat prey of exactly 1/α of their mass: μ(s) = A α l(s) N(α s).

    N is the density per gram, interpolated between classes and zero beyond the grid.
    """

    curve = curve(1.0, "kernel by prey mass (l)", "m3 g yr-1", ("size",))
    ratio = parameter(
        3.0, "predator-prey mass ratio (α)", "1", static=True, minimum=1.0, strict=True
    )

    width = xs.global_ref("width")

    def initialize(self) -> None:
        predator, count = self.ratio * self.mass, len(self.mass)
        place = np.interp(predator, self.mass, np.arange(count))
        self._below = np.minimum(place.astype(np.int64), count - 2)
        share, inside = place - self._below, self.ratio * (predator <= self.mass[-1])
        self._from_below = inside * (1 - share) / self.width[self._below]
        self._from_above = inside * share / self.width[self._below + 1]
        self._numbers = np.zeros(count)

    @kernel
    def run_step(self) -> None:
        count_all(self, self._numbers)
        strength = self.coefficient * rate_factor(self)
        for s in range(len(self.first)):
            for i in range(self.first[s], self.stop[s]):
                j = self._below[i]
                met = (
                    self._from_below[i] * self._numbers[j]
                    + self._from_above[i] * self._numbers[j + 1]
                )
                self.mortality[s, i] = strength * self.curve[i] * met
