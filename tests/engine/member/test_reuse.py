"""A member that runs in the last one's memory equals a fresh run, whatever has changed."""

import warnings

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs
from hypothesis import given, settings
from hypothesis import strategies as st

import xsizespec as xss
from process_library import (
    fishing,
    kit,
    plankton,
    preference,
    recruitment,
    resource,
    solver,
    species,
)
from tests.helpers import FISHED, PlainSenescence, Senescence, exactly, simulate
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.member.updates import Updater
from xsizespec.engine.setup.plan import Plan

SEA = xss.models.multispecies
MODELS = {name: getattr(xss.models, name) for name in xss.models.__all__} | {
    "xia_yamakawa": FISHED,
    "rk4": FISHED.update_processes({"solver": solver.RK4}),
    "benthos": SEA.update_processes({"b": resource.SemiChemostat, "fleet": fishing.Balanced}),
}


@pytest.fixture
def initialised(monkeypatch):
    """The keys of the processes that were initialised."""
    keys, original = [], Instance.initialize_process
    monkeypatch.setattr(
        Instance,
        "initialize_process",
        lambda self, key, *args: keys.append(key) or original(self, key, *args),
    )
    return keys


def fresh(model, inputs, **options):
    model._composition.spare.clear()
    setup = xss.create_setup(model, inputs=inputs, **{"years": 1} | options)
    model._composition.spare.clear()
    return xss.run(setup, model)


def sweep(model, values, initialised=None, **options):
    setup = xss.create_setup(model, sweep=values, **{"years": 1} | options)
    if initialised is not None:
        initialised.clear()
    return xss.run(setup, model, scheduler="synchronous")


def same(found, expected, why=""):
    for name, values in expected.data_vars.items():
        np.testing.assert_array_equal(found[name], values, f"{name} {why}")


# In some models these change the grid, are out of range, or have no effect.
REFUSED = {"preference__min_ratio", "solver__dt", "species__p"} | {
    f"species__{name}" for name in ("w_min", "w_inf", "w_max", "max_w_inf", "r_max", "ricker_b")
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore:.*members failed")
def test_every_input(name):
    model = MODELS[name]
    base = {"fishing__effort": 1.0} if "fishing__effort" in model._composition.inputs else {}
    options = {"years": 1 if name == "shin_cury" else 0.1}
    options["outputs"] = ["deaths" if name == "shin_cury" else "mortality"]
    first = fresh(model, base, **options)
    usual = {key: first[key] for key in model._composition.inputs if key in first}
    if "species__table" in first:
        usual |= {f"species__{t}": v for t, v in first.sizespec.species_table().items()}
    refused = set()
    for key, values in usual.items():
        if values.dtype.kind != "f" or values.isnull().any() or "school" in values.dims:
            continue
        values = values.isel(time=0, missing_dims="ignore", drop=True).drop_attrs()
        values = values.where(values != 0, 0.01 * ("size" not in values.dims))
        others = {k: v for k, v in base.items() if k != key}
        try:
            expected = fresh(model, others | {key: 0.9 * values}, **options)
            cases = xr.DataArray([1.0, 0.8, 0.9], dims="case") * values
            result = sweep(model, {key: cases}, inputs=others, **options)
        except ValueError:
            refused.add(key)
            continue
        same(result.isel(case=2), expected, key)
    assert {key for key in refused if not key.startswith("grid__")} <= REFUSED


CHANGES = {
    "species__beta[Shoaler]": st.floats(10, 1e4),
    "species__gamma[Grunter]": st.floats(1e-11, 1e-10),
    "species__w_max[Shoaler]": st.floats(400, 4000),
    "species__r_max": st.floats(1e6, 1e12),
    "species__erepro[Grunter]": st.floats(0.1, 1),
    "species__z0": st.floats(0, 1),
    "species__kappa": st.floats(1e10, 1e12),
    "species__h": st.floats(10, 50),
    "species__n": st.floats(0.6, 0.75),
    "preference__ratio": st.floats(50, 500),
    "encounter__coefficient": st.floats(1e-11, 1e-10),
    "feeding__curve": st.floats(10, 100),
    "plankton__max_mass": st.floats(0.1, 100),
    "fishing__knife_edge_size": st.floats(1, 1000),
    "fishing__effort": st.floats(0, 2).map(lambda e: xr.DataArray([e, 1], {"time": [0, 0.2]})),
    "grid__classes": st.sampled_from([40, 41]),
    "solver__dt": st.sampled_from([0.1, 0.05]),
}


@settings(max_examples=40)
@given(st.lists(st.fixed_dictionaries({}, optional=CHANGES), min_size=2, max_size=3))
def test_a_run_does_not_depend_on_the_calls_before_it(calls):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        inputs, options = {}, {"years": 0.5, "outputs": ["fishing__interval_catch"]}
        for changes in calls:
            inputs = dict(list(inputs.items())[1:]) | changes
            found = xss.run(xss.create_setup(SEA, inputs=inputs, **options), SEA)
        xr.testing.assert_identical(found, fresh(SEA, inputs, **options))


@xs.process
class ReadsAll:
    traits = xs.global_ref("traits")
    mortality = kit.output(kit.SPECTRA, "deaths", "yr-1", groups="mortality")

    def initialize(self):
        self.mortality[:] = 1e-11 * dict(self.traits.items())["r_max"][:, None]


@pytest.mark.parametrize(
    "swaps", [{"recruitment": recruitment.Ricker}, {"species": species.Series}, {"own": ReadsAll}]
)
def test_what_follows_from_r_max_follows_it(swaps):
    model = SEA.update_processes(swaps)
    found = sweep(model, {"species__r_max": [1e9, 1e11, 1e10]})
    same(found.isel(species__r_max=2), fresh(model, {"species__r_max": 1e10}))


@pytest.mark.parametrize("trait", ["r_max", "ricker_b", "erepro", "z0", "k", "z_ext"])
def test_gaps_in_a_trait_open_and_close(trait):
    model, name = SEA.update_processes({"recruitment": recruitment.Ricker}), f"species__{trait}"
    cases = np.tile([0.1, 0.2, 0.3, 0.4, 0.5], (5, 1)).T
    cases[:2, 1:] = cases[4, 2] = np.nan
    found = sweep(model, {name: xr.DataArray(cases, dims=("case", "species"))}, years=0.2)
    for case, values in enumerate(cases):
        same(found.isel(case=case), fresh(model, {name: values}, years=0.2))


def test_a_setup_or_a_result_edited_in_place_does_not_linger():
    setup = xss.create_setup(SEA, years=1, inputs={"species__z0": np.full(5, 0.1)})
    first = xss.run(setup, SEA)
    first["width"].values[:] = 0
    setup["species__z0"].values[:] = 0.3
    same(xss.run(setup, SEA), fresh(SEA, {"species__z0": np.full(5, 0.3)}))


@pytest.mark.parametrize(
    ("name", "values", "redone"),
    [
        ("plankton__level", [1, 2, 3], set()),
        ("species__r_max", [1e9, 1e10, 1e11], set()),
        ("species__beta", [10, 100, 1000], {"species", "preference", "encounter", "predation"}),
    ],
)
def test_only_what_a_change_reaches_is_redone(initialised, name, values, redone):
    model = SEA.update_processes({"old": Senescence})
    sweep(model, {name: values}, initialised)
    counts = {key: initialised.count(key) for key in model}
    assert counts["old"] == counts["transport"] == 1
    assert {key for key, count in counts.items() if count > 1} - model._composition.shaping == (
        redone - model._composition.shaping
    )
    assert "predation" in redone or counts["predation"] == 1


def test_shortened_steps_and_failures_do_not_carry_over():
    with pytest.warns(RuntimeWarning, match="1 of 5 members failed"):
        result = sweep(FISHED, {"fishing__intensity": [1e5, 10, 1e5, 1e300, 10]})
    shortened = result["solver__shortened_steps"].isel(time=-1).values
    assert shortened[0] == shortened[2] > shortened[1] == 0
    np.testing.assert_array_equal(*result["community__abundance"].values[[1, 4]])


TICKETS, TALLY = [], np.zeros(1)


@xs.process
class FromAList(Senescence):
    def initialize(self):
        TICKETS.append(None)


@xs.process
class FromAnArray(Senescence):
    def initialize(self):
        TALLY[0] += 1


@xs.process
class FromTheBatch(Senescence):
    @xs.runtime(args="batch")
    def initialize(self, batch):
        self.number = batch


@xs.process
class FromChance(Senescence):
    def initialize(self):
        self.luck = np.random.random()


@xs.process
class FromAClassList(Senescence):
    seen = []

    def initialize(self):
        self.seen.append(None)


@pytest.mark.parametrize(
    "process", [FromAList, FromAnArray, FromTheBatch, FromChance, FromAClassList, PlainSenescence]
)
def test_a_process_that_may_keep_anything_anywhere_starts_afresh(initialised, process):
    sweep(
        FISHED.update_processes({"mine": process}),
        {"fishing__effort": [1, 2, 3]},
        initialised,
        years=0.01,
    )
    assert initialised.count("mine") == 4


@xs.process
class Meddler:
    """It writes into the species table, and keeps a view of it."""

    traits = xs.global_ref("traits")
    seen = kit.output("species", "what it saw", "1", saved=True)

    def initialize(self):
        self.traits["z_ext"][:] = 0.125
        self.borrowed = self.traits["r_max"]

    @xss.kernel
    def run_step(self):
        self.seen[:] = self.borrowed


@xs.process
class Wider(preference.BySpecies):
    def curve(self, species, predator, prey):
        return super().curve(species, predator, prey) ** 0.5


@xs.process
class Lighter(species.Traits):
    def initialize(self):
        super().initialize()
        self.traits["z0"] *= 0.5


@pytest.mark.parametrize("name", ["species__r_max", "species__beta", "plankton__level"])
@pytest.mark.parametrize("swap", [{"a": Meddler}, {"preference": Wider}, {"species": Lighter}])
def test_users_processes_that_a_change_reaches(swap, name):
    model = SEA.update_processes(swap)
    same(sweep(model, {name: [10.0, 20.0]}).isel({name: 1}), fresh(model, {name: 20.0}))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("swaps", "inputs"),
    [({}, {}), ({"species": species.Series}, {"species__count": 5, "species__min_w_inf": 40})],
)
def test_a_table_revised_in_place_follows_repairs_and_gaps(swaps, inputs):
    model = SEA.update_processes(swaps)
    cases = np.tile([11.0, 110, 200, 450, 2500], (5, 1))
    cases[1, 1], cases[2, 2], cases[3, 0] = 150, np.nan, 100
    values = {"species__w_mat": xr.DataArray(cases, dims=("case", "species"))}
    found = sweep(model, values, inputs=inputs, years=0.2)
    for case, w_mat in enumerate(cases):
        expected = fresh(model, inputs | {"species__w_mat": w_mat}, years=0.2)
        same(found.isel(case=case), expected.drop_vars("reason"), case)
    assert ["w_mat of" in reason for reason in found["reason"].values] == [0, 0, 0, 1, 0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_repair_that_reaches_the_grid_is_seen():
    inputs = {"species__w_mat[Grunter]": 5e-4}  # so its eggs must be smaller too
    fresh(SEA, {}, years=0.2)
    found = xss.run(xss.create_setup(SEA, years=0.2, inputs=inputs), SEA)
    xr.testing.assert_identical(found, fresh(SEA, inputs, years=0.2))


def test_setups_made_ahead_of_their_runs():
    inputs = [{"species__w_mat[Shoaler]": 150}, {"species__beta": 99, "fishing__effort": 1}, {}]
    expected = [fresh(SEA, one) for one in inputs]
    setups = [xss.create_setup(SEA, years=1, inputs=one) for one in inputs]
    with pytest.raises(ValueError, match="never mature"):
        xss.create_setup(SEA, years=1, inputs={"species__w_max[Shoaler]": 1})
    for setup, result in zip(setups, expected, strict=True):
        xss.create_setup(SEA, years=3, inputs={"species__sigma": 1.1})
        xr.testing.assert_identical(xss.run(setup, SEA), result)


def test_a_run_has_nothing_to_initialise_after_its_setup(initialised):
    fresh(SEA, {})
    setup = xss.create_setup(SEA, years=1, inputs={"species__w_mat[Shoaler]": 150})
    initialised.clear()
    xss.run(setup, SEA)
    assert initialised == []


def test_an_edit_in_place_is_checked_though_the_structure_is_known():
    setup = xss.create_setup(SEA, years=1, inputs={"species__z0": 0.3, "fishing__effort": 1})
    xss.run(setup, SEA)
    setup["species__z0"].values[...] = np.nan  # which unsets it
    same(xss.run(setup, SEA), fresh(SEA, {"fishing__effort": 1}))
    for wrong, message in [(-1, "above 0"), (np.nan, "is NaN"), (np.inf, "finite")]:
        setup["species__kappa"].values[...] = wrong
        with pytest.raises(ValueError, match=message):
            xss.run(setup, SEA)


@xs.process
class Untabled(preference.BySpecies):
    """The library's curve, under a name that keeps it from being remembered."""

    def curve(self, species, predator, prey):
        return super().curve(species, predator, prey)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_remembered_preference_curves_are_those_computed_anew():
    plain = SEA.update_processes({"preference": Untabled})
    inputs = {"species__ppmr_min": 10, "species__ppmr_max": 1000}
    kinds = ["lognormal", "truncated_lognormal", "box", "lognormal", "box"]
    for change in [
        {},
        {"species__sigma[Grunter]": 1.0},
        {"species__pred_kernel_type": kinds},
        {"species__ppmr_max": 5000},
        {"species__ppmr_min": 50},
        {"species__w_max[Bigmouth]": 9e4},
    ]:
        inputs |= change
        same(fresh(SEA, inputs, years=0.2), fresh(plain, inputs, years=0.2), change)


def test_a_fault_in_the_updater_is_not_taken_for_a_reason_to_start_afresh(monkeypatch):
    fresh(SEA, {})
    monkeypatch.setattr(Updater, "_replace", lambda *args: args[0].tpyo)
    with pytest.raises(AttributeError, match="tpyo"):
        xss.create_setup(SEA, years=1, inputs={"plankton__level": 2})
    with pytest.warns(RuntimeWarning, match="members failed.*tpyo"):
        sweep(SEA, {"plankton__level": [1, 2, 3]})


def test_a_sweep_makes_one_plan_and_one_member(monkeypatch):
    made = []
    for cls in Plan, Simulation:
        monkeypatch.setattr(
            cls,
            "__init__",
            lambda *a, make=cls.__init__, **k: made.append(type(a[0])) or make(*a, **k),
        )
    SEA._composition.spare.clear()
    sweep(SEA, {"plankton__level": [1, 2, 3]})
    assert made == [Plan, Simulation]


@pytest.mark.parametrize(
    "edit",
    [
        lambda setup: setup.update({"plankton__level": 2.0}),
        lambda setup: setup["plankton__level"].values.fill(2),
        lambda setup: setup.coords.update({"time": setup["time"].copy(data=[0.0, 2.0])}),
        lambda setup: setup.attrs.update(__xsimlab_output_vars__="feeding__level"),
        lambda setup: setup["time"].attrs.update(__xsimlab_output_vars__="feeding__level"),
        lambda setup: setup.__delitem__("species__z0"),
    ],
)
def test_a_setup_that_is_edited_is_planned_anew(edit):
    setup = xss.create_setup(SEA, years=1, inputs={"species__z0": 0.3})
    before = xss.run(setup, SEA).copy(deep=True)
    edit(setup)
    found = xss.run(setup, SEA)
    xr.testing.assert_identical(found, xss.run(setup.copy(deep=True), SEA))
    assert not found.equals(before)


def test_an_empty_subclass_is_kept_between_calls_until_it_gains_code(initialised):
    mine = xs.process(type("Mine", (plankton.SemiChemostat,), {}))
    model = SEA.update_processes({"plankton": mine})
    first = fresh(model, {})
    initialised.clear()
    simulate(model, 1)
    assert initialised == []
    mine.spectrum = lambda self: 2 * plankton.SemiChemostat.spectrum(self)
    exactly(simulate(model, 1)["plankton__abundance"][0], 2 * first["plankton__abundance"][0])
