"""Deaths by being eaten, in the water and on the seabed."""

from math import inf

import xsimlab as xs

from process_library import kit

__all__ = ["TwoHabitats"]


@xs.process
class TwoHabitats(kit.Sized):
    r"""Predators kill pelagic prey and benthos in proportion to their search in each habitat.

    $$ μ_{p,pelagic}(w_p) = (1 - ω) \sum_w φ(w, w_p) C(w) N(w) $$

    $$ μ_{p,benthic}(w_p) = ω \sum_w φ(w, w_p) C(w) N(w) w^{n_x} $$

    - $μ_p$ is the predation mortality at mass $w_p$. Plankton dies at the pelagic rate, unless
      it is prescribed.
    - $ω$ is the share of the search that is spent on the seabed, from the `habitat` process.
    - $N$ is the number of pelagic predators at mass $w$. $φ$ is their preference, and $C$ the
      volume that each clears in a year.
    - $n_x$ is `excess_exponent`. A predator kills $w^{n_x}$ times the benthos that it eats.

    The group `availability_factor` multiplies both rates, but not the plankton's.

    If `spare_eggs` is 1, the egg class of the benthos is eaten but does not die of it. The
    benthos loses exactly what is eaten only if both inputs are 0.
    """

    excess_exponent = kit.parameter(
        0.0, "exponent of the excess kills of benthos (n_x)", "1", static=True, minimum=-inf
    )
    spare_eggs = kit.parameter(
        0, "whether benthic eggs survive being eaten (1 or 0)", "1", integer=True, maximum=1
    )

    mortality = kit.term("mortality", "predation mortality (μ_p)", "yr-1")
    plankton_mortality = kit.term(
        "plankton_mortality", "predation mortality of plankton, unless that is prescribed", "yr-1"
    )

    abundance = xs.global_ref("abundance")
    clearance = xs.global_ref("clearance")
    weights = xs.global_ref("preference")
    share = xs.global_ref("seabed_share")
    forced_plankton = xs.group("_forced_plankton")
    availability_factors = xs.group("availability_factor")

    def initialize(self) -> None:
        self._excess = self.mass**self.excess_exponent
        self._depletes = not list(self.forced_plankton)
        predators, benthos = zip(self.first, self.stop, strict=True)
        pelagic = (0, len(self.mass)) if self._depletes else predators
        self._work, self._jobs, self._cleared, self._sums = kit.plan_sums(
            self.weights, 0, given=[predators, predators], wanted=[pelagic, benthos], by_prey=True
        )

    @kit.kernel
    def run_step(self) -> None:
        share = self.share
        for i in kit.occupied(self, 0):
            cleared = self.clearance[0, i] * self.abundance[0, i]
            self._cleared[0, i] = (1.0 - share) * cleared
            self._cleared[1, i] = share * cleared * self._excess[i]
        kit.run_sums(self._work, self._jobs)
        for s in range(2):
            for i in kit.occupied(self, s):
                reach = kit.product(self.availability_factors, 0, s, i)
                self.mortality[s, i] = reach * self._sums[s, i]
        if self.spare_eggs:
            self.mortality[1, self.first[1]] = 0.0
        if self._depletes:
            for i in kit.classes(0, len(self.mass)):
                self.plankton_mortality[i] = self._sums[0, i]
