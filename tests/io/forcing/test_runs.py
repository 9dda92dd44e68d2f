"""Runs that `xss.forcing` drives."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsizespec as xss
from process_library import fishing
from tests.helpers import exactly, steps_between_ticks
from tests.io.forcing.helpers import (
    CALENDARS,
    MODEL,
    P,
    T,
    days,
    mid_months,
    months,
    real_files,
    series,
    setup,
)
from xsizespec._experiment import load

COMMUNITY, EFFORT = xss.models.community, "fishing__effort"


def steps(made, model=MODEL):
    return steps_between_ticks(made, model)


def effort(labels, **options):
    return xss.forcing((series(labels) - 10) / 10, **options)


def run(store=None, keep=None, **options):
    return xss.run(xss.create_setup(COMMUNITY, **options), COMMUNITY, store=store, keep=keep)


@pytest.mark.parametrize("calendar", CALENDARS)
def test_months_stay_months(calendar):
    sst = xss.forcing(series(mid_months(60, "2006-04-01")), calendar=calendar)
    right = days(series(months(61, "2006-04-01", calendar)).time)
    for options in ({}, {"years": 5}, {"save_every": 1 / 12}, {"save_every": 0.25}):
        made = setup(inputs={T: sst}, **options)
        assert days(made.time) == right and not made.time.dt.hour.any()
    exactly(made[T][:-1], sst)
    assert days(setup(inputs={T: sst}, years=11 / 12).time) == right[:12]
    for count in (1, 4, 40):
        assert steps(setup(inputs={T: sst, "solver__dt": 1 / 12 / count})) == [count] * 60
    assert steps(setup(inputs={T: sst, "solver__dt": 1 / 48}, save_every=1 / 48)) == [1] * 240


@pytest.mark.parametrize("calendar", CALENDARS)
def test_dbpm_takes_equal_steps_in_every_month(calendar):
    model, fished = xss.models.dbpm, effort(mid_months(30, "2003-04-01"), calendar=calendar)
    for inputs, count in [({}, 4), ({"solver__dt": 1 / 12}, 1)]:
        made = xss.create_setup(model, inputs={EFFORT: fished, **inputs})
        assert steps(made, model) == [count] * 30
        raw = series(months(30, "2003-04-01", calendar))
        made = xss.create_setup(model, save_every=1 / 12, inputs={EFFORT: raw, **inputs})
        assert steps(made, model) == [count] * 29


def test_a_saved_forcing_keeps_its_end(tmp_path):
    xss.forcing(series(months(12))).to_netcdf(tmp_path / "a.nc")
    for decode in (True, False):
        sst = xr.load_dataarray(tmp_path / "a.nc", decode_times=decode)
        assert days(setup(inputs={T: sst}).time)[-1] == "2001-01-01"


def test_steps_of_a_series_as_it_is():
    for labels in (months(24), mid_months(12)):
        assert set(steps(setup(time=labels, inputs={T: series(labels), "solver__dt": 1 / 48}))) == {
            4
        }
    # Any other step is a longest step, as it is for times that are no months.
    assert steps(setup(time=months(4), inputs={"solver__dt": 0.01})) == [9, 8, 9]
    assert steps(setup(time=[0, 0.085, 0.2, 0.4], inputs={"solver__dt": 1 / 12})) == [2, 2, 3]


def test_equal_months_are_twelfths_of_a_year():
    dated = run(inputs={EFFORT: effort(mid_months(12), calendar="360_day")})
    plain = run(years=1, inputs={EFFORT: (series(np.arange(12) / 12) - 10) / 10})
    np.testing.assert_allclose(dated.sizespec.biomass(), plain.sizespec.biomass(), rtol=1e-9)


def test_the_end_follows_a_selection():
    sst = xss.forcing(series(months(36)))
    assert days(setup(inputs={T: sst.sel(time="2001") + 1}).time)[-1] == "2002-01-01"
    with pytest.warns(UserWarning, match="held for the last 0.0849 years"):
        setup(years=37 / 12, inputs={T: sst})
    with pytest.raises(ValueError, match="not when the next begins"):
        setup(inputs={T: sst.drop_isel(time=5)})
    with pytest.raises(ValueError, match="not when the next begins"):
        setup(inputs={T: sst.assign_coords(time=months(36, "1990-01-01"))})


def test_years_and_calendars_side_by_side():
    sst = xss.forcing(series(months(24)))
    for other in (series([2000, 2001]), xss.forcing(series([2000, 2001], "year"))):
        made = setup(inputs={P: other, T: sst})
        assert made.sizes["time"] == 25
        exactly(made[P], [10] * 12 + [11] * 13)
    for other in (series(2000 + np.arange(24) / 12), series(months(24, calendar="360_day"))):
        made = setup(inputs={T: sst, P: other})
        assert made.sizes["time"] == 25
        exactly(made[P], made[T])
    assert days(setup(time=[2000, 2000.5, 2002], inputs={T: sst}).time)[1] == "2000-07-01"
    daily = series(xr.date_range("2000", periods=720, calendar="360_day"))
    assert setup(inputs={T: sst, P: daily}).sizes["time"] == 721
    with pytest.raises(ValueError, match="Convert it with xss.forcing"):
        setup(inputs={T: series(mid_months(24)), P: daily})
    with pytest.raises(ValueError, match="before the run starts"):
        setup(inputs={T: sst, P: series([0, 5])})
    with pytest.raises(ValueError, match="Give calendar years"):
        setup(time=[0, 2], inputs={T: sst})


def test_continuing():
    fished = effort(mid_months(24, "2003-04-01"))
    spun = run(years=0.3)
    whole = run(inputs={EFFORT: fished}, initial=spun)
    assert days(whole.time)[0] == "2003-04-01"
    exactly(whole.sizespec.biomass()[0], spun.sizespec.biomass()[-1])
    first = run(years=1, inputs={EFFORT: fished}, initial=spun)
    second = run(inputs={EFFORT: fished}, initial=first)
    xr.testing.assert_equal(second.sizespec.biomass(), whole.sizespec.biomass()[12:])
    with pytest.raises(ValueError, match="before the run starts"):
        run(years=1, inputs={EFFORT: fished}, initial=whole)
    with pytest.raises(ValueError, match="its length or a year"):
        run(inputs={EFFORT: fished}, initial=run(time=[2003.9, 2004]))
    again = run(inputs={EFFORT: fished}, initial=whole.isel(time=-1, drop=True))
    assert days(again.time) == days(whole.time)


def test_maps_pair_by_their_labels():
    cells = xr.DataArray([[1.0, 2], [3, 4], [5, 6]], {"lat": [1, 2, 3], "lon": [7, 8]})
    for order in ([2, 1, 0], [1, 2, 0]):
        made = setup(years=1, sweep={T: cells, P: cells[order]})
        exactly(made[P], made[T])
    first = run(years=0.1, sweep={EFFORT: cells})
    later = xss.create_setup(COMMUNITY, years=1, sweep={EFFORT: cells[::-1]}, initial=first)
    exactly(later[EFFORT], cells)
    with pytest.raises(ValueError, match="different 'lat' labels"):
        setup(years=1, sweep={T: cells, P: cells.assign_coords(lat=[3, 2, 0])})


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_with_a_store_and_fewer_ticks(calendar, tmp_path):
    fished = effort(mid_months(12), repeat=2, calendar=calendar)
    cells = (fished * xr.DataArray([1, np.nan, 2], dims="cell")).chunk(time=6)
    options = {"time": [2000, 2001, 2002], "sweep": {EFFORT: cells}}
    right = run(inputs={EFFORT: 2 * fished}).sizespec.biomass()[::12]
    for _ in range(2):
        made = xss.create_setup(COMMUNITY, **options)
        out = xss.run(made, COMMUNITY, store=tmp_path / "a.zarr", resume=True)
    assert out.sizes["forcing_time"] == 25 and out.sizespec.biomass()[1].isnull().all()
    exactly(out.sizespec.biomass().isel(cell=2), right)
    exactly(xss.run(*xss.rebuild(out)).sizespec.biomass().isel(cell=2), right)
    exactly(run(tmp_path / "b.zarr", ["biomass"], **options)["biomass"].isel(cell=2), right)
    later = run(sweep={EFFORT: xss.forcing(cells, start=2002)}, initial=out)
    assert days(later.time)[-1] == "2004-01-01"


def test_with_cases_and_processes():
    fished = effort(mid_months(12, "2003-04-01"))
    roles = {"fishing": {"own": COMMUNITY._chosen["fishing"], "balanced": fishing.Balanced}}
    out = run(sweep={EFFORT: {"low": fished, "high": 2 * fished}, **roles})
    right = run(inputs={EFFORT: 2 * fished}).sizespec.biomass()
    exactly(out.sizespec.biomass().sel({EFFORT: "high", "fishing": "own"}), right)


def test_in_an_experiment_file(tmp_path):
    (series(mid_months(12)) + 273.15).assign_attrs(units="K").rename("sst").to_netcdf(
        tmp_path / "a.nc"
    )
    (tmp_path / "b.csv").write_text("Year,grown\n1990,100\n1991,200\n")
    text = f"""model = "maury"
store = "out.zarr"
[inputs]
{P} = {{ file = "b.csv", variable = "grown", forcing = true }}
temperature__reference = {{ time = [1990, 1991], values = [20, 21], forcing = true }}
[inputs.{T}]
file = "a.nc"
variable = "sst"
forcing = {{ units = "degC", repeat = 2, start = 1990-01-01 }}
"""
    (tmp_path / "a.toml").write_text(text)
    made = load(tmp_path / "a.toml")[0]
    assert days(made.time)[-1] == "1992-01-01"
    exactly(made[T][12:24], 10 + np.arange(12))
    exactly(made[P], [100] * 12 + [200] * 13)
    (tmp_path / "a.toml").write_text(text.replace("repeat", "repeats"))
    with pytest.raises(ValueError, match="unknown key 'repeats'"):
        load(tmp_path / "a.toml")


@pytest.mark.parametrize("calendar", CALENDARS)
def test_dated_results_plot(calendar):
    out = run(inputs={EFFORT: effort(mid_months(14), start=1500, calendar=calendar)})
    drawn = [out.sizespec.plot_biomass()[0], out.sizespec.plot_time_size()]
    assert len(drawn[0].get_xdata()) == 15
    for one in drawn:
        one.figure.canvas.draw()
        assert any("1500" in label.get_text() for label in one.axes.get_xticklabels())
    plt.close("all")


def drives(sst, count):
    """Run some cells, and return which were sea."""
    out = xss.run(setup(sweep={T: sst}), MODEL)
    assert out.sizes["time"] == count + 1
    sea = out.sizespec.biomass().isel(time=-1).squeeze(drop=True) > 0
    assert sea.any() and (sea == sst.notnull().all("time")).all()
    return out


def test_ostia():
    with xr.open_dataset(real_files() / "ostia_monthly.nc", decode_timedelta=False) as raw:
        sst = xss.forcing(raw["surface_temperature"], units="degC")
        xr.testing.assert_identical(sst, xss.forcing(raw, units="degC")["surface_temperature"])
        exactly(sst.time_end.astype(int), raw["time_bnds"][:, 1].astype(int))
        out = drives(sst.isel(latitude=9, longitude=[0, 30]), 54)
        assert 20 < out[T].min() < out[T].max() < 32


def test_nemo():
    paths = sorted(real_files().glob("nemo*.nc"))
    for path, end in zip(paths, ["2015-02-01", "2015-03-01"], strict=True):
        with xr.open_dataset(path) as raw:
            out = drives(xss.forcing(raw["tos"]).isel(y=[0, 150], x=100), 1)
            assert days(out.time)[-1] == end == days(xss.forcing(raw).time_end)[0]
    both = xr.concat([xss.forcing(xr.load_dataset(path)["tos"]) for path in paths], "time")
    drives(both.isel(y=[0, 150], x=100), 2)


def test_hawaii():
    table = pd.read_csv(next(real_files().glob("hawaii*.csv")))
    sst = xss.forcing(table, calendar="360_day")["thetao_0to20"]
    made = setup(inputs={T: sst})
    assert days(made.time)[-1] == "2011-01-01"
    exactly(made[T][:-1], table["thetao_0to20"])
    assert (xss.run(setup(years=1, inputs={T: sst}), MODEL).sizespec.biomass() > 0).all()


def test_atlantic_profiles():
    with xr.open_dataset(real_files() / "atlantic_profiles.nc") as raw:
        theta = xss.forcing(raw["theta"], units="degC").isel(depth=[0, 20], lat=2, lon=4)
        out = xss.run(setup(years=0.1, sweep={T: theta}), MODEL)
        np.testing.assert_allclose(out[T], raw["theta"][[0, 20], 2, 4] - 273.15, atol=1e-4)
        assert (out.sizespec.biomass() > 0).all()
