"""Temperature, as a factor A on the rates of the ecology. Fishing and production do not feel it."""

from math import exp

import xsimlab as xs

from process_library import kit

__all__ = ["Arrhenius"]

_KELVIN = 273.15


@xs.process
class Arrhenius:
    """A = exp(τ_A / T_ref - τ_A / T), with temperatures given in °C."""

    # The limits catch values given in kelvin.
    celsius = kit.parameter(25.0, "temperature (T)", "degC", minimum=-50.0, maximum=100.0)
    reference = kit.parameter(
        25.0, "temperature at which A is 1 (T_ref)", "degC", minimum=-50.0, maximum=100.0
    )
    activation = kit.parameter(8000.0, "Arrhenius temperature (τ_A)", "K")

    factor = kit.term("rate_factor", "temperature factor (A)", "1")

    @kit.kernel
    def run_step(self) -> None:
        self.factor = exp(
            self.activation / (self.reference + _KELVIN)
            - self.activation / (self.celsius + _KELVIN)
        )
