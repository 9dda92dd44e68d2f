"""A start that follows from the first values of the forcing."""

from typing import Any

import numpy as np
import xsimlab as xs

from process_library import community, kit

__all__ = ["FromPlankton"]


@xs.process
class FromPlankton(community.Community):
    r"""Small predators start on the plankton's power law, and small benthos at a share of it.

    $$ N_{pelagic} = P_{line}, \quad N_{benthic} = c_{export} P_{line} $$

    - $N$ is the number in each class that is lighter than `max_mass`. Heavier classes start
      empty.
    - $P_{line}$ is the first power law of `plankton.Prescribed`, continued over the whole grid.
    - $c_{export}$ is `detritus__export_ratio` at the start.
    """

    max_mass = kit.parameter(1.0, "upper limit of mass at the start", "g", static=True, strict=True)

    line = xs.global_ref("plankton_line")
    export_ratio = xs.global_ref("export_ratio")
    on_seabed = xs.global_ref("on_seabed")

    def spectrum(self) -> np.ndarray:
        return np.zeros((len(self.names), len(self.mass)))

    def initialize(self) -> None:
        self._given = kit.is_set(self.abundance)
        super().initialize()
        classes = np.arange(len(self.mass))
        self._light = kit.averaged(self, lambda mass: mass < self.max_mass) > 0
        self._occupied = (classes >= self.first[:, None]) & (classes < self.stop[:, None])
        if not (self._light & self._occupied).any():
            raise ValueError(f"max_mass must be above the eggs, {self.mass[self.first[0]]:g} g")

    # Not in `initialize`, which a sweep over the forcing would then repeat for most processes.
    @kit.after_initialize
    def _follow_forcing(self, rates: Any) -> None:
        self.reference[:] = np.where(self.on_seabed, self.export_ratio, 1.0)[:, None] * self.line
        self.start[:] = self.reference * self._light
        self.default[:] = self.start * self._occupied
        if not self._given:
            self.abundance[:] = self.default
