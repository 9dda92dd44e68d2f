"""The spawning biomass of the present state."""

import xsimlab as xs

from process_library import kit


@xs.process
class Spawners(kit.Sized):
    """The base of the processes that call `spawners`."""

    abundance = xs.global_ref("abundance")
    maturity = xs.group("_maturity")
    spawning = xs.group("_spawning")

    def initialize(self) -> None:
        self._matures = bool(list(self.maturity))
        if not (self._matures or list(self.spawning)):
            raise ValueError("a process reads spawning_biomass, but nothing here matures or spawns")


def spawners(self: Spawners, s: int) -> float:
    biomass = 0.0
    for i in kit.occupied(self, s):
        if self._matures:
            share = kit.summed(self.maturity, s, i)
        else:
            share = kit.where(kit.summed(self.spawning, s, i) > 0.0, 1.0, 0.0)
        biomass += share * self.mass[i] * self.abundance[s, i]
    return kit.total(biomass)
