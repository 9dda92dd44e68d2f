"""The food that predators find in the water and on the seabed."""

from math import log, pi, sqrt

import numpy as np
import xsimlab as xs

from process_library import kit, preference

__all__ = ["TwoHabitats"]


@xs.process
class TwoHabitats(preference.Lognormal):
    """Predators find (1 - ω) Σ φ m (plankton + predators) + ω Σ φ m benthos.

    φ is the lognormal preference, scaled to a normal density in log10 of the mass ratio. Pools,
    such as detritus, add to the food of any species, and count as food from the seabed.
    """

    seabed_food = kit.output(
        kit.SPECTRA, "the part of the food that is on the seabed", "g", global_name="seabed_food"
    )

    share = xs.global_ref("seabed_share")
    on_seabed = xs.global_ref("on_seabed")

    def curve(self, species: int, predator: np.ndarray, prey: np.ndarray) -> np.ndarray:
        return (
            super().curve(species, predator, prey) * log(10) / (self.sigma[species] * sqrt(2 * pi))
        )

    def availability(self) -> np.ndarray:
        return self.overlap * np.array([1 - self.share, self.share, 1 - self.share])

    def initialize(self) -> None:
        if self.unresolved.size:
            raise ValueError("the grid must hold all the plankton; unset grid__unresolved_min_mass")
        self.tabulate()
        for name in ("ratio", "ratio_exponent", "sigma"):
            if np.ptp(getattr(self, name)):
                kit.unused(self, name, "benthic animals do not choose by size", self.on_seabed > 0)
        predators, benthos = zip(self.first, self.stop, strict=True)
        self._work, self._jobs, self._prey, self._sums = kit.plan_sums(
            self.weights, 0, given=[(0, len(self.mass)), benthos], wanted=[predators, predators]
        )

    @kit.kernel
    def run_step(self) -> None:
        share = self.share
        for i in kit.classes(0, len(self.mass)):
            self._prey[0, i] = self.mass[i] * (self.plankton[i] + self.abundance[0, i])
        for i in kit.occupied(self, 1):
            self._prey[1, i] = self.mass[i] * self.abundance[1, i]
        kit.run_sums(self._work, self._jobs)
        for i in kit.occupied(self, 0):
            benthos = share * self._sums[1, i]
            self.seabed_food[0, i] = benthos
            self.food[0, i] = (1.0 - share) * self._sums[0, i] + benthos
        for i in kit.occupied(self, 1):
            self.seabed_food[1, i] = self.food[1, i] = 0.0
        for pool, availability in zip(self.resource_pools, self.pool_availabilities):  # noqa: B905
            for s in range(2):
                for i in kit.occupied(self, s):
                    found = pool * availability[s, i]
                    self.seabed_food[s, i] += found
                    self.food[s, i] += found
