"""What `xss.forcing` makes of a series."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xsizespec as xss
from tests.helpers import exactly
from tests.io.forcing.helpers import CALENDARS, days, mid_months, months, series

YEAR = series(months(12))
VALUES = YEAR.values


def dates(start, count, freq):
    return pd.date_range(start, periods=count, freq=freq)


@pytest.mark.parametrize(
    "raw",
    [
        YEAR,
        YEAR[::-1],
        series(mid_months(12)),
        series(dates("2000-01-31", 12, "ME")),
        series(months(12) + pd.Timedelta(hours=12)),
        series(months(12, calendar="noleap"), "Time"),
        series(1188.5 + np.arange(12), "t", units="months since 1901-1-1", calendar="360_day"),
        series(15 + 30 * np.arange(12), units="days since 2000-01-01", calendar="360_day"),
        series(np.zeros(12), "time_counter").assign_coords(mid=("time_counter", mid_months(12))),
        series(months(12).strftime("%Y-%m"), "date"),
        xr.DataArray(VALUES[None], {"year": [2000], "month": range(1, 13)}),
        pd.Series(VALUES, months(12)),
        pd.Series(VALUES, months(12).to_period()),
        pd.Series(VALUES, months(12).tz_localize("Pacific/Auckland")),
        pd.Series(
            VALUES, pd.MultiIndex.from_product([[2000], range(1, 13)], names=["Year", "Month"])
        ),
    ],
)
def test_a_year_of_months_however_it_is_written(raw):
    made = xss.forcing(raw)
    assert made.dims == ("time",) and set(made.coords) == {"time", "time_end"}
    assert days(made.time) == [f"2000-{month:02}-01" for month in range(1, 13)]
    assert days(made.time_end) == [*days(made.time)[1:], "2001-01-01"]
    exactly(made, VALUES)
    xr.testing.assert_identical(xss.forcing(made), made)


@pytest.mark.parametrize(
    ("labels", "options", "first", "end"),
    [
        (dates("2000-07-01", 3, "12MS"), {}, "2000-01-01", "2003-01-01"),
        (dates("2000-07-01", 3, "12MS"), {"stamps": "start"}, "2000-07-01", "2003-07-01"),
        (dates("2000-12-31", 3, "YE"), {}, "2000-01-01", "2003-01-01"),
        (dates("2000-01-01", 4, "3MS") + pd.Timedelta(days=15), {}, "1999-12-01", "2000-12-01"),
        (months(12, "2000-02-01"), {"stamps": "end"}, "2000-01-01", "2001-01-01"),
        (dates("2000-02-27 12:00", 5, "D"), {}, "2000-02-27", "2000-03-03"),
        (dates("2000-01-03 12:00", 9, "5D"), {}, "2000-01-01", "2000-02-15"),
        (dates("2000-01-03", 9, "7D"), {}, "2000-01-03", "2000-03-06"),
        (dates("2000-01-01", 24, "30D"), {}, "2000-01-01", "2001-12-21"),
        (mid_months(1), {}, "2000-01-01", "2000-02-01"),
        (np.array([2000, 2001]), {"calendar": "noleap"}, "2000-01-01", "2002-01-01"),
        (np.array([2000.5, 2001.5]), {"calendar": "noleap"}, "2000-01-01", "2002-01-01"),
        (
            np.round(2000 + np.arange(0.5, 6) / 12, 3),
            {"calendar": "julian"},
            "2000-01-01",
            "2000-07-01",
        ),
    ],
)
def test_intervals(labels, options, first, end):
    made = xss.forcing(series(labels), **options)
    assert (days(made.time)[0], days(made.time_end)[-1]) == (first, end)
    assert made.size == len(labels) and not made.time.dt.hour.any()


@pytest.mark.parametrize("decode", [True, False])
def test_bounds_overrule_stamps(decode, tmp_path):
    edges = np.array([0, 31, 59, 90])
    time = (
        "time",
        edges[1:],
        {"units": "days since 1850-01-01", "calendar": "noleap", "bounds": "b"},
    )
    bounds = (("time", "two"), np.stack([edges[:-1], edges[1:]], 1))
    xr.Dataset({"sst": ("time", [1.0, 2, 3]), "b": bounds, "depth": 5.0}, {"time": time}).to_netcdf(
        tmp_path / "a.nc"
    )
    with xr.open_dataset(tmp_path / "a.nc", decode_times=decode) as raw:
        made = xss.forcing(raw).compute()
        with pytest.warns(UserWarning, match="bounds"):
            xss.forcing(raw["sst"])
    assert set(made) == {"sst", "depth"} and made["depth"] == 5
    assert days(made.time) == ["1850-01-01", "1850-02-01", "1850-03-01"]


@pytest.mark.parametrize("calendar", CALENDARS)
def test_the_protocols_spin_up(calendar):
    block = series(months(240, "1961-01-01", calendar)).copy(data=np.arange(240.0))
    spin_up = xss.forcing(block, repeat=6, start=1841)
    assert days(spin_up.time) == days(series(months(1440, "1841-01-01", calendar)).time)
    exactly(spin_up, np.tile(np.arange(240), 6))
    joined = xss.forcing(xr.concat([spin_up, xss.forcing(block)], "time"))
    assert joined.size == 1680 and days(joined.time_end)[-1] == "1981-01-01"


def test_climatologies():
    monthly = series(months(24)).groupby("time.month").mean()
    exactly(xss.forcing(monthly, repeat=2).time, np.arange(24) / 12)
    made = xss.forcing(monthly, repeat=3, start=1500)
    assert days(made.time)[13] == "1501-02-01"
    exactly(made, np.tile(VALUES, 3))
    atlas = series(np.arange(12) + 0.5, units="months since 0000-01-01")
    xr.testing.assert_equal(xss.forcing(atlas, start=2000), xss.forcing(YEAR))
    with pytest.warns(UserWarning, match="If those are months"):
        xss.forcing(monthly.rename(month="time"))
    daily = xss.forcing(series(np.arange(1, 366), "dayofyear"), repeat=2, start=2000)
    assert daily.indexes["time"].equals(xr.date_range("2000", periods=730, calendar="noleap"))


def test_seasons_do_not_slip_unseen():
    with pytest.warns(UserWarning, match="covers 5 months"):
        assert days(xss.forcing(YEAR[:5], repeat=2).time_end)[-1] == "2000-11-01"
    with pytest.warns(UserWarning, match="another time of year"):
        xss.forcing(YEAR, start="1990-04-01")
    assert days(xss.forcing(YEAR[3:], start=1990).time)[0] == "1990-04-01"


@pytest.mark.parametrize(
    ("fill", "right"),
    [
        ("linear", [2, 2, 4, 6, 8, 8]),
        ("previous", [2, 2, 2, 2, 8, 8]),
        ("nearest", [2, 2, 2, 8, 8, 8]),
        (0, [0, 2, 0, 0, 8, 0]),
    ],
)
def test_gaps_are_filled_and_land_stays(fill, right):
    sea = [np.nan, 2, 1e20, np.nan, 8, np.nan]
    raw = xr.DataArray(
        [sea, [1e20] * 6], {"time": months(6)}, ("cell", "time"), attrs={"missing_value": 1e20}
    )
    for given_ in (raw, raw.chunk(time=1), raw.drop_isel(time=3)):
        made = xss.forcing(given_, fill=fill)
        exactly(made[0], right)
        assert made[1].isnull().all()
    assert xss.forcing(raw).isnull().sum() == 10 and raw[0, 2] == 1e20


def test_missing_times():
    full = series(months(36))
    exactly(xss.forcing(full.drop_isel(time=[5, 6, 17]), fill="climatology"), full)
    daily = series(dates("2001-02-25", 9, "D"))
    made = xss.forcing(daily.drop_isel(time=[3, 4]), fill="linear")
    assert days(made.time) == days(daily.time)
    np.testing.assert_allclose(made, daily, rtol=1e-12)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.lists(st.none() | st.floats(-5, 30), min_size=2, max_size=30).filter(any))
def test_linear_filling_is_numpys(values):
    values = np.array(values, dtype=float)
    known = np.flatnonzero(~np.isnan(values))
    made = xss.forcing(series(months(len(values))).copy(data=values), fill="linear")
    right = np.interp(np.arange(len(values)), known, values[known])
    np.testing.assert_allclose(made, right, atol=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "right"),
    [
        ("K", "degC", VALUES - 273.15),
        ("degrees_C", "degC", VALUES),
        ("degF", "degC", (VALUES - 32) / 1.8),
        ("mmol m-2 s-1", "mol m-2 yr-1", VALUES * 31557.6),
        ("%", "1", VALUES / 100),
    ],
)
def test_units(old, new, right):
    made = xss.forcing(YEAR.assign_attrs(units=old), units=new)
    np.testing.assert_allclose(made, right, rtol=1e-13)
    assert made.attrs["units"] == new


@pytest.mark.parametrize("chunks", [None, {"time": 1}])
def test_a_file_is_not_read(chunks, tmp_path):
    raw = (YEAR + 273.15).expand_dims(cell=2).assign_attrs(units="K").rename("sst").copy()
    raw[0, 4] = np.nan
    raw.to_netcdf(tmp_path / "a.nc")

    def refuse(*_, **__):
        raise AssertionError("computed")

    with xr.open_dataset(tmp_path / "a.nc", chunks=chunks) as opened:
        with dask.config.set(scheduler=refuse):
            made = xss.forcing(opened["sst"], units="degC", fill="linear", repeat=2)
        assert made.chunks and made.name == "sst" and not opened["sst"].variable._in_memory
        np.testing.assert_allclose(made[0], np.tile(VALUES, 2))


@pytest.mark.parametrize(
    ("raw", "options", "message"),
    [
        (YEAR.drop_isel(time=4), {}, "lacks 1 of its 12 times, the first at 2000-05-01"),
        (YEAR[[0, 1, 1]], {}, "more than one value at 2000-02-01"),
        (YEAR[:1], {}, "has one time"),
        (YEAR[:0], {}, "no times"),
        (pd.Series(VALUES), {}, "only counts its rows"),
        (xr.concat([series(months(2, "1500")), YEAR], "time"), {}, "mix dates"),
        (YEAR.drop_vars("time"), {}, "no labels"),
        (series([0.0, 1.0], "time_counter"), {}, "only counts"),
        (series([1, 2, 3], "month"), {}, "not one whole year"),
        (series([200001, 200002]), {}, "date written as a number"),
        (series([2000, np.nan]), {}, "missing label"),
        (series(["1/2/2000", "1/3/2000"]), {}, "has text"),
        (series([1, 2], "cell"), {"repeat": 2}, "Name it in time="),
        (series(dates("2000", 9, "D")), {"repeat": 2}, "Select whole years"),
        (YEAR, {"time": "tme"}, "no coordinate 'tme'"),
        (YEAR, {"repeat": 1.5}, "repeat must"),
        (YEAR, {"repeat": 10**13}, "repeated"),
        (YEAR, {"fill": True}, "fill must"),
        (YEAR, {"calendar": "lunar"}, "calendar must"),
        (YEAR, {"start": "soon"}, "start must"),
        (YEAR, {"start": 0}, "no year 0"),
        (YEAR, {"units": "degC"}, "no units attribute"),
        (YEAR.assign_attrs(units="mol m-2"), {"units": "g m-2"}, "cannot be converted"),
        (xr.Dataset({"a": YEAR, "b": YEAR}), {"units": "K"}, "say which"),
        (xr.Dataset({"a": YEAR}), {"units": {"c": "K"}}, "units names 'c'"),
        (pd.DataFrame({"a": [1, 2]}), {}, "looks like time"),
        (pd.DataFrame({"year": [1990, 1990], "month": [12, 13], "a": 1}), {}, "from 1 to 12"),
    ],
)
def test_refusals(raw, options, message):
    with pytest.raises((ValueError, MemoryError), match=message):
        xss.forcing(raw, **options)
