"""Totals by species for other processes to read. A model adds these when a process asks."""

import xsimlab as xs

from process_library import kit

__all__ = ["Catch", "SpawningBiomass"]


@xs.process
class Catch(kit.Sized):
    """The yield of all fleets together: the sum of the group "catch"."""

    total = kit.output("species", "yield of all fleets", "g yr-1", global_name="catch")

    catches = xs.group("catch")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.total)):
            self.total[s] = kit.summed(self.catches, s)


@xs.process
class SpawningBiomass(kit.Sized):
    """Σ M m n, where M is the share that is mature. Without maturity, M is 1 where fish spawn."""

    total = kit.output("species", "spawning stock biomass", "g", global_name="spawning_biomass")

    abundance = xs.global_ref("abundance")
    maturity = xs.group("_maturity")
    spawning = xs.group("_spawning")

    def initialize(self) -> None:
        self._matures = bool(list(self.maturity))
        if not (self._matures or list(self.spawning)):
            raise ValueError("a process reads spawning_biomass, but nothing here matures or spawns")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            biomass = 0.0
            for i in kit.occupied(self, s):
                if self._matures:
                    share = kit.summed(self.maturity, s, i)
                else:
                    share = kit.where(kit.summed(self.spawning, s, i) > 0.0, 1.0, 0.0)
                biomass += share * self.mass[i] * self.abundance[s, i]
            self.total[s] = kit.total(biomass)
