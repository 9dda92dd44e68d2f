"""How many of the eggs enter the egg class."""

from math import exp
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit

__all__ = ["BevertonHolt", "Constant", "Linear", "Recruitment", "Ricker", "Shepherd"]


@kit.base
@xs.process
class Recruitment:
    """The base of every stock-recruitment relationship.

    A subclass turns the eggs $R_{egg}$, which are the sum of the group `eggs`, into the
    recruits $R$. Both are numbers a year for each species.
    """

    rate = kit.term("recruitment", "recruits entering the egg class (R)", "yr-1")

    eggs = xs.group("eggs")


@xs.process
class Linear(Recruitment):
    """Every egg becomes a recruit.

    $$ R = R_{egg} $$

    $R$ is the number of recruits a year, and $R_{egg}$ the number of eggs.
    """

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.rate)):
            self.rate[s] = kit.summed(self.eggs, s)


@xs.process
class BevertonHolt(Recruitment):
    r"""Recruitment rises with the eggs, and levels off at a maximum.

    $$ R = \frac{R_{egg}}{1 + R_{egg} / R_{max}} $$

    - $R$ is the number of recruits a year, and $R_{egg}$ the number of eggs.
    - $R_{max}$ is `maximum`. If it is infinite, every egg becomes a recruit.
    """

    maximum = kit.by_species(
        1e4,
        "maximum recruitment (R_max)",
        "yr-1",
        strict=True,
        infinite=True,
        trait="r_max",
        amount=True,
    )

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.rate)):
            eggs = kit.summed(self.eggs, s)
            self.rate[s] = eggs / (1 + eggs / self.maximum[s])


@xs.process
class Ricker(Recruitment):
    r"""Recruitment rises with the eggs to a peak, and falls when they are crowded.

    $$ R = R_{egg} \exp(-b_R R_{egg}) $$

    - $R$ is the number of recruits a year, and $R_{egg}$ the number of eggs.
    - $b_R$ is `crowding`. The peak is at $R_{egg} = 1 / b_R$.
    """

    crowding = kit.by_species(
        1e-4, "density dependence (b_R)", "yr", trait="ricker_b", amount="inverse"
    )

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.rate)):
            eggs = kit.summed(self.eggs, s)
            self.rate[s] = eggs * exp(-self.crowding[s] * eggs)


@xs.process
class Shepherd(Recruitment):
    r"""Recruitment levels off or falls at many eggs, depending on one exponent.

    $$ R = \frac{R_{egg}}{1 + (b_R R_{egg})^{n_R}} $$

    - $R$ is the number of recruits a year, and $R_{egg}$ the number of eggs.
    - $b_R$ is `crowding`.
    - $n_R$ is `power`. At 1 the curve is Beverton and Holt's, and above 1 it has a peak.
    """

    crowding = kit.by_species(1e-4, "density dependence (b_R)", "yr", amount="inverse")
    power = kit.by_species(1.0, "strength of the compensation (n_R)", "1")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.rate)):
            eggs = kit.summed(self.eggs, s)
            self.rate[s] = eggs / (1 + (self.crowding[s] * max(eggs, 0.0)) ** self.power[s])


@xs.process
class Constant(Recruitment, kit.Sized):
    """Recruits arrive at a fixed rate, however many eggs there are.

    $$ R = R_0 $$

    $R$ is the number of recruits a year, and $R_0$ is `level`. If that is unset, it is the rate
    that holds the egg class of the default start steady.
    """

    level = kit.by_species(
        kit.UNSET,
        "constant recruitment (R_0)",
        "yr-1",
        trait="constant_reproduction",
        found_as="rate",
        amount=True,
    )

    abundance = xs.global_ref("abundance")
    plankton = xs.global_ref("plankton_abundance")

    @kit.after_initialize
    def _hold_the_start_steady(self, rates: Any) -> None:
        unset = np.isnan(self.level)
        if unset.any():
            # From the default start, not the given one, so that a run can be continued.
            given = self.abundance.copy(), self.plankton.copy()
            self.abundance[:], self.plankton[:] = (
                rates.value("default_abundance"),
                rates.value("default_plankton"),
            )
            self.level[unset] = 0.0
            rates.evaluate()
            for s in np.flatnonzero(unset).tolist():
                self.level[s] = self._flow_of_eggs(rates, s)
            self.abundance[:], self.plankton[:] = given

    def _flow_of_eggs(self, rates: Any, s: int) -> float:
        first, egg = self.first[s], kit.egg_mass(self, s)
        if egg != self.mass[first] and self.stop[s] - first > 3:
            # On an averaged grid the flow is taken at the egg mass, which keeps the second order.
            two = slice(first + 1, first + 3)
            growth = sum(gain[s, two] for _, gain in rates.terms("mass_gain"))
            flow = growth * self.abundance[s, two] / rates.value("width")[two]
            if (flow > 0).all():
                power = np.diff(np.log(flow)) / np.diff(np.log(self.mass[two]))
                return flow[0] * (egg / self.mass[first + 1]) ** power[0]
        return max(-rates.value("change")[s, first], 0.0)

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.rate)):
            self.rate[s] = self.level[s]
