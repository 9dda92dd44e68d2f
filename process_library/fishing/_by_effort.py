"""The fishing patterns whose effort is given."""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import product
from math import inf, isnan
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit


@kit.base
@xs.process
class Fishing(kit.Sized):
    r"""The base of every fishing pattern.

    A subclass provides the fishing mortality $F$, and the yield $Y$ in grams a year:

    $$ Y = \sum_w F w N $$

    $N$ is the number of a species' individuals in the class of mass $w$.
    """

    mortality = kit.term("mortality", "fishing mortality (F)", "yr-1")
    catch = kit.term("catch", "yield", "g yr-1", saved=True)
    interval_catch = kit.integral_of(
        "catch", "catch since the last saved time", "g", deaths="mortality"
    )

    abundance = xs.global_ref("abundance")

    _process_facts = {"may_stay_zero": {"catch": "if idle", "mortality": "if idle"}}


def _fish(self: Any, scale: float) -> None:
    for s in range(len(self.first)):
        caught = 0.0
        for i in kit.occupied(self, s):
            mortality = scale * self._pattern[i]
            self.mortality[s, i] = mortality
            caught += mortality * self.mass[i] * self.abundance[s, i]
        self.catch[s] = kit.total(caught)


def _above(self: Fishing, threshold: float, pattern: Callable[[np.ndarray], Any]) -> np.ndarray:
    """A function of mass above a threshold, and zero below."""
    mass = self.mass
    if not kit.averaged(self, lambda mass: mass > threshold).any():
        raise ValueError(
            f"min_mass ({threshold:g} g) is not below the largest class ({mass[-1]:g} g), "
            "so nothing would be caught"
        )
    return kit.averaged(self, lambda mass: np.where(mass > threshold, pattern(mass), 0.0))


def _large_fish(mass: np.ndarray) -> float:
    return min(1e4, mass[-1] / 10)


@xs.process
class Unfished(Fishing):
    """There is no fishing, so its mortality and yield stay zero."""


@xs.process
class Unbalanced(Fishing):
    """All fish above a certain mass are caught at the same rate.

    $$ F = X Q F_0 $$

    - $F$ is the fishing mortality above `min_mass`. At and below that mass it is 0.
    - $X$ is `effort`, $Q$ is `catchability` and $F_0$ is `intensity`.

    If `min_mass` is unset, it is the lesser of 10 kg and a tenth of the largest class's mass.
    """

    effort = kit.parameter(1.0, "fishing effort (X)", "1")
    intensity = kit.parameter(10.0, "fishing intensity (F_0)", "yr-1")
    catchability = kit.parameter(0.1, "catchability (Q)", "1")
    min_mass = kit.parameter(kit.UNSET, "mass above which fish are caught", "g", static=True)

    _process_facts = {"table_dims": {"_pattern": ("size",)}}

    def initialize(self) -> None:
        threshold = _large_fish(self.mass) if np.isnan(self.min_mass) else self.min_mass
        self._pattern = _above(self, threshold, np.ones_like)

    @kit.kernel
    def run_step(self) -> None:
        _fish(self, self.effort * self.catchability * self.intensity)


@xs.process
class Balanced(Unbalanced):
    """Fish are caught in proportion to their productivity, which is a power of their mass.

    $$ F = X Q F_0 w^{n_F} $$

    - $F$ is the fishing mortality at a mass $w$ above `min_mass`. At and below that mass it is
      0.
    - $X$ is `effort`, $Q$ is `catchability` and $F_0$ is `intensity`.
    - $n_F$ is `exponent`.
    """

    min_mass = kit.parameter(10.0, "mass above which fish are caught", "g", static=True)
    exponent = kit.parameter(
        -0.25, "exponent of the fishing mortality (n_F)", "1", static=True, minimum=-inf
    )

    def initialize(self) -> None:
        self._pattern = _above(self, self.min_mass, lambda mass: mass**self.exponent)


@xs.process
class LogLinear(Fishing):
    r"""Fishing mortality rises steadily with the logarithm of body mass.

    $$ F = X F_0 \max(\ln(w / w_F), 0) $$

    - $F$ is the fishing mortality at mass $w$.
    - $X$ is `effort`, $F_0$ is `slope` and $w_F$ is `min_mass`.
    """

    effort = kit.parameter(1.0, "fishing effort (X)", "1")
    slope = kit.parameter(0.1, "rise of fishing mortality per unit ln mass (F_0)", "yr-1")
    min_mass = kit.parameter(
        10.0, "mass above which fish are caught (w_F)", "g", static=True, strict=True
    )

    _process_facts = {"table_dims": {"_pattern": ("size",)}}

    def initialize(self) -> None:
        self._pattern = _above(self, self.min_mass, lambda mass: np.log(mass / self.min_mass))

    @kit.kernel
    def run_step(self) -> None:
        _fish(self, self.effort * self.slope)


# Each curve's parameters.
_CURVES = {
    "knife_edge": ("knife_edge_size",),
    "knife_edge_length": ("knife_edge_length",),
    "sigmoid_weight": ("sigmoidal_weight", "sigmoidal_sigma"),
    "sigmoid_length": ("l25", "l50"),
    "double_sigmoid_length": ("l25", "l50", "l25_right", "l50_right"),
}


def _selectivity(
    kind: str, values: list[float], mass: np.ndarray, a: float, b: float
) -> np.ndarray:
    """The share selected at each mass, for a species whose mass is a length^b."""
    if any(value != value for value in values):
        raise ValueError(f"{kind} needs {' and '.join(_CURVES[kind])}")
    if kind == "knife_edge":
        return mass >= values[0]
    if kind == "knife_edge_length":
        return mass >= a * values[0] ** b
    with np.errstate(over="ignore"):  # far below the curve, where the result is rightly 0
        if kind == "sigmoid_weight":
            return 1 / (1 + (values[0] / mass) ** values[1])
        if values[0] >= values[1] or (len(values) == 4 and values[2] <= values[3]):
            raise ValueError("l25 must be below l50, and l25_right above l50_right")
        length, selected = (mass / a) ** (1 / b), np.ones_like(mass)
        for quarter, half in zip(values[::2], values[1::2], strict=True):
            selected /= 1 + 3 ** ((half - length) / (half - quarter))
        return selected


@lru_cache(maxsize=16)
def _unused(kinds: tuple[str, ...], pairs: tuple[int, ...]) -> list[tuple[str, str, np.ndarray]]:
    """Each parameter of a curve, with why and where these kinds of curve leave it unused."""
    found = []
    for name in dict.fromkeys(name for names in _CURVES.values() for name in names):
        users = [kind for kind, names in _CURVES.items() if name in names]
        unused = np.reshape([kind not in users for kind in kinds], pairs)
        found.append((name, f"fishing__sel_func is not {' or '.join(users)}", unused))
    return found


_PAIRS = [(), ("species",), ("gear", "species")]


def _by_pair(description: str, units: str, **limits: Any) -> Any:
    return kit.parameter(
        kit.UNSET, description, units, dims=_PAIRS, static=True, gaps=True, **limits
    )


@xs.process
class Gears(Fishing):
    r"""Several gears fish with their own effort, and each selects by species and size.

    $$ F_i(w) = \sum_g X_g Q_{gi} S_{gi}(w) $$

    - $F_i$ is the fishing mortality of species $i$ at mass $w$.
    - $X_g$ is the `effort` of gear $g$, and $Q_{gi}$ is its `catchability` for that species.
    - $S_{gi}$ is its selectivity. If you give `curve`, that is $S$. Otherwise `sel_func`
      chooses one of five curves.

    With "knife_edge", which is the default, $S$ is 1 from `knife_edge_size` up and 0 below. If
    that size is unset, it is the species' `w_mat`. Without a species table it is the lesser of
    10 kg and a tenth of the largest class's mass.

    With "knife_edge_length", that edge is at the mass $a L^b$ of the length `knife_edge_length`.

    With "sigmoid_weight", $w_{50}$ is `sigmoidal_weight` and $n_S$ is `sigmoidal_sigma`:

    $$ S = \frac{1}{1 + (w_{50} / w)^{n_S}} $$

    With "sigmoid_length", $L_{25}$ is `l25` and $L_{50}$ is `l50`. The length $L$ follows from
    $w = a L^b$, with the species' traits `a` and `b`:

    $$ S = \frac{1}{1 + 3^{(L_{50} - L) / (L_{50} - L_{25})}} $$

    With "double_sigmoid_length", that curve is multiplied by a falling one of the same form,
    with `l25_right` and `l50_right`.

    Without a species table $b$ is 3, and $a$ is the `condition` of `grid.LengthBased`, or 0.01
    on another grid.

    In a sea of cells, the group `effort_share` multiplies each gear's effort.

    `yield_observed` has no effect on a run. It is what `calibrate` compares each gear's catch with.
    """

    name = kit.parameter("knife_edge_gear", "gear names", "1", dims=[(), "gear"], static=True)
    effort = kit.parameter(1.0, "fishing effort (X)", "1", dims=[(), "gear"])
    catchability = kit.parameter(1.0, "catchability (Q)", "yr-1", dims=_PAIRS, listed_by="sel_func")
    sel_func = kit.parameter(
        "", "shape of the selectivity curve", "1", dims=_PAIRS, static=True, choices=("", *_CURVES)
    )
    knife_edge_size = _by_pair(
        "smallest mass caught", "g", infinite=True, groups="_given_selectivity"
    )
    knife_edge_length = _by_pair("smallest length caught", "cm", infinite=True)
    sigmoidal_weight = _by_pair("mass at which half are selected", "g")
    sigmoidal_sigma = _by_pair("steepness of the curve in mass", "1")
    l25 = _by_pair("length at which a quarter are selected", "cm")
    l50 = _by_pair("length at which half are selected", "cm")
    l25_right = _by_pair("length at which selection has fallen to a quarter", "cm")
    l50_right = _by_pair("length at which selection has fallen to a half", "cm")
    curve = kit.parameter(
        kit.UNSET,
        "selectivity by size",
        "1",
        dims=[(), "size", kit.SPECTRA, ("gear", *kit.SPECTRA)],
        static=True,
        groups="_given_selectivity",
        replaces=("sel_func", *dict.fromkeys(n for names in _CURVES.values() for n in names)),
        gaps="rows",
    )
    yield_observed = kit.parameter(
        kit.UNSET,
        "observed yield",
        "g yr-1",
        dims=[(), ("gear", "species")],
        static=True,
        gaps=True,
        amount=True,
    )

    gear = xs.index("gear", description="gear name", attrs={"units": "1"})
    selectivity = kit.output(("gear", *kit.SPECTRA), "selectivity (S)", "1")
    gear_catch = kit.output(("gear", "species"), "yield by gear", "g yr-1", saved=True, amount=True)
    interval_gear_catch = kit.integral_of(
        "gear_catch", "catch by gear since the last saved time", "g", deaths="mortality"
    )

    names = xs.global_ref("species")
    traits = xs.global_ref("traits")
    conditions = xs.group("_condition")
    effort_shares = xs.group("effort_share")

    _process_facts = {"has_gears": True, "formulas": {"catch": "sum of the gears"}}

    def initialize(self) -> None:
        self.gear = np.array(self.name, dtype=object, ndmin=1)
        if len(set(self.gear)) < len(self.gear):
            raise ValueError(f"gear names must differ: {list(self.gear)}")
        kit.unused(self, "yield_observed", "it is an observation, which only calibrate reads")
        pairs = self.selectivity.shape[:2]
        if kit.is_set(self.curve):
            self.selectivity[:] = self.curve
        if (stored := np.broadcast_to(~np.isnan(np.atleast_1d(self.curve)[..., 0]), pairs)).all():
            return
        usual = {"a": next(iter(self.conditions), 0.01), "b": 3.0, "w_mat": _large_fish(self.mass)}
        a, b, mature = (
            np.full(pairs[1], self.traits.get(trait, default)) for trait, default in usual.items()
        )
        kinds = [str(kind) or "knife_edge" for kind in np.full(pairs, self.sel_func).flat]
        for name, why, unused in _unused(tuple(kinds), pairs):
            kit.unused(self, name, why, unused)
        given = {n: np.full(pairs, getattr(self, n)) for kind in {*kinds} for n in _CURVES[kind]}
        selectivity = self.selectivity
        for (g, s), kind in zip(product(*map(range, pairs)), kinds, strict=True):
            if stored[g, s]:
                continue
            values = [float(given[n][g, s]) for n in _CURVES[kind]]
            if kind == "knife_edge" and isnan(values[0]):
                values = [mature[s]]
            try:
                curve = partial(_selectivity, kind, values, a=a[s], b=b[s])
                selectivity[g, s] = kit.averaged(self, curve)
            except ValueError as error:
                raise ValueError(f"{self.gear[g]} on {self.names[s]}: {error}") from None

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            self.catch[s], idle = 0.0, True
            for g in range(len(self.effort)):
                effort = self.effort[g] * kit.product(self.effort_shares, g)
                scale, caught = effort * self.catchability[g, s], 0.0
                if scale or (idle and g == len(self.effort) - 1):
                    selected = self.selectivity[g]
                    for i in kit.occupied(self, s):
                        mortality = scale * selected[s, i]
                        self.mortality[s, i] = (
                            mortality if idle else mortality + self.mortality[s, i]
                        )
                        caught += mortality * self.mass[i] * self.abundance[s, i]
                    idle = False
                self.gear_catch[g, s] = kit.total(caught)
                self.catch[s] += self.gear_catch[g, s]
