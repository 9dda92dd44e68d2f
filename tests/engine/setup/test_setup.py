"""Clocks, inputs and forcing: what `create_setup` accepts, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xsimlab as xs
from hypothesis import given
from hypothesis import strategies as st

import xsizespec as xss
from tests.helpers import FISHED, XIA, Senescence, close, exactly, last_spectrum, simulate
from xsizespec.engine.setup.plan import Plan
from xsizespec.engine.setup.survey import Survey


def series(values, time):
    return xr.DataArray(values, {"time": time})


@pytest.mark.parametrize(
    ("options", "ticks"),
    [
        ({"years": 10, "save_every": 3}, [0, 3, 6, 9, 10]),
        ({"years": 0.3, "save_every": 0.1}, [0, 0.1, 0.2, 0.3]),
        ({"years": 0.5}, [0, 0.5]),
        ({"time": [2, 2.5, 7]}, [2, 2.5, 7]),
        (
            {"years": 2, "inputs": {"fishing__effort": series([0, 1, 2], [0, 0.25, 9])}},
            [0, 0.25, 1, 2],
        ),
        ({"inputs": {"fishing__effort": series([0, 1], [1967, 1969])}}, [1967, 1968, 1969]),
    ],
)
def test_clock(options, ticks):
    close(simulate(FISHED, **options)["time"], ticks, atol=1e-12)


@given(st.floats(0.01, 50), st.floats(0.01, 50))
def test_the_clock_ends_on_time_and_skips_nothing(years, save_every):
    ticks = xss.create_setup(XIA, years=years, save_every=save_every)["time"].values
    assert (ticks[0], ticks[-1]) == (0, years)
    assert 0 < np.diff(ticks).min() <= np.diff(ticks).max() <= save_every + 1e-8


def test_clocks_need_not_be_bit_equal():
    coarse = np.arange(0, 4, 0.3)
    result = simulate(
        FISHED,
        time=np.arange(0, 4, 0.1),
        inputs={"fishing__effort": series(np.arange(14.0), coarse)},
    )
    assert result["fishing__effort"].values.tolist() == (np.arange(40) // 3).tolist()


def test_ten_plus_ten_years_is_twenty():
    second = simulate(FISHED, 10, initial=simulate(FISHED, 10))
    xr.testing.assert_equal(
        second.sizespec.spectrum(), simulate(FISHED, 20).sizespec.spectrum()[10:]
    )


def test_a_sweep_goes_on_member_by_member():
    sweep = {"fishing__intensity": [30, 5]}
    second = simulate(FISHED, 1, initial=simulate(FISHED, 1, sweep=sweep))
    xr.testing.assert_equal(
        second.sizespec.spectrum(), simulate(FISHED, 2, sweep=sweep).sizespec.spectrum()[:, 1:]
    )


def test_initial_must_fit_the_grid():
    with pytest.raises(ValueError, match="another 'size' axis"):
        xss.create_setup(XIA, years=1, inputs={"grid__max_mass": 1e5}, initial=simulate(XIA, 0.1))


RATES = [
    name
    for name in xss.create_setup(FISHED, years=1)
    if not FISHED.cache[tuple(name.split("__"))]["metadata"]["static"]
    and name != "encounter__temperature_power"  # which needs a temperature
]


@pytest.mark.parametrize("name", RATES)
def test_a_constant_series_equals_the_scalar(name):
    value = 0.9 * float(xss.create_setup(FISHED, years=1)[name])
    scalar, constant = (simulate(FISHED, 2, {name: v}) for v in (value, ("time", [value] * 3)))
    xr.testing.assert_equal(scalar.sizespec.spectrum(), constant.sizespec.spectrum())


@pytest.mark.parametrize("name", [*RATES, "senescence__rate"])
def test_a_step_in_a_series_equals_two_runs(name):
    model = FISHED.update_processes({"senescence": Senescence})
    value = float(xss.create_setup(model, years=1)[name])
    stepped = simulate(model, 2, {name: series([value, 0.9 * value], [0, 1])})
    second = simulate(model, 1, {name: 0.9 * value}, initial=simulate(model, 1))
    close(last_spectrum(stepped), last_spectrum(second), rtol=1e-13)


def test_a_record_holds_the_rates_of_its_own_state():
    effort = pd.Series([1.0, 0.0, 3.0], pd.Index([0, 1, 2], name="time"))
    result = simulate(FISHED, inputs={"fishing__effort": effort}, outputs=["fishing__mortality"])
    pattern = (result["size"] > 10) * result["size"] ** -0.25
    close(result["fishing__mortality"][:, 0], np.outer(effort, pattern), rtol=1e-14)
    expected = (result["fishing__mortality"] * result["community__abundance"] * result["size"]).sum(
        "size"
    )
    close(result["fishing__catch"], expected, rtol=1e-13)


def test_outputs_can_be_last_only_or_dropped():
    result = simulate(FISHED, 2, outputs={"community__abundance": None, "fishing__catch": False})
    exactly(result["community__abundance"], simulate(FISHED, 2)["community__abundance"][-1])
    assert "fishing__catch" not in result


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": {"fishing__intensty": 1}}, "Did you mean 'fishing__intensity'"),
        ({"sweep": {"solvr__dt": [1]}}, "Did you mean 'solver__dt'"),
        ({"outputs": ["growth__rat"]}, "Did you mean 'growth__rate'"),
        ({"inputs": {"growth__rate": 1}}, "computed by the model"),
        ({"inputs": {"fishing__effort": np.nan}}, "fishing__effort is NaN"),
        ({"inputs": {"community__abundance": np.nan}}, "community__abundance is NaN"),
        ({"inputs": {"fishing__effort": np.inf}}, "fishing__effort must be finite"),
        ({"inputs": {"fishing__effort": -1}}, "fishing__effort must be zero or more"),
        ({"inputs": {"fishing__effort": "high"}}, "fishing__effort must be numeric"),
        ({"inputs": {"fishing__effort": object()}}, "fishing__effort must be numeric"),
        ({"inputs": {"fishing__effort": [1, 2]}}, "fishing__effort takes a single value.*sweep="),
        ({"inputs": {"fishing__effort": ("Time", [1, 2])}}, "Did you mean 'time'"),
        (
            {"inputs": {"fishing__effort": ("time", [1, 2])}},
            "2 values along 'time', where the clock has 3",
        ),
        (
            {"inputs": {"fishing__effort": series([1, np.nan], [0, 1])}},
            "fishing__effort is NaN at time=1",
        ),
        ({"inputs": {"fishing__effort": series([1, 2], [1, 0])}}, "must be finite and rise"),
        ({"inputs": {"fishing__min_mass": 1e9}}, "nothing would be caught"),
        ({"inputs": {"growth__efficiency": 1.2}}, "must be at most 1, but is 1.2"),
        (
            {"inputs": {"growth__efficiency": [0.5, 0.6]}},
            "2 values along 'species', where the model has 1",
        ),
        ({"inputs": {"solver__dt": 0}}, "solver__dt must be above 0"),
        ({"inputs": {"grid__classes": 50.5}}, "grid__classes must be a whole number"),
        ({"inputs": {"grid__max_mass": 1e-4}}, "grid: max_mass"),
        ({"inputs": {"plankton__abundance": np.ones(49)}}, "49 values along 'size'"),
        ({"inputs": {"plankton__abundance": np.ones(50)}}, "must be zero beyond"),
        ({"inputs": {"community__abundance": np.ones((1, 50))}}, "outside its classes"),
        ({"inputs": {"preference__sigma": ("time", [1, 2, 3])}}, "read once, at the start"),
        ({"sweep": {"fishing__effort": []}}, "is empty"),
        ({"sweep": {"fishing__effort": 3}}, "must be a list"),
        ({"sweep": {"fishing__effort": [1, np.nan]}}, "fishing__effort is NaN"),
        ({"sweep": {"fishing__effort": [1, -2]}}, "but is -2"),
        (
            {"sweep": {"grid__classes": [50, 60]}, "inputs": {"plankton__abundance": np.zeros(50)}},
            "sweeping grid__classes changes the 'size' axis, along which plankton__abundance is",
        ),
        (
            {"inputs": {"fishing__effort": 1}, "sweep": {"fishing__effort": [1, 2]}},
            "in both inputs and sweep",
        ),
        ({"years": -1}, "years must be a positive number"),
        ({"save_every": 0}, "save_every must be a positive"),
        ({"time": [0, 1]}, "without years"),
        (
            {
                "years": None,
                "time": [0, 1],
                "inputs": {"fishing__effort": series([1, 2], [0.5, 1])},
            },
            "after the run does",
        ),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        xss.create_setup(FISHED, **{"years": 2, **options})


def test_a_sweep_may_change_the_grid_until_it_is_run():
    setup = xss.create_setup(FISHED, 1, sweep={"grid__classes": [50, 60]})
    assert Survey(Plan(setup, FISHED)).changing.keys() == {"size", "edge", "width"}
    with pytest.raises(ValueError, match=r"changes the 'size' axis.*Pass keep="):
        xss.run(setup, FISHED)


def test_an_input_that_the_model_would_ignore_is_refused():
    with pytest.raises(ValueError, match="would ignore 'fishing__intensity'.*fishing.Balanced"):
        xss.create_setup(XIA, years=1, inputs={"fishing__intensity": 5})


def test_a_setup_for_another_model_or_edited_badly_writes_nothing(tmp_path):
    setup = xss.create_setup(FISHED, years=1)
    for bad, model, message in [
        (setup, XIA, "would ignore"),
        (setup.assign(fishing__effort=-1), FISHED, "zero or more"),
    ]:
        with pytest.raises(ValueError, match=message):
            xss.run(bad, model, store=tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())


def test_a_series_that_only_initialize_reads_is_refused():
    @xs.process
    class Once(Senescence):
        def initialize(self):
            self.level = self.rate

        def run_step(self):
            self.mortality[:] = self.level

    with pytest.raises(ValueError, match="once__rate is read once"):
        xss.create_setup(
            XIA.update_processes({"once": Once}), years=1, inputs={"once__rate": ("time", [1, 2])}
        )


@pytest.mark.parametrize(
    "options", [{"years": 1e12}, {"years": 1, "inputs": {"grid__classes": 10**11}}]
)
def test_a_clock_or_grid_too_large_is_refused_with_its_size(options):
    with pytest.raises(MemoryError, match=r"needs [\d.]+ [TG]iB.*(save_every|classes)"):
        xss.create_setup(XIA, **options)


def test_a_run_needs_a_length():
    with pytest.raises(ValueError, match="say how long to run"):
        simulate(XIA)
