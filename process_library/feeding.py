"""The functional response: how much of the food it meets a predator eats."""

import xsimlab as xs

from process_library.kit._kernel import kernel
from process_library.kit._loops import allometry, occupied, rate_factor
from process_library.kit._sized import Sized
from process_library.kit._variables import SPECTRA, by_species, exponent, output, override

__all__ = ["Feeding", "HollingII", "Linear"]


@xs.process
class Feeding(Sized):
    """What every functional response provides."""

    _is_base = True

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


@xs.process
class HollingII(Feeding):
    """Feeding level f = E / (E + H) for encounter E, with a maximum intake H = h A m^n.

    Intake is f H, and only the hungry share 1 - f of the search volume is cleared.
    """

    coefficient = by_species(172.155, "maximum intake at 1 g (h)", "g yr-1", strict=True, trait="h")
    exponent = exponent(2 / 3, "exponent of mass in the maximum intake (n)", "n")
    curve = override("maximum intake", "g yr-1", "coefficient", "exponent", strict=True)

    rate_factors = xs.group("rate_factor")

    def initialize(self) -> None:
        self._shape = allometry(self)

    @kernel
    def run_step(self) -> None:
        factor = rate_factor(self)
        for s in range(len(self.first)):
            scale = self.coefficient[s] * factor
            for i in occupied(self, s):
                most, met = scale * self._shape[s, i], self.encounter[s, i]
                inverse = 1.0 / (met + most)
                self.level[s, i] = met * inverse
                self.intake[s, i] = met * inverse * most
                self.clearance[s, i] = most * inverse * self.search_volume[s, i]
