"""Who lives in the model: the species, the masses they span, and who meets whom."""

from itertools import compress
from math import inf
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library.kit._hooks import note_doubts, note_repairs, reopens_traits, revises_traits
from process_library.kit._spec import TraitTable, specified
from process_library.species._defaults import (
    FOUNDATIONS,
    LEAVES,
    PLAIN_DEFAULTS,
    SCALING,
    complete,
    derive,
    fill,
    fill_ricker_b,
    overruled,
    usual,
)
from process_library.species._idle import idle, other_alphas
from process_library.species._limits import MAX_SPECIES, check_species_count

__all__ = ["Series", "Single", "Species", "Traits"]


def _traits() -> Any:
    return xs.any_object(
        global_name="traits",
        description="whatever else is known of the species, by name",
        attrs={"units": "1"},
    )


@kit.base
@xs.process
class Species:
    """The base of every list of species.

    A subclass provides the names, each species' egg mass and largest mass, and the availability
    $θ$ of each prey to each predator. It may also provide traits, from which other processes
    take their defaults.
    """

    species = xs.index(
        "species", global_name="species", description="species name", attrs={"units": "1"}
    )
    smallest = kit.output(
        "species",
        "egg mass; 0 for the grid's first consumer class",
        "g",
        global_name="smallest_mass",
    )
    largest = kit.output(
        "species", "largest mass; infinite for the end of the grid", "g", global_name="largest_mass"
    )
    overlap = xs.any_object(
        global_name="overlap",
        description="availability to each species (rows) of each species and then of plankton",
        attrs={"units": "1"},
    )
    traits = _traits()


@xs.process
class Single(Species):
    """One community stands for all species, and spans the grid.

    It eats itself and the plankton, both with an availability of 1. Its eggs enter the last
    class at or below `min_mass`. If that is unset, they enter the grid's first class for
    consumers.
    """

    min_mass = kit.parameter(kit.UNSET, "smallest mass of consumers", "g", static=True, strict=True)

    def initialize(self) -> None:
        self.species = np.array(["community"], dtype=object)
        self.smallest = np.array([0.0 if np.isnan(self.min_mass) else self.min_mass])
        self.largest = np.array([np.inf])
        self.overlap, self.traits = np.ones((1, 2)), {}


_COLUMNS = (
    *("w_inf", "w_max", "w_repro_max", "w_mat", "w_mat25", "w_min", "n", "p", "q", "m", "d"),
    *("alpha", "f0", "fc", "erepro", "r_max", "ricker_b", "constant_reproduction"),
    *("interaction_resource", "beta", "sigma", "ppmr_min", "ppmr_max", "a", "b", "k_vb", "t0"),
    *("age_mat", "h", "gamma", "ks", "k", "z0", "z_ext", "e_ext"),
)
# Traits that nothing is derived from or for, which `table` leaves out: few models have them.
_THERMAL = ("temp_min", "temp_max")
_ROW = {column: row for row, column in enumerate(_COLUMNS)}
_PLAIN = np.array([[PLAIN_DEFAULTS.get(column, np.nan)] for column in _COLUMNS])
# The traits that are also variables of their own.
_PASSED_ON = frozenset(["w_min", "w_max", "w_repro_max", "interaction_resource"])


def _different(old: np.ndarray, new: np.ndarray) -> list[str]:
    """The traits in which two tables differ by a bit or more."""
    return list(compress(_COLUMNS, (old.view(np.int64) != new.view(np.int64)).any(axis=1).tolist()))


def _column(description: str, units: str, **limits: Any) -> Any:
    return kit.by_species(kit.UNSET, description, units, static=True, gaps=True, **limits)


@xs.process
class Traits(Species):
    r"""Each species has its own traits, named as in mizer's species table.

    The other processes take their defaults from these traits. A trait that is unset, or NaN for
    some species, gets a default or is derived. Growth, maintenance and mortality follow from

    $$ t_{mat} = t_0 - \ln(1 - (w_{mat} / w_∞)^{1/b}) / k_{vb} $$

    $$ h = \frac{w_{mat}^{1 - n} - w_{min}^{1 - n}}{(1 - n) t_{mat} α (f_0 - f_c)} $$

    $$ k_s = f_c α h w_{mat}^{n - p}, \quad μ_0 = 0.6 w_∞^{n - 1} $$

    - $t_{mat}$ is `age_mat`, $w_∞$ is `w_inf` and $μ_0$ is `z0`. The other symbols are the
      traits of the same names.
    - $h$ is 30 if there is neither `age_mat` nor `k_vb`.
    - In $μ_0$, the exponent $n$ is `scaling`, and not the species' own.

    The background spectrum has $κ w^{-λ}$ individuals per gram, where $κ$ is `kappa` and $λ$ is
    `decline`. It sets the plankton's capacity, and `encounter.Allometric` derives `gamma` from
    it. The manual's page on the multispecies model lists every default.
    """

    name = kit.parameter("", "species names", "1", dims=[(), "species"], static=True)
    w_inf = _column("asymptotic mass", "g", strict=True)
    w_max = _column("largest mass", "g", strict=True)
    w_repro_max = _column("mass at which all surplus goes to reproduction", "g", strict=True)
    w_mat = _column("mass at which half are mature", "g", strict=True)
    w_mat25 = _column("mass at which a quarter are mature", "g", strict=True)
    w_min = _column("egg mass", "g", strict=True)
    n = _column("exponent of the maximum intake", "1", minimum=-inf)
    p = _column("exponent of standard metabolism", "1", minimum=-inf)
    q = _column("exponent of the search volume", "1", minimum=-inf)
    m = _column("exponent of the investment in reproduction", "1", minimum=-inf)
    d = _column("exponent of the external mortality", "1", minimum=-inf)
    alpha = _column("assimilation efficiency", "1", strict=True, maximum=1.0)
    f0 = _column("feeding level on the background spectrum", "1", strict=True, maximum=1.0)
    fc = _column("feeding level that just pays for metabolism", "1", maximum=1.0)
    erepro = _column("reproductive efficiency", "1")
    r_max = _column("maximum recruitment", "yr-1", strict=True, infinite=True, amount=True)
    ricker_b = _column("density dependence of Ricker recruitment", "yr", amount="inverse")
    constant_reproduction = _column("constant recruitment", "yr-1", amount=True)
    interaction_resource = _column("availability of plankton", "1")
    beta = _column("preferred predator-prey mass ratio", "1", strict=True)
    sigma = _column("width of the preference in ln mass", "1", strict=True)
    ppmr_min = _column("smallest mass ratio of a box preference", "1", strict=True)
    ppmr_max = _column("largest mass ratio of a box preference", "1", strict=True)
    a = _column("mass at a length of 1 cm", "g", strict=True)
    b = _column("exponent of length in mass", "1", strict=True)
    k_vb = _column("von Bertalanffy growth constant", "yr-1", strict=True)
    t0 = _column("von Bertalanffy age at zero length", "yr", minimum=-inf)
    age_mat = _column("age at maturity", "yr", strict=True)
    h = _column("maximum intake at 1 g", "g yr-1", strict=True, infinite=True)
    gamma = _column("volume searched at 1 g", "m3 yr-1", amount="inverse")
    ks = _column("standard metabolism at 1 g", "g yr-1")
    k = _column("activity cost per gram", "yr-1")
    z0 = _column("constant mortality", "yr-1")
    z_ext = _column("external mortality at 1 g", "yr-1")
    e_ext = _column("external food encountered at 1 g", "g yr-1")
    temp_min = _column("lowest temperature tolerated", "degC", minimum=-50.0, maximum=100.0)
    temp_max = _column("highest temperature tolerated", "degC", minimum=-50.0, maximum=100.0)
    pred_kernel_type = kit.by_species(
        "",
        "shape of the prey preference",
        "1",
        static=True,
        choices=("", "lognormal", "truncated_lognormal", "box"),
    )
    interaction = kit.parameter(
        1.0,
        "availability of each prey to each species (θ)",
        "1",
        dims=[(), ("species", "prey")],
        static=True,
    )
    kappa = kit.parameter(
        1e11,
        "background spectrum at 1 g, per gram (κ)",
        "g-1",
        static=True,
        strict=True,
        amount=True,
    )
    decline = kit.parameter(
        2.05, "exponent by which the background spectrum falls (λ)", "1", static=True
    )
    scaling = kit.parameter(SCALING, "model-wide exponent of intake (n)", "1", static=True)

    traits = specified(
        _traits(),
        table=TraitTable(
            frozenset([*_COLUMNS, *_THERMAL, "pred_kernel_type"]),
            FOUNDATIONS,
            {"ricker_b": "r_max"},
            routine=frozenset(
                ["beta", "sigma", "k_vb", "t0", "age_mat", "f0", "fc", "ppmr_min", "ppmr_max"]
            ),
            # The others shape the grid, or `overlap`.
            revisable=frozenset(_COLUMNS) - {"w_inf", *_PASSED_ON},
        ),
    )
    final = kit.output("species", "mass at which growth ends", "g", groups="_final_mass")
    prey = xs.index("prey", description="prey species", attrs={"units": "1"})
    trait = xs.index("trait", description="column of the species table", attrs={"units": "1"})
    table = kit.output(
        ("trait", "species"),
        "completed traits, each in its input's units",
        "1",
        global_name="species_table",
        saved=True,
        fixed=True,
        needs_reader=True,
    )

    # Inputs of other processes, which can leave a trait without effect.
    given_starts = xs.group("_given_start")
    allocations = xs.group("_allocation")
    given_maturities = xs.group("_given_maturity")
    given_selectivities = xs.group("_given_selectivity")
    given_plankton = xs.group("_given_plankton")
    plankton_regrowths = xs.group("_plankton_regrowth")
    own_alphas = xs.group("_own_alpha")  # of energy budgets that do not take the trait

    _process_facts = {
        "usual_traits": usual,
        # h is without effect only if gamma and ks are given, which leaves f0 and fc no other use.
        "acts_only_on": dict.fromkeys(["k_vb", "t0", "age_mat", "f0", "fc"], "h"),
    }

    def _complete(self) -> np.ndarray:
        table = self._given.copy()
        traits = dict(zip(_COLUMNS, table, strict=True))
        in_series = self._own_defaults(traits)
        for trait, (where, why) in overruled(traits).items():
            if not (in_series and trait in ("f0", "fc")):  # r_max follows from those too
                kit.unused(self, trait, why, where)
        for trait, why, where in idle(self, traits):
            if not (in_series and trait in ("h", "p")):  # and from these
                kit.unused(self, trait, why, where)
        np.copyto(table, _PLAIN, where=np.isnan(table))
        note_repairs(self, derive(traits, self.species, self.scaling, self.decline))
        note_doubts(self, other_alphas(traits["alpha"], self.own_alphas))
        return table

    def _names(self) -> list[str]:
        if np.ndim(self.name) == 0:
            raise ValueError(
                "name is missing. Pass inputs=xss.read_species(...), or list the names."
            )
        return np.array(self.name, dtype=object).tolist()

    def _own_defaults(self, traits: dict[str, Any]) -> bool:
        """Fill gaps before the general rules do, and tell whether that was done."""
        return False

    def _checked(self, column: str) -> Any:
        given, count = getattr(self, column), len(self.species)
        if np.size(given) not in (1, count):
            raise ValueError(f"{column} has {np.size(given)} values, for {count} species")
        return given

    def initialize(self) -> None:
        names = np.array(self._names(), dtype=object)
        check_species_count(names)
        if len(set(names) - {"plankton", ""}) < len(names):
            raise ValueError(
                f"names must differ, and be neither empty nor 'plankton': {list(names)}"
            )
        self.species, self.prey, self.trait = names, names, np.array(_COLUMNS, dtype=object)
        self._given = np.empty_like(self.table)
        for column, values in zip(_COLUMNS, self._given, strict=True):
            values[:] = self._checked(column)
        self._completed = self._complete()  # with the gaps that are left to other processes
        self.table[:] = self._completed
        traits = dict(zip(_COLUMNS, self.table, strict=True))
        kinds = np.broadcast_to(np.array(self.pred_kernel_type, dtype=object), names.shape)
        background = {"kappa": self.kappa, "lambda": self.decline, "scaling": self.scaling}
        self.traits = {
            **traits,
            **{name: np.full(len(names), self._checked(name)) for name in _THERMAL},
            **background,
            "pred_kernel_type": np.where(kinds == "", "lognormal", kinds),
        }
        self.smallest, self.largest = traits["w_min"], traits["w_max"]
        self.final = traits["w_repro_max"]
        interaction = np.broadcast_to(self.interaction, (len(names), len(names)))
        self.overlap = np.column_stack([interaction, traits["interaction_resource"]])

    @revises_traits
    def _revise(self, columns: list[str]) -> list[str] | None:
        """Take in new values of some columns, as `initialize` would, in the same memory."""
        is_plain = LEAVES.issuperset(columns)
        for column in columns:
            given, new = self._given[_ROW[column]], getattr(self, column)
            is_plain = is_plain and not (np.isnan(new) > np.isnan(given)).any()
            given[:] = new
        if is_plain:
            table = self._completed.copy()
            for row in map(_ROW.__getitem__, columns):
                np.copyto(table[row], self._given[row], where=~np.isnan(self._given[row]))
            if "r_max" in columns:
                table[_ROW["ricker_b"]] = self._given[_ROW["ricker_b"]]
                fill_ricker_b({name: table[_ROW[name]] for name in ("r_max", "ricker_b")})
        else:
            table = self._complete()
        different = _different(self._completed, table)
        if not _PASSED_ON.isdisjoint(different):
            return None
        self._completed = table
        return self._publish(different)

    @reopens_traits
    def _reopen(self) -> list[str]:
        """Open the gaps that other processes have filled, and return their traits."""
        return self._publish(_different(self._completed, self.table))

    def _publish(self, traits: list[str]) -> list[str]:
        table = self.table
        for trait in traits:
            table[_ROW[trait]] = self._completed[_ROW[trait]]
        return traits


@xs.process
class Series(Traits):
    r"""The species differ only in size, and their asymptotic masses lie in a constant ratio.

    There are `count` species, or 11 if that is unset, from `min_w_inf` to `max_w_inf`. Unless
    you give them, `w_max` is `w_inf`, and `r_max` is the recruitment at which the species'
    juveniles add up to the background spectrum:

    $$ R_{max} = ρ_0 (α f_0 h w_{min}^n - k_s w_{min}^p) $$

    $$ ρ_0 = κ y \ln(δ_∞) w_∞^{-y} w_{min}^{-n - 0.35}, \quad y = λ - n - 0.35 $$

    - $ρ_0$ is the number per gram at the egg mass. It is multiplied by an egg's growth at the
      feeding level $f_0$.
    - $w_∞$ is `w_inf`, and $δ_∞$ is its ratio from one species to the next.
    - $κ$ is `kappa` and $λ$ is `decline`. The other symbols are the traits of the same names.

    If you give `w_inf`, this is an ordinary species table, as in `species.Traits`.
    """

    count = kit.parameter(
        kit.UNSET,
        "number of species",
        "1",
        static=True,
        integer=True,
        minimum=2,
        maximum=MAX_SPECIES,
    )
    min_w_inf = kit.parameter(
        10.0, "asymptotic mass of the smallest species", "g", static=True, strict=True
    )
    max_w_inf = kit.parameter(
        1e4, "asymptotic mass of the largest species", "g", static=True, strict=True
    )

    def _names(self) -> list[str]:
        if np.ndim(self.name) == 0:
            return [str(k + 1) for k in range(11 if np.isnan(self.count) else self.count)]
        if not np.isnan(self.count) and self.count != len(self.name):
            raise ValueError(f"count is {self.count}, but {len(self.name)} species are named")
        return np.array(self.name, dtype=object).tolist()

    def _own_defaults(self, traits: dict[str, Any]) -> bool:
        if self.max_w_inf <= self.min_w_inf:
            raise ValueError("max_w_inf must exceed min_w_inf")
        if not np.isnan(traits["w_inf"]).all():
            for name in ("min_w_inf", "max_w_inf"):
                kit.unused(self, name, "w_inf is given")
            return False
        traits["w_inf"][:] = np.geomspace(self.min_w_inf, self.max_w_inf, len(self.species))
        fill(traits["w_max"], traits["w_inf"])
        t = {trait: values.copy() for trait, values in traits.items()}
        complete(t, self.species, self.scaling, self.decline)
        if (np.isnan(traits["r_max"]) & np.isinf(t["h"])).any():
            raise ValueError("r_max cannot be derived from an infinite h. Give r_max as well.")
        # Juveniles fall as w^-(n + 0.35), and the species' levels as w_inf^-power.
        power, spacing = self.decline - t["n"] - 0.35, np.log(t["w_inf"][1] / t["w_inf"][0])
        density = (
            self.kappa * power * spacing * t["w_inf"] ** -power * t["w_min"] ** -(t["n"] + 0.35)
        )
        growth = (
            t["alpha"] * t["f0"] * t["h"] * t["w_min"] ** t["n"] - t["ks"] * t["w_min"] ** t["p"]
        )
        if (np.isnan(traits["r_max"]) & (density * growth <= 0)).any():
            raise ValueError("r_max cannot be derived, as eggs would not grow at feeding level f0")
        fill(traits["r_max"], density * growth)
        return True
