"""The energy budget: how food becomes body mass. `transport` then moves individuals."""

import xsimlab as xs

from process_library._kernel import kernel
from process_library._loops import occupied, summed
from process_library._sized import Sized
from process_library._variables import by_species, term

__all__ = ["FixedEfficiency", "Growth"]


@xs.process
class Growth(Sized):
    """What every energy budget provides."""

    rate = term("mass_gain", "individual growth", "g yr-1")


@xs.process
class FixedEfficiency(Growth):
    """Growth = e intake. Maintenance is paid from the body, as a separate downward flux."""

    efficiency = by_species(0.6, "share of the food that becomes body mass (e)", "1", maximum=1.0)

    shrinkage = term("mass_loss", "body mass spent on maintenance", "g yr-1")

    intake = xs.global_ref("intake")
    maintenance = xs.group("maintenance")

    @kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            efficiency = self.efficiency[s]
            for i in occupied(self, s):
                self.rate[s, i] = efficiency * self.intake[s, i]
                self.shrinkage[s, i] = summed(self.maintenance, s, i)
