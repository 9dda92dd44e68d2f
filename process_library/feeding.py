"""The functional response: how much of the food it meets a predator eats."""

from math import inf
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit

__all__ = ["Feeding", "HollingII", "Linear"]

_TINY = 1e-300  # so that a fish whose rates are all zero is not fed, in place of 0 / 0


@kit.base
@xs.process
class Feeding(kit.Sized):
    """The base of every functional response.

    A subclass reads the food encountered $E$ and the search volume $V$. It provides the intake
    $I$, the clearance $C$ and the feeding level $f$. The clearance is the volume in which an
    individual really eats its prey, and so it sets the prey's mortality.
    """

    intake = kit.output(
        kit.SPECTRA, "food eaten (I)", "g yr-1", global_name="intake", needs_reader=True
    )
    clearance = kit.output(
        kit.SPECTRA,
        "volume cleared of prey (C)",
        "m3 yr-1",
        global_name="clearance",
        needs_reader=True,
        amount="inverse",
    )
    level = kit.output(kit.SPECTRA, "feeding level (f)", "1")

    encounter = xs.global_ref("encounter")
    search_volume = xs.global_ref("search_volume")

    _process_facts = {"may_stay_zero": {"level": "without run_step"}}  # no satiation


@xs.process
class Linear(Feeding):
    r"""Predators are never sated, and eat all the food that they encounter.

    $$ I = E, \quad C = V $$

    - $I$ is the intake and $E$ the food encountered, both in grams a year.
    - $C$ is the volume cleared of prey, and $V$ the volume searched.

    The feeding level is reported as 0.
    """

    def initialize(self) -> None:
        # The very same arrays, so there is nothing to compute.
        self.intake, self.clearance = self.encounter, self.search_volume


@xs.process
class HollingII(Feeding):
    r"""Intake levels off as food becomes plentiful, in a Holling type II response.

    $$ f = E / (E + H), \quad H = A A_H h w^n $$

    $$ I = f H, \quad C = (1 - f) V $$

    - $f$ is the feeding level of an individual of mass $w$, and $E$ the food that it
      encounters.
    - $H$ is its maximum intake. $h$ is `coefficient` and $n$ is `exponent`. If you give
      `curve`, it replaces $h w^n$.
    - $A$ is the temperature factor, and $A_H$ the product of the group `intake_factor`.
    - $I$ is the intake. $C$ is the part of the search volume $V$ that is cleared of prey.

    Where the maximum intake is infinite there is no satiation, whatever the factors. Then $f$
    is 0, and all that is encountered is eaten.
    """

    coefficient = kit.by_species(
        172.155, "maximum intake at 1 g (h)", "g yr-1", strict=True, infinite=True, trait="h"
    )
    exponent = kit.exponent(2 / 3, "exponent of the maximum intake (n)", "n")
    curve = kit.curve(
        kit.UNSET,
        "maximum intake by size",
        "g yr-1",
        static=True,
        strict=True,
        infinite=True,
        replaces=("coefficient", "exponent"),
        gaps="rows",
    )

    rate_factors = xs.group("rate_factor")
    intake_factors = xs.group("intake_factor")

    _process_facts = {"table_dims": {"_shape": kit.SPECTRA}}

    def initialize(self) -> None:
        self._shape = self.mass ** self.exponent[:, None]
        has_curve = ~np.isnan(self.curve[:, 0])
        self._given = bool(has_curve.all())
        if self._given:
            self._shape, self.coefficient[:] = self.curve, 1.0
        elif has_curve.any():
            self._shape[has_curve], self.coefficient[has_curve] = self.curve[has_curve], 1.0
        finite = np.isfinite(self._shape)
        self._limited, self._all_limited = finite.astype(float), finite.all(axis=1).astype(float)

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            coefficient = 1.0 if self._given else self.coefficient[s]
            if coefficient < inf and self._all_limited[s]:
                for i in kit.occupied(self, s):
                    most, met = _maximum(self, coefficient, s, i), self.encounter[s, i]
                    inverse = 1.0 / (met + most + _TINY)
                    self.level[s, i] = met * inverse
                    self.intake[s, i] = met * inverse * most
                    self.clearance[s, i] = most * inverse * self.search_volume[s, i]
            else:
                # Where H is infinite, E = 0 and H = 1 give f = 0 without infinite arithmetic.
                bounded, coefficient = (0.0, 1.0) if coefficient == inf else (1.0, coefficient)
                for i in kit.occupied(self, s):
                    limited, met = bounded * self._limited[s, i], self.encounter[s, i]
                    most = kit.where(limited > 0.0, _maximum(self, coefficient, s, i), 1.0)
                    inverse = 1.0 / (limited * met + most + _TINY)
                    self.level[s, i] = limited * met * inverse
                    self.intake[s, i] = met * inverse * most
                    self.clearance[s, i] = most * inverse * self.search_volume[s, i]


def _maximum(self: HollingII, coefficient: float, s: int, i: Any) -> Any:
    factor = kit.product(self.rate_factors, s, i) * kit.product(self.intake_factors, s, i)
    return coefficient * factor * self._shape[s, i]
