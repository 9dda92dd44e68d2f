"""An energy budget in which food from the seabed is poorer than food from the water."""

from typing import Any

import numpy as np
import xsimlab as xs

from process_library import growth, kit

__all__ = ["ByFood"]


def _share(default: float, food: str, fate: str) -> Any:
    return kit.by_species(default, f"share of {food} food that becomes {fate}", "1", maximum=1.0)


@xs.process
class ByFood(growth.Growth):
    """Fixed shares of each food become growth, spawn and faeces. The rest is lost.

    Benthic food is benthos and detritus, and all other food is pelagic. The egg class does not
    spawn.
    """

    pelagic_growth = _share(0.21, "pelagic", "body mass")
    benthic_growth = _share(0.10, "benthic", "body mass")
    pelagic_spawning = _share(0.14, "pelagic", "spawn")
    benthic_spawning = _share(0.05, "benthic", "spawn")
    pelagic_faeces = _share(0.3, "pelagic", "faeces for the detritus")
    benthic_faeces = _share(0.5, "benthic", "faeces for the detritus")

    spawning = kit.output(
        kit.SPECTRA,
        "mass put into reproduction",
        "g yr-1",
        global_name="spawning",
        groups="_spawning",
    )
    faeces = kit.output("species", "faeces for the detritus", "g yr-1", groups="_remains")

    abundance = xs.global_ref("abundance")
    intake = xs.global_ref("intake")
    clearance = xs.global_ref("clearance")
    seabed_food = xs.global_ref("seabed_food")

    def initialize(self) -> None:
        for food in ("pelagic", "benthic"):
            names = [f"{food}_{fate}" for fate in ("growth", "spawning", "faeces")]
            if np.max(sum(getattr(self, name) for name in names)) > 1 + 1e-12:
                raise ValueError(f"{', '.join(names)} add up to more than 1")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            # As a share of all food, and a correction for the part that is benthic.
            growth, spawning = self.pelagic_growth[s], self.pelagic_spawning[s]
            more_growth = self.benthic_growth[s] - growth
            more_spawning = self.benthic_spawning[s] - spawning
            eaten, benthos = 0.0, 0.0
            for i in kit.occupied(self, s):
                intake, benthic = self.intake[s, i], self.clearance[s, i] * self.seabed_food[s, i]
                self.rate[s, i] = kit.positive(growth * intake + more_growth * benthic)
                self.spawning[s, i] = kit.positive(spawning * intake + more_spawning * benthic)
                eaten += intake * self.abundance[s, i]
                benthos += benthic * self.abundance[s, i]
            self.spawning[s, self.first[s]] = 0.0
            from_seabed = kit.total(benthos)
            from_water = max(kit.total(eaten) - from_seabed, 0.0)
            self.faeces[s] = (
                self.pelagic_faeces[s] * from_water + self.benthic_faeces[s] * from_seabed
            )
