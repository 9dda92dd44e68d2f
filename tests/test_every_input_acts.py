"""Any input that a user gives moves the result, or the user is told that it does not."""

import re
import warnings
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import (
    community,
    encounter,
    feeding,
    fishing,
    grid,
    growth,
    kit,
    large_animals,
    management,
    mortality,
    noise,
    plankton,
    preference,
    recruitment,
    reproduction,
    resource,
    solver,
    temperature,
    transport,
)
from process_library.schools import capacity, start
from xsizespec.engine.api import plan_of

# Coarse grids, and values at which no input is multiplied by zero.
TABLE = {
    "grid__classes": 30,
    "grid__min_mass": 1e-9,
    "fishing__effort": 0.5,
    "species__z_ext": 0.1,
    "species__e_ext": 1e-4,
}
BASELINES = {
    "arino": {"grid__classes": 30},
    "benoit_rochet": {
        "community__ripple": 0.3,
        "plankton__amplitude": 0.1,
        "preference__max_ratio": 1e9,
    },
    "community": TABLE | {"species__ks": 0.1},
    "dbpm": {"fishing__effort": 0.5, "community__max_mass": 1e5},
    "maury": {"temperature__celsius": 22.0, "metabolism__coefficient": 50.0},
    "multispecies": TABLE,
    "shin_cury": {
        "population__per_age": 3,
        "space__side": 4,
        "fishing__mortality": 0.2,
        "capacity__amplitude": 0.2,
    },
    "trait_based": TABLE | {"species__p": 0.7},
    "xia_yamakawa": {},
}
NICHE = {"species__temp_min": 4.0, "species__temp_max": 21.0}
RULE = {"management__trigger": 1e13, "management__error": 0.2, "random__seed": 1}
LENGTHS = {"fishing__sel_func": "sigmoid_length", "fishing__l25": 10.0, "fishing__l50": 14.0}


@dataclass(frozen=True, eq=False)
class Case:
    preset: str
    swaps: dict = field(default_factory=dict)
    inputs: dict = field(default_factory=dict)

    def __str__(self):
        return "+".join([self.preset, *(f"{k}.{c.__name__}" for k, c in self.swaps.items())])


PRESETS = [Case(name) for name in xss.models.__all__]
# Swaps that leave each other alone share a model, to save time.
SWAPS = [
    Case(
        "multispecies",
        {
            "recruitment": recruitment.Ricker,
            "plankton": plankton.Logistic,
            "temperature": temperature.Arrhenius,
            "transport": transport.DiffusiveFromFeeding,
            "solver": solver.Tridiagonal,
            "benthos": resource.SemiChemostat,
        },
        {"temperature__celsius": 22.0, **LENGTHS},
    ),
    Case(
        "multispecies",
        {
            "recruitment": recruitment.Constant,
            "plankton": plankton.Constant,
            "temperature": temperature.Niche,
            "fishing": fishing.Balanced,
            "preference": preference.Lognormal,
            "carrion": resource.Pool,
        },
        {**NICHE, "carrion__biomass": 1e9},
    ),
    Case(
        "multispecies",
        {
            "grid": grid.Averaged,
            "transport": transport.Exponential,
            "recruitment": recruitment.Shepherd,
            "plankton": plankton.Prescribed,
            "mortality": mortality.Allometric,
            "starvation": mortality.Starvation,
            "outside": encounter.ExternalFood,
        },
        {"outside__curve": 1e-3, "species__fc": 0.5, "species__k": 3.0},
    ),
    Case(
        "multispecies",
        {
            "growth": growth.KappaRule,
            "preference": preference.Gamma,
            "fishing": fishing.LogLinear,
            "recruitment": recruitment.Linear,
        },
    ),
    Case(
        "multispecies",
        {"feeding": feeding.Linear, "encounter": encounter.Allometric},
        {"species__gamma": 1e-11, "species__ks": 2.0},
    ),
    Case(
        "trait_based",
        {
            "growth": growth.FixedEfficiency,
            "reproduction": reproduction.Allometric,
            "fishing": fishing.Unbalanced,
            "community": community.PowerLaw,
            "mortality": mortality.Prescribed,
        },
        {"community__intercept": 1e-4},
    ),
    Case(
        "xia_yamakawa",
        {
            "fishing": fishing.Balanced,
            "feeding": feeding.HollingII,
            "temperature": temperature.Arrhenius,
            "solver": solver.RK4,
        },
        {"temperature__celsius": 22.0},
    ),
    Case(
        "xia_yamakawa",
        {
            "recruitment": recruitment.Constant,
            "plankton": plankton.SemiChemostat,
            "large_animals": large_animals.Closed,
            "transport": transport.SecondOrder,
        },
    ),
    Case(
        "benoit_rochet",
        {"fishing": fishing.LogLinear, "transport": transport.DiffusiveFromFeeding},
    ),
    Case(
        "maury",
        {
            "fishing": fishing.Gears,
            "transport": transport.BiomassUpwind,
            "recruitment": recruitment.BevertonHolt,
        },
        LENGTHS,
    ),
    *(
        Case(
            "multispecies",
            {"fishing": fishing.Quota, "management": rule, "noise": noise.Recruitment},
            {**RULE, **more},
        )
        for rule, more in [
            (management.QuotaRule, {"management__harvest_rate": 0.3}),
            (management.EffortRule, {}),
        ]
    ),
    Case("shin_cury", {"capacity": capacity.AtRecruitMass, "start": start.FromAbundances}),
]

# What to try where an input has no value to begin with, or where a factor on it makes no sense.
GUESSES = {
    "a": [0.012, 0.05],
    "blend_end": [1e8],
    "blend_start": [1e4],
    "count": [8],
    "from_mass": [2e-3],
    "kind": ["truncated_lognormal"],
    "longevity": [6],
    "matrix": [lambda predator, prey: 0.1 * (predator > prey)],
    "max_f": [1e-12],
    "max_ratio": [1e3],
    "pred_kernel_type": ["truncated_lognormal"],
    "sel_func": ["sigmoid_weight"],
    "slope": [-1.1],
    "stop_at": ["first"],
    "to_mass": [1e5],
    "tolerance": [0.9],
    "unresolved_min_mass": [1e-14, 1e-5],
}
# The larger changes are for limits, which act only when they pass a class.
FACTORS = 0.9, 1.1, 0.4, 2.5, 0.02, 50.0
EXEMPT = {
    "species__name": "only labels the species",
    "fishing__name": "only labels the gears",
}
NO_EFFECT = re.compile("no effect(?! on)|no process of this model reads")
COLUMNS = {"e_ext": "E_ext", "r_max": "R_max"}  # as mizer spells them


def nudges(name, value):
    if (short := name.partition("__")[2]) in GUESSES:
        return GUESSES[short]
    if value.dtype.kind == "i" or short.startswith("age_"):
        return [2.0] if np.isnan(value).any() else [value + 1, value - 1]
    if not (np.isfinite(value) & (value != 0)).any():
        return [0.5, 1e-4, 5.0, 1e5]
    return [np.where(np.isfinite(value), value * factor, 1.0) for factor in FACTORS]


def attempt(action):
    """Return a result, or None if it is refused, and all that the user is told."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = action()
        except (ValueError, xss.SimulationError) as error:
            return None, [str(error)]
    return result, [str(warning.message) for warning in caught]


def chosen(value, text):
    """Whether a message names a choice, as in "sigmoid_weight needs ..."."""
    return isinstance(value, str) and value in text


def differ(a, b):
    a, b = np.asarray(a), np.asarray(b)
    return a.shape != b.shape or not np.allclose(a, b, 1e-11, 0, equal_nan=True)


class Bench:
    """A model at its baseline, the value of each input there, and the ways to give another."""

    def __init__(self, case):
        model = getattr(xss.models, case.preset).update_processes(case.swaps)
        self.names = ["__".join(key) for key in model.input_vars]
        base = {n: v for n, v in BASELINES[case.preset].items() if n in self.names} | case.inputs
        self.model, _ = attempt(lambda: model.with_inputs(base))  # a swap may leave some unused
        setup, _ = attempt(lambda: xss.create_setup(self.model))
        self.years = 3 * float(setup["solver__dt"])
        self.before, _ = attempt(lambda: self.run(self.model))
        member, _ = attempt(lambda: plan_of(setup, self.model).start())
        self.values = {name: np.array(member.value(name)) for name in self.names}
        for row in self.before.get("species__table", ()):
            self.values[f"species__{row['trait'].item()}"] = row.values
        self.traits = [name for name in self.names if name.startswith("species__")]

    def run(self, model, inputs=None):
        setup = xss.create_setup(model, years=self.years, save_every=self.years, inputs=inputs)
        return xss.run(setup, model)

    def by_inputs(self, changes):
        return self.run(self.model, changes)

    def by_edit(self, changes):
        return self.run(self.model.with_inputs(changes))

    def by_table(self, changes, prefix=""):
        """Give the model's own table with these changes. A prefix makes its species others."""
        own = self.model.reference_inputs
        columns = {name: own[name] for name in self.columns() if name in own}
        if "species__w_inf" in self.values:
            columns["species__w_inf"] = self.values["species__w_inf"]
        table = {"species": [prefix + name for name in self.before["species"].values]}
        for name, value in (columns | changes).items():
            short = name.removeprefix("species__")
            table[COLUMNS.get(short, short)] = np.broadcast_to(value, len(table["species"]))
        return self.run(self.model, xss.read_species(pd.DataFrame(table)))

    def by_other_table(self, changes):
        return self.by_table(changes, "new ")

    def columns(self):
        count = self.before.sizes["species"]
        by_species = (name for name in self.traits if self.values[name].shape == (count,))
        return [name for name in by_species if name not in EXEMPT]

    def observed(self, result):
        """Yield each saved output, and then an indicator that depends on the traits itself."""
        yield result["size"]
        for name, values in self.before.data_vars.variables.items():
            is_output = name not in self.names or "time" in values.dims
            # The completed table only repeats the inputs.
            if is_output and values.dtype.kind in "fi" and name != "species__table":
                yield result.variables[name]
        yield result.sizespec.biomass(min_length=5.0), result.sizespec.biomass(min_length=12.0)

    def fault(self, name, give, before):
        """Say what is wrong with an input, if anything."""
        short = name.partition("__")[2]
        # A process or a table may call it by its short name.
        named = re.compile(rf"\b({name}|{short})\b", re.IGNORECASE)
        has_run, is_refused = False, False
        for value in nudges(name, self.values[name]):
            result, messages = attempt(partial(give, {name: value}))
            told = [text for text in messages if named.search(text) or chosen(value, text)]
            if result is None:
                is_refused = is_refused or bool(told)
                continue
            has_run = True
            # The reason may name other inputs, after "as".
            claims = [text.partition(", as ")[0] for text in told if NO_EFFECT.search(text)]
            is_denied = any(name in re.findall(r"\w+", text) for text in claims)
            if any(map(differ, self.observed(result), self.observed(before))):
                return f"has an effect, although {told}" if is_denied else None
            if any(map(NO_EFFECT.search, told)):
                return None
        return None if is_refused and not has_run else f"is silently ignored {messages}"

    def faults(self, names, give):
        before, messages = attempt(partial(give, {}))
        assert before is not None, messages
        found = {name: self.fault(name, give, before) for name in names if name not in EXEMPT}
        return {name: fault for name, fault in found.items() if fault}


bench_of = cache(Bench)
WITH_TABLES = [
    case
    for case in PRESETS + SWAPS
    if case.preset in ("community", "multispecies", "shin_cury", "trait_based")
]


@pytest.mark.parametrize("case", PRESETS + SWAPS, ids=str)
def test_an_input_acts_or_the_user_is_told(case):
    bench = bench_of(case)
    assert bench.faults(bench.names, bench.by_inputs) == {}


@pytest.mark.parametrize("case", WITH_TABLES, ids=str)
def test_so_does_a_trait_of_an_edited_model(case):
    bench = bench_of(case)
    assert bench.faults(bench.traits, bench.by_edit) == {}


@pytest.mark.parametrize("case", WITH_TABLES, ids=str)
def test_so_does_a_column_of_a_table_of_other_species(case):
    bench = bench_of(case)
    assert bench.faults(bench.columns(), bench.by_other_table) == {}


@pytest.mark.parametrize("case", [case for case in WITH_TABLES if not case.swaps], ids=str)
def test_so_does_a_column_of_the_models_own_table(case):
    bench = bench_of(case)
    assert bench.faults(bench.columns(), bench.by_table) == {}


@xs.process
class Deaf:
    rate = kit.parameter(1.0, "a rate that is never used", "yr-1")


def test_an_ignored_input_would_be_found():
    bench = Bench(Case("xia_yamakawa", {"deaf": Deaf}))
    faults = bench.faults(["deaf__rate", "growth__efficiency"], bench.by_inputs)
    assert faults == {"deaf__rate": "is silently ignored []"}
