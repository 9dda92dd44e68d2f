"""Deaths by being eaten."""

import xsimlab as xs

from process_library._kernel import kernel
from process_library._loops import occupied
from process_library._sized import Sized
from process_library._sums import Plan, run_jobs, spans
from process_library._variables import term

__all__ = ["FromFeeding"]


@xs.process
class FromFeeding(Sized):
    """Prey lose what predators eat: μ_kj = Σ_s θ_sk Σ_i φ_sij clearance_si n_si."""

    mortality = term("mortality", "predation mortality", "yr-1")
    plankton_mortality = term("plankton_mortality", "predation mortality of plankton", "yr-1")

    abundance = xs.global_ref("abundance")
    clearance = xs.global_ref("clearance")
    weights = xs.global_ref("preference")
    overlap = xs.global_ref("overlap")

    def initialize(self) -> None:
        count, classes = len(self.first), len(self.mass)
        ranges, whole = spans(self.first, self.stop), [(0, classes)]
        plan = Plan(classes)
        cleared, pressure, deaths = plan.spectra(count), plan.spectra(count), plan.spectra(count + 1)
        reach = plan.weigh(pressure, self.weights.transposed(), cleared, ranges, whole * count)
        plan.mix(deaths, self.overlap.T, pressure, reach, ranges + whole)
        self._work, self._jobs = plan.build()
        self._cleared, self._sums = plan.view(cleared, count), plan.view(deaths, count + 1)

    @kernel
    def run_step(self) -> None:
        count = len(self.first)
        for s in range(count):
            for i in occupied(self, s):
                self._cleared[s, i] = self.clearance[s, i] * self.abundance[s, i]
        run_jobs(self._work, self._jobs)
        for s in range(count):
            for i in occupied(self, s):
                self.mortality[s, i] = self._sums[s, i]
        for i in range(len(self.mass)):
            self.plankton_mortality[i] = self._sums[count, i]
