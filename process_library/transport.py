"""Growth schemes: how gains and losses of body mass move individuals between classes.

A scheme turns the summed growth G (g/yr) of class i into two rates per individual: `leaving`,
at which the class empties, and `rising`, at which the next class fills. Lost mass L moves
individuals down at L / (m_i - m_(i-1)) in every scheme. Gains and losses are never netted.
"""

from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit

__all__ = ["BiomassUpwind", "Jump", "LossyUpwind", "SecondOrder", "Transport", "Upwind"]


@kit.base
@xs.process
class Transport(kit.Sized):
    """What every growth scheme provides. A subclass gives `coefficients`."""

    diffusion = kit.parameter(0.0, "spread of growth: adds (l/2) ∂²(g u)/∂x² in x = ln m (l)", "1")

    leaving = kit.output(
        kit.SPECTRA, "rate of leaving a class by growth", "yr-1", global_name="leaving"
    )
    rising = kit.output(
        kit.SPECTRA, "rate of entering the class above", "yr-1", global_name="rising"
    )
    sinking = kit.output(
        kit.SPECTRA, "rate of moving to the class below", "yr-1", global_name="sinking"
    )

    gains = xs.group("mass_gain")
    losses = xs.group("mass_loss")
    width = xs.global_ref("width")
    step_up = xs.global_ref("step_up")
    step_down = xs.global_ref("step_down")

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """`leaving` and `rising` per unit of growth, by class."""
        raise NotImplementedError

    def initialize(self) -> None:
        self._leave, self._rise = self.coefficients()
        self._sink, self._spread = 1 / self.step_down, 0.5 * self.mass / self.width**2

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            for i in kit.occupied(self, s):
                _move(self, s, i, kit.summed(self.gains, s, i), self._leave[i], self._rise[i])


def _move(self: Transport, s: int, i: Any, gain: Any, leave: Any, rise: Any) -> None:
    spread = self.diffusion * self._spread[i]
    self.leaving[s, i] = gain * (leave + spread)
    self.rising[s, i] = gain * (rise + spread)
    self.sinking[s, i] = kit.summed(self.losses, s, i) * self._sink[i] + gain * spread


@xs.process
class Jump(Transport):
    """Individuals jump to the next class at G / (m_(i+1) - m_i). Conserves numbers and mass."""

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        return 1 / self.step_up, 1 / self.step_up


@xs.process
class Upwind(Transport):
    """Individuals cross a class's upper edge at G / width. Conserves numbers, but not mass."""

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        return 1 / self.width, 1 / self.width


@xs.process
class LossyUpwind(Transport):
    """Biomass crosses the upper edge at G / width, and the mass gained by growing is dropped.

    Of those that leave, only the share m_i / m_(i+1) arrives. This is equation 2 of Maury et al.
    (2007) as printed; it conserves neither numbers nor mass.
    """

    log_width = xs.global_ref("log_width")

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        return 1 / self.width, 1 / ((self.mass + self.step_up) * self.log_width)


@xs.process
class BiomassUpwind(LossyUpwind):
    """Biomass crosses the upper edge at G / width, and grows at G / m. Conserves mass.

    Biomass is nearly flat in ln mass, so on a logarithmic grid this errs least at first order.
    """

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        leave, rise = super().coefficients()
        return leave - 1 / self.mass, rise


@xs.process
class SecondOrder(Transport):
    """Biomass upwind, with the flux at each edge corrected by van Leer's limited slope.

    The flux stays between 0 and twice the upwind one, so no class goes negative. It conserves
    mass, or numbers on a grid that starts at zero mass, where biomass is not smooth in ln mass.
    """

    abundance = xs.global_ref("abundance")
    edges = xs.global_ref("edges")

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        power = float(self.edges[0] > 0)
        self._carried, self._grown = self.mass**power / self.width, power / self.mass
        self._flux, self._factor = np.zeros((2, len(self.mass)))
        return 1 / self.width, (self.mass / (self.mass + self.step_up)) ** power / self.width

    @kit.kernel
    def run_step(self) -> None:
        flux, factor = self._flux, self._factor
        for s in range(len(self.first)):
            for i in kit.occupied(self, s):
                flux[i] = kit.summed(self.gains, s, i) * self.abundance[s, i] * self._carried[i]
                factor[i] = 1.0
            for i in kit.classes(self.first[s] + 1, self.stop[s] - 1):
                behind, ahead = (
                    flux[i] - flux[kit.shifted(i, -1)],
                    flux[kit.shifted(i, 1)] - flux[i],
                )
                monotone = behind * ahead > 0.0
                # A flux between two others is not zero, so the chosen quotient is safe.
                factor[i] = 1.0 + kit.where(monotone, behind * ahead, 0.0) / kit.where(
                    monotone, (behind + ahead) * flux[i], 1.0
                )
            for i in kit.occupied(self, s):
                gain = kit.summed(self.gains, s, i)
                _move(
                    self,
                    s,
                    i,
                    gain,
                    factor[i] * self._leave[i] - self._grown[i],
                    factor[i] * self._rise[i],
                )
