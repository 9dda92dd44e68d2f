"""A result that is saved as NetCDF has what the CF conventions ask for."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from process_library import recruitment
from tests.helpers import simulate

MODEL = xss.models.multispecies
EFFORTS = {"fishing__effort": [0.5, 1.0]}
MAP = xr.DataArray([[0.1, 1.0]], {"y": ("y", [1.5], {"_FillValue": -1.0}), "x": [2.0, 3.0]})
VARIANTS = {"recruitment": [recruitment.BevertonHolt, recruitment.Ricker]}


def assert_conforms(result, path):
    result.to_netcdf(path)
    with netCDF4.Dataset(path) as file:
        assert file.Conventions == "CF-1.11" and file.title and file.history
        assert file["status"].flag_values.dtype == file["status"].dtype
        for name in file.dimensions.keys() & file.variables.keys():
            assert "_FillValue" not in file[name].ncattrs() and file[name].long_name


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("keep", [None, ["biomass"]])
@pytest.mark.parametrize("sweep", [None, EFFORTS, {"fishing__effort": MAP}, VARIANTS])
def test_a_run(tmp_path, sweep, keep, stored):
    setup = xss.create_setup(MODEL, years=1, sweep=sweep)
    before = setup.copy(deep=True)
    out = xss.run(setup, MODEL, keep=keep, store=tmp_path / "a.zarr" if stored else None)
    assert_conforms(out, tmp_path / "a.nc")
    out.to_zarr(tmp_path / "copy.zarr", consolidated=False)
    xr.testing.assert_identical(setup, before)
    assert "standard_name" not in out["time"].attrs  # years without a date


def test_a_steady_state(tmp_path):
    out = xss.steady_state(xss.create_setup(MODEL, years=1, sweep=EFFORTS), MODEL)
    assert_conforms(out, tmp_path / "a.nc")


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_dates_are_named_as_time_in_a_store_too(tmp_path, calendar):
    time = xr.date_range("2000", periods=3, freq="MS", calendar=calendar)
    out = xss.run(xss.create_setup(MODEL, time=time), MODEL, store=tmp_path / "a.zarr")
    assert_conforms(out, tmp_path / "a.nc")
    for attrs in out["time"].attrs, xr.open_zarr(tmp_path / "a.zarr")["time"].attrs:
        assert attrs["standard_name"] == "time"
        assert ("units_metadata" in attrs) == (calendar == "standard")


def test_a_title_of_the_users_stays_and_a_saved_result_goes_on(tmp_path):
    setup = xss.create_setup(MODEL, years=1).assign_attrs(title="Mine")
    xss.run(setup, MODEL).to_netcdf(tmp_path / "a.nc")
    saved = xr.load_dataset(tmp_path / "a.nc")
    again = xss.run(*xss.rebuild(saved))
    assert again.title == "Mine"
    np.testing.assert_array_equal(again["community__abundance"], saved["community__abundance"])
    assert_conforms(simulate(MODEL, 1, initial=saved), tmp_path / "b.nc")
