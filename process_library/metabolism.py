"""The mass an individual burns to stay alive. The `growth` process decides what pays for it."""

from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit

__all__ = ["Allometric", "WithActivity"]


@xs.process
class Allometric(kit.Sized):
    """The cost of maintenance is a power of body mass.

    $$ M = A A_M k_s w^p $$

    - $M$ is the mass that an individual of mass $w$ burns in a year.
    - $k_s$ is `coefficient` and $p$ is `exponent`. If you give `curve`, it replaces $k_s w^p$.
    - $A$ is the temperature factor, and $A_M$ the product of the group `metabolism_factor`.
    """

    coefficient = kit.by_species(2.4, "maintenance at 1 g (k_s)", "g yr-1", trait="ks")
    exponent = kit.exponent(0.75, "exponent of maintenance (p)", "p")
    curve = kit.curve(
        kit.UNSET,
        "maintenance by size",
        "g yr-1",
        static=True,
        replaces=("coefficient", "exponent"),
        gaps="rows",
    )

    rate = kit.term("maintenance", "mass burnt in maintenance (M)", "g yr-1")

    rate_factors = xs.group("rate_factor")
    metabolism_factors = xs.group("metabolism_factor")

    _process_facts: dict[str, Any] = {"table_dims": {"_shape": kit.SPECTRA}}

    def initialize(self) -> None:
        self._shape = self.mass ** self.exponent[:, None]
        has_curve = ~np.isnan(self.curve[:, 0])
        self._given = bool(has_curve.all())
        if self._given:
            self._shape, self.coefficient[:] = self.curve, 1.0
        elif has_curve.any():
            self._shape[has_curve], self.coefficient[has_curve] = self.curve[has_curve], 1.0

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            coefficient = 1.0 if self._given else self.coefficient[s]
            for i in kit.occupied(self, s):
                self.rate[s, i] = coefficient * _factor(self, s, i) * self._shape[s, i]


def _factor(self: Allometric, s: int, i: Any) -> Any:
    return kit.product(self.rate_factors, s, i) * kit.product(self.metabolism_factors, s, i)


@xs.process
class WithActivity(Allometric):
    """Maintenance is a standard metabolism, plus a cost of activity in proportion to body mass.

    $$ M = A A_M (k_s w^p + k_a w) $$

    - $M$ is the mass that an individual of mass $w$ burns in a year.
    - $k_s$ is `coefficient` and $p$ is `exponent`. If you give `curve`, it replaces $k_s w^p$.
    - $k_a$ is `activity`.
    - $A$ is the temperature factor, and $A_M$ the product of the group `metabolism_factor`.
    """

    activity = kit.by_species(0.0, "cost of activity per gram (k_a)", "yr-1", trait="k")

    _process_facts = {"saved_with_curve": {"curve": ("activity",)}}

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            standard, active = 1.0 if self._given else self.coefficient[s], self.activity[s]
            for i in kit.occupied(self, s):
                cost = standard * self._shape[s, i] + active * self.mass[i]
                self.rate[s, i] = _factor(self, s, i) * cost
