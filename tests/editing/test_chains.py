"""Random chains of what users do give each member the numbers that it has when run alone.

The oracle is a plain record of processes and values. It is run on a model that has no values of its
own, from plain lists, so it passes through none of the rules that are being tested.
"""

import pickle
import tempfile
import warnings
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import xsizespec as xss
from process_library import recruitment
from tests.editing.models import PRESET, TABLE
from tests.helpers import Senescence, close, simulate

CLASSES = {key: type(PRESET[key]).__bases__[0] for key in PRESET}
SETTINGS = {"grid__classes": 30, "grid__min_mass": 1e-7, "fishing__effort": 0.2, "solver__dt": 0.1}
STATES = ["community__abundance", "plankton__abundance"]
CELLS = {
    "species__alpha": [0.5, 0.7],
    "species__beta": [100.0, 3000.0],
    "species__r_max": [1e8, 1e10],
    "species__z0": [0.1, 0.4],
}
SWAPS = {
    "recruitment": [recruitment.BevertonHolt, recruitment.Ricker, recruitment.Linear],
    "old_age": [None, Senescence],
}
places = st.integers(0, 5)


@cache
def bare(*classes):
    return xss.Model(dict(classes))


@dataclass(frozen=True)
class Plain:
    """One member. A value by species is a dict, and has no entry for a species that derives it."""

    classes: dict
    names: list
    values: dict = field(default_factory=dict)

    def set(self, name, value, species=None):
        if species is not None:
            value = {**self.values.get(name, {}), species: value}
        return replace(self, values=self.values | {name: value})

    def swapped(self, role, cls):
        classes = {key: one for key, one in (self.classes | {role: cls}).items() if one}
        kept = {n: x for n, x in self.values.items() if n.partition("__")[0] in classes}
        return replace(self, classes=classes, values=kept)

    def listed(self, by_species):
        known = [x for x in by_species.values() if x is not None]
        gap = np.nan * np.asarray(known[0] if known else 1.0)
        return np.array([gap if by_species.get(s) is None else by_species[s] for s in self.names])

    def after_a_year(self):
        values = {n: self.listed(x) if isinstance(x, dict) else x for n, x in self.values.items()}
        model = bare(*sorted(self.classes.items()))
        end = simulate(model, 1, values | {"species__name": self.names}).isel(time=-1)
        fish = dict(zip(self.names, end[STATES[0]].values, strict=True))
        moved = self.set(STATES[0], fish).set(STATES[1], end[STATES[1]].values)
        return moved, {name: (x * end["size"].values).sum() for name, x in fish.items()}


def plain_value(value):
    if isinstance(value, xr.DataArray) and "species" in value.dims:
        return dict(zip(value["species"].values, value.values, strict=True))
    return np.asarray(value)


class Chains(RuleBasedStateMachine):
    """`model` goes with the record `plain`, and `result` with a record for each of its members."""

    def __init__(self):
        super().__init__()
        self.quiet = warnings.catch_warnings()
        self.quiet.__enter__()
        # These are due where a chain moves a calibrated model on purpose.
        warnings.filterwarnings("ignore", ".*(overrides|calibrated before|has no effect|reads)")
        warnings.filterwarnings("ignore", ".*(same results|would be ignored)")
        self.folder = tempfile.TemporaryDirectory()
        self.files, self.result = 0, None

    def teardown(self):
        self.quiet.__exit__(None, None, None)
        self.folder.cleanup()

    def path(self, suffix):
        self.files += 1
        return Path(self.folder.name) / f"{self.files}{suffix}"

    def species(self, place):
        return self.plain.names[place % len(self.plain.names)]

    def check_model(self):
        found = simulate(self.model, 1).sizespec.biomass().isel(time=-1)
        expected = self.plain.after_a_year()[1]
        close(found.sel(species=list(expected)), list(expected.values()), 1e-9)

    def check_result(self, result):
        found = result.sizespec.biomass().isel(time=-1)
        for labels, (_, expected) in self.members:
            member = found.sel({dim: x for dim, x in labels.items() if dim in found.dims})
            close(member.sel(species=list(expected)), list(expected.values()), 1e-9)

    @initialize(matched=st.booleans())
    def start(self, matched):
        self.model = PRESET.with_inputs(xss.read_species(TABLE) | SETTINGS)
        columns = TABLE.set_index("species")
        values = {f"species__{name}": columns[name].to_dict() for name in columns}
        self.plain = Plain(CLASSES, list(TABLE["species"]), values | SETTINGS)
        if matched:
            self.calibrate()

    @rule(name=st.sampled_from(sorted(CELLS)), place=places, choice=st.sampled_from([0, 1, None]))
    def edit_a_cell(self, name, place, choice):
        value = None if choice is None else CELLS[name][choice]
        self.model = self.model.with_inputs({f"{name}[{self.species(place)}]": value})
        self.plain = self.plain.set(name, value, self.species(place))
        self.check_model()

    @rule(shift=places, gap=places)
    def give_a_table(self, shift, gap):
        names = np.roll(self.plain.names, shift).tolist()
        table = pd.DataFrame({"species": names})
        table["w_inf"] = [self.plain.values["species__w_inf"][name] for name in names]
        table["z0"] = [np.nan if name == self.species(gap) else 0.05 * shift for name in names]
        self.model = self.model.with_inputs(xss.read_species(table))
        for name, value in table.set_index("species")["z0"].dropna().items():
            self.plain = self.plain.set("species__z0", value, name)
        self.check_model()

    @rule(place=places)
    def add_drop_or_rename(self, place):
        name, new, plain = self.species(place), f"Fish {self.files}", self.plain
        self.files += 1
        is_largest = plain.values["species__w_inf"][name] == TABLE["w_inf"].max()
        if place % 3 == 0 and len(plain.names) < 4:
            self.model = self.model.add_species(pd.DataFrame({"species": [new], "w_inf": [900]}))
            plain = replace(plain, names=[*plain.names, new]).set("species__w_inf", 900.0, new)
        elif place % 2 and len(plain.names) > 2 and not is_largest:  # which would change the grid
            self.model = self.model.drop_species(name)
            plain = replace(plain, names=[other for other in plain.names if other != name])
        else:
            self.model = self.model.rename({name: new})
            for key, value in plain.values.items():
                plain = plain.set(key, value.get(name), new) if isinstance(value, dict) else plain
            plain = replace(plain, names=[new if other == name else other for other in plain.names])
        self.plain = plain
        self.check_model()

    @rule()
    def calibrate(self):
        observed = pd.DataFrame({"species": self.plain.names, "biomass_observed": 4e11})
        setup = xss.create_setup(self.model)
        self.model = xss.calibrate(setup, self.model, observed, growth=False).model
        # What it found is taken from the model, and must hold the observations when run alone.
        for name, value in self.model.reference_inputs.items():
            if isinstance(value, xr.DataArray) and name not in self.plain.values.keys() - {*STATES}:
                self.plain = self.plain.set(name, plain_value(value))
        found = ["h", "gamma", "ks", "erepro", "r_max", "ricker_b", "kappa"]
        for name in [*(f"species__{trait}" for trait in found), "plankton__capacity"]:
            if name in self.model.reference_inputs:
                self.plain = self.plain.set(name, plain_value(self.model.reference_inputs[name]))
        close(list(self.plain.after_a_year()[1].values()), 4e11, 1e-7)

    @rule(role=st.sampled_from(sorted(SWAPS)), place=places)
    def swap(self, role, place):
        if cls := SWAPS[role][place % len(SWAPS[role])]:
            self.model = self.model.update_processes({role: cls})
        elif role in self.model:
            self.model = self.model.drop_processes(role)
        self.plain = self.plain.swapped(role, cls)
        self.check_model()

    @rule(pickled=st.booleans())
    def save_and_load_the_model(self, pickled):
        if pickled:
            self.model = pickle.loads(pickle.dumps(self.model))
        else:
            xss.save_model(self.model, path := self.path(".zip"))
            self.model = xss.load_model(
                path, {"old_age": Senescence} if "old_age" in self.model else {}
            )
        self.check_model()

    @rule(
        kinds=st.lists(
            st.sampled_from(["number", "cell", "role", "model"]), max_size=2, unique=True
        ),
        place=places,
        kept=st.booleans(),
        stored=st.booleans(),
        invaded=st.booleans(),
    )
    def sweep(self, kinds, place, kept, stored, invaded):
        name, cell = self.species(place), sorted(CELLS)[place % 2]
        other = self.model.with_inputs({f"species__z0[{name}]": 0.7})
        other = other.update_processes({"recruitment": recruitment.Ricker})
        sweep, axes = {}, {}
        for kind in sorted(kinds, key="model".__ne__):  # the others change each model
            if kind == "number":
                key = ["species__interaction", "fishing__effort"][place % 2]
                sweep[key], axes[key] = [0.5, 0.9], {x: ("set", key, x) for x in (0.5, 0.9)}
            elif kind == "cell":
                sweep[f"{cell}[{name}]"] = CELLS[cell]
                axes[f"{cell}_{name}"] = {x: ("set", cell, x, name) for x in CELLS[cell]}
            elif kind == "role":
                sweep["recruitment"] = cases = dict(
                    zip("ab", SWAPS["recruitment"][1:], strict=True)
                )
                axes["recruitment"] = {k: ("swapped", "recruitment", c) for k, c in cases.items()}
            else:
                sweep["model"], axes["model"] = (
                    {"own": self.model, "other": other},
                    {"own": (), "other": ()},
                )
        self.members, self.given = [], {f"species__sigma[{name}]": 1.1}
        for chosen in product(*axes.values()):
            labels, plain = dict(zip(axes, chosen, strict=True)), self.plain
            plain = plain.set("species__sigma", 1.1, name)
            if labels.get("model") == "other":
                plain = plain.set("species__z0", 0.7, name).swapped(
                    "recruitment", recruitment.Ricker
                )
            for method, *args in filter(None, (axes[dim][x] for dim, x in labels.items())):
                plain = getattr(plain, method)(*args)
            self.members.append((labels, plain.after_a_year()))
        self.options = {"keep": ["biomass", *STATES] if kept else None}
        store = {"store": self.path(".zarr")} if stored else {}
        setup = xss.create_setup(self.model, years=1, inputs=self.given, sweep=sweep)
        self.result, self.made_by = xss.run(setup, self.model, **self.options, **store), self.model
        self.check_result(self.result)
        if invaded and "model" not in kinds:
            self.invade()

    def invade(self):
        """Go on with a species more, whose table has a column that the first part was given."""
        table = pd.DataFrame({"species": ["Invader"], "w_inf": [900], "sigma": [1.5]})
        self.made_by = self.made_by.add_species(table)
        with pytest.warns(UserWarning, match="other values of species__sigma"):
            xss.create_setup(self.made_by, years=1, initial=self.result)
        for k, (labels, (plain, _)) in enumerate(self.members):
            plain = replace(plain, names=[*plain.names, "Invader"])
            plain = plain.set("species__w_inf", 900.0, "Invader")
            self.members[k] = labels, (plain.set("species__sigma", 1.5, "Invader"), None)
        self.go_on(rebuilt=False)

    def dim(self, place):
        dims = self.result["status"].dims
        return dims[place % len(dims)]

    def has_members(self):
        return self.result is not None and self.result["status"].ndim > 0

    @precondition(has_members)
    @rule(place=places, member=st.sampled_from([0, -1]), keeps_dim=st.booleans())
    def select(self, place, member, keeps_dim):
        dim = self.dim(place)
        label = self.result[dim].values[member]
        self.result = self.result.sel({dim: [label] if keeps_dim else label})
        self.members = [one for one in self.members if one[0][dim] == label]
        self.check_result(self.result)

    @precondition(has_members)
    @rule(place=places)
    def sort(self, place):
        self.result = self.result.sortby(self.dim(place), ascending=bool(place % 2))
        self.check_result(self.result)

    @precondition(has_members)
    @rule(place=places)
    def split_and_join(self, place):
        dim = self.dim(place)
        parts = [self.result.isel({dim: [k]}) for k in reversed(range(self.result.sizes[dim]))]
        self.result = xr.concat(
            parts, dim, data_vars="minimal", coords="minimal", compat="override"
        )
        self.check_result(self.result)

    @precondition(lambda self: self.result is not None)
    @rule()
    def save_and_load_the_result(self):
        self.result.drop_encoding().to_netcdf(path := self.path(".nc"))
        self.result = xr.load_dataset(path)
        self.check_result(self.result)

    def rebuilt(self):
        return xss.rebuild(
            self.result, {"old_age": Senescence} if "old_age" in self.made_by else {}
        )

    @precondition(lambda self: self.result is not None)
    @rule()
    def rebuild(self):
        self.check_result(xss.run(*self.rebuilt()))

    @precondition(lambda self: self.result is not None)
    @rule(rebuilt=st.booleans())
    def go_on(self, rebuilt):
        model = self.made_by = self.rebuilt()[1] if rebuilt else self.made_by
        setup = xss.create_setup(model, years=1, inputs=self.given, initial=self.result)
        self.result = xss.run(setup, model, **self.options)
        self.members = [(labels, plain.after_a_year()) for labels, (plain, _) in self.members]
        self.check_result(self.result)


TestChains = Chains.TestCase
TestChains.settings = settings(
    max_examples=13, stateful_step_count=14, suppress_health_check=list(HealthCheck)
)
