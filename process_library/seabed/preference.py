"""The food that predators find in the water and on the seabed."""

from math import log, pi, sqrt

import numpy as np
import xsimlab as xs

from process_library import kit, preference

__all__ = ["TwoHabitats"]


@xs.process
class TwoHabitats(preference.Lognormal):
    r"""Pelagic predators find food by size, both in the water and on the seabed.

    $$ Φ(w) = \sum_{w_p} φ(w, w_p) w_p ((1 - ω) (P + N_{pelagic}) + ω N_{benthic}) $$

    $$ φ = \frac{\ln 10}{σ \sqrt{2 π}} \exp\left(-\frac{\ln^2(β w^{n_β} w_p / w)}{2 σ^2}\right) $$

    - $Φ$ is the food available to a predator of mass $w$.
    - $P$, $N_{pelagic}$ and $N_{benthic}$ are the numbers in the prey's class, of mass $w_p$.
    - $ω$ is the share of the search that is spent on the seabed, from the `habitat` process.
    - $φ$ is the preference, a normal density in $\log_{10}(w / w_p)$. It is 0 unless the prey
      is lighter than the predator.
    - $β$ is `ratio`, $n_β$ is `ratio_exponent` and $σ$ is `sigma`.

    The group `availability_factor` multiplies $N_{pelagic}$ and $N_{benthic}$.

    A pool such as the detritus adds its biomass times its availability to the food of either
    community. That counts as food from the seabed, and is all that benthic animals eat.
    """

    seabed_food = kit.output(
        kit.SPECTRA, "available food that is on the seabed", "g", global_name="seabed_food"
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
            fish = kit.product(self.availability_factors, 0, 0, i) * self.abundance[0, i]
            self._prey[0, i] = self.mass[i] * (self.plankton[i] + fish)
        for i in kit.occupied(self, 1):
            animals = kit.product(self.availability_factors, 0, 1, i) * self.abundance[1, i]
            self._prey[1, i] = self.mass[i] * animals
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
