"""Fishing whose effort follows from the catch that is allowed."""

from math import inf, isnan
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics.years import SLACK, Yearly, is_new_year, this_year
from process_library.fishing._by_effort import Gears
from process_library.kit._hooks import note_doubts
from process_library.kit._spec import specified

_MOST_F = 5.0  # yr-1, if max_f is unset
_MISS = 1e-6  # of a year's quota
_NOISE = 2e-7  # of a step's catch: what the solver's search leaves is no debt


def _account(description: str) -> Any:
    return kit.state("species", description, "g", default=0.0, signed=True, amount=True)


@xs.process
class Quota(Gears, Yearly):
    r"""Gears whose effort is raised or lowered so that they take a yearly catch of each species.

    $$ F_i(w) = \sum_g m_{gi} X_g Q_{gi} S_{gi}(w), \quad Y_i = C_i + A_i / τ $$

    - $F$, $X$, $Q$ and $S$ are as in `fishing.Gears`, so `effort` shares a quota among the gears.
    - $m$ is the `multiplier` with which a step takes the yield $Y$ that is allowed. It is 1 for a
      species without a quota.
    - $C$ is the least of `quota` and the terms of the group `quota`, which a rule gives.
    - $A$ is the `arrears`, and $τ$ is the time left in the year.

    The group `effort_factor` allows a species that share of the yield at the given effort.

    If `stop_at` is "each", every species has multipliers of its own. With "first" or "last" a gear
    has one for all species, and so fills the first or the last quota among those that it catches.

    No class is fished harder than `max_f`. If that is unset it is 5 a year, or the given effort's
    $F$ if that is more, and you are warned of a quota that is out of reach.
    """

    quota = kit.by_species(inf, "catch allowed in a year (C)", "g yr-1", infinite=True, amount=True)
    stop_at = kit.parameter(
        "each", "quota that stops a gear", "1", static=True, choices=("each", "first", "last")
    )
    max_f = kit.by_species(kit.UNSET, "highest fishing mortality", "yr-1", gaps=True)

    arrears = _account("quota so far this year, less the catch (A)")
    shortfall = _account("last year's quota, less its catch")

    missed_years = kit.output("species", "years of this run that missed the quota", "1", saved=True)
    multiplier = kit.output(("gear", "species"), "factor on the effort (m)", "1", saved=True)
    response = kit.output("species", "catch of the step, over that at its first yield", "1")
    step_catch = specified(
        kit.integral_of("catch", "catch in this step", "g", deaths="mortality"), response="response"
    )

    quotas = xs.group("quota")
    effort_factors = xs.group("effort_factor")

    _process_facts = {"is_scenario": True}

    def initialize(self) -> None:
        super().initialize()
        if list(self.effort_shares):
            raise ValueError(
                "fishing.Quota takes its quota in each cell, so no fleet can move its effort. Use "
                "fishing.Gears"
            )
        self._is_mixed, self._is_last = self.stop_at != "each", self.stop_at == "last"
        self._peak = np.zeros(self.selectivity.shape[:2])
        self._quota, self._allowed, self._most = np.zeros((3, len(self.first)))
        self._is_bound, self._fell_short = np.zeros((2, len(self.first)))
        self._level, self._ceiling = np.zeros((2, len(self.gear)))
        self.response[:] = 1.0

    @kit.after_initialize
    def _find_the_peaks(self, rates: Any) -> None:
        # Only now, as a subclass may shape the selectivity in its own initialize.
        for s, (first, stop) in enumerate(zip(self.first, self.stop, strict=True)):
            self._peak[:, s] = self.selectivity[:, s, first:stop].max(axis=1)

    @xs.runtime(args=("step_end", "step_delta"))
    @kit.kernel
    def run_step(self, end: float, delta: float) -> None:
        Gears.run_step(self)
        this_year(self, end, delta)
        count = len(self.first)
        for s in range(count):
            _allow(self, s)
        together = count if self._is_mixed else 1
        for s in range(0, count, together):
            _share_out(self, s, s + together)
        for s in range(count):
            self.catch[s] = 0.0
            for g in range(len(self.effort)):
                scale = self.multiplier[g, s] * self.effort[g] * self.catchability[g, s]
                selected = self.selectivity[g]
                for i in kit.occupied(self, s):
                    mortality = scale * selected[s, i]
                    self.mortality[s, i] = mortality + self.mortality[s, i] if g else mortality
                self.gear_catch[g, s] *= self.multiplier[g, s]
                self.catch[s] += self.gear_catch[g, s]

    @xs.runtime(args=("step_start", "step_end", "step_delta", "sim_end"))
    @kit.kernel
    def finalize_step(self, start: float, end: float, delta: float, last: float) -> None:
        closes = kit.once_a_year(start, end)
        for s in range(len(self.first)):
            arrears = 0.0 if is_new_year(self) else self.arrears[s]
            if self._quota[s] < inf:
                arrears += self._quota[s] * delta - self.step_catch[s]
            if abs(arrears) <= _NOISE * self.step_catch[s]:
                arrears = 0.0
            missed = abs(arrears) > _MISS * (self._quota[s] if self._quota[s] < inf else 0.0)
            if (closes or end > last - SLACK) and missed and arrears > 0 and isnan(self.max_f[s]):
                self._fell_short[s] += self._is_bound[s]
            if closes:
                self.shortfall[s], arrears = arrears, 0.0
                self.missed_years[s] += missed
            # Each step finds its response afresh, so that a continued run equals a whole one.
            self.arrears[s], self.step_catch[s], self.response[s] = arrears, 0.0, 1.0

    def finalize(self) -> None:
        names = ", ".join(self.names[s] for s in np.flatnonzero(self._fell_short))
        doubt = (
            f"the quota of {names} was not taken, as the stock is too small or no gear has effort "
            "and catchability for it. See the outputs shortfall and missed_years, and give max_f "
            "if you expect this"
        )
        note_doubts(self, [doubt] if names else [])


def _allow(self: Quota, s: int) -> None:
    """Find a species' allowed yield at the present numbers, and its highest multiplier."""
    quota, usual_f, limited = self.quota[s], 0.0, inf
    for term in self.quotas:
        if not term[s] >= 0.0:
            raise ValueError("a term of the group 'quota' is negative or NaN; give inf for none")
        quota = min(quota, term[s])
    for _ in self.effort_factors:
        limited = kit.product(self.effort_factors, s) * self.catch[s]
    paced = quota + (0.0 if is_new_year(self) else self.arrears[s] / self.year_left)
    self._quota[s], self._allowed[s] = quota, min(max(paced, 0.0) / self.response[s], limited)
    for g in range(len(self.effort)):
        usual_f += self.effort[g] * self.catchability[g, s] * self._peak[g, s]
    most_f = max(_MOST_F, usual_f) if isnan(self.max_f[s]) else self.max_f[s]
    self._most[s] = most_f / usual_f if usual_f > 0.0 else inf


def _share_out(self: Quota, low: int, high: int) -> None:
    """Give each gear one multiplier for these species.

    The gears move together until a quota is filled. Those that catch its species stay there, and
    the others go on. A level of -1 marks a gear that still moves.
    """
    level, ceiling, gears = self._level, self._ceiling, range(len(self.effort))
    for g in gears:
        level[g], ceiling[g] = -1.0, inf
        for s in range(low, high):
            if self.catchability[g, s] * self._peak[g, s] > 0.0:
                ceiling[g] = min(ceiling[g], self._most[s])
    for _ in gears:
        s, need = _next_filled(self, low, high)
        if s < 0:
            break
        # A gear that cannot keep up leaves more to the others, whose need must be found again.
        lowest = need
        for g in gears:
            if level[g] < 0.0 and self.gear_catch[g, s] > 0.0:
                lowest = min(lowest, ceiling[g])
        for g in gears:
            if level[g] < 0.0 and self.gear_catch[g, s] > 0.0 and min(ceiling[g], need) == lowest:
                level[g] = lowest
    for s in range(low, high):
        self._is_bound[s] = self.catch[s] <= 0.0
        for g in gears:
            self.multiplier[g, s] = level[g] if level[g] >= 0.0 else min(1.0, ceiling[g])
            if level[g] == ceiling[g] and self.gear_catch[g, s] > 0.0:
                self._is_bound[s] = 1.0


def _next_filled(self: Quota, low: int, high: int) -> tuple[int, float]:
    """Find the species that stops the moving gears next, and at which multiplier. -1 if none."""
    found, best = -1, 0.0
    for s in range(low, high):
        left, moving = self._allowed[s], 0.0
        for g in range(len(self.effort)):
            if self._level[g] < 0.0:
                moving += self.gear_catch[g, s]
            else:
                left -= self._level[g] * self.gear_catch[g, s]
        if moving > 0.0 and left < inf:
            need = max(left, 0.0) / moving
            if found < 0 or (need > best if self._is_last else need < best):
                found, best = s, need
    return found, best
