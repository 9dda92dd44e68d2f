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
    """What every stock-recruitment relationship provides."""

    rate = kit.term("recruitment", "recruits entering the egg class", "yr-1")

    eggs = xs.group("eggs")


@xs.process
class Linear(Recruitment):
    """Every egg is a recruit."""

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.rate)):
            self.rate[s] = kit.summed(self.eggs, s)


@xs.process
class BevertonHolt(Recruitment):
    """Recruits = eggs / (1 + eggs / R_max)."""

    maximum = kit.by_species(
        1e4, "maximum recruitment (R_max)", "yr-1", strict=True, infinite=True, trait="r_max"
    )

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.rate)):
            eggs = kit.summed(self.eggs, s)
            self.rate[s] = eggs / (1 + eggs / self.maximum[s])


@xs.process
class Ricker(Recruitment):
    """Recruits = eggs exp(-b eggs)."""

    crowding = kit.by_species(1e-4, "density dependence (b)", "yr", trait="ricker_b")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.rate)):
            eggs = kit.summed(self.eggs, s)
            self.rate[s] = eggs * exp(-self.crowding[s] * eggs)


@xs.process
class Shepherd(Recruitment):
    """Recruits = eggs / (1 + (b eggs)^c): Beverton-Holt if c is 1, and humped if it is more."""

    crowding = kit.by_species(1e-4, "density dependence (b)", "yr")
    power = kit.by_species(1.0, "strength of the compensation (c)", "1")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.rate)):
            eggs = kit.summed(self.eggs, s)
            self.rate[s] = eggs / (1 + (self.crowding[s] * max(eggs, 0.0)) ** self.power[s])


@xs.process
class Constant(Recruitment, kit.Sized):
    """A fixed flow of recruits, whatever the eggs."""

    level = kit.by_species(
        kit.UNSET,
        "recruits; unset, what holds the default start's egg class steady",
        "yr-1",
        trait="constant_reproduction",
        found_as="rate",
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
