"""The consumers' state, the classes that each species occupies, and its starting spectrum."""

from math import inf
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics.memory import require_memory
from process_library.kit._masses import (
    count_at_most,
    count_below,
    is_at_least,
    is_below,
    is_on,
    share_above,
    side_in_mizer,
)
from process_library.kit._sized import AVERAGING, averaging
from process_library.kit._spec import specified

__all__ = ["Community", "Juveniles", "PowerLaw", "Prescribed", "StationaryPowerLaw"]


@kit.base
@xs.process
class Community:
    """The base of every community, which holds the consumers' numbers by species and class.

    A subclass gives the method `spectrum`, its default start. To start from other numbers, give
    `abundance`. Each species occupies the classes from the one that holds its eggs to the first
    one above its largest mass. If its growth ends only later, at the trait `w_repro_max`, they go
    on to the first one above that, as far as the grid reaches.
    """

    abundance = specified(
        kit.state(kit.SPECTRA, "consumers per class (N)", "1", global_name="abundance"), gaps="rows"
    )
    first = kit.output("species", "egg class", "1", global_name="first_class")
    stop = kit.output("species", "one past the last class", "1", global_name="stop_class")
    reference = kit.output(
        kit.SPECTRA,
        "spectrum over the whole grid that blended boundaries relax to",
        "1",
        global_name="reference_spectrum",
    )
    start = kit.output(
        kit.SPECTRA, "default start over the whole grid", "1", global_name="start_spectrum"
    )
    default = kit.output(
        kit.SPECTRA, "default start in the occupied classes", "1", global_name="default_abundance"
    )

    mass = xs.global_ref("mass")
    width = xs.global_ref("width")
    first_consumer = xs.global_ref("first_consumer")
    names = xs.global_ref("species")
    smallest = xs.global_ref("smallest_mass")
    largest = xs.global_ref("largest_mass")
    grid_averaging = xs.group(AVERAGING)
    former_ends = xs.group("_former_end")
    final_masses = xs.group("_final_mass")

    _process_facts = {"shown_first": ("abundance",)}

    def spectrum(self) -> np.ndarray:
        """Individuals per class over the whole grid, as (species, size)."""
        raise NotImplementedError

    def disturbance(self) -> Any:
        """A factor by which the start differs from the reference spectrum."""
        return 1.0

    def _stop(self, stop: np.ndarray) -> np.ndarray:
        """One past each species' last class, given where its largest mass puts that."""
        return stop

    def _start(self, spectrum: np.ndarray) -> None:
        self.reference, self.start = spectrum, spectrum * self.disturbance()
        self.default = np.where(self._inside, self.start, 0.0)
        if self._unset.any():
            self.abundance = np.where(self._unset, self.default, self.abundance)

    def _lift_eggs(self) -> None:
        """Take up a result in which an earlier release's rounding put the eggs a class too low."""
        is_tied = is_on(self.smallest, self.mass[self.first]) & (self.first > self.first_consumer)
        self.abundance = self.abundance.copy()
        for s in np.flatnonzero(is_tied):
            numbers, egg = self.abundance[s], self.first[s]
            if numbers[egg - 1]:
                numbers[egg], numbers[egg - 1] = numbers[egg] + numbers[egg - 1], 0.0
                found = f"the start has {self.names[s]} one class below its eggs"
                kit.warn(self, f"{found}, and those fish are moved up to the egg class")

    def initialize(self) -> None:
        species, classes = len(self.names), len(self.mass)
        # The presets were measured to peak at about a kilobyte for each species and class.
        size = 1000.0 * (species + 1) * classes
        require_memory(size, f"a run on {classes:,} classes in all", "Lower grid__classes.")
        egg = np.maximum(count_at_most(self.mass, self.smallest) - 1, self.first_consumer)
        # The first class above the largest mass catches those that outgrow it.
        reached = np.max([self.largest, *self.final_masses], axis=0)
        stop = np.minimum(count_at_most(self.mass, reached) + 1, len(self.mass))
        # A species that ended with the grid gains no class when the grid is extended.
        for end in filter(np.isfinite, self.former_ends):
            stop = np.where(is_on(self.largest, end), count_at_most(self.mass, end), stop)
        if grid := averaging(self):
            egg, stop = grid.first, grid.stop
        else:
            stop = self._stop(stop)
        if (narrow := stop - egg < 2).any():
            raise ValueError(f"{self.names[narrow][0]} spans fewer than two classes of the grid")
        self.first, self.stop = egg.astype(np.int64), stop.astype(np.int64)
        self._inside = (np.arange(classes) >= egg[:, None]) & (np.arange(classes) < stop[:, None])
        self._unset = np.isnan(self.abundance)
        self._start(self.spectrum())
        if self.abundance[~self._inside].any():
            self._lift_eggs()
        if (stray := np.argwhere(~self._inside & (self.abundance != 0))).size:
            s, i = stray[0]
            raise ValueError(
                f"abundance has {self.names[s]} at {self.mass[i]:.4g} g, outside its classes "
                f"({self.mass[egg[s]]:.4g} to {self.mass[stop[s] - 1]:.4g} g). For its default "
                f"start, give 'community__abundance[{self.names[s]}]' the value None."
            )


@xs.process
class PowerLaw(Community):
    r"""The consumers start on a power law, with an optional wave on it.

    $$ u = u_0 w^s (1 + c \sin(\ln w)), \quad N = u Δw / w $$

    - $u$ is the number per unit of $\ln w$, and $N$ the number in the class of mass $w$ and
      width $Δw$.
    - $u_0$ is `intercept` and $s$ is `slope`.
    - $c$ is `ripple`. Blended boundaries relax to the power law without this wave.
    """

    intercept = kit.by_species(
        0.01, "individuals per unit ln mass at 1 g (u_0)", "1", static=True, amount=True
    )
    slope = kit.exponent(-1.0, "slope of the starting spectrum (s)")
    ripple = kit.parameter(
        0.0, "amplitude of a wave on the start (c)", "1", static=True, maximum=1.0
    )

    def _power_law(self, slope: Any) -> np.ndarray:
        return self.intercept[:, None] * self.mass ** (slope - 1) * self.width

    def spectrum(self) -> np.ndarray:
        return self._power_law(self.slope[:, None])

    def disturbance(self) -> Any:
        return 1 + self.ripple * np.sin(np.log(self.mass))


@xs.process
class StationaryPowerLaw(PowerLaw):
    r"""The consumers start on the power law that the model itself keeps stationary.

    $$ u = u_0 w^s (1 + c \sin(\ln w)), \quad N = u Δw / w $$

    - $u$ is the number per unit of $\ln w$, and $N$ the number in the class of mass $w$ and
      width $Δw$.
    - $u_0$ is `intercept`, $s$ is `slope` and $c$ is `ripple`.

    If `slope` is unset, it is the one at which growth, predation and the `mortality` process
    balance in the class nearest 1 g, with this grid and growth scheme. Fishing, other added
    deaths and `arrivals` are left out of that balance, so that they disturb the spectrum without
    moving the boundaries.
    """

    slope = kit.parameter(
        kit.UNSET,
        "slope of the starting spectrum (s)",
        "1",
        static=True,
        minimum=-inf,
        found_as="stationary_slope",
    )

    plankton = xs.global_ref("plankton_abundance")
    stationary_slope = kit.output((), "slope in use", "1")

    def spectrum(self) -> np.ndarray:
        self.stationary_slope = -1.0 if np.isnan(self.slope) else self.slope
        return self._power_law(self.stationary_slope)

    @kit.after_initialize
    def _find_stationary_slope(self, rates: Any) -> None:
        if not np.isnan(self.slope):
            return
        from scipy.optimize import brentq

        given = self.abundance.copy(), self.plankton.copy()
        nearest = count_below(np.sqrt(self.mass[:-1] * self.mass[1:]), 1.0)
        i = int(np.clip(nearest, self.first.max() + 2, self.stop.min() - 2))

        def imbalance(slope: float) -> float:
            trial = self._power_law(slope)
            self.abundance[:] = np.where(self._inside, trial, 0.0)
            self.plankton[:] = np.where(self._inside.any(axis=0), 0.0, trial.sum(axis=0))
            rates.evaluate()
            added = sum(
                rate[:, i]
                for key, rate in rates.terms("mortality")
                if key not in ("predation", "mortality")
            )
            arriving = sum(term[:, i] for _, term in rates.terms("arrivals"))
            return float((rates.value("change")[:, i] + added * trial[:, i] - arriving).sum())

        width = 0.125
        while np.sign(imbalance(-1 - width)) == np.sign(imbalance(-1 + width)):
            width *= 2
            if width > 4:
                raise ValueError("no power law is stationary in this model; give community__slope")
        self.stationary_slope = brentq(imbalance, -1 - width, -1 + width, xtol=1e-15)
        self.abundance[:], self.plankton[:] = given
        self._start(self._power_law(self.stationary_slope))


@xs.process
class Prescribed(Community):
    """The consumers start on any spectrum that you give.

    $$ N = ρ(w) Δw $$

    - $N$ is the number in the class of mass $w$ and width $Δw$.
    - $ρ$ is `curve`, the number per gram of body mass. If it is unset, it is $0.01 / w^2$.

    With `reach`, a species' classes go on at least to that mass, so that it may hold fish above
    its largest mass.
    """

    curve = kit.curve(
        kit.UNSET,
        "starting number per gram of body mass (ρ)",
        "g-1",
        static=True,
        groups="_given_start",
        amount=True,
        gaps="rows",
    )
    reach = kit.by_species(0.0, "mass that a species' classes must reach", "g", static=True)

    def _stop(self, stop: np.ndarray) -> np.ndarray:
        needed = count_at_most(self.mass, self.reach)
        kit.unused(self, "reach", "the classes reach that far already", needed <= stop)
        return np.maximum(stop, needed)

    def spectrum(self) -> np.ndarray:
        return np.where(np.isnan(self.curve), 0.01 / self.mass**2, self.curve) * self.width


@xs.process
class Juveniles(Community):
    r"""Each species starts on a sparse spectrum shaped like that of juveniles, as in mizer.

    $$ ρ = \frac{κ}{1000} w_1^{2 + q - n - λ} w_{max}^{2n - q - 1.65} w^{-n - 0.35} $$

    - $ρ$ is the number per gram of body mass at mass $w$, from the species' `w_min` up to
      its `w_max`, which is $w_{max}$. A class that begins at $w_{max}$ starts empty.
      The two ends of the grid are filled or left empty as in mizer.
    - $κ$ and $λ$ give the background spectrum of the species table.
    - $n$ and $q$ are the first species' traits, which are used for all species.
    - $w_1$ is the mass of the grid's first class. With the default $q$ its exponent is 0.

    This start is far below equilibrium, so allow the model time to settle.
    """

    traits = xs.global_ref("traits")
    table = xs.global_ref("species_table")

    def spectrum(self) -> np.ndarray:
        n, q, largest = self.traits["n"][0], self.traits["q"][0], self.largest[:, None]
        level = self.traits["kappa"] * self.mass[0] ** (2 + q - n - self.traits["lambda"]) / 1000
        return level * largest ** (2 * n - q - 1.65) * self.mass ** (-n - 0.35) * self.width

    def disturbance(self) -> Any:
        if grid := averaging(self):
            ends = np.minimum(grid.final, self.largest)[:, None]
            inside = 1 - share_above(self.mass, ends, grid.step)
            grows_on = is_below(self.largest, self.traits["w_repro_max"])
            is_cut = np.isinf(grid.final) & ~grows_on  # the last class ends at w_max already
            return np.where(is_cut[:, None], 1, inside) * grid.crossing / (grid.step * self.mass)
        smallest, largest = self.smallest[:, None], self.largest[:, None]
        inside = is_at_least(self.mass, smallest) & is_below(self.mass, largest)
        # Where a species begins or ends with the grid, the start must be mizer's to compare runs.
        low, first = self.smallest.min(), self.first_consumer
        if is_on(low, self.mass[first]):
            inside[is_on(self.smallest, low), first] = side_in_mizer(low, low, 0) >= 0
            for end in filter(np.isfinite, [self.mass[-1], *self.former_ends]):
                last = count_at_most(self.mass, end) - 1
                for s in np.flatnonzero(is_on(self.largest, end) & is_on(end, self.mass[last])):
                    inside[s, last] = side_in_mizer(low, self.largest[s], last - first) <= 0
        return inside
