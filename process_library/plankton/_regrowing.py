"""Plankton that regrows towards a carrying capacity."""

from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library.kit._masses import is_at_most
from process_library.plankton._base import Plankton, classes_reached


@xs.process
class SemiChemostat(Plankton):
    r"""Plankton regrows towards a carrying capacity, the faster the further it is eaten down.

    $$ dP/dt = r (c K - P) - μ_p P $$

    $$ r = A r_0 w^{n - 1}, \quad K = κ w^{-λ} Δw $$

    - $P$ is the number in the class of mass $w$ and width $Δw$, and $μ_p$ is its predation
      mortality.
    - $r_0$ is `regrowth`, and $A$ is the temperature factor. $n$ is `species__scaling`, or 2/3
      without a species table. If you give `regrowth_curve`, it replaces $r_0 w^{n - 1}$.
    - $K$ is the capacity, and also the start. It is the species table's background spectrum, or
      else the community's default start. If you give `capacity`, it replaces $κ w^{-λ}$.
    - $c$ is `level`.

    Unless you give `capacity`, plankton is lighter than `max_mass`. If that is unset, it is 10
    g with a species table, and otherwise the mass of the eggs.
    """

    regrowth = kit.parameter(10.0, "regrowth rate at 1 g (r_0)", "yr-1")
    level = kit.parameter(1.0, "factor on the capacity (c)", "1", strict=True)
    max_mass = kit.parameter(
        kit.UNSET, "upper limit of plankton mass", "g", static=True, strict=True
    )
    regrowth_curve = kit.curve(
        kit.UNSET,
        "regrowth rate by size",
        "yr-1",
        ("size",),
        static=True,
        replaces=("regrowth",),
        groups="_plankton_regrowth",
    )
    capacity = kit.curve(
        kit.UNSET,
        "capacity per gram of body mass",
        "g-1",
        ("size",),
        static=True,
        replaces=("max_mass",),
        groups="_given_plankton",
        amount=True,
    )

    rate_factors = xs.group("rate_factor")

    _process_facts = {
        "table_dims": {"_shape": ("size",)},
        "regrowth": "semichemostat",
        "curve_traits": {"capacity": ("kappa", "decline"), "regrowth_curve": ("scaling",)},
    }

    def extent(self) -> int:
        if kit.is_set(self.capacity):
            return classes_reached(self, self.capacity)
        if np.isnan(self.max_mass) and not self.traits:
            return super().extent()
        if is_at_most(self.max_mass, self.mass[0]):
            raise ValueError(f"max_mass must be above the first class, {self.mass[0]:g} g")
        return int(np.count_nonzero(self._share()))

    def _share(self) -> np.ndarray:
        """The share of each class that is lighter than `max_mass`."""
        top = 10.0 if np.isnan(self.max_mass) else self.max_mass
        return kit.averaged(self, lambda mass: mass < top)

    def spectrum(self) -> np.ndarray:
        if kit.is_set(self.capacity):
            return self.capacity * self.width
        is_cut = self.traits or kit.is_set(self.max_mass)
        return self._background() * self._share() if is_cut else self._background()

    def initialize(self) -> None:
        super().initialize()
        self._shape = self.mass ** (self.traits.get("scaling", 2 / 3) - 1)
        self._given = kit.is_set(self.regrowth_curve)

    @kit.kernel
    def run_step(self) -> None:
        for i in kit.classes(0, self.classes):
            regrowth = _regrowth(self, i)
            self.gain[i] = regrowth * self.level * self.default[i]
            self.loss[i] = regrowth + kit.summed(self.deaths, i)


def _regrowth(self: SemiChemostat, i: Any) -> Any:
    return kit.product(self.rate_factors) * (
        self.regrowth_curve[i] if self._given else self.regrowth * self._shape[i]
    )


@xs.process
class Logistic(SemiChemostat):
    r"""Plankton grows logistically, and so recovers slowly once it is eaten down.

    $$ dP/dt = r P (1 - P / (c K)) - μ_p P $$

    $$ r = A r_0 w^{n - 1}, \quad K = κ w^{-λ} Δw $$

    - $P$ is the number in the class of mass $w$ and width $Δw$, and $μ_p$ is its predation
      mortality.
    - $r_0$ is `regrowth`, $n$ is `species__scaling`, and $A$ is the temperature factor.
    - $K$ is the capacity, from the background spectrum below `max_mass`, and $c$ is `level`.

    The defaults, `regrowth_curve` and `capacity` work as in `plankton.SemiChemostat`.
    """

    crowding = kit.output(
        "size", "plankton loss rate from crowding", "yr-1", groups="_plankton_crowding"
    )

    _process_facts = {"regrowth": "logistic"}

    @kit.kernel
    def run_step(self) -> None:
        for i in kit.classes(0, self.classes):
            growth, capacity = _regrowth(self, i) * self.abundance[i], self.level * self.default[i]
            self.gain[i] = growth
            crowding = growth / kit.where(capacity > 0.0, capacity, 1e-100)
            self.crowding[i], self.loss[i] = crowding, crowding + kit.summed(self.deaths, i)
