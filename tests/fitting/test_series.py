"""Observations made from an ordinary run must be met exactly at that run's parameters."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xsizespec as xss
from process_library import grid
from tests.fitting.sea import BOUNDS, EFFORT, MODEL, NAMES, R_MAX, YEARS, misfit, setup_of, truth

TOTALS = ["fishing__interval_catch", "fishing__interval_gear_catch"]


@pytest.fixture(scope="module")
def out():
    return truth(outputs=[*TOTALS, "feeding__level", "mortality"])


def objective(observed, setup=None, model=MODEL, **options):
    return xss.Objective(setup_of() if setup is None else setup, model, BOUNDS, observed, **options)


def assert_met(observed, setup=None, model=MODEL, **options):
    found = objective(observed, setup, model, **options)
    assert misfit(found) < 1e-11 < 1e-6 < misfit(found, found.start + 0.3)
    return found


@pytest.mark.parametrize(
    "name, options, is_quick",
    [
        ("catch", {}, True),
        ("catch", {"by_gear": True}, True),
        ("interval_catch", {}, True),
        ("interval_catch", {"by_gear": True}, True),
        ("biomass", {"min_mass": 10}, True),
        ("numbers", {"min_mass": 1, "max_mass": 100}, True),
        ("ssb", {}, True),
        ("slope", {"min_mass": 1}, False),
        ("large_fish_proportion", {"threshold": 500}, False),
        ("feeding_level", {}, False),
        ("cv", {"by_species": True}, False),
    ],
)
def test_any_indicator(out, name, options, is_quick):
    values = getattr(out.sizespec, name)(**options).isel(time=slice(1, None), missing_dims="ignore")
    found = assert_met({name: {"values": values, **options}})
    assert bool(found._trials.measures[0]._quick) == is_quick


def test_the_outputs_of_a_group_are_saved_as_needed(out):
    values = out.sizespec.mortality()
    assert_met({"mortality": values.where(values > 0)})


def test_a_cut_off_on_an_averaged_grid():
    model = MODEL.update_processes({"grid": grid.Averaged})
    values = truth(model=model).sizespec.biomass(min_mass=7)
    assert_met({"biomass": {"values": values, "min_mass": 7}}, setup_of(model=model), model)


def test_a_function_sees_the_parameters_of_its_run_and_may_edit_the_result(out):
    def per_recruit(result):
        result["fishing__catch"] /= result["species__r_max"]
        return result["fishing__catch"]

    values = out["fishing__catch"] / out["species__r_max"]
    observed = {"own": {"values": values, "indicator": per_recruit}, "catch": out["fishing__catch"]}
    found = assert_met(observed)
    other = truth({"species__r_max": 2 * R_MAX})["fishing__catch"] / out["fishing__catch"]
    expected = np.sqrt(np.mean(np.log([other / 2, other]) ** 2))
    assert_allclose(misfit(found, found.start + np.log(2)), expected)


@given(st.permutations(range(5)), st.permutations(range(9)), st.integers(1, 5), st.integers(0, 99))
def test_any_order_any_subset_and_any_gaps(out, species, times, count, seed):
    values = out.sizespec.catch().isel(species=species[:count], time=times[: count + 3])
    values = values.where(np.random.default_rng(seed).random(values.shape) < 0.8).T
    found = assert_met({"catch": values})
    assert f"{int(values.count())} observations" in repr(found)


def test_tables_and_selections(out):
    catch = out.sizespec.catch()
    table = catch.to_pandas().rename(index=int)
    for values in [
        table.assign(Unknown=np.nan),
        table.T,
        table.rename_axis("Year").reset_index().astype("Float64"),
        table.stack(),
        catch.sel(species="Grunter"),
        catch.sel(time=2004),
        catch.rename(time="year"),
    ]:
        assert_met({"catch": values})
    assert_met({"slope": out.sizespec.slope().to_series()})


def test_times_between_the_saved_ones_do_not_shorten_another_series_intervals():
    times = [2000.5, 2003.25, 2007.9]
    fine = truth(time=np.union1d(YEARS, times), outputs=TOTALS)
    yearly = fine.sizespec.interval_catch().cumsum("time").sel(time=YEARS).diff("time")
    assert_met({"biomass": fine.sizespec.biomass().sel(time=times), "interval_catch": yearly})


def test_totals_over_several_saved_intervals_and_after_a_spin_up():
    before = truth({"fishing__effort": 0.2}, time=[1995, 2000])
    totals = truth(time=YEARS[::2], outputs=TOTALS, initial=before).sizespec.interval_catch()[1:]
    assert_met({"interval_catch": {"values": totals, "interval": 2}}, spin_up=5)
    assert_met({"interval_catch": totals}, setup_of(time=YEARS[::2]), spin_up=5)
    with pytest.raises(ValueError, match="say how many years each total covers"):
        objective({"interval_catch": totals})


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_dates(calendar):
    dates = xr.date_range("2000", periods=9, freq="YS", calendar=calendar)
    months = xr.date_range("2000", "2008", freq="6MS", calendar=calendar)
    inputs = {"fishing__effort": EFFORT.assign_coords(time=dates)}
    surveys = truth(inputs, time=months).sizespec.biomass()
    assert_met({"biomass": surveys}, setup_of(inputs))
    fitted = xss.fit(
        setup_of(inputs),
        MODEL,
        BOUNDS,
        {"biomass": surveys[1::2], "ssb": truth(inputs, time=months).sizespec.ssb()[::2]},
    )
    assert_allclose(fitted.report["biomass_fitted"], surveys, rtol=1e-9)
    assert (fitted.report["time"].values == surveys["time"].values).all()
    assert list(fitted.report["species"].values) == NAMES and len(fitted.plot().axes) == 10


def test_an_index_has_a_level_of_its_own_for_each_species(out):
    index = (out.sizespec.biomass() * [1e-9, 3, 5e-4, 1, 7])[:, :4]
    observed = {"survey": {"values": index, "indicator": "biomass", "relative": True}}
    start = setup_of({"plankton__level": 2})
    report = xss.fit(start, MODEL, {"plankton__level": (0.1, 9)}, observed).report
    assert_allclose(report["estimate"], 1, rtol=1e-7)
    assert_allclose(report["survey_fitted"][:, :4], index, rtol=1e-7)
    assert report["survey_fitted"][:, 4].isnull().all()


def test_zeros_are_left_out_with_a_warning_or_used_with_an_offset(out):
    catch = out.sizespec.catch()
    values = catch.where(catch.time != 2003, 0)
    with pytest.warns(UserWarning, match=r"zeros in catch \(5 values\) are left out"):
        assert_met({"catch": values})
    expected = np.sqrt((np.log1p(catch.sel(time=2003) / 1e9) ** 2).sum() / 45)
    assert_allclose(misfit(objective({"catch": {"values": values, "offset": 1e9}})), expected)


def test_errors_by_species_go_by_name(out):
    errors = dict(zip(NAMES[::-1], [0.1, 0.2, 0.3, 0.4, 0.5], strict=True))
    values = out.sizespec.catch()[:, :2] * np.exp([1, 2])
    found = objective({"catch": {"values": values, "error": errors}})
    assert_allclose(found(found.start), 9 * ((1 / 0.5) ** 2 + (2 / 0.4) ** 2) / 2)


@pytest.mark.parametrize(
    "observed, message",
    [
        (lambda x: x, "must map indicators"),
        (lambda x: {"cach": x}, "Did you mean 'catch'"),
        (lambda x: {"catch": x.values}, "must be a DataArray"),
        (lambda x: {"catch": {"error": 1}}, "need 'values'"),
        (lambda x: {"catch": {"values": x, "min_mass": 1}}, "unknown option 'min_mass'"),
        (lambda x: {"catch": {"values": x, "error": 0}}, "needs a positive error"),
        (lambda x: {"catch": {"values": x, "error": {"Grunter": 1}}}, "species=Silverling"),
        (lambda x: {"catch": {"values": x, "interval": 1}}, "takes no 'interval'"),
        (lambda x: {"catch": {"values": x, "indicator": lambda out: 1}}, "must give a DataArray"),
        (lambda x: {"catch": x * np.nan}, "no observations"),
        (lambda x: {"catch": x * np.inf}, "is infinite"),
        (lambda x: {"catch": x.where(x.time != 2002, -999)}, "is negative at time=2002"),
        (lambda x: {"catch": x.assign_coords(time=YEARS + 1)}, "observation at 2009"),
        (lambda x: {"catch": x.drop_vars("time")}, "needs labels along 'time'"),
        (lambda x: {"catch": x.isel(time=[1, 1])}, "twice"),
        (lambda x: {"catch": x.sum("species")}, "give a function"),
        (lambda x: {"catch": x.mean("time")}, "give a function"),
        (lambda x: {"catch": x.to_pandas().rename(columns={"Grunter": "Grunt"})}, "'Grunter'"),
        (lambda x: {"catch": pd.DataFrame({"Grunter": ["a"]}, [2001])}, "must hold numbers"),
        (lambda x: {"interval_catch": x}, "Label each total with the end"),
    ],
)
def test_bad_series(out, observed, message):
    with pytest.raises((ValueError, TypeError), match=message):
        objective(observed(out.sizespec.catch()))


def test_landings_of_a_species_that_is_never_fished_are_refused(out):
    with pytest.raises(ValueError, match="starts with zero.*species=Shoaler"):
        objective({"catch": out.sizespec.catch()}, setup_of({"fishing__catchability[Shoaler]": 0}))


def test_too_few_observations_need_an_error(out):
    with pytest.raises(ValueError, match="5 observations are too few"):
        xss.fit(setup_of(), MODEL, BOUNDS, {"catch": out.sizespec.catch()[-1]})


def test_a_table_may_have_a_row_for_each_year_and_species_or_be_one_column(out):
    wide = out.sizespec.catch().to_pandas()
    rows = wide.rename_axis(index="Year", columns="Species").stack().reset_index(name="landed")
    assert_met({"catch": rows.sample(frac=0.8, random_state=0)})
    assert_met({"catch": wide["Shoaler"]})
    with pytest.raises(ValueError, match=r"Silverling at 2000\.0 twice"):
        objective({"catch": pd.concat([rows, rows[:1]])})
    with pytest.raises(ValueError, match="one column of values"):
        objective({"catch": rows.assign(discarded=0)})


def test_a_series_in_other_units_is_doubted(out):
    tonnes = out.sizespec.catch() / 1e6
    with pytest.warns(UserWarning, match="in 'g yr-1', but its units attribute says 't/yr'"):
        objective({"catch": tonnes.assign_attrs(units="t/yr")})
    level = {"plankton__level": (0.9, 1.1)}
    advice = xss.fit(setup_of(), MODEL, level, {"catch": tonnes}).report.advice
    assert "typically 1e+06 times the observed. Check that the series is in g yr-1" in advice
