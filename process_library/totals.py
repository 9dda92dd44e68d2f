"""Totals by species, and labels for prey. A model adds these when a process needs them."""

import xsimlab as xs

from process_library import kit
from process_library._numerics.spawners import Spawners, spawners

__all__ = ["Catch", "SpawningBiomass"]


@xs.process
class Catch(kit.Sized):
    """Adds up the yield of all fleets, for other processes to read.

    The total for each species is the sum of the group `catch`, in grams a year.
    """

    total = kit.output("species", "yield of all fleets", "g yr-1", global_name="catch")

    catches = xs.group("catch")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.total)):
            self.total[s] = kit.summed(self.catches, s)


@xs.process
class SpawningBiomass(Spawners):
    r"""Adds up the biomass of mature individuals, for other processes to read.

    $$ B_{spawn} = \sum_w ψ_{mat} w N $$

    - $B_{spawn}$ is the spawning stock biomass of a species.
    - $N$ is the number of its individuals in the class of mass $w$.
    - $ψ_{mat}$ is the share that is mature. In a model without maturity, it is 1 in the classes
      that spawn and 0 in the others.
    """

    total = kit.output("species", "spawning stock biomass", "g", global_name="spawning_biomass")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            self.total[s] = spawners(self, s)


@xs.process
class _PreyNames:
    """Labels the dim `prey` with the species."""

    prey = xs.index("prey", description="prey species", attrs={"units": "1"})

    names = xs.global_ref("species")

    def initialize(self) -> None:
        self.prey = self.names


@xs.process
class _PreySizes:
    """Labels the dim `prey_size` with the masses of the classes."""

    prey_size = xs.index("prey_size", description="body mass of the prey", attrs={"units": "g"})

    mass = xs.global_ref("mass")

    def initialize(self) -> None:
        self.prey_size = self.mass


LABELS_BY_DIM: dict[str, type] = {"prey": _PreyNames, "prey_size": _PreySizes}
