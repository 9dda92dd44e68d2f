"""The functional response: how much of the food it meets a predator eats."""

import xsimlab as xs

from process_library import kit

__all__ = ["Feeding", "HollingII", "Linear"]


@kit.base
@xs.process
class Feeding(kit.Sized):
    """What every functional response provides."""

    intake = kit.output(
        kit.SPECTRA, "food eaten", "g yr-1", global_name="intake", needs_reader=True
    )
    clearance = kit.output(
        kit.SPECTRA, "volume cleared of prey", "m3 yr-1", global_name="clearance", needs_reader=True
    )
    level = kit.output(kit.SPECTRA, "feeding level: intake over its maximum", "1")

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

    Intake is f H, and only the hungry share 1 - f of the search volume is cleared. The group
    "intake_factor" multiplies H.
    """

    coefficient = kit.by_species(
        172.155, "maximum intake at 1 g (h)", "g yr-1", strict=True, trait="h"
    )
    exponent = kit.exponent(2 / 3, "exponent of mass in the maximum intake (n)", "n")
    curve = kit.curve(
        kit.UNSET,
        "maximum intake, in place of the formula",
        "g yr-1",
        static=True,
        strict=True,
        replaces=("coefficient", "exponent"),
    )

    rate_factors = xs.group("rate_factor")
    intake_factors = xs.group("intake_factor")

    def initialize(self) -> None:
        self._shape = self.mass ** self.exponent[:, None]
        if kit.is_set(self.curve):
            self._shape, self.coefficient[:] = self.curve, 1.0

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            coefficient = self.coefficient[s]
            for i in kit.occupied(self, s):
                factor = kit.product(self.rate_factors, s, i)
                factor = factor * kit.product(self.intake_factors, s, i)
                most, met = coefficient * factor * self._shape[s, i], self.encounter[s, i]
                inverse = 1.0 / (met + most)
                self.level[s, i] = met * inverse
                self.intake[s, i] = met * inverse * most
                self.clearance[s, i] = most * inverse * self.search_volume[s, i]
