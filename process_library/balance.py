"""Adds up all the terms into the consumers' rate of change."""

import xsimlab as xs

from process_library._kernel import kernel
from process_library._loops import add_terms, occupied
from process_library._sized import Sized
from process_library._variables import SPECTRA, output

__all__ = ["Balance"]


@xs.process
class Balance(Sized):
    """dn_i/dt = source_i + rising_(i-1) n_(i-1) - loss_i n_i.

    The loss holds deaths and moves to other classes; the source holds recruits and arrivals
    from above. A boundary may blend the result with a relaxation of its own.
    """

    mortality = output(SPECTRA, "total mortality", "yr-1")
    loss = output(SPECTRA, "rate of leaving a class for any reason", "yr-1", global_name="loss")
    source = output(SPECTRA, "arrivals other than by growth", "yr-1", global_name="source")
    weight = output("size", "share of the change that the ecology governs", "1", global_name="blend_weight")
    change = output(SPECTRA, "rate of change of abundance", "yr-1", global_name="change")

    abundance = xs.global_ref("abundance")
    leaving = xs.global_ref("leaving")
    rising = xs.global_ref("rising")
    sinking = xs.global_ref("sinking")
    exit_rate = xs.global_ref("exit_rate")
    deaths = xs.group("mortality")
    recruits = xs.group("recruitment")
    blend_weights = xs.group("blend_weight")
    blend_inflows = xs.group("blend_inflow")
    blend_outflows = xs.group("blend_outflow")

    def initialize(self) -> None:
        self.weight[:] = 1.0
        self._blended = bool(list(self.blend_weights))

    @kernel
    def run_step(self) -> None:
        n = self.abundance
        add_terms(self, self.mortality, self.deaths)
        for s in range(len(self.first)):
            egg, last = self.first[s], self.stop[s] - 1
            for i in occupied(self, s):
                self.loss[s, i] = self.mortality[s, i] + self.sinking[s, i] + self.leaving[s, i]
            self.loss[s, last] = self.mortality[s, last] + self.sinking[s, last] + self.exit_rate[s]
            for j in range(last - egg):
                self.source[s, egg + j] = self.sinking[s, egg + j + 1] * n[s, egg + j + 1]
            self.source[s, last] = 0.0
            for recruits in self.recruits:
                self.source[s, egg] += recruits[s]
        if self._blended:
            _blend(self)
        for s in range(len(self.first)):
            egg = self.first[s]
            self.change[s, egg] = self.source[s, egg] - self.loss[s, egg] * n[s, egg]
            for j in range(self.stop[s] - egg - 1):
                i = egg + j + 1
                grown = self.weight[i] * self.rising[s, egg + j] * n[s, egg + j]
                self.change[s, i] = self.source[s, i] + grown - self.loss[s, i] * n[s, i]


def _blend(self: Balance) -> None:
    for i in range(len(self.weight)):
        self.weight[i] = 1.0
    for weight in self.blend_weights:
        for i in range(len(self.weight)):
            self.weight[i] *= weight[i]
    for s in range(len(self.first)):
        for i in occupied(self, s):
            self.loss[s, i] *= self.weight[i]
            self.source[s, i] *= self.weight[i]
        for inflow in self.blend_inflows:
            for i in occupied(self, s):
                self.source[s, i] += inflow[s, i]
        for outflow in self.blend_outflows:
            for i in occupied(self, s):
                self.loss[s, i] += outflow[i]
