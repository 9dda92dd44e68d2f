"""Growth in length."""

import xsimlab as xs

from process_library import kit
from process_library.schools._stages import Stage, token, waits

__all__ = ["BySatiation"]


@xs.process
class BySatiation(Stage):
    """At each feeding a piscivorous school grows by ΔL dt max(0, ξ - ξc) / (1 - ξc).

    ΔL is the year's increment of the mean length, so a sated fish grows at twice the mean rate.
    Younger fish grow at the mean rate, whatever the food.
    """

    earlier, done = waits("growth"), token("growth")

    satiation = xs.global_ref("satiation")
    critical = xs.global_ref("critical_satiation")
    increment = xs.global_ref("length_increment")

    @kit.kernel
    def finalize_step(self) -> None:
        scale = 1 / (1 - self.critical)
        for school in range(len(self.number)):
            if self.number[school] > 0:
                share = (
                    scale * max(0.0, self.satiation[school] - self.critical)
                    if self.piscivorous[school]
                    else 0.5
                )
                self.length[school] += (
                    self.dt * share * self.increment[self.species_of[school], self.age_of[school]]
                )
