"""Growth schemes: how gains and losses of body mass move individuals between classes.

A scheme turns the summed growth G (g/yr) of class i into two rates per individual: `leaving`,
at which the class empties, and `rising`, at which the next class fills. Lost mass L moves
individuals down at L / (m_i - m_(i-1)) in every scheme. Gains and losses are never netted.
"""

import xsimlab as xs

from process_library._kernel import kernel
from process_library._loops import Array, occupied, summed
from process_library._sized import Sized
from process_library._variables import SPECTRA, output

__all__ = ["Jump", "Transport"]


@xs.process
class Transport(Sized):
    """What every growth scheme provides. A subclass gives `coefficients`."""

    leaving = output(SPECTRA, "rate of leaving a class by growth", "yr-1", global_name="leaving")
    rising = output(SPECTRA, "rate of entering the class above", "yr-1", global_name="rising")
    sinking = output(SPECTRA, "rate of moving to the class below", "yr-1", global_name="sinking")

    gains = xs.group("mass_gain")
    losses = xs.group("mass_loss")
    width = xs.global_ref("width")
    step_up = xs.global_ref("step_up")
    step_down = xs.global_ref("step_down")

    def coefficients(self) -> tuple[Array, Array]:
        """`leaving` and `rising` per unit of growth, by class."""
        raise NotImplementedError

    def initialize(self) -> None:
        self._leave, self._rise = self.coefficients()
        self._sink = 1 / self.step_down

    @kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            for i in occupied(self, s):
                gain = summed(self.gains, s, i)
                self.leaving[s, i] = gain * self._leave[i]
                self.rising[s, i] = gain * self._rise[i]
                self.sinking[s, i] = summed(self.losses, s, i) * self._sink[i]


@xs.process
class Jump(Transport):
    """Individuals jump to the next class at G / (m_(i+1) - m_i). Conserves numbers and mass."""

    def coefficients(self) -> tuple[Array, Array]:
        return 1 / self.step_up, 1 / self.step_up
