"""xarray's reductions and arithmetic work on any result."""

import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsizespec as xss
from process_library import fishing
from tests.helpers import close, simulate

SEA, FISH = xss.models.multispecies, "community__abundance"
SMALL, EFFORT = {"grid__classes": 30}, {"fishing__effort": [0.2, 1.0]}
# NumPy remarks on the traits that are NaN or infinite.
pytestmark = pytest.mark.filterwarnings(
    "ignore:(All-NaN|invalid value|Degrees of freedom|Mean of empty):RuntimeWarning"
)


def operations(result, dim):
    """Yield functions that take both a result and one of its variables."""
    halves = xr.DataArray(np.arange(result.sizes[dim]) // 2, dims=dim, name="half")
    for name in ("mean", "median", "std", "sum", "max"):
        yield lambda x, name=name: getattr(x, name)(dim)
    yield lambda x: x.quantile([0.1, 0.9], dim)
    yield lambda x: x.where(halves == 0)
    yield lambda x: x.groupby(halves).mean()
    yield lambda x: x.rolling({dim: 2}).mean()
    yield lambda x: x.weighted(halves + 1).mean(dim)
    yield lambda x: (x - x.isel({dim: 0})) / 2
    if dim == "time":
        yield lambda x: x.coarsen(time=2, boundary="trim").mean()


def check(result, name=FISH):
    alone = result[name].reset_coords(drop=True).compute()
    for dim in {"time", *result["status"].dims} & set(result.dims):
        for operation in operations(result, dim):
            found = operation(result).compute()[name]
            np.testing.assert_allclose(found, operation(alone).transpose(*found.dims), rtol=1e-12)


@pytest.mark.parametrize("preset", xss.models.__all__)
def test_every_preset(preset):
    step = 1 if preset == "shin_cury" else 0.01
    check(simulate(getattr(xss.models, preset), 2 * step, save_every=step))


@pytest.mark.parametrize("keep", [None, [FISH, "species__name"]])
@pytest.mark.parametrize("stored", [False, True])
def test_variants_in_memory_or_stored_whole_or_kept(tmp_path, keep, stored):
    sweep = {"fishing__effort": [0.2, 1.0], "fishing": {"on": fishing.Gears, "off": None}}
    setup = xss.create_setup(SEA, years=2, inputs=SMALL, sweep=sweep)
    result = xss.run(setup, SEA, tmp_path / "s" if stored else None, keep=keep)
    check(result)
    assert "Shoaler" in result["species__name"] and (result["reason"] == "").all()
    if stored:
        assert set(xr.open_zarr(tmp_path / "s").coords) == set(result.coords)


def test_a_steady_state():
    state = xss.steady_state(xss.create_setup(SEA, inputs=SMALL, sweep=EFFORT), SEA)
    check(state)
    assert state["extinct"].dtype == bool


def test_dates_and_netcdf(tmp_path):
    months = pd.date_range("2000-01-01", periods=24, freq="MS")
    result = simulate(SEA, inputs=SMALL, sweep=EFFORT, time=months)
    result.to_netcdf(tmp_path / "r.nc")
    for one in (result, xr.load_dataset(tmp_path / "r.nc")):
        first_year = result.sizespec.biomass().values[:, :12].mean(1)
        close(one.resample(time="YS").mean().sizespec.biomass().isel(time=0), first_year)
        close(one.groupby("time.year").mean().sizespec.biomass().sel(year=2000), first_year)
        setup, model = xss.rebuild(one)
        assert "species__name" in setup.data_vars
        close(xss.run(setup, model)[FISH], result[FISH])


@pytest.mark.filterwarnings("ignore:this store was begun")
def test_a_store_of_the_first_release(tmp_path):
    with tarfile.open(Path(__file__).parents[2] / "stores" / "format-1.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    path = tmp_path / "multispecies.zarr"
    check(xss.run(*xss.rebuild(path), path, resume=True))


def test_indicators_have_only_labels_as_coordinates():
    result = simulate(SEA, 1, SMALL, sweep=EFFORT)
    assert set(result.sizespec.catch().coords) == {"fishing__effort", "time", "species"}


def test_a_variable_of_a_result_is_an_input_of_another_run():
    end = simulate(SEA, 1, SMALL).isel(time=-1, drop=True)
    later = simulate(SEA, 1, SMALL | {FISH: end[FISH]})
    close(later[FISH][0], end[FISH])
    assert later["reason"] == ""


def test_an_indicator_leaves_its_result_as_it_was():
    result = simulate(SEA, 1, SMALL)
    before = result.copy(deep=True)
    result.sizespec.biomass()
    xr.testing.assert_identical(result, before)
