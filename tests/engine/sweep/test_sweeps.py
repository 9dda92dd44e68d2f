"""The shapes that a sweep can take, and members that fail."""

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

import xsizespec as xss
from tests.helpers import FISHED, FRAGILE, close, last_spectrum, simulate
from xsizespec.engine.sweep.blocks import block_shape, blocks

MAURY = xss.models.maury
STATE = "community__abundance"


def same_as_single(member, model=FISHED, years=0.1, **inputs):
    np.testing.assert_array_equal(member[STATE], simulate(model, years, inputs)[STATE])


@pytest.fixture(params=["memory", "store"])
def store(request, tmp_path):
    return tmp_path / "out.zarr" if request.param == "store" else None


def test_crossed_unsorted_and_text_labels(store):
    sweep = {
        "fishing__intensity": [30, 0, 5],
        "preference__sigma": {"z": 1.5, "a": 1.0, "m": 1.3},
        "growth__efficiency": np.array([0.6, 0.5]),
    }
    result = xss.run(xss.create_setup(FISHED, years=0.1, sweep=sweep), FISHED, store).load()
    assert result[STATE].dims == (*sweep, "time", "species", "size")
    assert result["fishing__intensity"].values.tolist() == [30, 0, 5]
    assert result["preference__sigma"].values.tolist() == ["z", "a", "m"]
    assert not result["status"].any()
    for intensity in sweep["fishing__intensity"]:
        for label, sigma in sweep["preference__sigma"].items():
            member = result.sel(
                fishing__intensity=intensity, preference__sigma=label, growth__efficiency=0.5
            )
            same_as_single(
                member,
                fishing__intensity=intensity,
                preference__sigma=sigma,
                growth__efficiency=0.5,
            )


def test_paired_samples(store):
    samples = qmc.scale(qmc.LatinHypercube(2, seed=1).random(70), [0, 0.4], [50, 0.8])
    sweep = {
        name: xr.DataArray(samples[:, k], dims="sample")
        for k, name in enumerate(["fishing__intensity", "growth__efficiency"])
    }
    result = xss.run(xss.create_setup(FISHED, years=0.1, sweep=sweep), FISHED, store)
    for k in (0, 33, 69):
        same_as_single(
            result.isel(sample=k),
            fishing__intensity=samples[k, 0],
            growth__efficiency=samples[k, 1],
        )


def test_a_stacked_sweep(store):
    setup = xss.create_setup(
        FISHED, years=0.1, sweep={"fishing__effort": [2, 1], "growth__efficiency": [0.6, 0.4, 0.5]}
    )
    stacked = setup.stack(batch=["fishing__effort", "growth__efficiency"])
    result = stacked.xsimlab.run(model=FISHED, batch_dim="batch", store=store).unstack("batch")
    same_as_single(
        result.sel(fishing__effort=2, growth__efficiency=0.4).transpose("time", "species", ...),
        fishing__effort=2,
        growth__efficiency=0.4,
    )


def test_arrays_and_series_as_cases(store):
    start = simulate(FISHED, 0.1)[STATE][0].values
    ramp = xr.DataArray([0.0, 2.0], {"time": [0, 0.1]})
    sweep = {STATE: [start, 2 * start], "fishing__effort": {"ramp": ramp, "fall": 2 - ramp}}
    result = xss.run(
        xss.create_setup(FISHED, years=0.2, sweep=sweep, outputs={"balance__change": None}),
        FISHED,
        store,
    )
    same_as_single(
        result.isel({"community__abundance_case": 1}).sel(fishing__effort="ramp"),
        years=0.2,
        community__abundance=2 * start,
        fishing__effort=ramp,
    )


def warm_map(calendar):
    time = xr.date_range(
        "2000-01-01", periods=7, freq="MS", calendar=calendar, use_cftime=calendar != "standard"
    )
    values = 20 + np.random.default_rng(0).uniform(0, 5, (7, 2, 3))
    values[:, 0, 0] = np.nan
    return xr.DataArray(
        values, {"time": time, "lat": [10.0, -10.0], "lon": [0.0, 5.0, 9.0]}, name="sst"
    )


@pytest.mark.parametrize(
    ("calendar", "suffix"), [("360_day", ".zarr"), ("noleap", ".nc"), ("standard", ".nc")]
)
@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:numpy.ndarray size changed")
def test_a_lazy_forcing_map(tmp_path, store, calendar, suffix):
    sst, path = warm_map(calendar), tmp_path / f"sst{suffix}"
    sst.to_zarr(path) if suffix == ".zarr" else sst.to_netcdf(path)
    with xr.open_dataset(path) as forcing:
        setup = xss.create_setup(MAURY, sweep={"temperature__celsius": forcing["sst"]})
        assert setup["temperature__celsius"].chunks
        result = xss.run(setup, MAURY, store).load()
    assert result["time"].values.tolist() == sst["time"].values.tolist()
    assert result["status"].values.tolist() == [[3, 0, 0], [0, 0, 0]]
    assert result[STATE][0, 0].isnull().all()
    same_as_single(
        result.sel(lat=-10, lon=9), MAURY, None, temperature__celsius=sst.sel(lat=-10, lon=9)
    )
    if calendar == "360_day":
        monthly = xr.DataArray(sst.values[:, 1, 2], {"time": np.arange(7) / 12})
        close(
            last_spectrum(result)[1, 2],
            last_spectrum(simulate(MAURY, None, {"temperature__celsius": monthly})),
            rtol=1e-9,
        )
    later = simulate(MAURY, 0.1, initial=result)
    assert later["status"].values.tolist() == [[3, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize("lazy", [False, True])
def test_a_stray_nan_is_refused_with_its_coordinates(tmp_path, lazy):
    sst = warm_map("360_day")
    sst[3, 1, 2] = np.nan
    with pytest.raises(
        ValueError, match="temperature__celsius is NaN at lat=-10.0, lon=9.0, time=2000-04-01"
    ):
        setup = xss.create_setup(
            MAURY, sweep={"temperature__celsius": sst.chunk() if lazy else sst}
        )
        xss.run(setup, MAURY, tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())


def test_kelvin_and_mixed_calendars_are_refused():
    with pytest.raises(ValueError, match="temperature__celsius must be at most 100"):
        xss.create_setup(MAURY, sweep={"temperature__celsius": warm_map("noleap") + 273.15})
    with pytest.raises(ValueError, match="starts in the year 0, before the forcing's dates do"):
        xss.create_setup(MAURY, time=[0, 1], sweep={"temperature__celsius": warm_map("360_day")})


def test_failed_members_are_flagged_and_the_others_finish(store):
    setup = xss.create_setup(FRAGILE, years=0.1, sweep={"fragile__mode": [1, 0, 2, 0]})
    with pytest.warns(
        RuntimeWarning, match="2 of 4 members failed.*fragile__mode=1: .*size class 1 .*finite"
    ) as caught:
        result = xss.run(setup, FRAGILE, store).load()
    assert len(caught) == 1
    assert result["status"].values.tolist() == [2, 0, 2, 0]
    assert result["status"].attrs["flag_meanings"].split()[2] == "failed"
    assert "ValueError: mode 2" in str(result["reason"].values[2])
    for values in (
        result[STATE],
        result.sizespec.biomass(),
        result.sizespec.slope(),
        result.sizespec.spectrum(),
    ):
        assert values[[0, 2]].isnull().all() and values[[1, 3]].notnull().all()


def test_zeros_and_integers_come_back_as_written(store):
    @xs.process
    class Tally:
        start = xs.variable(default=0)
        counts = xs.variable(dims="species", intent="out")

        def initialize(self):
            self.counts = np.array([self.start * (2**60 + 1)])

    model = FISHED.update_processes({"tally": Tally})
    setup = xss.create_setup(
        model,
        years=0.01,
        inputs={"fishing__effort": 0},
        sweep={"tally__start": [0, 1]},
        outputs="tally__counts",
    )
    result = xss.run(setup, model, store)
    assert result["tally__counts"].values[:, -1, 0].tolist() == [0, 2**60 + 1]
    assert (result["fishing__catch"] == 0).all() and result["fishing__effort"] == 0
    assert result["grid__classes"].dtype.kind == result["tally__counts"].dtype.kind == "i"


def test_a_result_too_large_for_memory_is_refused_at_once():
    sweep = dict.fromkeys(["fishing__effort", "fishing__intensity"], np.arange(3000.0))
    with pytest.raises(MemoryError, match=r"this result needs [\d.]+ [GT]iB.*store="):
        simulate(FISHED, 400, sweep=sweep)


@given(st.lists(st.integers(1, 40), min_size=1, max_size=3), st.floats(1, 1e7))
def test_blocks_cover_each_member_once(shape, member_bytes):
    count = np.zeros(shape)
    for block in blocks(tuple(shape), block_shape(tuple(shape), member_bytes, 1)):
        count[block] += 1
    assert (count == 1).all()
