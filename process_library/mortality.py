"""Deaths from causes other than predation and fishing."""

from math import inf
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit

__all__ = [
    "Allometric",
    "Background",
    "DensityDependent",
    "Mortality",
    "Prescribed",
    "SignedBackground",
    "Starvation",
]


@kit.base
@xs.process
class Mortality(kit.Sized):
    """The base of every background mortality.

    A subclass provides `rate`, the mortality $μ_b$. It should multiply that by the temperature
    factor $A$ and by $A_μ$, the product of the group `mortality_factor`.
    """

    rate = kit.term("mortality", "background mortality (μ_b)", "yr-1")

    rate_factors = xs.group("rate_factor")
    mortality_factors = xs.group("mortality_factor")


def _factor(self: Mortality, s: int, i: Any) -> Any:
    return kit.product(self.rate_factors, s, i) * kit.product(self.mortality_factors, s, i)


@xs.process
class DensityDependent(Mortality):
    r"""Mortality rises with the number of individuals of the same species and size.

    $$ μ_b = A A_μ μ_u w^d u, \quad u = N w / Δw $$

    - $μ_b$ is the mortality in the class of mass $w$ and width $Δw$, which holds $N$
      individuals.
    - $u$ is the species' own number per unit of $\ln w$.
    - $μ_u$ is `coefficient` and $d$ is `exponent`.
    - $A$ is the temperature factor, and $A_μ$ the product of the group `mortality_factor`.
    """

    coefficient = kit.by_species(
        80.0, "mortality per unit density at 1 g (μ_u)", "m3 yr-1", amount="inverse"
    )
    exponent = kit.exponent(0.82, "exponent of the mortality (d)")

    abundance = xs.global_ref("abundance")
    width = xs.global_ref("width")

    _process_facts = {"table_dims": {"_shape": kit.SPECTRA}}

    def initialize(self) -> None:
        self._shape = self.mass ** self.exponent[:, None] * (self.mass / self.width)

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            coefficient = self.coefficient[s]
            for i in kit.occupied(self, s):
                scale = coefficient * _factor(self, s, i)
                self.rate[s, i] = scale * self._shape[s, i] * self.abundance[s, i]


@xs.process
class Allometric(Mortality):
    """Mortality is a power of body mass.

    $$ μ_b = A A_μ μ_1 w^d $$

    - $μ_b$ is the mortality at mass $w$.
    - $μ_1$ is `coefficient` and $d$ is `exponent`.
    - $A$ is the temperature factor, and $A_μ$ the product of the group `mortality_factor`.
    """

    coefficient = kit.by_species(1.0, "mortality at 1 g (μ_1)", "yr-1")
    exponent = kit.exponent(-0.25, "exponent of the mortality (d)")

    _process_facts = {"table_dims": {"_shape": kit.SPECTRA}}

    def initialize(self) -> None:
        self._shape = self.mass ** self.exponent[:, None]

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            coefficient = self.coefficient[s]
            for i in kit.occupied(self, s):
                self.rate[s, i] = coefficient * _factor(self, s, i) * self._shape[s, i]


@xs.process
class Prescribed(Mortality):
    """Mortality follows any curve that you give.

    $$ μ_b = A A_μ μ_0(w) $$

    - $μ_b$ is the mortality at mass $w$.
    - $μ_0$ is `curve`: a number, an array or a function of mass.
    - $A$ is the temperature factor, and $A_μ$ the product of the group `mortality_factor`.
    """

    curve = kit.curve(0.5, "mortality by size (μ_0)", "yr-1")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            for i in kit.occupied(self, s):
                self.rate[s, i] = _factor(self, s, i) * self.curve[s, i]


@xs.process
class Starvation(kit.Sized):
    """Individuals die when their food does not cover their maintenance.

    $$ μ_s = c M_{unpaid} / w $$

    - $μ_s$ is the starvation mortality at mass $w$.
    - $M_{unpaid}$ is the `deficit` that the `growth` process reports, in grams a year.
    - $c$ is `coefficient`. At 1, the biomass that dies equals the deficit.

    Add this process under the key `starvation`, beside the `mortality` process.
    """

    coefficient = kit.by_species(1.0, "biomass that dies per gram of deficit (c)", "1")

    rate = kit.term("mortality", "starvation mortality (μ_s)", "yr-1")

    deficit = xs.global_ref("deficit")

    _process_facts = {"table_dims": {"_per_gram": ("size",)}}

    def initialize(self) -> None:
        self._per_gram = 1 / self.mass

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            scale = self.coefficient[s]
            for i in kit.occupied(self, s):
                self.rate[s, i] = scale * self.deficit[s, i] * self._per_gram[i]


def _curve(minimum: float) -> Any:
    return kit.curve(
        kit.UNSET,
        "mortality by size",
        "yr-1",
        static=True,
        minimum=minimum,
        replaces=("constant", "coefficient", "exponent"),
        gaps="rows",
    )


@xs.process
class Background(Allometric):
    """Mortality is a constant for each species, plus a power of body mass.

    $$ μ_b = A A_μ (μ_0 + μ_1 w^d) $$

    - $μ_b$ is the mortality at mass $w$.
    - $μ_0$ is `constant`, the trait `z0`.
    - $μ_1$ is `coefficient`, the trait `z_ext`, and $d$ is `exponent`.
    - $A$ is the temperature factor, and $A_μ$ the product of the group `mortality_factor`.

    If you give `curve`, it replaces $μ_0 + μ_1 w^d$.
    """

    constant = kit.by_species(0.2, "mortality at any size (μ_0)", "yr-1", trait="z0")
    coefficient = kit.by_species(
        0.0, "size-dependent mortality at 1 g (μ_1)", "yr-1", trait="z_ext"
    )
    exponent = kit.exponent(-1 / 3, "exponent of the mortality (d)", "d")
    curve = _curve(minimum=0.0)

    def initialize(self) -> None:
        super().initialize()
        has_curve = ~np.isnan(self.curve[:, 0])
        self._given = bool(has_curve.all())
        if self._given:
            self._shape = self.curve
        elif has_curve.any():
            self._shape[has_curve] = self.curve[has_curve]
            self.constant[has_curve], self.coefficient[has_curve] = 0.0, 1.0

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            constant, coefficient = self.constant[s], self.coefficient[s]
            if self._given:
                constant, coefficient = 0.0, 1.0
            for i in kit.occupied(self, s):
                self.rate[s, i] = _factor(self, s, i) * (constant + coefficient * self._shape[s, i])


@xs.process
class SignedBackground(Background):
    """Mortality is that of `mortality.Background`, but a given `curve` may be negative.

    $$ μ_b = A A_μ μ(w) $$

    - $μ_b$ is the mortality at mass $w$, and $μ$ is `curve`.
    - $A$ is the temperature factor, and $A_μ$ the product of the group `mortality_factor`.

    A scale-invariant model chooses $μ$ so that it adds up with predation to a power law. It is
    negative wherever predation alone exceeds that.
    """

    curve = _curve(minimum=-inf)
