"""Deaths by being eaten."""

import xsimlab as xs

from process_library._kernel import kernel
from process_library._loops import classes, occupied, total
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
    unresolved_weights = xs.global_ref("unresolved_preference")
    overlap = xs.global_ref("overlap")

    def initialize(self) -> None:
        count, length = len(self.first), len(self.mass)
        ranges, whole = spans(self.first, self.stop), [(0, length)]
        plan = Plan(length)
        cleared, pressure, deaths = (
            plan.spectra(count),
            plan.spectra(count),
            plan.spectra(count + 1),
        )
        reach = plan.weigh(pressure, self.weights.transposed(), cleared, ranges, whole * count)
        if count > 1:
            plan.mix(deaths, self.overlap.T, pressure, reach, ranges + whole)
        self._work, self._jobs = plan.build()
        self._cleared, self._pressure = plan.view(cleared, count), plan.view(pressure, count)
        self._deaths = plan.view(deaths, count + 1)

    @kernel
    def run_step(self) -> None:
        count, unresolved = len(self.first), 0.0
        for s in range(count):
            pressure = 0.0
            for i in occupied(self, s):
                cleared = self.clearance[s, i] * self.abundance[s, i]
                self._cleared[s, i] = cleared
                pressure += cleared * self.unresolved_weights[s, i]
            unresolved += total(pressure)
        run_jobs(self._work, self._jobs)
        # One species needs no mixing, only its two overlaps.
        sums, row = (self._pressure, 0) if count == 1 else (self._deaths, count)
        own, plankton = (self.overlap[0, 0], self.overlap[0, 1]) if count == 1 else (1.0, 1.0)
        for s in range(count):
            for i in occupied(self, s):
                self.mortality[s, i] = own * sums[s, i]
        for i in classes(0, len(self.mass)):
            self.plankton_mortality[i] = plankton * sums[row, i]
        self.plankton_mortality[0] += unresolved
