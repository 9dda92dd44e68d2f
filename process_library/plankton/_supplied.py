"""Plankton that is fed a flow of mass: primary production, or what the consumers lose."""

from dataclasses import replace
from math import inf

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics import own_states
from process_library._numerics.own_states import OwnState
from process_library.kit._hooks import with_own_states
from process_library.kit._spec import STATE_CHANGE
from process_library.plankton._base import Plankton


@xs.process
class Recycling(Plankton, own_states.Rows):
    r"""Any mass that consumers lose becomes plankton at once, so total mass is conserved.

    $$ dP/dt = y B_{back} / w - μ_p P $$

    $$ B_{back} = \sum_w w μ_p P - \sum_i \sum_w w \, dN_i/dt $$

    - $P$ is the plankton in the class of mass $w$, and $μ_p$ is its predation mortality.
    - $y$ is that class's share of the plankton's biomass in the background spectrum. With a
      single class it is 1.
    - $B_{back}$ is `recycled`, in grams a year. It is the plankton that is eaten, less the gain
      in the biomass of the consumers $N_i$.

    So the plankton gets back egestion, maintenance, wasted spawn, the dead, the catch, what
    grows out of the last class, and any loss that you add. The gain of any state that holds
    mass is taken off $B_{back}$, and the group `recycled` is added to it.
    """

    recycled = kit.output((), "mass that returns as plankton (B_back)", "g yr-1", amount=True)

    change = xs.global_ref("change")
    intake = xs.global_ref("intake")  # only growth that is paid for in food can close the loop
    supplies = xs.group("recycled")
    migrants = xs.group("_migrants")
    weight = xs.global_ref("blend_weight")
    state_changes = xs.group(STATE_CHANGE)

    _process_facts = {"table_dims": {"_shares": ("plankton_classes",)}}

    def initialize(self) -> None:
        super().initialize()
        self.closed = True
        self._shares = self._per_gram()

    @with_own_states
    def _follow(self, states: list[OwnState]) -> None:
        linked = own_states.linked_names(states)
        counted = (s for s in states if s.grams is not None or s.name in linked)
        # Of the plankton's own change, only the flows are not yet in the balance.
        states = [replace(s, changes=[], loss_rates=[]) if s.is_plankton else s for s in counted]
        own_states.lay_out(self, states, len(self.mass))

    @kit.kernel
    def run_step(self) -> None:
        self.supply, eaten = kit.summed(self.supplies), 0.0
        for migrants in self.migrants:  # their mass comes from other cells
            for s in range(len(self.first)):
                for j in range(self.first[s], self.stop[s]):
                    self.supply += self.weight[j] * migrants[s, j] * self.mass[j]
        recycled = self.supply - own_states.mass_gained(self, self._own_rows)
        for i in kit.classes(0, self.classes):
            deaths = kit.summed(self.deaths, i)
            self.loss[i] = deaths
            eaten += deaths * self.abundance[i] * self.mass[i]
        for s in range(len(self.first)):
            gained = 0.0
            for i in kit.occupied(self, s):
                gained += self.change[s, i] * self.mass[i]
            recycled -= kit.total(gained)
        recycled += kit.total(eaten)
        self.recycled = recycled
        for i in kit.classes(0, self.classes):
            self.gain[i] = recycled * self._shares[i]


@xs.process
class Production(Plankton):
    """Primary production feeds the plankton, which dies of predation and of other causes.

    $$ dP/dt = y B_{in} / w - (μ_p + A μ_1 w^d) P $$

    - $P$ is the number in the class of mass $w$, and $μ_p$ is its predation mortality.
    - $B_{in}$ is `production`, in grams a year.
    - $y$ is the class's share of the plankton's biomass in the background spectrum. With a
      single class it is 1.
    - $μ_1$ is `mortality`, $d$ is `mortality_exponent`, and $A$ is the temperature factor.

    The plankton starts with `start_biomass`, or on the background spectrum if that is unset.
    """

    production = kit.parameter(107.40125, "primary production (B_in)", "g yr-1", amount=True)
    mortality = kit.parameter(1.0, "other plankton mortality at 1 g (μ_1)", "yr-1")
    mortality_exponent = kit.parameter(
        -0.1, "exponent of plankton mortality (d)", "1", static=True, minimum=-inf
    )
    start_biomass = kit.parameter(
        kit.UNSET, "plankton biomass at the start", "g", static=True, amount=True
    )

    rate_factors = xs.group("rate_factor")

    _process_facts = {"table_dims": {"_shares": ("plankton_classes",), "_shape": ("size",)}}

    def spectrum(self) -> np.ndarray:
        return (
            super().spectrum()
            if np.isnan(self.start_biomass)
            else self.start_biomass * self._per_gram()
        )

    def initialize(self) -> None:
        super().initialize()
        self._shares, self._shape = self._per_gram(), self.mass**self.mortality_exponent

    @kit.kernel
    def run_step(self) -> None:
        scale = self.mortality * kit.product(self.rate_factors)
        for i in kit.classes(0, self.classes):
            self.gain[i] = self.production * self._shares[i]
            self.loss[i] = kit.summed(self.deaths, i) + scale * self._shape[i]
