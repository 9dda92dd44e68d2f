"""The functional response: how much of the food it meets a predator eats."""

import xsimlab as xs

from process_library._sized import Sized
from process_library._variables import SPECTRA, output

__all__ = ["Feeding", "Linear"]


@xs.process
class Feeding(Sized):
    """What every functional response provides."""

    intake = output(SPECTRA, "food eaten", "g yr-1", global_name="intake", needs_reader=True)
    clearance = output(
        SPECTRA, "volume cleared of prey", "m3 yr-1", global_name="clearance", needs_reader=True
    )
    level = output(SPECTRA, "feeding level: intake over its maximum", "1")

    encounter = xs.global_ref("encounter")
    search_volume = xs.global_ref("search_volume")


@xs.process
class Linear(Feeding):
    """No satiation: all that is encountered is eaten, and the feeding level is 0."""

    def initialize(self) -> None:
        # The very same arrays, so there is nothing to compute.
        self.intake, self.clearance = self.encounter, self.search_volume
