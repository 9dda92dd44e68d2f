"""The steps around a preference's sums over prey, and a check that the grid resolves them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from process_library import kit
from process_library._numerics import fourier
from process_library._numerics.availability import reach
from process_library._numerics.sums import run_jobs

_SWING = 0.2


def quickest(uses_fft: bool, has_factors: bool) -> Callable[[Any], None]:
    """Choose a kernel with no more code than the model needs."""
    if has_factors:
        return by_fft_within_reach if uses_fft else directly_within_reach
    return by_fft if uses_fft else directly


def directly(self: Any) -> None:
    gather(self)
    run_jobs(self._work, self._jobs)
    hand_out(self)


def directly_within_reach(self: Any) -> None:
    gather(self)
    mix_within_reach(self)
    run_jobs(self._work, self._weighing)
    hand_out(self)


def by_fft(self: Any) -> None:
    gather(self)
    run_jobs(self._work, self._mixing)
    fourier.convolve(self, self._prey, self._sums)
    hand_out(self)


def by_fft_within_reach(self: Any) -> None:
    gather(self)
    mix_within_reach(self)
    fourier.convolve(self, self._prey, self._sums)
    hand_out(self)


def gather(self: Any) -> None:
    count, mass = len(self.first), self.mass
    if not self._mixes:
        own, plankton = self.overlap[0, 0], self.overlap[0, 1]
        for i in kit.classes(0, len(mass)):
            self._prey[0, i] = mass[i] * (own * self.abundance[0, i] + plankton * self.plankton[i])
    else:
        for s in range(count):
            for i in kit.occupied(self, s):
                self._biomass[s, i] = mass[i] * self.abundance[s, i]
        for i in kit.classes(0, len(mass)):
            self._biomass[count, i] = mass[i] * self.plankton[i]
        row = count + 1
        for numbers in self.resource_spectra:
            for i in kit.classes(0, len(mass)):
                self._biomass[row, i] = mass[i] * numbers[i]
            row += 1
        row = count + 1
        for availability in self.spectrum_availabilities:
            for s in range(count):
                self._shares[s, row] = availability[s]
            row += 1


def mix_within_reach(self: Any) -> None:
    """Add up each predator's prey as the mixing jobs do, with the availability factors."""
    count, mass, prey = len(self.first), self.mass, self._prey
    if not self._mixes:
        for i in kit.classes(0, len(mass)):
            own, plankton = self.overlap[0, 0] * reach(self, 0, 0, i), self.overlap[0, 1]
            prey[0, i] = mass[i] * (own * self.abundance[0, i] + plankton * self.plankton[i])
        return
    for s in range(count):
        for i in kit.classes(0, len(mass)):
            biomass = 0.0
            for j in range(count):
                biomass += self._shares[s, j] * reach(self, s, j, i) * self._biomass[j, i]
            for j in range(count, len(self._biomass)):
                biomass += self._shares[s, j] * self._biomass[j, i]
            prey[s, i] = biomass


def hand_out(self: Any) -> None:
    smallest = self.mass[0] * self.plankton[0]
    for s in range(len(self.first)):
        for i in kit.occupied(self, s):
            food = self._sums[s, i]
            self.food[s, i] = (
                food + smallest * self.unresolved_weights[s, i] if len(self.unresolved) else food
            )
    for pool, availability in zip(self.resource_pools, self.pool_availabilities):  # noqa: B905
        for s in range(len(self.first)):
            for i in kit.occupied(self, s):
                self.food[s, i] += pool * availability[s, i]


def too_coarse(self: Any) -> list[str]:
    """Whether the food depends on where the classes happen to fall on a narrow curve."""
    mass, values, doubts = self.mass, self.weights.values, []
    predators = (self.first + 3 * self.stop) // 4
    rows = values if values.ndim == 2 else values[np.arange(len(values)), predators]
    # A curve that is many classes wide needs no closer look.
    for s in np.flatnonzero(rows.sum(axis=1) <= 6 * rows.max(axis=1)).tolist():
        steps = np.diff(np.log(mass))
        shifts = np.arange(8)[:, None] / 8
        prey = (mass[:-1] * np.exp(shifts * steps)).ravel()
        curve = self.curve(s, mass[predators[s], None], prey) * np.ones(len(prey))
        curve = curve.reshape(8, -1)
        # A curve that runs off the grid gains or loses a class, however wide it is.
        totals = (curve[:, 1:] @ steps[1:]) * (curve[:, :2].max() <= 0.01 * curve.max())
        if np.ptp(totals) > _SWING * totals.mean():
            doubts.append(
                f"the grid is too coarse for the preference of {self.names[s]}: the food "
                f"depends by over {_SWING:.0%} on where the classes happen to fall. Raise "
                "grid__classes"
            )
    return doubts
