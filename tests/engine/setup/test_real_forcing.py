from pathlib import Path

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsizespec as xss
from tests.helpers import close, exactly
from xsizespec._experiment import load
from xsizespec.cf.units import same_units

MODEL, T, P = xss.models.maury, "temperature__celsius", "plankton__production"
MONTHS = pd.date_range("2000-01-01", periods=24, freq="MS")


def setup(**options):
    return xss.create_setup(MODEL, **options)


def series(labels, dim="time", **attrs):
    return xr.DataArray(10.0 + np.arange(len(labels)), {dim: (dim, labels, attrs)}, dim)


def cells(values, **attrs):
    return xr.DataArray(values, dims="cell", attrs=attrs)


@pytest.mark.parametrize(
    ("counts", "attrs", "right"),
    [
        (1188 + np.arange(24.0), {"units": "months since 1901-1-1 00:00:00"}, MONTHS),
        ((MONTHS - MONTHS[0]).days, {"units": "days since 2000-01-01"}, MONTHS),
        ([0, 744], {"units": "Hours since 2000-01-01", "calendar": "gregorian"}, MONTHS[:2]),
        ([10, 11], {"units": "years since 1990"}, [2000, 2001]),
        (
            [0.5, 1.5],
            {"units": "months since 2000-1-1", "calendar": "360_day"},
            [cftime.Datetime360Day(2000, month, 16) for month in (1, 2)],
        ),
        ([0, 6, 18], {"units": "months"}, [0, 0.5, 1.5]),
        ([0, 730], {"units": "days since the start", "calendar": "noleap"}, [0, 2]),
        ([0, 2], {"units": "years"}, [0, 2]),
    ],
)
def test_time_is_decoded(counts, attrs, right):
    raw = series(np.asarray(counts), **attrs)
    for made in (setup(inputs={T: raw}), setup(time=raw["time"], inputs={T: raw})):
        assert made["time"][-1] == np.asarray(right)[-1]
        exactly(made[T].sel(time=right), raw)


@pytest.mark.parametrize(
    ("labels", "attrs"),
    [
        ([200011, 200012, 200101], {}),
        ([20000115.5, 20000215.5], {"units": "day as %Y%m%d.%f"}),
        ([0, 1], {"units": "moons since 2000-01-01"}),
        ([0, 1], {"units": "days since 2000-13-45"}),
    ],
)
def test_time_that_cannot_be_decoded_is_refused(labels, attrs):
    with pytest.raises(ValueError, match=f"the time of {T}"):
        setup(inputs={T: series(labels, **attrs)})


def test_a_counter_beside_dates_is_not_silently_years():
    with pytest.warns(UserWarning, match="read as 23 years, but its 'centre' spans 1.9"):
        setup(inputs={T: series(np.arange(24)).assign_coords(centre=("time", MONTHS))})


@pytest.mark.parametrize(
    "values",
    [
        *(series([1, 2], dim) for dim in ["time_counter", "t", "Time", "year", "month"]),
        series(MONTHS[:2], "when"),
        series([0, 1], "l", axis="T"),
        series([0, 1], "l", units="days since 2000-01-01"),
        cells([1.0, 2.0]).assign_coords(centre=("cell", MONTHS[:2])),
        pd.Series([1.0, 2.0], MONTHS[:2]),
        pd.Series([1.0], pd.MultiIndex.from_tuples([(2000, 1)], names=["year", "month"])),
        {"a": series([1, 2], "year")},
    ],
)
def test_a_swept_time_axis_draws_a_warning_at_the_users_line(values):
    with pytest.warns(UserWarning, match="looks like time") as caught:
        setup(years=1, sweep={T: values})
    assert [warning.filename for warning in caught] == [__file__]


def test_only_a_record_that_runs_out_draws_a_warning():
    with pytest.warns(UserWarning, match="held for the last 8.08 years"):
        setup(years=10, inputs={T: series(MONTHS.delete(5))})
    for labels, years in [(MONTHS, 2), ([0, 5], 50), ([0, 5, 10], 50), ([*range(9), 50], 50)]:
        assert setup(years=years, inputs={T: series(labels)})[T][-1] == 9 + len(labels)


def test_one_axis_under_two_names_does_not_silently_cross():
    def crossed(one, other, labels=(0, 1), **attrs):
        return setup(
            years=1, sweep={T: series([*labels], one), P: series([*labels], other, **attrs)}
        )

    for names in [("lat", "latitude"), ("LON", "nav_lon"), ("Lat", "lat")]:
        with pytest.raises(ValueError, match="Give them one name"):
            crossed(*names)
    with pytest.raises(ValueError, match="Give them one name"):
        crossed("lat", "row", units="degrees_north")
    for case in [("lat", "y"), ("cell", "Cells"), ("site", "station", ["Bay", "Reef"])]:
        with pytest.warns(UserWarning, match="To pair them"):
            crossed(*case)
    for case in [("lat", "lon", [5, 7]), ("T", "food"), ("heat", "food", ["low", "high"])]:
        assert set(case[:2]) <= set(crossed(*case).dims)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "values",
    [
        cells(np.float32([12, 1e20]), missing_value=1e20),
        cells(np.float32([12, 1e20]).astype(float), _FillValue=1e20),
        cells([12, -99], missing_value=[-9, -99]),
        cells([12.0, 99], valid_range=[-2.0, 40.0]),
        cells([12.0, -9], valid_min=-2),
        cells(np.int16([4, -1]), scale_factor=0.5, add_offset=10, _FillValue=-1),
        cells(np.int8([-16, -1]), scale_factor=0.05, _FillValue=-1, _Unsigned="true"),
    ],
)
def test_a_declared_missing_value_is_missing(values, lazy):
    values = values.expand_dims("row")
    made = setup(years=1, sweep={T: values.chunk(1) if lazy else values})
    assert bool(made[T].chunks) == lazy
    np.testing.assert_allclose(made[T], [[12, np.nan]])


def test_attributes_that_arithmetic_left_behind_do_not_change_the_numbers():
    for attrs in [{"valid_range": [270, 310]}, {"scale_factor": 0.01}]:
        with pytest.warns(UserWarning, match="is ignored|unpacked already"):
            exactly(setup(years=1, sweep={T: cells([1.5, 2], **attrs)})[T], [1.5, 2])
    with pytest.warns(UserWarning, match="no attribute says so"):
        setup(years=1, sweep={P: cells(np.float32([1, 1e20]))})


def test_spellings_of_a_unit_agree():
    groups = [
        ["degC", "degrees_C", "degree_Celsius", "°C", "deg C", "Celsius"],
        ["K", "kelvin"],
        ["yr-1", "1/yr", "year-1", "per year", "y^-1", "yr**-1", "/year"],
        ["d-1"],
        ["g yr-1", "g/year", "grams per year", "g.yr-1"],
        ["kg yr-1"],
        ["m3 yr-1", "m^3/yr"],
        ["1", "dimensionless", "-"],
        ["%"],
        ["mol C m-2 (sic"],
    ]
    for group in groups:
        for other in groups:
            for spelling in other:
                assert same_units(spelling, group[0]) == (group is other), (spelling, group[0])


def test_other_units_draw_a_warning_and_are_kept():
    with pytest.warns(UserWarning, match="is in 'degC', but its units attribute says 'K'"):
        made = setup(years=1, inputs={T: xr.DataArray(12.0, attrs={"units": "K"})})
    assert made[T] == 12 and made[T].attrs["given_units"] == "K"


def test_a_field_made_from_latitude_has_no_units_of_its_own():
    lat = xr.DataArray([20.0, 40.0], dims="lat", attrs={"units": "degrees_north"})
    exactly(setup(years=1, sweep={T: 30 - lat / 2})[T], [20, 10])


def test_the_value_for_one_species_is_read_in_the_same_way():
    raw = series([0, 6], units="months") / 10
    made = xss.create_setup(xss.models.multispecies, inputs={"fishing__catchability[Grunter]": raw})
    exactly(made["time"], [0, 0.5])


def test_an_opened_file_with_360_day_dates_beside_its_axis(tmp_path):
    dates = [cftime.Datetime360Day(2000, month, 16) for month in (1, 2)]
    raw = series([0, 0], "time_counter").assign_coords(centre=("time_counter", dates))
    raw.to_dataset(name="tos").to_zarr(tmp_path, zarr_format=2)
    opened = xr.open_dataset(tmp_path, engine="zarr")["tos"]
    with pytest.warns(UserWarning, match="swap_dims"):
        setup(years=1, sweep={T: opened})
    made = setup(inputs={T: opened.swap_dims(time_counter="centre").rename(centre="time")})
    assert made["time"].values.tolist() == dates


def test_an_experiment_reads_a_packed_file_in_months_under_another_name(tmp_path: Path):
    raw = series(np.arange(24), "months", units="months since 2000-1-1").rename("tos")
    raw.attrs["valid_range"] = np.int16([100, 400])
    packing = {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -1}
    raw.to_dataset().to_zarr(tmp_path / "a.zarr", encoding={"tos": packing}, zarr_format=2)
    (tmp_path / "a.toml").write_text(
        f'model = "maury"\nstore = "out.zarr"\n[inputs]\n'
        f'{T} = {{file = "a.zarr", variable = "tos", time_name = "months"}}'
    )
    close(load(tmp_path / "a.toml")[0][T].sel(time=MONTHS), raw, rtol=1e-12)
