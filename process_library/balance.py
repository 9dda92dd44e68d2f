"""Adds up all the terms into the consumers' rate of change."""

from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics import budget as _budget
from process_library.kit._hooks import note_doubts
from process_library.kit._spec import STATE_CHANGE, specified

__all__ = ["Balance"]

_CUT_OFF = 0.05  # the share of a species that may be missing above its last class
_STRAY = 1e-9  # of a species' biomass a year: less, if it is gone by the end, came of a nudge


@xs.process
class Balance(kit.Sized):
    r"""Adds up growth, deaths and recruitment into the change of each class.

    $$ dN_k / dt = Γ_k + J^{up}_{k-1} N_{k-1} - Λ_k N_k $$

    $$ Γ_k = J^{down}_{k+1} N_{k+1} + R + M_k, \quad Λ_k = μ_k + J^{out}_k + J^{down}_k $$

    - $N_k$ is the number of a species' individuals in class $k$.
    - $Γ_k$ is the `source`. It holds the recruits $R$ only in the egg class.
    - $M_k$ is the sum of the group `arrivals`, which is negative where more leave than join.
    - $Λ_k$ is the `loss`, and $μ_k$ is the sum of the group `mortality`. Where that sum is
      negative, it counts in the source.
    - $J^{up}$, $J^{out}$ and $J^{down}$ are the rates of moving between classes, from the
      `transport` process. In the last class, the `large_animals` process replaces $J^{out}$.

    A boundary such as `plankton.Blended` may blend this change with a relaxation of its own.
    """

    loss = kit.output(
        kit.SPECTRA, "rate of leaving a class for any reason (Λ)", "yr-1", global_name="loss"
    )
    source = kit.output(
        kit.SPECTRA, "arrivals other than by growth (Γ)", "yr-1", global_name="source"
    )
    weight = kit.output(
        "size", "share of the change that the ecology governs", "1", global_name="blend_weight"
    )
    change = kit.output(kit.SPECTRA, "rate of change of abundance", "yr-1", global_name="change")
    budget = specified(
        xs.on_demand(
            ("species", "budget_term"),
            description="terms of the change in biomass",
            attrs={"units": "g yr-1"},
        ),
        saved_with=((STATE_CHANGE,), ("_flows", "plankton_classes")),
        amount=True,
    )

    abundance = xs.global_ref("abundance")
    names = xs.global_ref("species")
    traits = xs.global_ref("traits")
    leaving = xs.global_ref("leaving")
    rising = xs.global_ref("rising")
    sinking = xs.global_ref("sinking")
    exit_rate = xs.global_ref("exit_rate")
    deaths = xs.group("mortality")
    gains = xs.group("mass_gain")
    losses = xs.group("mass_loss")
    recruits = xs.group("recruitment")
    recruit_factors = xs.group("_recruitment_factor")
    arrivals = xs.group("arrivals")
    blend_weights = xs.group("blend_weight")
    blend_inflows = xs.group("blend_inflow")
    blend_outflows = xs.group("blend_outflow")

    @budget.compute
    def _terms(self) -> np.ndarray:
        return _budget.budget(self)

    def initialize(self) -> None:
        self._blended = bool(list(self.blend_weights))
        self.weight[:] = 1.0
        self._strays, self._stray_grams = np.zeros((2, len(self.first)))

    @kit.kernel
    def run_step(self) -> None:
        n = self.abundance
        for s in range(len(self.first)):
            egg, last = self.first[s], self.stop[s] - 1
            joining = self.sinking[s, egg + 1] * n[s, egg + 1]
            for recruits in self.recruits:
                joining += recruits[s] * kit.product(self.recruit_factors, s)
            _add_up(self, s, egg, self.leaving[s, egg], 0.0, joining)
            for i in kit.classes(egg + 1, last):
                below, above = kit.shifted(i, -1), kit.shifted(i, 1)
                grown = self.rising[s, below] * n[s, below]
                sunk = self.sinking[s, above] * n[s, above]
                _add_up(self, s, i, self.leaving[s, i], grown, sunk)
            grown = self.rising[s, last - 1] * n[s, last - 1]
            _add_up(self, s, last, self.exit_rate[s], grown, 0.0)
            for arrivals in self.arrivals:
                for j in range(len(self.mass)):
                    grams = arrivals[s, j] * self.mass[j]
                    if not egg <= j <= last and grams > self._stray_grams[s]:
                        self._strays[s], self._stray_grams[s] = self.mass[j], grams

    def finalize(self) -> None:
        # The papers' models end their spectrum on purpose.
        is_cut = "w_max" in self.traits and not self._blended and (self.exit_rate > 0).any()
        note_doubts(self, (self._cut_off() if is_cut else []) + self._lost_arrivals())

    def _lost_arrivals(self) -> list[str]:
        if not list(self.arrivals):
            return []
        classes = np.arange(len(self.mass))
        outside = (classes < self.first[:, None]) | (classes >= self.stop[:, None])
        is_lost = self._stray_grams > _STRAY * (self.abundance @ self.mass)
        for arrivals in self.arrivals:
            is_lost |= (outside & (arrivals > 0)).any(axis=1)
        return [
            f"arrivals of {self.names[s]} at {self._strays[s]:.3g} g are lost, as its classes go "
            f"from {self.mass[self.first[s]]:.3g} to {self.mass[self.stop[s] - 1]:.3g} g. Keep "
            "them within kit.occupied"
            for s in np.flatnonzero(is_lost)
        ]

    def _cut_off(self) -> list[str]:
        """Those that grow out would live on for 1 / μ years, or for ten at most."""
        last = np.arange(len(self.stop)), self.stop - 1
        deaths = np.maximum(self.loss[last] - self.exit_rate - self.sinking[last], 0.1)
        missing = self.exit_rate * self.abundance[last] * self.mass[last[1]] / deaths
        return [
            f"so many {self.names[s]} grow out of its last class ({self.mass[last[1][s]]:.3g} g) "
            f"and are lost that its biomass is over {_CUT_OFF:.0%} too low. If that is not "
            "meant, raise its w_max and extend the grid"
            for s in np.flatnonzero(missing > _CUT_OFF * (self.abundance @ self.mass + missing))
        ]


def _add_up(self: Balance, s: int, i: Any, leaving: Any, grown: Any, source: Any) -> None:
    n = self.abundance[s, i]
    # An implicit step would multiply all that grows through a class by a negative mortality.
    mortality = kit.summed(self.deaths, s, i)
    deaths = kit.positive(mortality)
    loss, source = deaths + self.sinking[s, i] + leaving, source + (deaths - mortality) * n
    source = source + kit.summed(self.arrivals, s, i)
    if self._blended:
        weight, outflow = 1.0, 0.0
        for factor in self.blend_weights:
            weight = weight * factor[i]
        for rate in self.blend_outflows:
            outflow = outflow + rate[i]
        self.weight[i] = weight
        loss, grown = weight * loss + outflow, weight * grown
        source = weight * source + kit.summed(self.blend_inflows, s, i)
    self.loss[s, i], self.source[s, i] = loss, source
    self.change[s, i] = source + grown - loss * n
