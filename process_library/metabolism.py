"""The mass an individual burns to stay alive. The `growth` process decides what pays for it."""

import xsimlab as xs

from process_library.kit._kernel import kernel
from process_library.kit._loops import allometry, occupied, rate_factor, scale_rows
from process_library.kit._sized import Sized
from process_library.kit._variables import by_species, exponent, override, term

__all__ = ["Allometric", "WithActivity"]


@xs.process
class Allometric(Sized):
    """Maintenance = ν A m^q, where A is the temperature factor."""

    coefficient = by_species(2.4, "maintenance at 1 g (ν)", "g yr-1", trait="ks")
    exponent = exponent(0.75, "exponent of mass in maintenance (q)", "p")
    curve = override("maintenance", "g yr-1", "coefficient", "exponent")

    rate = term("maintenance", "mass burnt in maintenance", "g yr-1")

    rate_factors = xs.group("rate_factor")

    def initialize(self) -> None:
        self._shape = allometry(self)

    @kernel
    def run_step(self) -> None:
        scale_rows(self, self.rate, self.coefficient, rate_factor(self), self._shape)


@xs.process
class WithActivity(Allometric):
    """Maintenance = A (ν m^q + k m)."""

    activity = by_species(0.0, "cost of activity per gram (k)", "yr-1", trait="k")

    @kernel
    def run_step(self) -> None:
        factor = rate_factor(self)
        for s in range(len(self.first)):
            standard, active = factor * self.coefficient[s], factor * self.activity[s]
            for i in occupied(self, s):
                self.rate[s, i] = standard * self._shape[s, i] + active * self.mass[i]
