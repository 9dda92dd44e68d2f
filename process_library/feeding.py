"""The functional response: how much of the food it meets a predator eats."""

import xsimlab as xs

from process_library._kernel import kernel
from process_library._loops import occupied
from process_library._sized import Sized
from process_library._variables import SPECTRA, output

__all__ = ["Feeding", "Linear"]


@xs.process
class Feeding(Sized):
    """What every functional response provides."""

    intake = output(SPECTRA, "food eaten", "g yr-1", global_name="intake", needs_reader=True)
    clearance = output(SPECTRA, "volume cleared of prey", "m3 yr-1", global_name="clearance", needs_reader=True)
    level = output(SPECTRA, "feeding level: intake over its maximum", "1")

    encounter = xs.global_ref("encounter")
    search_volume = xs.global_ref("search_volume")


@xs.process
class Linear(Feeding):
    """No satiation: all that is encountered is eaten, and the feeding level is 0."""

    @kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            for i in occupied(self, s):
                self.intake[s, i] = self.encounter[s, i]
                self.clearance[s, i] = self.search_volume[s, i]
