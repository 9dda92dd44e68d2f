"""Deaths that leave corpses for the detritus. The plankton dies by the pelagic rates too."""

from typing import Any

import xsimlab as xs

from process_library import kit

__all__ = ["Allometric", "Senescence"]


@xs.process
class _WithCorpses(kit.Sized):
    rate = kit.term("mortality", "mortality that leaves corpses", "yr-1")
    corpses = kit.output(
        "species",
        "corpses, with the plankton's among the pelagic",
        "g yr-1",
        groups="_remains",
        amount=True,
    )

    abundance = xs.global_ref("abundance")
    plankton = xs.global_ref("plankton_abundance")
    on_seabed = xs.global_ref("on_seabed")
    rate_factors = xs.group("rate_factor")


def _dead_plankton(self: Any, s: int) -> float:
    """Grams a year, at a coefficient of 1."""
    if self.on_seabed[s]:
        return 0.0
    dead = 0.0
    for i in kit.classes(0, len(self.mass)):
        dead += self._grams[s, i] * self.plankton[i]
    # A factor that differs by size is known only where the species lives.
    return kit.total(dead) * kit.product(self.rate_factors, s, self.first[s])


@xs.process
class Allometric(_WithCorpses):
    r"""Mortality is a power of body mass, and the corpses go to the detritus.

    $$ μ_b = A A_μ μ_1 w^d, \quad B_{dead} = \sum_w μ_b w N $$

    - $μ_b$ is the mortality in the class of mass $w$, which holds $N$ individuals.
    - $μ_1$ is `coefficient` and $d$ is `exponent`.
    - $A$ is the temperature factor, and $A_μ$ the product of the group `mortality_factor`.
    - $B_{dead}$ is `corpses`, in grams a year.

    The pelagic corpses also include the plankton $P$, as $\sum_w A μ_1 w^d w P$. This does not
    deplete the plankton.
    """

    coefficient = kit.by_species(0.2, "mortality at 1 g (μ_1)", "yr-1")
    exponent = kit.exponent(-0.25, "exponent of the mortality (d)")

    mortality_factors = xs.group("mortality_factor")

    def initialize(self) -> None:
        self._shape = self.mass ** self.exponent[:, None]
        self._grams = self._shape * self.mass

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            coefficient, dead = self.coefficient[s], 0.0
            for i in kit.occupied(self, s):
                factor = kit.product(self.rate_factors, s, i)
                scale = coefficient * factor * kit.product(self.mortality_factors, s, i)
                self.rate[s, i] = scale * self._shape[s, i]
                dead += scale * self._grams[s, i] * self.abundance[s, i]
            self.corpses[s] = kit.total(dead) + coefficient * _dead_plankton(self, s)


@xs.process
class Senescence(_WithCorpses):
    r"""Mortality rises with size as animals grow old, and the corpses go to the detritus.

    $$ μ_{old} = μ_{ref} (w / w_{ref})^d, \quad B_{dead} = \sum_w A μ_{old} w N $$

    - $μ_{old}$ is the mortality in the class of mass $w$, which holds $N$ individuals.
    - $μ_{ref}$ is `coefficient`, $w_{ref}$ is `reference_mass` and $d$ is `exponent`.
    - $B_{dead}$ is `corpses`, in grams a year. As in DBPM, the temperature factor $A$
      multiplies the corpses but not the mortality.

    The pelagic corpses also include the plankton $P$, as $\sum_w A μ_{old} w P$. This does not
    deplete the plankton.
    """

    coefficient = kit.by_species(0.2, "mortality at the reference mass (μ_ref)", "yr-1")
    reference_mass = kit.by_species(1e3, "reference mass (w_ref)", "g", static=True, strict=True)
    exponent = kit.exponent(0.3, "exponent of the mortality (d)")

    def initialize(self) -> None:
        self._shape = (self.mass / self.reference_mass[:, None]) ** self.exponent[:, None]
        self._grams = self._shape * self.mass

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            coefficient, dead = self.coefficient[s], 0.0
            for i in kit.occupied(self, s):
                self.rate[s, i] = coefficient * self._shape[s, i]
                factor = kit.product(self.rate_factors, s, i)
                dead += factor * self._grams[s, i] * self.abundance[s, i]
            self.corpses[s] = coefficient * (kit.total(dead) + _dead_plankton(self, s))
