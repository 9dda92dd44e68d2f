"""How many of the eggs enter the egg class."""

import xsimlab as xs

from process_library._kernel import kernel
from process_library._variables import term

__all__ = ["Linear", "Recruitment"]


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
