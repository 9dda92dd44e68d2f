"""Units and packed values are read as the CF conventions say."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from tests.helpers import close


def converted(value, wanted, **attrs):
    return xss.forcing(xr.DataArray([value], attrs=attrs), units=wanted).item()


@pytest.mark.parametrize(
    ("given", "wanted", "two"),
    [
        *(
            (spelling, "mol m-2", 2e-3)
            for spelling in [
                *("1e-3 mol m-2", "1.E-03 mol/m2", ".001 mol.m-2", "1e-3*mol/m^2", "m-2.mmol"),
                *("10^-3 mol m-2", "10-3 mol m-2", "mol m-2 1e-3", "mol/(1000 m2)", "mmol-m-2"),
                *("Millimoles PER Meter2", "mmol·m-2", "0.1 mol (10 m)-2"),
            ]
        ),
        ("mol m-2", "1e-3 mol m-2", 2000),
        ("Mmol", "mol", 2e6),
        ("1e-3", "1", 2e-3),
        ("ppb", "1", 2e-9),
        ("nmile", "m", 3704),
        ("0.1 degC", "K", 273.35),
        ("0.1 K @ 2731.5", "degC", 0.2),
        ("degrees_F", "degC", -30 / 1.8),
        ("degrees_C per day", "K yr-1", 730.5),
        ("degree_Celsius d-1", "K yr-1", 730.5),
    ],
)
def test_spellings_of_udunits(given, wanted, two):
    close(converted(2.0, wanted, units=given), two, rtol=1e-11)


@pytest.mark.parametrize("given", ["5-3 mol m-2", "0 mol m-2", "mol N m-2", "1e-3"])
def test_what_is_no_such_unit_is_refused(given):
    with pytest.raises(ValueError, match="cannot be converted"):
        converted(2.0, "mol m-2", units=given)


@pytest.mark.parametrize(
    ("attrs", "celsius"),
    [
        ({"units": "K", "units_metadata": "temperature: difference"}, 2),
        ({"units": "degF", "units_metadata": "temperature: difference"}, 2 / 1.8),
        ({"units": "K", "standard_name": "sea_water_temperature_anomaly"}, 2),
        ({"units": "K", "cell_methods": "time: standard_deviation"}, 2),
        ({"units": "K", "cell_methods": "time: mean"}, -271.15),
        ({"units": "K", "units_metadata": "temperature: on_scale"}, -271.15),
    ],
)
def test_a_difference_of_temperatures_has_no_offset(attrs, celsius):
    close(converted(2.0, "degC", **attrs), celsius, rtol=1e-11)


HUNDREDTHS = {"scale_factor": np.float32(0.01)}
KELVIN = {**HUNDREDTHS, "add_offset": np.float32(273.15)}
UNSIGNED = {"_Unsigned": "true"}


@pytest.mark.parametrize("options", [{}, {"mask_and_scale": False}, {"chunks": 2}])
@pytest.mark.parametrize(
    ("kind", "stored", "attrs", "valid"),
    [
        ("i2", [9, 10, 30000, -6, -5], HUNDREDTHS | UNSIGNED, {"valid_range": [10, -6]}),
        ("i1", [0, 127, -128, -6, -5], UNSIGNED, {"valid_max": -6}),
        ("i1", [0, 127, -128, -6, -5], UNSIGNED | KELVIN, {"valid_min": -128}),
        ("i4", [0, 7, -6, -5], UNSIGNED | {"scale_factor": 0.5}, {"valid_range": [1, -6]}),
        ("f4", [499, 500, 1000, 4500, 4501], HUNDREDTHS, {"valid_range": [500, 4500]}),
        ("f8", [-301, -300, 4500, 4501], KELVIN, {"valid_min": -300, "valid_max": 4500}),
        ("i2", [-27315, -27314, 3, 4], KELVIN, {"valid_range": [-27314, 3]}),
        ("i2", [9, 10, 20, 21], {"scale_factor": -0.5}, {"valid_range": [10, 20]}),
    ],
)
def test_a_valid_range_is_one_of_stored_values(tmp_path, options, kind, stored, attrs, valid):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("cell", len(stored))
        variable = file.createVariable("sst", kind, ("cell",), fill_value=False)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs | {key: np.array(value, kind) for key, value in valid.items()})
        variable[:] = stored
    meant = kind.replace("i", "u") if "_Unsigned" in attrs else kind
    values = np.array(stored, kind).view(meant).astype(float)
    limits = {key: np.array(value, kind).view(meant) for key, value in valid.items()}
    ends = limits.get("valid_min", -np.inf), limits.get("valid_max", np.inf)
    low, high = limits.get("valid_range", ends)
    values[(values < low) | (values > high)] = np.nan
    expected = values * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)
    with xr.open_dataset(tmp_path / "a.nc", **options) as opened:
        np.testing.assert_allclose(xss.forcing(opened["sst"]), expected, rtol=1e-6, atol=1e-4)


@pytest.mark.parametrize("decode", [True, False])
@pytest.mark.parametrize("limits", [[5.0, 45.0], [4.5, 45.5], [500.0, 4500.0]])
def test_floats_bound_packed_integers_in_the_scale_that_fits(tmp_path, decode, limits):
    raw = xr.DataArray(np.int16([400, 1000, 5000]), attrs=HUNDREDTHS | {"valid_range": limits})
    raw.to_netcdf(tmp_path / "a.nc")
    found = xss.forcing(xr.load_dataarray(tmp_path / "a.nc", mask_and_scale=decode))
    np.testing.assert_allclose(found, [np.nan, 10, np.nan], rtol=1e-6)


@pytest.mark.parametrize("is_lazy", [True, False])
def test_a_range_is_not_applied_to_files_on_another_scale(tmp_path, is_lazy):
    for year, warming in (2000, 0.0), (2001, 1.5):
        values = warming + np.array([[10.0, 10.37, 11.0]])
        attrs = {"valid_range": np.int16([-32767, 32767])}
        packing = {"dtype": "i2", "scale_factor": 1 / 65000, "_FillValue": -32768}
        data = xr.Dataset({"tos": (("time", "lon"), values, attrs)}, {"time": [year]})
        packing["add_offset"] = 10.5 + 1.00001 * warming
        data.to_netcdf(tmp_path / f"{year}.nc", encoding={"tos": packing})
    with xr.open_mfdataset(sorted(tmp_path.glob("*.nc"))) as raw:
        found = xss.forcing(raw if is_lazy else raw.load())["tos"].values
    np.testing.assert_allclose(found, [[10, 10.37, 11], [11.5, 11.87, 12.5]], atol=1e-4)


def test_moles_of_carbon_are_moles():
    raw = xr.DataArray(5.0, attrs={"units": "mmol C m-2"})
    assert xss.forcing(raw, units="mol m-2").item() == pytest.approx(0.005)
