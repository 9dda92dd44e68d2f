"""The upper boundary: what becomes of those that grow in a species' last class."""

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics.blending import Blending, relax, spline
from process_library.kit._masses import is_at_least

__all__ = ["Blended", "Closed", "LargeAnimals", "Outflow"]


@kit.base
@xs.process
class LargeAnimals(kit.Sized):
    """The base of every upper boundary.

    A subclass provides `exit_rate`, the rate at which individuals leave a species' last class
    by growth. It also provides `overflow`, the mass that they take with them.
    """

    exit_rate = kit.output(
        "species", "rate of leaving the last class by growth", "yr-1", global_name="exit_rate"
    )
    overflow = kit.output("species", "mass that grows out of the last class", "g yr-1", amount=True)

    abundance = xs.global_ref("abundance")

    _process_facts = {"may_stay_zero": {"exit_rate": "if idle", "overflow": "always"}}  # a wall


@xs.process
class Outflow(LargeAnimals):
    """Individuals that grow out of a species' last class die.

    $$ J^{exit} = J^{out} $$

    $J^{exit}$ is the rate at which they leave the last class, and $J^{out}$ is the rate that
    the `transport` process gives for that class. The `overflow` counts those that rise out of
    it at the mass that a next class would have.
    """

    leaving = xs.global_ref("leaving")
    rising = xs.global_ref("rising")
    step_up = xs.global_ref("step_up")

    @kit.kernel
    def run_step(self) -> None:
        _let_out(self)


def _let_out(self: Outflow) -> None:
    for s in range(len(self.first)):
        last = self.stop[s] - 1
        self.exit_rate[s] = self.leaving[s, last]
        grown = self.mass[last] + self.step_up[last]
        self.overflow[s] = self.rising[s, last] * self.abundance[s, last] * grown


@xs.process
class Closed(LargeAnimals):
    """No mass leaves at the top: what the last class grows is counted as more individuals in it.

    $$ J^{exit} = -G / w $$

    $J^{exit}$ is the rate at which individuals leave the last class, and so is negative. $G$ is
    their growth in grams a year, and $w$ is their mass.
    """

    gains = xs.group("mass_gain")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            last = self.stop[s] - 1
            self.exit_rate[s] = -kit.summed(self.gains, s, last) / self.mass[last]


@xs.process
class Blended(Outflow, Blending):
    r"""The largest classes are handed over smoothly from the ecology to a fixed spectrum.

    $$ \frac{dN}{dt} = χ \left(\frac{dN}{dt}\right)_{ecology} + (1 - χ) \frac{N_{ref} - N}{τ} $$

    $$ χ = 1 - 3 y^2 + 2 y^3, \quad y = \frac{\ln(w / w_{start})}{\ln(w_{end} / w_{start})} $$

    - $N$ is the number in the class of mass $w$, and $N_{ref}$ the `community` process's
      reference spectrum.
    - $χ$ is the weight of the ecology. $y$ is kept between 0 and 1, so $χ$ falls from 1 to 0.
    - $w_{end}$ is `blend_end`. If unset, it is the lesser of $10^9$ g and the last class.
    - $w_{start}$ is `blend_start`. If unset, it is the lesser of $10^6$ g and $w_{end} / 30$.
    - $τ$ is `relaxation_time`.

    Individuals in these classes still count in full as predators and as prey.
    """

    blend_start = kit.parameter(
        kit.UNSET, "mass where blending starts (w_start)", "g", static=True, strict=True
    )
    blend_end = kit.parameter(
        kit.UNSET, "mass where blending ends (w_end)", "g", static=True, strict=True
    )
    relaxation_time = kit.parameter(3.0, "time to return to the reference (τ)", "yr", strict=True)

    def initialize(self) -> None:
        end = min(1e9, self.mass[-1]) if np.isnan(self.blend_end) else self.blend_end
        start = min(1e6, end / 30) if np.isnan(self.blend_start) else self.blend_start
        if is_at_least(start, self.mass[-1]):
            raise ValueError(f"blend_start ({start:g} g) is beyond the grid ({self.mass[-1]:g} g)")
        self.weight = 1 - spline(self.mass, start, end)

    @kit.kernel
    def run_step(self) -> None:
        _let_out(self)
        relax(self, 1.0)
