"""Objects of mizer 3.3, saved runs, and yields that were observed for one gear."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import xsizespec as xss
from tests.helpers import close, exactly, simulate
from tests.io.mizer.helpers import OBJECTS, biomass, published
from xsizespec.io.mizer import _runs

FILE = OBJECTS / "newer.rda"  # made by make_newer.R
EXPECTED = {
    name: np.array(values, dtype=float).reshape(4, -1)  # in the years 0 to 3
    for name, *values in map(str.split, (OBJECTS / "newer.txt").read_text().splitlines())
}
NET = pd.DataFrame({"species": ["Dart"], "gear": "net", "knife_edge_size": 10.0})


@cache
def saved(name, at=None):
    return xss.read_mizer(FILE, name, at=at)


@pytest.mark.parametrize("name", EXPECTED)
def test_invented_models(name, tmp_path):
    close(biomass(saved(name), 3), EXPECTED[name], rtol=1e-10)
    xss.save_model(saved(name), tmp_path / "model.nc")
    exactly(biomass(xss.load_model(tmp_path / "model.nc")), biomass(saved(name)))


def test_only_the_scale_invariant_model_takes_negative_rates():
    inputs = saved("scaling").reference_inputs
    assert inputs["mortality__curve"].min() < 0 and inputs["plankton_deficit__abundance"].min() < 0
    with pytest.raises(ValueError, match="mortality__curve must be zero or more"):
        xss.create_setup(saved("steady"), inputs={"mortality__curve": -0.1})


def test_a_knife_edge_by_length_stays_a_formula_and_is_written_as_a_mass(tmp_path):
    model = saved("noted")
    assert model.reference_inputs["fishing__knife_edge_length"].sel(gear="line")[1] == 45
    xss.write_mizer(model, tmp_path)
    rows = pd.read_csv(tmp_path / "gear_params.csv")
    close(rows["knife_edge_size"], [0.008 * 11**3.1, 0.012 * 30**2.9, 0.012 * 45**2.9])
    np.testing.assert_array_equal(rows["yield_observed"], [1e10, 4e9, np.nan])


@pytest.mark.parametrize(
    ("name", "at", "message"),
    [
        ("numbered", None, "its attribute fit is ignored"),
        ("other_method", None, "method 'tr_bdf2', which is not available"),
        ("run", 2001, "keeps the effort of 2001, though the run's changed later"),
        ("both_yields", None, "yield_observed of Mull in its species table is not the sum"),
    ],
)
def test_what_is_left_out_is_named(name, at, message):
    with pytest.warns(UserWarning, match=message):
        xss.read_mizer(FILE, name, at=at)


def test_a_run_is_repeated_over_its_own_years():
    model = saved("run")
    exactly(xss.create_setup(model)["time"], [2000, 2001, 2002, 2003])
    assert "fishing__curve" not in model.reference_inputs
    effort = model.reference_inputs["fishing__effort"].sel(time=2003)
    exactly(effort, saved("run", "end").reference_inputs["fishing__effort"])


def test_a_run_that_its_file_does_not_explain_is_told(monkeypatch):
    efforts = _runs._efforts
    monkeypatch.setattr(_runs, "_efforts", lambda *args: efforts(*args) * [[1], [3], [1], [1]])
    with pytest.warns(UserWarning, match="does not repeat the saved run.* at the time 2002"):
        xss.read_mizer(FILE, "run")


@pytest.mark.parametrize(
    ("at", "effort", "step"),
    [(2002, [0.4, 0.9], 0.05), ("end", [0.6, 0.9], 0.05), ("params", [0.3, 0.2], 0.1)],
)
def test_the_effort_and_step_at_a_time(at, effort, step):
    inputs = saved("run", at).reference_inputs
    exactly(inputs["fishing__effort"].sel(gear=["trawl", "line"]), effort)
    assert inputs["solver__dt"] == step


@pytest.mark.filterwarnings("ignore:.*so many .* grow out")
def test_an_older_run_is_read_as_its_params_unless_its_start_is_asked_for():
    path = published("ns-howto-time")
    with pytest.warns(UserWarning, match="the run had another. Pass at='start'"):
        model = xss.read_mizer(path)
    expected = pd.read_csv(path.with_name("biomass-direct.csv"), index_col=0)
    close(biomass(model, 20), expected.values, rtol=1e-9)
    effort = xss.read_mizer(path, at="start").reference_inputs["fishing__effort"]
    assert effort["time"].values[[0, -1]].tolist() == [1847, 2019]


def matched(model, *tables, **options):
    setup = xss.create_setup(model, years=1)
    return xss.calibrate(setup, model, *tables, yields=True, growth=False, **options).model


def catch(model):
    return simulate(model, 0.1).sizespec.catch(by_gear=True).isel(time=0)


@pytest.mark.parametrize(
    ("edit", "gear", "species"),
    [
        (lambda m: m, "trawl", "Mull"),
        (matched, "trawl", "Mull"),
        (lambda m: m.rename({"trawl": "line", "line": "trawl", "Mull": "Cod"}), "line", "Cod"),
        (lambda m: m.drop_species("Dart"), "trawl", "Mull"),
        (lambda m: m.drop_gears("line"), "trawl", "Mull"),
        (lambda m: m.add_gears(NET.assign(species="Mull", catchability=0.1)), "trawl", "Mull"),
        (lambda m: m.add_species(pd.DataFrame({"species": ["New"], "w_inf": 99})), "trawl", "Mull"),
    ],
)
def test_a_gears_yield_is_matched_by_that_gear(edit, gear, species, tmp_path):
    xss.save_model(edit(saved("noted")), tmp_path / "model.nc")
    model = xss.load_model(tmp_path / "model.nc")
    close(catch(matched(model)).sel(gear=gear, species=species), 4e9, rtol=1e-8)


def test_a_species_total_is_the_sum_of_its_gears_where_all_are_observed():
    def totals(model):
        return model.observations.reindex(columns=["yield_observed"]).values.ravel()

    model, same = saved("noted"), np.testing.assert_array_equal
    same(totals(model), [1e10, np.nan])
    same(totals(model.drop_gears("line")), [1e10, 4e9])
    same(totals(model.drop_gears("trawl")), [np.nan, np.nan])
    same(totals(model.add_gears(NET)), [np.nan, np.nan])
    same(totals(model.add_gears(NET.assign(yield_observed=2e9))), [1.2e10, np.nan])
    with pytest.warns(UserWarning, match="only calibrate reads"):
        same(totals(model.with_inputs({"fishing__yield_observed[line, Mull]": 1e9})), [1e10, 5e9])


def test_yields_that_are_given_overrule_the_models():
    model = saved("noted")
    close(catch(matched(model, model.observations)).sel(gear="trawl"), [1e10, 4e9], rtol=1e-8)
    totals = matched(model, model.observations.assign(yield_observed=[2e10, 6e9]))
    close(catch(matched(totals)).sum("gear"), [2e10, 6e9], rtol=1e-8)
    gears = pd.DataFrame({"species": ["Dart"], "gear": "trawl", "yield_observed": 3e10})
    close(catch(matched(matched(model, gears=gears))).sel(gear="trawl"), [3e10, 4e9], rtol=1e-8)
