"""Harvest rules, which steer `fishing.Quota` by a yearly estimate of each stock."""

from math import inf, isnan
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics.spawners import Spawners, spawners
from process_library._numerics.years import Drawing, is_new_year, lognormal, this_year

__all__ = ["EffortRule", "QuotaRule", "Rule"]


@kit.base
@xs.process
class Rule(Drawing, Spawners):
    r"""The base of the rules that follow a hockey stick in the estimated spawning biomass.

    $$ B_{est} = B \exp(σ x - σ^2 / 2) $$

    $$ H = \min(\max((B_{est} - B_{lim}) / (B_{trigger} - B_{lim}), 0), 1) $$

    - $B$ is a species' spawning biomass at the new year, or at the start of the run.
    - $B_{est}$ is its `estimate`, and $σ$ is `error`. The standard normal $x$ is drawn once a
      year as in `noise.Recruitment`, with the `autocorrelation` $ρ$.
    - $H$ is the `share` of the full harvest. It is 0 below the `limit` $B_{lim}$, and 1 from the
      `trigger` $B_{trigger}$ up.
    """

    trigger = kit.by_species(
        0.0, "spawning biomass below which fishing falls (B_trigger)", "g", static=True, amount=True
    )
    limit = kit.by_species(
        0.0, "spawning biomass below which fishing stops (B_lim)", "g", static=True, amount=True
    )
    error = kit.by_species(0.0, "standard deviation of the ln estimate (σ)", "1", static=True)

    ssb = kit.state("species", "spawning biomass at the new year (B)", "g", default=0, amount=True)
    estimate = kit.output(
        "species", "estimated spawning biomass (B_est)", "g", saved=True, amount=True
    )
    share = kit.output("species", "share of the full harvest (H)", "1")

    _stream = 2

    def initialize(self) -> None:
        Drawing.initialize(self)
        Spawners.initialize(self)
        kit.unused(self, "autocorrelation", "the estimate's error is 0", self.error == 0)

    @kit.after_initialize
    def _assess_the_start(self, rates: Any) -> None:
        # Not in initialize, which also runs with only some inputs, to find the gears' names.
        if (wrong := self.limit > self.trigger).any():
            raise ValueError(f"limit is above trigger for {self.names[wrong.argmax()]}")
        rates.evaluate()
        for s in range(len(self.first)):
            # A continued run has this year's value, which must keep even its last bit.
            found = spawners(self, s)
            if not self.ssb[s] or (is_new_year(self) and abs(found - self.ssb[s]) > 1e-12 * found):
                self.ssb[s] = found

    @xs.runtime(args=("step_end", "step_delta"))
    @kit.kernel
    def run_step(self, end: float, delta: float) -> None:
        year = this_year(self, end, delta)
        for s in range(len(self.first)):
            estimate = self.ssb[s] * lognormal(self, year, s, self.error[s])
            self.estimate[s], self.share[s] = estimate, 1.0 if estimate >= self.trigger[s] else 0.0
            if self.limit[s] < estimate < self.trigger[s]:
                self.share[s] = (estimate - self.limit[s]) / (self.trigger[s] - self.limit[s])

    @xs.runtime(args=("step_start", "step_end"))
    @kit.kernel
    def finalize_step(self, start: float, end: float) -> None:
        if kit.once_a_year(start, end):
            for s in range(len(self.first)):
                self.ssb[s] = spawners(self, s)


@xs.process
class QuotaRule(Rule):
    """Sets each year's quota to a share of the estimated spawning biomass.

    $$ C = h H B_{est} $$

    - $C$ is the `quota`, and $h$ is the `harvest_rate`. A species without one gets no quota.
    - $B_{est}$ is the estimate, and $H$ falls from 1 at `trigger` to 0 at `limit`, as in
      `management.Rule`.
    """

    harvest_rate = kit.by_species(
        kit.UNSET, "quota over spawning biomass, above the trigger (h)", "yr-1", gaps=True
    )
    quota = kit.term("quota", "this year's quota (C)", "g yr-1", saved=True)

    def initialize(self) -> None:
        super().initialize()
        for name in ("trigger", "limit"):
            kit.unused(self, name, "that species has no harvest_rate", np.isnan(self.harvest_rate))

    @kit.after_initialize
    def _require_a_rate(self, rates: Any) -> None:
        if not kit.is_set(self.harvest_rate):
            raise ValueError("give a harvest_rate for at least one species")

    @xs.runtime(args=("step_end", "step_delta"))
    @kit.kernel
    def run_step(self, end: float, delta: float) -> None:
        Rule.run_step(self, end, delta)
        for s in range(len(self.first)):
            rate = self.harvest_rate[s]
            self.quota[s] = inf if isnan(rate) else rate * self.share[s] * self.estimate[s]


@xs.process
class EffortRule(Rule):
    """Lowers each year's effort on the stocks that are estimated to be small.

    $$ X = H X_0 $$

    - $X$ is the effort on a species, and $X_0$ is the `effort` that `fishing.Quota` was given.
    - $H$ falls from 1 at `trigger` to 0 at `limit`, as in `management.Rule`.
    """

    share = kit.term("effort_factor", "share of the full effort (H)", "1", saved=True)
