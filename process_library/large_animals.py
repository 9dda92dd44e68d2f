"""The upper boundary: what becomes of those that grow in a species' last class."""

import xsimlab as xs

from process_library._kernel import kernel
from process_library._sized import Sized
from process_library._variables import output

__all__ = ["LargeAnimals", "Outflow"]


@xs.process
class LargeAnimals(Sized):
    """What every upper boundary provides."""

    exit_rate = output(
        "species", "rate of leaving the last class by growth", "yr-1", global_name="exit_rate"
    )
    overflow = output("species", "mass that grows out of the last class", "g yr-1")

    abundance = xs.global_ref("abundance")


@xs.process
class Outflow(LargeAnimals):
    """Those that grow out of the last class die."""

    leaving = xs.global_ref("leaving")
    rising = xs.global_ref("rising")
    step_up = xs.global_ref("step_up")

    @kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            last = self.stop[s] - 1
            self.exit_rate[s] = self.leaving[s, last]
            grown = self.mass[last] + self.step_up[last]
            self.overflow[s] = self.rising[s, last] * self.abundance[s, last] * grown
