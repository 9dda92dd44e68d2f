"""How much water a predator searches, and so how much food it meets."""

from math import inf

import numpy as np
import xsimlab as xs

from process_library import kit

__all__ = ["Allometric", "ExternalFood", "WithExternalFood"]


@xs.process
class Allometric(kit.Sized):
    """Search volume V = γ A^a m^p, where A is the temperature factor. Encounter is V food.

    The group "search_factor" multiplies V, and "extra_food" adds to the encounter.

    Where a species table leaves γ open, it is the value that gives the feeding level f0 on the
    background spectrum, in the last class of the grid.
    """

    coefficient = kit.by_species(600.0, "volume searched at 1 g (γ)", "m3 yr-1", trait="gamma")
    exponent = kit.exponent(0.75, "exponent of mass in the search volume (p)", "q")
    curve = kit.curve(
        kit.UNSET,
        "search volume, in place of the formula",
        "m3 yr-1",
        static=True,
        replaces=("coefficient", "exponent"),
    )
    temperature_power = kit.parameter(1.0, "power of the temperature factor (a)", "1")

    search_volume = kit.output(
        kit.SPECTRA, "volume searched", "m3 yr-1", global_name="search_volume"
    )
    rate = kit.output(
        kit.SPECTRA, "food encountered", "g yr-1", global_name="encounter", needs_reader=True
    )

    food = xs.global_ref("food")
    weights = xs.global_ref("preference")
    traits = xs.global_ref("traits")
    width = xs.global_ref("width")
    rate_factors = xs.group("rate_factor")
    search_factors = xs.group("search_factor")
    extra_foods = xs.group("extra_food")

    def _calibrated(self) -> np.ndarray:
        t, top = self.traits, self.mass[-1]
        if (t["f0"] >= 1).any():
            raise ValueError("f0 must be below 1 to derive gamma from it")
        background = t["kappa"] * self.mass ** (1 - t["lambda"]) * self.width
        food = (self.weights.of_largest() * background).sum(axis=1) + t["e_ext"] * top ** (
            t["n"] - t["q"]
        )
        if not food.all():
            raise ValueError("gamma cannot be derived for a species that eats nothing on the grid")
        return t["h"] * t["f0"] / (1 - t["f0"]) * top ** (2 - t["lambda"]) / food

    def initialize(self) -> None:
        self._shape = self.mass ** self.exponent[:, None]
        self._given = kit.is_set(self.curve)
        if self._given:
            self._shape, self.coefficient[:] = self.curve, 1.0
        if np.isnan(self.coefficient).any():
            np.copyto(self.coefficient, self._calibrated(), where=np.isnan(self.coefficient))
            np.copyto(self.traits["gamma"], self.coefficient, where=np.isnan(self.traits["gamma"]))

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
    """Encounter is V food + E_ext A m^n, the second term from outside the model."""

    external = kit.by_species(
        0.0, "external food encountered at 1 g (E_ext)", "g yr-1", trait="e_ext"
    )
    external_exponent = kit.exponent(2 / 3, "exponent of mass in the external food (n)", "n")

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
    """Adds level A E(s) to the food encountered, for any curve E. Give it a key of its own.

    E may be negative, as some fitted models have it, to take food away.
    """

    curve = kit.curve(0.0, "external food encountered (E)", "g yr-1", minimum=-inf)
    level = kit.by_species(1.0, "factor on the external food", "1")

    rate = kit.term("extra_food", "external food encountered", "g yr-1")

    rate_factors = xs.group("rate_factor")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            level = self.level[s]
            for i in kit.occupied(self, s):
                self.rate[s, i] = level * kit.product(self.rate_factors, s, i) * self.curve[s, i]
