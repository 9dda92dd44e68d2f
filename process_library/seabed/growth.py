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
    r"""Fixed shares of each kind of food become growth, spawn and faeces, and the rest is lost.

    $$ G = ε_{g,pel} I_{pel} + ε_{g,ben} I_{ben} $$

    $$ G_r = ε_{r,pel} I_{pel} + ε_{r,ben} I_{ben} $$

    $$ B_{faeces} = \sum_w (ε_{f,pel} I_{pel} + ε_{f,ben} I_{ben}) N $$

    - $I_{ben}$ is an individual's intake of benthos and detritus, and $I_{pel}$ that of all
      other food.
    - $G$ is its growth. The shares $ε_g$ are `pelagic_growth` and `benthic_growth`.
    - $G_r$ is the mass that it spawns, which is 0 in the egg class. The shares $ε_r$ are
      `pelagic_spawning` and `benthic_spawning`.
    - $B_{faeces}$ is what a community with $N$ individuals in each class gives to the detritus
      in a year. The shares $ε_f$ are `pelagic_faeces` and `benthic_faeces`.
    """

    pelagic_growth = _share(0.21, "pelagic", "body mass")
    benthic_growth = _share(0.10, "benthic", "body mass")
    pelagic_spawning = _share(0.14, "pelagic", "spawn")
    benthic_spawning = _share(0.05, "benthic", "spawn")
    pelagic_faeces = _share(0.3, "pelagic", "faeces for the detritus")
    benthic_faeces = _share(0.5, "benthic", "faeces for the detritus")

    spawning = kit.output(
        kit.SPECTRA,
        "mass put into reproduction (G_r)",
        "g yr-1",
        global_name="spawning",
        groups="_spawning",
    )
    faeces = kit.output(
        "species", "faeces for the detritus", "g yr-1", groups="_remains", amount=True
    )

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
