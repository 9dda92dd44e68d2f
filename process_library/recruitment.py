"""How many of the eggs enter the egg class."""

from math import exp
from typing import Any

import numpy as np
import xsimlab as xs

from process_library.kit._kernel import kernel
from process_library.kit._variables import UNSET, by_species, term

__all__ = ["BevertonHolt", "Constant", "Linear", "Recruitment", "Ricker"]


@xs.process
class Recruitment:
    """What every stock-recruitment relationship provides."""

    _is_base = True

    rate = term("recruitment", "recruits entering the egg class", "yr-1")

    eggs = xs.group("eggs")


def _eggs(self: Recruitment, species: int) -> float:
    total = 0.0
    for eggs in self.eggs:
        total += eggs[species]
    return total


@xs.process
class Linear(Recruitment):
    """Every egg is a recruit."""

    @kernel
    def run_step(self) -> None:
        for s in range(len(self.rate)):
            self.rate[s] = _eggs(self, s)


@xs.process
class BevertonHolt(Recruitment):
    """Recruits = eggs / (1 + eggs / R_max)."""

    maximum = by_species(
        1e4, "maximum recruitment (R_max)", "yr-1", strict=True, infinite=True, trait="r_max"
    )

    @kernel
    def run_step(self) -> None:
        for s in range(len(self.rate)):
            eggs = _eggs(self, s)
            self.rate[s] = eggs / (1 + eggs / self.maximum[s])


@xs.process
class Ricker(Recruitment):
    """Recruits = eggs exp(-b eggs)."""

    crowding = by_species(1e-4, "density dependence (b)", "yr", trait="ricker_b")

    @kernel
    def run_step(self) -> None:
        for s in range(len(self.rate)):
            eggs = _eggs(self, s)
            self.rate[s] = eggs * exp(-self.crowding[s] * eggs)


@xs.process
class Constant(Recruitment):
    """A fixed flow of recruits, whatever the eggs."""

    level = by_species(
        UNSET,
        "recruits; unset, what holds the default start's egg class steady",
        "yr-1",
        trait="constant_reproduction",
    )

    first = xs.global_ref("first_class")
    abundance = xs.global_ref("abundance")
    plankton = xs.global_ref("plankton_abundance")

    def _calibrate(self, rates: Any) -> None:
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
            self.level[unset] = np.maximum(
                -rates.value("change")[np.arange(len(unset)), self.first], 0
            )[unset]
            self.abundance[:], self.plankton[:] = given

    @kernel
    def run_step(self) -> None:
        for s in range(len(self.rate)):
            self.rate[s] = self.level[s]
