"""From FishMIP's forcing, through DBPM, to its files."""

import os
from functools import cache, partial
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsizespec as xss
from process_library import fishing
from tests.helpers import close, exactly
from xsizespec.fishmip import _files, inputs, outputs, write

DBPM = xss.models.dbpm
FISHED = {"fishing__effort": 0.5}
NAMES = {"forcing": "made-up", "climate": "obsclim", "fishing": "nat"}
COLUMNS = {
    "plankton__intercept": "intercept",
    "plankton__slope": "slope",
    "detritus__export_ratio": "export_ratio",
}


def ocean():
    """A year in five cells and on land, with time as ISIMIP counts it."""
    counted = {"units": "months since 1901-1-1", "calendar": "360_day"}
    coords = {"time": ("time", 720.0 + np.arange(12), counted), "lat": [55, 54], "lon": [1, 2, 3]}
    depth = np.array([[np.nan, 40, 90], [150, 800, 4000]])
    noise = np.random.default_rng(0).uniform(0.8, 1.2, (4, 12, 2, 3)) + depth * 0
    means = {"tos": 12, "tob": 6, "phyc-vint": 0.12, "phypico-vint": 0.06}
    fields = {
        name: (("time", "lat", "lon"), mean * factor)
        for (name, mean), factor in zip(means.items(), noise, strict=True)
    }
    return xr.Dataset(fields | {"deptho": (("lat", "lon"), depth)}, coords)


def setup_of(forcing, **options):
    return xss.create_setup(DBPM, years=1, sweep=inputs(forcing), inputs=FISHED, **options)


@cache
def kept():
    return xss.run(setup_of(ocean()), DBPM, keep=outputs)


def reference(name):
    folder = Path(__file__).parents[2] / "shared" / "ocean" / name
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{folder} is absent")
    case, rows = pd.read_csv(folder / "parameters.csv").iloc[0], pd.read_csv(folder / "forcing.csv")
    fields = {"tos": rows.tos, "tob": rows.tob, "phypico-vint": rows.small}
    fields["phyc-vint"] = rows.small + rows.large
    forcing = xr.Dataset(
        {name: ("time", values) for name, values in fields.items()},
        {"time": 1961 + rows.step.values / case.steps_per_year},
    ).assign(deptho=case.depth)
    return folder, case, rows, forcing


@pytest.mark.parametrize("name", ["shelf", "deep", "fished", "hawaii"])
def test_inputs_are_those_of_the_reference_cases(name):
    _, case, rows, forcing = reference(name)
    found = inputs(forcing, convention="isimip3a" if case.plankton_divisor == 1 else "isimip3b")
    for key, column in COLUMNS.items():
        close(found[key], rows[column], atol=1e-13)
    assert found["habitat__depth"]["thickness"] == case.plankton_divisor


def test_real_forcing_gives_the_reference_biomass_at_the_end_of_each_month():
    folder, case, _, forcing = reference("hawaii")
    given = inputs(forcing, convention="isimip3a")
    given |= {"encounter__coefficient": case.search_volume, "solver__dt": 1 / 12}
    setup = xss.create_setup(DBPM, inputs=given)
    with pytest.raises(ValueError, match="per m2 already"):
        xss.run(setup, DBPM, keep=partial(outputs, thickness=100))
    out = xss.run(setup, DBPM, keep=outputs)
    expected = pd.read_csv(folder / "totals-as-read.csv").query("step > 0")
    close(out["tpb"], expected.iloc[:, 1], rtol=2e-7)
    close(out["tdb"], expected.iloc[:, 2], rtol=2e-7)


def test_outputs_are_the_indicators_for_a_square_metre():
    out = kept()
    whole = xss.run(setup_of(ocean(), outputs=outputs.needs), DBPM)
    xr.testing.assert_equal(
        outputs(whole.chunk(lon=1))["tclog10"].variable, out["tclog10"].variable
    )
    assert out["status"][0, 0] == 3 and out["tcb"][0, 0].isnull().all()
    assert [(date.year, date.month) for date in out["time"].values[[0, -1]]] == [
        (1961, 1),
        (1961, 12),
    ]
    for lat, lon, metres in [(55, 2, 40), (54, 3, 100)]:
        sea = {"lat": lat, "lon": lon}
        cell, found = whole.sel(sea).sizespec, out.sel(sea)
        for names, amount in ("tpb tdb tcb", cell.biomass()), ("tpc tdc tc", cell.interval_catch()):
            pelagic, benthic = metres * amount.transpose("species", "time").values[:, 1:]
            assert pelagic[-1] > 0 and benthic[-1] > 0
            for name, values in zip(
                names.split(), (pelagic, benthic, pelagic + benthic), strict=True
            ):
                close(found[name], values, rtol=2e-7, atol=1e-36)
        for low, high in zip(10.0 ** np.arange(6), [*10.0 ** np.arange(1, 6), 1e9], strict=True):
            grams = cell.biomass(min_mass=low * 0.99, max_mass=high * 0.99).sum("species")
            close(found["tcblog10"].sel(bins=low), metres * grams[1:], rtol=2e-7, atol=1e-36)
        assert not found["tclog10"].sel(bins=1).any()  # fishing begins at 10 g
        close(found["tclog10"].sum("bins"), found["tc"], rtol=1e-6, atol=1e-36)


def test_cells_may_be_a_stacked_list():
    cells = ocean().stack(cell=["lat", "lon"]).dropna("cell")
    out = xss.run(setup_of(cells), DBPM, keep=outputs)
    exactly(out["tcb"].sel(cell=(54, 2)), kept()["tcb"].sel(lat=54, lon=2))


def test_in_a_variant_without_a_fishery_nothing_is_caught():
    sweep = inputs(ocean()) | {"fishing": {"none": None, "gears": fishing.Gears}}
    out = xss.run(xss.create_setup(DBPM, inputs=FISHED, sweep=sweep), DBPM, keep=outputs)
    exactly(out["tc"].sel(fishing="gears", lat=54), kept()["tc"].sel(lat=54))
    out = out.sel(fishing="none")
    assert (out["tc"].sel(lat=54) == 0).all() and (out["tcb"].sel(lat=54) > 0).all()


def test_one_cell_per_cubic_metre_needs_its_thickness():
    setup = xss.create_setup(DBPM, inputs=inputs(ocean().isel(lat=0, lon=1)) | FISHED)
    with pytest.raises(ValueError, match="how deep its layer is"):
        xss.run(setup, DBPM, keep=outputs)
    out = xss.run(setup, DBPM, keep=partial(outputs, thickness=40))
    close(out["tcb"], kept()["tcb"].isel(lat=0, lon=1), rtol=1e-6)


def test_a_rich_cell_takes_shorter_steps_alone():
    forcing = ocean().isel(lat=[1])
    forcing["deptho"][0, 0], forcing["tos"][:, 0, 0], forcing["tob"][:, 0, 0] = 5, 25, 20
    forcing["phyc-vint"][:, 0, 0], forcing["phypico-vint"][:, 0, 0] = 1, 0.4
    setup = xss.create_setup(DBPM, sweep=inputs(xss.forcing(forcing, repeat=3)), inputs=FISHED)
    out = xss.run(setup, DBPM, keep=outputs)
    fine = setup.assign(solver__dt=setup["solver__dt"] / 100)
    close(out["tcb"][0, 0, -12:], xss.run(fine, DBPM, keep=outputs)["tcb"][0, 0, -12:], rtol=0.03)
    close(out["tcb"][0, 1:, :12], kept()["tcb"][1, 1:], rtol=1e-6)


def test_the_two_conventions_are_not_mixed_in_silence():
    per_area, fitted = inputs(ocean(), convention="isimip3a"), {"encounter__coefficient": 0.1}
    with pytest.warns(UserWarning, match="per m2, but encounter__coefficient still has"):
        xss.create_setup(DBPM, sweep=per_area)
    spin_up = xss.run(xss.create_setup(DBPM, years=0.1), DBPM).isel(time=-1, drop=True)
    with pytest.raises(ValueError, match="per m2, but initial is per m3"):
        xss.create_setup(DBPM, sweep=per_area, inputs=fitted, initial=spin_up)


def test_outputs_must_be_monthly():
    with pytest.raises(ValueError, match="start of every month"):
        xss.run(setup_of(ocean().isel(time=0, drop=True)), DBPM, keep=outputs)


def test_other_units_and_marks_of_land_mean_the_same():
    forcing = ocean()
    other = forcing.assign(
        {
            "tos": (forcing["tos"] + 273.15).assign_attrs(units="K"),
            "phyc-vint": (forcing["phyc-vint"] * 1e3).assign_attrs(units="mmol m-2"),
            "tob": forcing["tob"].fillna(1e20),
            "deptho": (forcing["deptho"].fillna(0) / 1e3).assign_attrs(units="km").T,
        }
    )
    expected = inputs(forcing)
    for name, values in inputs(other.chunk(time=1)).items():
        assert values.chunks or name == "habitat__depth"
        xr.testing.assert_allclose(values, expected[name], rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "value", "fault"),
    [
        ("phypico-vint", 0, "phypico-vint is 0 at time=1961-01-01.*lat=54, lon=3.*min_carbon"),
        ("phypico-vint", 1, "phyc-vint less phypico-vint is -0.8"),
        ("deptho", 0, "deptho is 0 at .*lat=54, lon=3"),
        ("phyc-vint", 120, "phyc-vint is 120 at .*units"),
        ("tos", 285, "tos is 285 at .*units"),
    ],
)
def test_an_impossible_cell_is_refused_with_its_place(name, value, fault):
    forcing = ocean()
    forcing[name][..., 1, 2] = value
    with pytest.raises(ValueError, match=fault):
        inputs(forcing)
    setup = setup_of(forcing.chunk(time=1))
    with pytest.raises(ValueError, match=fault):
        xss.run(setup, DBPM)


def test_min_carbon_raises_both_sizes_and_leaves_land():
    empty, least = ocean(), ocean()
    empty["phyc-vint"][:, 1, 2], empty["phypico-vint"][:, 1, 2] = -1e-9, 0
    least["phyc-vint"][:, 1, 2], least["phypico-vint"][:, 1, 2] = 2e-4, 1e-4
    xr.testing.assert_allclose(
        xr.Dataset(inputs(empty, min_carbon=1e-4)), xr.Dataset(inputs(least))
    )


def test_a_wrong_variable_is_named():
    with pytest.raises(ValueError, match=r"no 'phyc-vint'.*phyc_vint"):
        inputs(ocean().rename({"phyc-vint": "phyc_vint"}))
    forcing = ocean()
    forcing["phyc-vint"].attrs["units"] = "mol m-3"
    with pytest.raises(ValueError, match="phyc-vint cannot be converted"):
        inputs(forcing)


def test_from_files_through_a_store_to_the_protocols_files(tmp_path, monkeypatch):
    monkeypatch.setattr(_files, "SLAB", 1)  # one row of latitude at a time
    for name, values in ocean().data_vars.items():
        values.to_netcdf(tmp_path / f"{name}.nc", encoding={name: {"_FillValue": 1e20}})
    with xr.open_mfdataset(str(tmp_path / "*.nc"), decode_times=False) as forcing:
        out = xss.run(setup_of(forcing), DBPM, store=tmp_path / "s.zarr", keep=outputs)
    paths = write(out, tmp_path / "sent", **NAMES, attrs={"contact": "me"})
    assert sorted(paths) == sorted((tmp_path / "sent").iterdir()) and len(paths) == 8
    assert (
        paths[0].name == "dbpm_made-up_nobasd_obsclim_nat_default_tcb_global_monthly_1961_1961.nc"
    )
    for path in paths:
        name = path.name.split("_")[6]
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            values = file[name]
            assert (file.data_model, file.contact) == ("NETCDF4_CLASSIC", "me")
            assert (values.units, values.filters()["complevel"]) == ("g m-2", 5)
            assert values.dimensions == ("time", *["bins"] * ("log" in name), "lat", "lon")
            expected = kept()[name].transpose(*values.dimensions).fillna(np.float32(1e20))
            np.testing.assert_array_equal(values[:], expected)
            assert file["time"][:2].tolist() == [21900, 21931]
    with pytest.raises(FileExistsError, match="overwrite"):
        write(out, tmp_path / "sent", **NAMES)
    assert len(write(xr.open_zarr(tmp_path / "s.zarr"), tmp_path / "again", **NAMES)) == 8
    [path] = write(kept()[["tcb"]], tmp_path / "sent", **NAMES, calendar="standard", overwrite=True)
    with netCDF4.Dataset(path) as file:
        assert file["time"][0] == 21915  # as in the axis that the protocol supplies


def test_write_refuses_what_the_protocol_cannot_hold(tmp_path):
    out = kept()
    for result, options, fault in [
        (out, {"climate": "obs_clim"}, "climate must be lower-case"),
        (out.isel(time=slice(1, None)), {}, "whole calendar years"),
        (out.expand_dims(case=2), {}, "select one member"),
        (out.assign(status=out["status"] * 0 + 1), {}, "6 cells are not finished"),
        (out.assign(status=out["status"].clip(max=2)), {}, "1 cells failed"),
        (ocean(), {}, "keep=xss.fishmip.outputs"),
    ]:
        with pytest.raises(ValueError, match=fault):
            write(result, tmp_path, **NAMES | options)
    assert not list(tmp_path.iterdir())


def test_without_picophytoplankton_diatoms_are_the_large_class():
    forcing = ocean()
    expected = xr.Dataset(inputs(forcing))
    diatoms = forcing["phyc-vint"] - forcing["phypico-vint"]
    both = forcing.assign({"phydiat-vint": diatoms / 2})
    xr.testing.assert_identical(xr.Dataset(inputs(both)), expected)
    forcing = forcing.drop_vars("phypico-vint")
    forcing["phydiat-vint"] = (diatoms * 1e3).assign_attrs(units="1e-3 mol m-2")
    xr.testing.assert_allclose(xr.Dataset(inputs(forcing)), expected, rtol=1e-12)
    with pytest.raises(ValueError, match="phyc-vint less phydiat-vint is -"):
        inputs(forcing.assign({"phyc-vint": diatoms / 2}))
    with pytest.raises(ValueError, match=r"no 'phypico-vint'.*'phypico_vint'"):
        inputs(both.rename({"phypico-vint": "phypico_vint"}))


@pytest.mark.parametrize(
    ("name", "other"),
    [("phypico-vint", "phydiaz-vint"), ("phyc-vint", "zooc-vint"), ("tob", "sob")],
)
def test_another_variable_is_not_offered_for_one_that_is_missing(name, other):
    with pytest.raises(ValueError, match=f"no '{name}'") as error:
        inputs(ocean().rename({name: other}))
    assert other not in str(error.value)


def test_a_temperature_anomaly_is_refused():
    forcing = ocean()
    forcing["tos"].attrs = {"units": "K", "units_metadata": "temperature: difference"}
    with pytest.raises(ValueError, match="tos must be a temperature"):
        inputs(forcing)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("more", [{}, {"fishing": {"a": fishing.Gears, "b": fishing.Gears}}])
def test_a_sea_cell_without_effort_is_not_land(lazy, more):
    forcing = ocean()
    forcing["tob"][:, 0, 1] = np.nan  # land too, though it has a depth
    given = inputs(forcing.chunk(time=1) if lazy else forcing) | more
    effort = (given["plankton__slope"] * 0 + 0.5).compute()

    def run():
        sweep = given | {"fishing__effort": effort.chunk() if lazy else effort}
        return xss.run(xss.create_setup(DBPM, sweep=sweep), DBPM, keep=outputs)

    assert (run()["status"].sel(lat=55, lon=[1, 2]) == 3).all()
    effort.loc[{"lat": 54, "lon": 3}] = np.nan
    with pytest.raises(ValueError, match=r"fishing__effort is NaN at .*lat=54, lon=3.*is sea"):
        run()


REGION = xss.models.multispecies
AREA, DEMERSAL = 5.7e11, ["Grunter", "Flatback"]
MONTHS = xr.date_range("1961", "1962", freq="MS")
regional = partial(outputs, area=AREA, demersal=DEMERSAL)


def region(**options):
    return xss.create_setup(REGION, time=MONTHS, **options)


@cache
def whole_region():
    return xss.run(region(sweep={"fishing__effort": [0, 0.5]}, outputs=outputs.needs), REGION)


def test_a_region_against_sums_by_hand():
    whole = whole_region()
    found = regional(whole)
    out = xss.run(region(sweep={"fishing__effort": [0, 0.5]}), REGION, keep=regional)
    xr.testing.assert_equal(out[list(found)].drop_vars("reason"), found)
    mass, rows = whole["size"].values, [2, 3]
    grams = whole["community__abundance"].values[:, 1:] * mass / AREA
    caught = whole["fishing__interval_catch"].values[:, 1:] / AREA
    dying = grams * whole["fishing__mortality"].values[:, :-1]
    by_size = caught[..., None] * dying / np.maximum(dying.sum(-1, keepdims=True), 1e-300)
    assert (caught[1] > 0).all() and not caught[0].any()
    for names, amount in ("tcb tpb tdb tcblog10", grams), ("tc tpc tdc tclog10", by_size):
        bins = [(mass >= 10.0**k) & ((mass < 10.0 ** (k + 1)) | (k == 5)) for k in range(6)]
        expected = [
            amount.sum((2, 3)),
            np.delete(amount, rows, 2).sum((2, 3)),
            amount[:, :, rows].sum((2, 3)),
            np.stack([amount[..., inside].sum((2, 3)) for inside in bins], -1),
        ]
        for name, values in zip(names.split(), expected, strict=True):
            close(found[name], values, rtol=2e-7, atol=1e-36)
    assert not outputs(whole, area=AREA, demersal=[])["tdb"].any()


def test_fishing_that_begins_within_a_month_counts_in_the_total():
    effort = xr.DataArray([0.0, 1.0], {"time": np.array(["1961-01-01", "1961-03-15"], "M8[s]")})
    whole = xss.run(region(inputs={"fishing__effort": effort}, outputs=outputs.needs), REGION)
    found = regional(whole)
    close(found["tc"], whole.sizespec.interval_catch().sum("species")[1:] / AREA, rtol=2e-7)
    assert found["tc"][2] > 0
    assert np.flatnonzero(found["tclog10"].isnull().any("bins")).tolist() == [2]


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"area": None}, "Pass its area"),
        ({"area": -1}, "area must be a positive number"),
        ({"area": 0.57}, "area is not in m2"),
        ({"thickness": 50}, "has a thickness"),
        ({"demersal": None}, "which of the species .* are demersal"),
        ({"demersal": ["Flatbak"]}, "not 'Flatbak'.*Flatback"),
    ],
)
def test_a_region_needs_its_area_and_its_demersal_species(options, fault):
    with pytest.raises(ValueError, match=fault):
        regional(whole_region(), **options)


@pytest.mark.parametrize(
    ("per", "options", "factor"),
    [("km2", {}, 1e-6), ("ha", {}, 1e-4), ("L", {"thickness": 0.005}, 5)],
)
def test_amounts_per_other_units_are_converted(per, options, factor):
    model = xss.models.community
    setup = xss.create_setup(model, time=xr.date_range("1961", periods=2, freq="MS"))
    out = xss.run(setup.assign_attrs(amounts_per=per), model)
    found = xss.run(
        setup.assign_attrs(amounts_per=per), model, keep=partial(outputs, demersal=[], **options)
    )
    np.testing.assert_allclose(found["tcb"], out.sizespec.biomass()[-1].sum() * factor, 1e-6)
    with pytest.raises(ValueError, match="area must be in m2, not in km2"):
        outputs(out, area=xr.DataArray(5.0, attrs={"units": "km2"}))


def test_months_cannot_be_selected_from_a_finer_run():
    model = xss.models.community
    saved = ["fishing__mortality", "fishing__interval_catch"]
    out = xss.run(xss.create_setup(model, years=1, save_every=1 / 24, outputs=saved), model)
    with pytest.raises(ValueError, match="at no other time"):
        outputs(out.isel(time=slice(None, None, 2)), demersal=[], thickness=1)


@pytest.mark.parametrize("selection", [{"size": slice(60, None)}, {"gear": [0]}])
def test_sizes_and_gears_cannot_be_selected(selection):
    model, saved = xss.models.multispecies, ["fishing__mortality", "fishing__interval_catch"]
    inputs = {"fishing__name": ["a", "b"], "fishing__effort": [0.1, 0.2]}
    setup = xss.create_setup(model, time=[0, 1 / 12], inputs=inputs, outputs=saved)
    with pytest.raises(ValueError, match="select neither"):
        regional(xss.run(setup, model).isel(selection))


def test_a_result_with_undecoded_times_goes_on_from_its_date(tmp_path):
    model, saved = xss.models.multispecies, ["fishing__mortality", "fishing__interval_catch"]
    options = {"inputs": {"fishing__effort": 0.5}, "outputs": saved, "save_every": 1}
    months = xr.date_range("1961", periods=5, freq="MS")
    first = xss.run(xss.create_setup(model, time=months[:3], **options), model)
    first.to_netcdf(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc", decode_times=False) as raw:
        xr.testing.assert_equal(regional(raw)["tc"], regional(first)["tc"])
        assert xss.create_setup(model, years=1, initial=raw, **options)["time"][0] == months[2]
    later = xss.run(xss.create_setup(model, time=months[2:], initial=first, **options), model)
    joined = xr.concat([first.isel(time=[0, 1]), later], "time", "minimal", "minimal", "override")
    with pytest.raises(ValueError, match="a month with fishing has no catch"):
        regional(joined)


def test_a_store_is_not_resumed_for_another_area(tmp_path):
    model = xss.models.community
    setup = xss.create_setup(model, years=0.1)
    xss.run(setup.assign_attrs(amounts_per="km2"), model, tmp_path)
    with pytest.raises(ValueError, match="amounts_per is 'km2' in the store and 'ha' here"):
        xss.run(setup.assign_attrs(amounts_per="ha"), model, tmp_path, resume=True)


def test_an_effort_that_starts_late_does_not_silently_cut_off_a_spin_up():
    effort = xr.DataArray([0.1, 0.2], {"time": [1961, 1962]})
    level = xr.DataArray([1.0, 1.1], {"time": [1941, 1962]})
    with pytest.warns(UserWarning, match="leaves out the years of plankton__level from 1941"):
        inputs = {"fishing__effort": effort, "plankton__level": level}
        xss.create_setup(xss.models.multispecies, inputs=inputs)


def test_a_model_per_cubic_metre_takes_no_area():
    with pytest.raises(ValueError, match="is per m3"):
        xss.run(setup_of(ocean()), DBPM, keep=partial(outputs, area=AREA))


@pytest.mark.parametrize("position", [{}, {"lat": 56.0, "lon": 2.0}])
def test_a_region_is_written_as_one_cell(tmp_path, position):
    out = regional(whole_region()).isel(fishing__effort=1).assign_coords(position)
    for path in write(out, tmp_path, **NAMES, model="mine", region="north-sea"):
        saved = xr.load_dataarray(path)
        assert saved.dims[-2:] == ("lat", "lon") and saved.shape[-2:] == (1, 1)
        np.testing.assert_array_equal(saved[..., 0, 0], out[saved.name])
        np.testing.assert_array_equal(saved["lat"], position.get("lat", np.nan))
    if not position:
        with pytest.raises(ValueError, match="name its region"):
            write(out, tmp_path, **NAMES)


@pytest.mark.parametrize("lazy", [False, True])
def test_maps_run_from_the_north_and_the_west(tmp_path, lazy):
    out = kept()[["tclog10"]].assign_coords(lat=[54, 55], lon=[1, 179, 359])
    [path] = write(out.chunk(lat=1) if lazy else out, tmp_path, **NAMES)
    saved = xr.load_dataarray(path)
    assert saved["lat"].values.tolist() == [55, 54] and saved["lon"].values.tolist() == [-1, 1, 179]
    expected = out["tclog10"].sel(lat=[55, 54], lon=[359, 1, 179]).transpose(*saved.dims)
    np.testing.assert_array_equal(saved, expected)
    assert saved.long_name == "Total Catch in log10 Weight Bins"
    assert [(saved[dim].axis, saved[dim].long_name) for dim in saved.dims] == [
        ("T", "Time"),
        ("Z", "log10 Weight Bins"),
        ("Y", "Latitude"),
        ("X", "Longitude"),
    ]
    assert (saved["bins"].standard_name, saved["bins"].units) == ("log10_weight_bins", "-")


@pytest.mark.parametrize(
    ("options", "year", "middle", "since"),
    [
        ({"bias_adjustment": None, "sensitivity": "a+b"}, 1961, "obsclim_nat_a+b", 1901),
        ({"bias_adjustment": None}, 1841, "obsclim_nat_default", 1901),
        ({}, 1841, "nobasd_obsclim_nat_default", 1841),
        ({"climate": "historical"}, 1850, "nobasd_historical_nat_default", 1601),
        ({"climate": "ssp585"}, 2015, "nobasd_ssp585_nat_default", 1601),
        ({"climate": "ssp585", "since": 1901}, 2015, "nobasd_ssp585_nat_default", 1901),
    ],
)
def test_each_round_has_its_names_and_its_first_day(tmp_path, options, year, middle, since):
    out = kept()[["tcb"]].assign_coords(time=year + np.arange(12) / 12)
    [path] = write(out, tmp_path, **NAMES | options)
    assert path.name == f"dbpm_made-up_{middle}_tcb_global_monthly_{year}_{year}.nc"
    with netCDF4.Dataset(path) as file:
        assert file["time"].units == f"days since {since}-1-1 00:00:00"
        assert file["time"][0] == (year - since) * 365
