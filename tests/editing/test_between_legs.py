"""What a run was given or swept goes on, or is said, when its model is edited before it goes on."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsizespec as xss
from tests.editing.models import SHARK, as_observed, biomass, calibrated
from tests.editing.test_with_inputs import AVERAGED
from tests.helpers import close, exactly, simulate

EFFORT, MATRIX = "fishing__effort", "species__interaction"
SPEAR = pd.DataFrame({"gear": ["spear"], "species": ["Shark"], "catchability": [0.7]})
FORCED = xr.DataArray([[0.1, 0.2], [0.3, 0.4]], {"time": [0, 9], "gear": ["net", "line"]})
HOOK = SPEAR.assign(gear="hook", species="Mull")


def invaded(model):
    return model.add_species(SHARK.assign(beta=100), gears=SPEAR)


def hooked(model, effort):
    return model.add_gears(HOOK).with_inputs({f"{EFFORT}[hook]": effort})


def member(model, key, value):
    swept = simulate(model, 0.5, sweep={key: {"other": value, "this": value}})
    return swept.sel({swept["status"].dims[0]: "this"})


@pytest.mark.parametrize(
    ("key", "value", "edit"),
    [
        (f"{EFFORT}[net]", 2.0, invaded),
        (f"{EFFORT}[net]", 2.0, lambda m: m.drop_gears("line")),
        (f"{EFFORT}[net]", 2.0, lambda m: m.rename({"net": "seine"}).add_gears(HOOK)),
        (EFFORT, 2.0, lambda m: m.with_inputs({f"{EFFORT}[line]": 2.0})),
        (EFFORT, xr.DataArray([0, 2.0], {"time": [0, 0.2]}), invaded),
        ("species__beta[Maw]", 300, invaded),
        ("species__beta[Maw]", 300, lambda m: m.drop_species("Dart")),
        ("species__z0[Maw]", 0.3, lambda m: m.with_inputs({"species__z0[Dart]": 0.3})),
        ("plankton__capacity", 1e9, invaded),
    ],
)
def test_an_input_falls_back_with_a_warning_unless_its_own_cells_were_edited(key, value, edit):
    with warnings.catch_warnings(action="ignore"):  # it may override the calibration
        past = simulate(calibrated(), 0.5, {key: value})
    with pytest.warns(UserWarning, match=f"other values of {key.partition('[')[0]},"):
        xss.create_setup(edit(calibrated()), years=1, initial=past)


def test_a_trait_that_an_edit_only_writes_out_falls_back_with_a_warning():
    model = xss.models.trait_based
    past = simulate(model, 0.1, {"species__r_max[2]": 1.0})
    with pytest.warns(UserWarning, match="other values of species__r_max"):
        xss.create_setup(model.drop_species("3"), years=1, initial=past)


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: invaded(m).with_inputs({f"{EFFORT}[net]": 0.1}),
        lambda m: invaded(m.with_inputs({f"{EFFORT}[net]": 2.0})),
        lambda m: m.drop_gears("net"),
        lambda m: m.add_gears(HOOK).drop_gears("net"),
    ],
)
def test_an_input_whose_cells_were_edited_or_dropped_draws_no_warning(edit):
    past = simulate(calibrated(), 0.5, {f"{EFFORT}[net]": 2.0})
    xss.create_setup(edit(calibrated()), years=1, initial=past)


@pytest.mark.parametrize(
    ("own", "key", "value", "edit"),
    [
        ({}, EFFORT, 0.8, invaded),
        ({EFFORT: 0.3}, EFFORT, 0.8, invaded),
        ({}, EFFORT, 0.8, lambda m: hooked(m, 1.0)),
        ({EFFORT: 0.3}, EFFORT, 0.8, lambda m: hooked(m, 0.0)),
        ({}, EFFORT, 0.8, lambda m: hooked(m, 0.5).drop_gears("line")),
        ({}, EFFORT, 0.8, lambda m: m.rename({"net": "seine"})),
        ({EFFORT: FORCED}, EFFORT, 0.8, invaded),
        ({}, MATRIX, 0.5, invaded),
        ({MATRIX: np.eye(3) / 4 + 0.5}, MATRIX, 0.5, invaded),
        ({}, "species__alpha", 0.5, invaded),
        ({}, "species__alpha", 0.5, lambda m: m.add_species(SHARK.assign(alpha=0.6))),
        ({}, "fishing__catchability", 0.2, invaded),
    ],
)
def test_one_swept_number_reaches_a_newcomer_unless_that_has_its_own(own, key, value, edit):
    model = calibrated().with_inputs(own)
    alone = model.with_inputs({key: value})
    found = biomass(edit(model), years=1, initial=member(model, key, value))
    close(found, biomass(edit(alone), years=1, initial=simulate(alone, 0.5)))


def test_a_newcomers_value_that_cannot_be_told_from_none_is_said():
    past, model = member(calibrated(), MATRIX, 0.5), calibrated().add_species(SHARK, [[0.2]])
    with pytest.warns(UserWarning, match=f"swept {MATRIX} wherever a new species"):
        setup = xss.create_setup(model, years=1, initial=past)
    exactly(setup[MATRIX], [[0.5] * 4] * 3 + [[0.5, 0.5, 0.5, 0.2]])


def test_swept_curves_and_sizes_go_on_into_a_longer_grid():
    capacity = calibrated().reference_inputs["plankton__capacity"]
    sweep = {"fishing__knife_edge_size": [30, 90], "plankton__capacity": {"half": capacity / 2}}
    found = biomass(invaded(calibrated()), initial=simulate(calibrated(), 0.5, sweep=sweep))
    alone = calibrated().with_inputs({"fishing__knife_edge_size": 90})
    alone = alone.with_inputs({"plankton__capacity": capacity / 2})
    expected = biomass(
        invaded(alone), {"fishing__knife_edge_size": 90}, initial=simulate(alone, 0.5)
    )
    close(found[1, 0], expected)


@pytest.mark.parametrize("processes", [{}, AVERAGED])
def test_the_classes_that_a_larger_species_brought_go_with_it(processes):
    longer = calibrated(**processes).add_species(SHARK)
    as_observed(biomass(longer.drop_species("Shark")))
    past = simulate(longer, 1)
    none = biomass(longer, {"community__abundance[Shark]": 0.0}, initial=past)
    close(biomass(longer.drop_species("Shark"), initial=past), none.drop_sel(species="Shark"), 1e-9)


def test_a_shorter_grid_that_would_lose_fish_is_refused():
    longer = calibrated().add_species(SHARK)
    smaller = longer.with_inputs({"species__w_inf[Shark]": 2e4, "species__w_mat[Shark]": 2e3})
    with pytest.raises(ValueError, match="another 'size' axis"):
        xss.create_setup(smaller, years=1, initial=simulate(longer, 1))


def test_a_replaced_species_is_refused_with_a_way_out_that_works():
    given = {"species__z0": {"Dart": 0.1, "Mull": 0.2, "Maw": 0.3}}
    past = simulate(calibrated(), 0.5, given, sweep={"species__z0[Maw]": [0.4]})
    model = calibrated().drop_species("Dart").add_species(SHARK)
    with pytest.raises(ValueError, match=r"drop_sel\(species=\['Dart'\]\)"):
        xss.create_setup(model, years=1, initial=past)
    given = {"species__z0": {"Mull": 0.2, "Maw": 0.3, "Shark": 0.5}}
    setup = xss.create_setup(model, years=1, inputs=given, initial=past.drop_sel(species=["Dart"]))
    exactly(setup["species__z0"][0], [0.2, 0.4, 0.5])


def test_named_cases_may_have_their_labels_in_any_order():
    cases = {"low": {"net": 0.1, "line": 0.2}, "high": {"line": 0.9, "net": 0.7}}
    found = biomass(calibrated(), sweep={EFFORT: cases})
    exactly(found.sel({EFFORT: "high"}), biomass(calibrated(), {EFFORT: cases["high"]}))


def spread_of_efforts(keep=None):
    setup = xss.create_setup(calibrated(), years=2, sweep={f"{EFFORT}[line]": [0, 1, 3]})
    return xss.run(setup, calibrated(), keep=keep), f"{EFFORT}_line"


@pytest.mark.parametrize("how", ["quantile", "median", "max", "min", "std"])
def test_a_statistic_over_members_of_a_kept_indicator_is_its_own(how):
    kept, dim = spread_of_efforts(["biomass", "community__abundance"])
    args = (0.1, dim) if how == "quantile" else (dim,)
    expected = getattr(np, how)(spread_of_efforts()[0].sizespec.biomass().values, *args[:-1], 0)
    close(getattr(kept, how)(*args).sizespec.biomass(), expected)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # NumPy's, on traits that are NaN
def test_an_indicator_of_each_cells_quantile_or_spread_is_said():
    whole, dim = spread_of_efforts()
    for result in (whole.quantile(0.1, dim), whole.quantile([0.5], "time"), whole.std(dim)):
        with pytest.warns(UserWarning, match=r"Take result.sizespec.biomass\(\) first"):
            result.sizespec.biomass()
    for result in (whole.mean(dim), whole.isel({dim: 1}) - whole.isel({dim: 0})):
        result.sizespec.biomass()
    levels = xr.DataArray([0.5, 1.0], {"quantile": [0.1, 0.9]})
    biomass(calibrated(), sweep={"plankton__level": levels})


def test_a_new_gear_that_was_set_to_no_effort_stays_closed(tmp_path):
    model = xss.models.multispecies.with_inputs({"grid__classes": 30, "fishing__effort": [0.3]})
    setup = xss.create_setup(model, years=1, sweep={"fishing__effort": [0.1, 0.9]})
    first = xss.run(setup, model).sel(fishing__effort=0.9)
    line = pd.DataFrame({"gear": ["line"], "species": ["Bigmouth"]})
    xss.save_model(model.add_gears(line).with_inputs({"fishing__effort[line]": 0}), tmp_path / "a")
    later = xss.create_setup(xss.load_model(tmp_path / "a"), years=1, initial=first)
    assert later["fishing__effort"].values.tolist() == [0.9, 0]


def test_a_swept_value_that_was_dropped_falls_back_to_the_models_own():
    model = xss.models.multispecies.with_inputs({"grid__classes": 30, "fishing__effort": 0.3})
    sweep = {"model": {"a": model, "b": model.with_inputs({"species__z0": 0.5})}}
    out = xss.run(xss.create_setup(model, years=1, sweep=sweep | {"fishing__effort": [0.9]}), model)
    with pytest.warns(UserWarning, match="other values of fishing__effort"):
        later = xss.create_setup(model, years=1, initial=out.isel(fishing__effort=0, drop=True))
    assert (later["fishing__effort"] == 0.3).all()
