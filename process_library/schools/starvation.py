"""Deaths for want of food."""

from math import exp

import xsimlab as xs

from process_library import kit
from process_library.schools._stages import Stage, deaths, fade, reduce_to, token, waits

__all__ = ["BelowMaintenance"]


@xs.process
class BelowMaintenance(Stage):
    """After a feeding with ξ < ξc, a school dies at the yearly rate M_max (1 - ξ / ξc)."""

    maximum = kit.by_species(1.0, "mortality with no food at all (M_max)", "yr-1")

    deaths = deaths("starvation")
    earlier, done = waits("starvation"), token("starvation")

    satiation = xs.global_ref("satiation")
    critical = xs.global_ref("critical_satiation")

    @kit.kernel
    def finalize_step(self) -> None:
        fade(self, self.deaths)
        for school in range(len(self.number)):
            if (
                self.piscivorous[school]
                and self.number[school] > 0
                and self.satiation[school] < self.critical
            ):
                rate = self.maximum[self.species_of[school]] * (
                    1 - self.satiation[school] / self.critical
                )
                reduce_to(self, school, self.number[school] * exp(-0.5 * self.dt * rate))
