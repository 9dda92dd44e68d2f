"""The species of the individual-based model."""

from math import inf
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library.kit._spec import TraitTable, specified
from process_library.schools._stages import COHORTS
from process_library.species._defaults import fill
from process_library.species._limits import MAX_LONGEVITY, check_species_count

__all__ = ["LifeHistories"]

_DEFAULTS = {"t0": -1.03, "a": 0.01, "longevity": 7, "age_piscivory": 1, "egg_length": 0.1}
_REQUIRED = ("l_inf", "k_vb", "age_mat", "fecundity")
_COLUMNS = (*_REQUIRED, *_DEFAULTS, "abundance")


def _column(description: str, units: str, **limits: Any) -> Any:
    return kit.by_species(kit.UNSET, description, units, static=True, gaps=True, **limits)


@xs.process
class LifeHistories:
    r"""Each species has its own von Bertalanffy growth curve, maturity and fecundity.

    $$ L = L_∞ (1 - \exp(-k_{vb} (t - t_0))), \quad w = a L^3 $$

    - $L$ is the mean length at age $t$, from age 1 on. At age 0 it is `egg_length`.
    - $L_∞$ is `l_inf`, $k_{vb}$ is `k_vb` and $t_0$ is `t0`.
    - $w$ is the mass of a fish, and $a$ is the condition factor `a`.

    Each species needs `l_inf`, `k_vb`, `age_mat` and `fecundity`. Where they are unset, `t0` is
    -1.03 years, `a` is 0.01, `longevity` is 7 years, `age_piscivory` is 1 year and `egg_length`
    is 0.1 cm.
    """

    name = kit.parameter("", "species names", "1", dims=[(), "species"], static=True)
    l_inf = _column("asymptotic length (L_∞)", "cm", strict=True)
    k_vb = _column("von Bertalanffy growth constant (k_vb)", "yr-1", strict=True)
    age_mat = _column("age at maturity", "yr")
    fecundity = _column("yearly eggs per gram of mature female (η)", "g-1")
    t0 = _column("age at zero length (t_0)", "yr", minimum=-inf)
    a = _column("condition factor (a)", "g cm-3", strict=True)
    longevity = _column("last age", "yr", minimum=1.0, maximum=MAX_LONGEVITY)
    age_piscivory = _column("first age that eats fish", "yr")
    egg_length = _column("length of an egg", "cm", strict=True)
    abundance = _column("fish of all ages, for a start from abundances", "1", amount=True)

    species = xs.index(
        "species", global_name="species", description="species name", attrs={"units": "1"}
    )
    prey = xs.index("prey", description="prey species", attrs={"units": "1"})
    age = xs.index(
        "age", global_name="ages", description="age in whole years", attrs={"units": "yr"}
    )
    mean_length = kit.output(
        COHORTS, "mean length on reaching each age", "cm", global_name="mean_length"
    )
    increment = kit.output(
        COHORTS, "mean growth in the year of each age", "cm", global_name="length_increment"
    )
    traits = specified(
        xs.any_object(
            global_name="life_histories", description="the completed table", attrs={"units": "1"}
        ),
        table=TraitTable(frozenset(_COLUMNS), foundations=frozenset(_COLUMNS)),
    )

    start_spectra = xs.group("_start_from_spectrum")

    def initialize(self) -> None:
        if list(self.start_spectra):
            why = "the start follows a spectrum. To use it, swap in schools.start.FromAbundances"
            kit.unused(self, "abundance", why)
        names = np.array(self.name, dtype=object, ndmin=1)
        check_species_count(names)
        if "" in names or len(set(names)) < len(names):
            raise ValueError(f"name must list distinct species, not {list(names)}")
        t = {c: np.full(len(names), getattr(self, c)) for c in _COLUMNS}
        for column, default in _DEFAULTS.items():
            fill(t[column], default)
        for column in _REQUIRED:
            if np.isnan(t[column]).any():
                raise ValueError(f"{column} of {names[np.isnan(t[column])][0]} is missing")
        if (t["longevity"] % 1).any():
            raise ValueError("longevity must be in whole years")
        if (barren := t["age_mat"] > t["longevity"]).any():
            raise ValueError(f"{names[barren][0]} would die before its age_mat")
        self.species, self.prey, self.traits = names, names, t
        self.age = np.arange(int(t["longevity"].max()) + 1)
        ages = np.arange(len(self.age) + 1) - t["t0"][:, None]
        lengths = t["l_inf"][:, None] * -np.expm1(-t["k_vb"][:, None] * ages)
        lengths[:, 0] = t["egg_length"]
        if (shrinking := lengths[:, 1] <= lengths[:, 0]).any():
            raise ValueError(f"{names[shrinking][0]} would be no longer at age 1 than its eggs")
        self.mean_length, self.increment = lengths[:, :-1], np.diff(lengths)
