"""A projection equals one unbroken run through the spin-up, the fitted years and those after."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xsimlab as xs
from numpy.testing import assert_allclose, assert_array_equal

import xsizespec as xss
from process_library import kit
from tests.fitting.sea import BOUNDS, EFFORT, MODEL, YEARS, noisy, setup_of, truth

pytestmark = pytest.mark.filterwarnings("error")
LEVEL = {"plankton__level": (0.1, 9)}


def steps(values):
    return xr.DataArray(list(values.values()), {"time": np.array(list(values), float)})


def unbroken(found, later=None, first=1997, last=2012, model=MODEL):
    """Run from before the spin-up. `later` has the effort's changes after the fit."""
    effort = {first: 0.2, **EFFORT.to_series(), **(later or {})}
    effort = steps(effort).reindex(time=np.arange(first, last + 1.0), method="ffill")
    return truth(found | {"fishing__effort": effort}, model).sel(time=slice(2008, None))


def same(one, other):
    assert_array_equal(one["time"], other["time"])
    assert_allclose(one.sizespec.catch(), other.sizespec.catch(), rtol=1e-10)


def level_fit(setup, model=MODEL, **options):
    seen = noisy(xss.run(setup, model).sizespec.biomass(), 0.05)
    fitted = xss.fit(setup, model, LEVEL, {"biomass": seen}, **options)
    return fitted, {"plankton__level": fitted.report["estimate"].item()}


@pytest.fixture(scope="module")
def fitted():
    landings = noisy(truth().sizespec.catch(), 0.1)
    return xss.fit(setup_of(), MODEL, BOUNDS, {"catch": landings}, spin_up=3)


def test_the_estimate_goes_on_with_the_last_effort_or_the_one_given(fitted):
    found = {"species__r_max": fitted.report["estimate"].values}
    same(fitted.project(4), unbroken(found))
    same(pickle.loads(pickle.dumps(fitted)).project(4), unbroken(found))
    later = {2008: 0.1, 2010: 0.8, 2012: 0.8}
    same(fitted.project(inputs={("fishing", "effort"): steps(later)}), unbroken(found, later))


def test_each_draw_goes_on_from_its_own_spin_up_in_each_scenario(fitted):
    out = fitted.project(4, draws=3, sweep={"fishing__effort": [0.1, 0.9]})
    assert_array_equal(out["species__r_max"], fitted.draws(3)["species__r_max"])
    for draw, effort in [(0, 0.9), (2, 0.1)]:
        one = out.sel(draw=draw, fishing__effort=effort)
        same(one, unbroken({"species__r_max": one["species__r_max"].values}, {2008: effort}))


def test_a_samplers_points_are_projected_into_a_store(fitted, tmp_path):
    points = fitted.report["vector"].values + np.array([[0.0], [0.3]])
    options = {"draws": fitted.objective.sweep(points), "keep": ["catch"], "store": tmp_path / "a"}
    out = fitted.project(4, save_every=2, **options)
    expected = unbroken({"species__r_max": np.exp(points[1])}).sizespec.catch()[::2]
    assert_allclose(out["catch"][1], expected, rtol=1e-10)
    assert fitted.project(4, save_every=2, resume=True, **options)["catch"].equals(out["catch"])


def test_it_starts_where_the_fitted_series_ends_though_observations_shift_the_steps():
    times = [2000, 2003.33, 2008]
    seen = noisy(truth(time=times).sizespec.biomass(), 0.1)
    fitted = xss.fit(setup_of(), MODEL, LEVEL, {"biomass": seen})
    start = fitted.project(1, outputs=["feeding__level"]).isel(time=0)
    assert_allclose(start.sizespec.biomass(), fitted.report["biomass_fitted"][-1], rtol=1e-12)
    assert "feeding__level" in start


@pytest.mark.parametrize("is_models_own", [False, True])
def test_a_forcing_that_reaches_further_goes_on(is_models_own):
    later = {2009: 0.1, 2012: 0.9}
    inputs = {"grid__classes": 30, "fishing__effort": steps({**EFFORT.to_series(), **later})}
    model = MODEL.with_inputs(inputs) if is_models_own else MODEL
    setup = xss.create_setup(model, time=YEARS, inputs=None if is_models_own else inputs)
    fitted, found = level_fit(setup, model)
    same(fitted.project(), unbroken(found, later, first=2000))
    edited, _ = level_fit(setup.assign(fishing__effort=setup["fishing__effort"] * 0.5), model)
    assert (edited.project(3)["fishing__effort"] == 0.25).all()


def test_other_gears_hold_their_last_effort():
    gears = pd.DataFrame({"species": ["Shoaler", "Bigmouth"], "gear": ["Net", "Line"]})
    model = MODEL.add_gears(gears).with_inputs({"grid__classes": 30})
    inputs = {"fishing__effort": EFFORT, "fishing__effort[Net]": steps({2000: 1, 2009: 2})}
    fitted, _ = level_fit(xss.create_setup(model, time=YEARS, inputs=inputs), model)
    out = fitted.project(2, sweep={"fishing__effort[Line]": [0.0]})
    effort = out["fishing__effort"].squeeze().transpose("gear", "time")
    assert_array_equal(effort, [[0.5] * 3, [1, 2, 2], [0] * 3])


def test_a_dated_fit_stays_dated():
    dates = pd.date_range("2000", periods=13, freq="YS")
    effort = xr.DataArray([*EFFORT.values, *[0.5] * 4], {"time": dates})
    fitted, found = level_fit(setup_of({"fishing__effort": effort[:9]}))
    same(fitted.project(4), truth(found | {"fishing__effort": effort}).isel(time=slice(8, None)))


def test_a_state_of_a_users_process_goes_on_in_each_draw():
    @xs.process
    class Reef:
        rate = kit.parameter(1.0, "rate of building", "g yr-1")
        mass = kit.state((), "mass", "g", default=0.0)
        building = kit.change_of("mass")

        def run_step(self):
            self.building = self.rate

    model, age = MODEL.update_processes({"reef": Reef}), YEARS - 1996
    seen = {"reef__mass": noisy(xr.DataArray(2.5 * age, {"time": YEARS}), 0.1)}
    fitted = xss.fit(
        setup_of({"solver__dt": 1}, model), model, {"reef__rate": (0, 9)}, seen, spin_up=4
    )
    out = fitted.project(2, draws=3)
    assert_allclose(out["reef__mass"], out["reef__rate"] * (out["time"] - 1996))


def test_a_recruitment_that_was_found_at_the_start_is_kept():
    model = xss.models.community.with_inputs({"grid__classes": 30, "fishing__effort": 0.1})
    fitted, found = level_fit(xss.create_setup(model, years=3), model)
    saved = ["recruitment__rate"]
    first = xss.run(xss.create_setup(model, years=1, inputs=found, outputs=saved), model)
    out = fitted.project(2, inputs={"species__alpha": 0.3}, outputs=saved)
    assert_allclose(out["recruitment__rate"], first["recruitment__rate"][0].item(), rtol=1e-12)
    given = fitted.project(1, inputs={"recruitment__level": 5.0}, outputs=saved, draws=2)
    assert (given["recruitment__rate"] == 5).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"draws": 10**9}, "how long to project"),
        ({"years": 2, "draws": 10**9, "inputs": {"fishing__efort": 1}}, "fishing__effort"),
        ({"years": 2, "draws": 0}, "draws must be a whole number"),
        ({"time": [2015, 2020]}, "the fit ends at 2008"),
        ({"years": 2, "sweep": {"plankton__level": xr.DataArray([1, 2], dims="draw")}}, "draws="),
    ],
)
def test_mistakes_are_refused_at_once(fitted, options, words):
    with pytest.raises((ValueError, KeyError), match=words):
        fitted.project(**options)


def test_running_the_fitted_model_with_its_first_effort_is_not_silent(fitted, tmp_path):
    xss.save_model(model := fitted.model, tmp_path / "sea.xss")
    for one, sweep in [(model, fitted.draws(2)), (xss.load_model(tmp_path / "sea.xss"), None)]:
        with pytest.warns(UserWarning, match="holds fishing__effort at .* fitted.project"):
            assert xss.create_setup(one, years=5, sweep=sweep)["fishing__effort"] == 0.2
    xss.create_setup(model)  # for a steady state
    xss.create_setup(model, years=5, inputs={"fishing__effort": 0.2})
    xss.create_setup(model, years=5, sweep={"fishing__catchability": [1, 2]})
    xss.create_setup(model.with_inputs({"fishing__effort": 0.2}), years=5)
    xss.create_setup(level_fit(setup_of({"fishing__effort": EFFORT[:8]}))[0].model, years=5)


def test_a_forcing_that_starts_the_fitted_model_in_another_year_is_told(tmp_path):
    landings = truth().sizespec.catch()
    setup, observed = setup_of(time=YEARS[3:]), {"catch": landings.sel(time=YEARS[3:])}
    xss.save_model(xss.fit(setup, MODEL, BOUNDS, observed).model, tmp_path / "fit.zip")
    model, forced = xss.load_model(tmp_path / "fit.zip"), {"fishing__effort": EFFORT}
    xss.create_setup(model, time=YEARS[3:], inputs=forced)
    with pytest.warns(UserWarning, match="its fit, in 2003, .* starts in 2000"):
        xss.create_setup(model.with_inputs({"species__sigma": 1.7}), inputs=forced)
