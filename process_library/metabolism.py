"""The mass an individual burns to stay alive. The `growth` process decides what pays for it."""

import xsimlab as xs

from process_library._kernel import kernel
from process_library._loops import powers, rate_factor, scale_rows
from process_library._sized import Sized
from process_library._variables import by_species, exponent, term

__all__ = ["Allometric"]


@xs.process
class Allometric(Sized):
    """Maintenance = ν A m^q, where A is the temperature factor."""

    coefficient = by_species(2.4, "maintenance at 1 g (ν)", "g yr-1")
    exponent = exponent(0.75, "exponent of mass in maintenance (q)")

    rate = term("maintenance", "mass burnt in maintenance", "g yr-1")

    rate_factors = xs.group("rate_factor")

    def initialize(self) -> None:
        self._shape = powers(self.mass, self.exponent)

    @kernel
    def run_step(self) -> None:
        scale_rows(self, self.rate, self.coefficient, rate_factor(self), self._shape)
