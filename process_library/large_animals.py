"""The upper boundary: what becomes of those that grow in a species' last class."""

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics.blending import Blending, relax, spline

__all__ = ["Blended", "Closed", "LargeAnimals", "Outflow"]


@kit.base
@xs.process
class LargeAnimals(kit.Sized):
    """What every upper boundary provides."""

    exit_rate = kit.output(
        "species", "rate of leaving the last class by growth", "yr-1", global_name="exit_rate"
    )
    overflow = kit.output("species", "mass that grows out of the last class", "g yr-1")

    abundance = xs.global_ref("abundance")


@xs.process
class Outflow(LargeAnimals):
    """Those that grow out of the last class die."""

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
    """No mass leaves: what the last class grows is counted as more individuals in it."""

    gains = xs.group("mass_gain")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            last = self.stop[s] - 1
            self.exit_rate[s] = -kit.summed(self.gains, s, last) / self.mass[last]


@xs.process
class Blended(Outflow, Blending):
    """dn/dt = ψ (the ecology) + (1 - ψ) (reference - n) / τ, with ψ a spline that falls to 0."""

    blend_start = kit.parameter(
        kit.UNSET,
        "mass where ψ starts to fall (w3); unset, 1e6 g, or blend_end / 30 if less",
        "g",
        static=True,
        strict=True,
    )
    blend_end = kit.parameter(
        kit.UNSET,
        "mass where ψ reaches 0 (w4); unset, 1e9 g, or the last class if less",
        "g",
        static=True,
        strict=True,
    )
    relaxation_time = kit.parameter(3.0, "time to return to the reference (τm)", "yr", strict=True)

    def initialize(self) -> None:
        end = min(1e9, self.mass[-1]) if np.isnan(self.blend_end) else self.blend_end
        start = min(1e6, end / 30) if np.isnan(self.blend_start) else self.blend_start
        if start >= self.mass[-1]:
            raise ValueError(f"blend_start ({start:g} g) is beyond the grid ({self.mass[-1]:g} g)")
        self.weight = 1 - spline(self.mass, start, end)

    @kit.kernel
    def run_step(self) -> None:
        _let_out(self)
        relax(self, 1.0)
