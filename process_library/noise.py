"""Random differences between years. A model with these has the input `random__seed`."""

from typing import Any

import xsimlab as xs

from process_library import kit
from process_library._numerics.years import Drawing, lognormal, this_year

__all__ = ["Recruitment"]


@xs.process
class Recruitment(Drawing):
    r"""Multiplies each year's recruits by a lognormal factor that has a mean of 1.

    $$ f_y = \exp(σ x_y - σ^2 / 2), \quad x_y = ρ x_{y-1} + \sqrt{1 - ρ^2} ε_y $$

    - $f_y$ is the `factor` on a species' recruits in year $y$, after density dependence.
    - $σ$ is `sigma`, and $ρ$ is `autocorrelation`.
    - $ε_y$ is a standard normal draw for each species and year, so $x_y$ has a variance of 1.

    Add it beside any `recruitment` process. The draws depend only on the seed, the species' name
    and the year.
    """

    sigma = kit.by_species(0.5, "standard deviation of ln recruitment (σ)", "1")
    factor = kit.term("_recruitment_factor", "this year's factor on recruits (f)", "1", saved=True)

    _stream = 1

    @kit.after_initialize
    def _require_recruits(self, rates: Any) -> None:
        if not rates.terms("recruitment"):
            raise ValueError("this model has no recruitment process for the noise to act on")

    @xs.runtime(args=("step_end", "step_delta"))
    @kit.kernel
    def run_step(self, end: float, delta: float) -> None:
        year = this_year(self, end, delta)
        for s in range(len(self.first)):
            self.factor[s] = lognormal(self, year, s, self.sigma[s])
