"""How much water a predator searches, and so how much food it meets."""

from math import inf

import numpy as np
import xsimlab as xs

from process_library import kit

__all__ = ["Allometric", "ExternalFood", "WithExternalFood"]


@xs.process
class Allometric(kit.Sized):
    r"""The volume that a predator searches is a power of its mass.

    $$ V = A^{n_A} A_V γ w^q, \quad E = V Φ + E_{extra} $$

    - $V$ is the volume that an individual of mass $w$ searches in a year. $γ$ is `coefficient`
      and $q$ is `exponent`. If you give `curve`, it replaces $γ w^q$.
    - $A$ is the temperature factor, and $n_A$ is `temperature_power`.
    - $A_V$ is the product of the group `search_factor`.
    - $E$ is the food encountered, and $Φ$ the available food that the `preference` process
      finds.
    - $E_{extra}$ is the sum of the group `extra_food`.

    Where a species table leaves `gamma` open, it is derived from the traits `h` and `f0`:

    $$ γ = \frac{h f_0}{1 - f_0} \frac{w^{2 - λ}}{Φ_0 + E_{ext} w^{n - q}} $$

    Here $w$ is the mass of the grid's last class. $Φ_0$ is the food that this class finds in the
    background spectrum $κ w^{-λ}$, at an availability of 1. $E_{ext}$, $n$ and $q$ are the traits
    `e_ext`, `n` and `q`. With the default $q = λ - 2 + n$, the class then has the feeding level
    $f_0$ on that spectrum.
    """

    coefficient = kit.by_species(
        600.0, "volume searched at 1 g (γ)", "m3 yr-1", trait="gamma", amount="inverse"
    )
    exponent = kit.exponent(0.75, "exponent of the search volume (q)", "q")
    curve = kit.curve(
        kit.UNSET,
        "search volume by size",
        "m3 yr-1",
        static=True,
        replaces=("coefficient", "exponent"),
        amount="inverse",
        gaps="rows",
    )
    temperature_power = kit.parameter(1.0, "power of the temperature factor (n_A)", "1")

    search_volume = kit.output(
        kit.SPECTRA, "volume searched (V)", "m3 yr-1", global_name="search_volume", amount="inverse"
    )
    rate = kit.output(
        kit.SPECTRA, "food encountered (E)", "g yr-1", global_name="encounter", needs_reader=True
    )

    food = xs.global_ref("food")
    weights = xs.global_ref("preference")
    traits = xs.global_ref("traits")
    width = xs.global_ref("width")
    rate_factors = xs.group("rate_factor")
    search_factors = xs.group("search_factor")
    extra_foods = xs.group("extra_food")

    _process_facts = {"table_dims": {"_shape": kit.SPECTRA}, "formulas": {"external_food": "none"}}

    def _calibrated(self) -> np.ndarray:
        t, top = self.traits, self.mass[-1]
        if (t["f0"] >= 1).any():
            raise ValueError("f0 must be below 1 to derive gamma from it")
        if t["e_ext"].any() and not (hasattr(self, "external") or list(self.extra_foods)):
            doubt = "species__e_ext only lowers gamma, as this encounter adds no external food."
            kit.warn(self, f"{doubt} Swap in encounter.WithExternalFood.")
        background = t["kappa"] * self.mass ** (1 - t["lambda"]) * self.width
        food = (self.weights.of_largest() * background).sum(axis=1) + t["e_ext"] * top ** (
            t["n"] - t["q"]
        )
        if not food.all():
            raise ValueError("gamma cannot be derived for a species that eats nothing on the grid")
        return t["h"] * t["f0"] / (1 - t["f0"]) * top ** (2 - t["lambda"]) / food

    def initialize(self) -> None:
        if not list(self.rate_factors):
            kit.unused(self, "temperature_power", "the model has no temperature factor")
        self._shape = self.mass ** self.exponent[:, None]
        has_curve = ~np.isnan(self.curve[:, 0])
        self._given = bool(has_curve.all())
        if self._given:
            self._shape, self.coefficient[:] = self.curve, 1.0
        elif has_curve.any():
            self._shape[has_curve], self.coefficient[has_curve] = self.curve[has_curve], 1.0
        if np.isnan(self.coefficient).any():
            np.copyto(self.coefficient, self._calibrated(), where=np.isnan(self.coefficient))
            unknown = np.isnan(self.traits["gamma"]) & ~has_curve
            np.copyto(self.traits["gamma"], self.coefficient, where=unknown)

    @kit.kernel
    def run_step(self) -> None:
        power = self.temperature_power
        for s in range(len(self.first)):
            coefficient = 1.0 if self._given else self.coefficient[s]
            for i in kit.occupied(self, s):
                factor = kit.product(self.rate_factors, s, i)
                if power != 1.0:  # a power of a factor by species or size is slow
                    factor = factor**power
                factor = factor * kit.product(self.search_factors, s, i)
                volume = coefficient * factor * self._shape[s, i]
                self.search_volume[s, i] = volume
                self.rate[s, i] = volume * self.food[s, i] + kit.summed(self.extra_foods, s, i)


@xs.process
class WithExternalFood(Allometric):
    r"""Predators search a volume for prey, and also meet food from outside the model.

    $$ V = A^{n_A} A_V γ w^q, \quad E = V Φ + E_{extra} + A E_{ext} w^n $$

    - $V$ is the volume that an individual of mass $w$ searches in a year. $γ$ is `coefficient`
      and $q$ is `exponent`. If you give `curve`, it replaces $γ w^q$.
    - $A$ is the temperature factor, and $n_A$ is `temperature_power`.
    - $A_V$ is the product of the group `search_factor`.
    - $E$ is the food encountered, and $Φ$ the available food that the `preference` process
      finds.
    - $E_{extra}$ is the sum of the group `extra_food`.
    - $E_{ext}$ is `external` and $n$ is `external_exponent`.

    Where a species table leaves `gamma` open, it is derived as in `encounter.Allometric`.
    """

    external = kit.by_species(
        0.0, "external food encountered at 1 g (E_ext)", "g yr-1", trait="e_ext"
    )
    external_exponent = kit.exponent(2 / 3, "exponent of the external food (n)", "n")

    _process_facts = {
        "table_dims": {"_external_shape": kit.SPECTRA},
        "formulas": {"external_food": "power law"},
    }

    def initialize(self) -> None:
        super().initialize()
        self._external_shape = self.mass ** self.external_exponent[:, None]

    @kit.kernel
    def run_step(self) -> None:
        super().run_step()
        for s in range(len(self.first)):
            external = self.external[s]
            if external:
                for i in kit.occupied(self, s):
                    scale = external * kit.product(self.rate_factors, s, i)
                    self.rate[s, i] += scale * self._external_shape[s, i]


@xs.process
class ExternalFood(kit.Sized):
    """Adds food from outside the model, in any amount that you give by species and size.

    $$ E_{extra} = c A E_0(w) $$

    - $E_{extra}$ is added to the food that an individual of mass $w$ encounters in a year.
    - $E_0$ is `curve`. It may be negative, as some fitted models have it, to take food away.
    - $c$ is `level`, and $A$ is the temperature factor.

    Add this process under a key of its own, beside the `encounter` process.
    """

    curve = kit.curve(0.0, "external food by size (E_0)", "g yr-1", minimum=-inf)
    level = kit.by_species(1.0, "factor on the external food (c)", "1")

    rate = kit.term("extra_food", "external food encountered", "g yr-1")

    rate_factors = xs.group("rate_factor")

    _process_facts = {"follows_pace": ("level",)}

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            level = self.level[s]
            for i in kit.occupied(self, s):
                self.rate[s, i] = level * kit.product(self.rate_factors, s, i) * self.curve[s, i]
