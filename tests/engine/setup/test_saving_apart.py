"""`time=` with fewer ticks than a forcing: the run that saves at every tick is the reference."""

import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from tests.helpers import FISHED, close, exactly, simulate
from xsizespec._cli import main
from xsizespec.engine.results.record import at_saved_times

EFFORT, CAUGHT = "fishing__effort", "fishing__interval_catch"
TIMES = np.arange(9) / 4


def effort(times=TIMES):
    return xr.DataArray(1 + np.sin(np.arange(len(times))) / 2, {"time": times})


def same(apart, whole):
    assert apart.sizes["time"] < whole.sizes["time"]
    xr.testing.assert_equal(at_saved_times(apart), whole.sel(time=apart["time"]))


@pytest.mark.parametrize("calendar", [None, "standard", "360_day", "noleap", "julian"])
def test_it_is_the_whole_run_at_those_times(calendar):
    times = xr.date_range("1999", periods=9, freq="QS", calendar=calendar) if calendar else TIMES
    inputs = {EFFORT: effort(times)}
    apart = simulate(FISHED, time=times[::4], inputs=inputs)
    same(apart, simulate(FISHED, time=times, inputs=inputs))
    assert apart[EFFORT].dims == ("forcing_time",)
    xr.testing.assert_equal(xss.run(*xss.rebuild(apart)), apart)


def test_forcings_with_other_times_or_none_share_the_clock():
    inputs = {EFFORT: effort([0, 0.3, 0.9, 5]), "plankton__level": ("time", [1, 0.5, 0.8])}
    model = xss.models.multispecies
    apart = simulate(model, time=[0, 0.5, 1], inputs=inputs)
    assert apart["forcing_time"].values.tolist() == [0, 0.3, 0.5, 0.9, 1]
    inputs["plankton__level"] = ("time", [1, 1, 0.5, 0.5, 0.8])
    same(apart, simulate(model, time=apart["forcing_time"].values, inputs=inputs))


def test_there_is_one_clock_unless_two_are_needed():
    for options in ({"time": TIMES}, {"years": 2, "save_every": 2}):
        setup = xss.create_setup(FISHED, inputs={EFFORT: effort()}, **options)
        assert setup[EFFORT].sizes == {"time": 9}


@pytest.mark.parametrize("model", [FISHED, xss.models.shin_cury])
def test_catches_add_up_over_the_saved_intervals(model):
    times, inputs = np.arange(5.0), {EFFORT: effort(np.arange(5.0))}
    if model is not FISHED:
        inputs["fishing__mortality"] = 0.3
    whole, apart = (
        simulate(model, time=time, inputs=inputs, outputs=[CAUGHT]) for time in (times, [0, 3, 4])
    )
    state = "community__abundance"
    xr.testing.assert_equal(apart[state], whole[state].sel(time=[0, 3, 4]))
    assert (whole[CAUGHT][1:].sum("species") > 0).all()
    close(apart.sizespec.interval_catch()[1], whole[CAUGHT][1:4].sum("time"), 1e-12)
    close(apart.sizespec.interval_catch()[2], whole[CAUGHT][4], 1e-12)


def test_a_lazy_map_is_stored_resumed_rebuilt_and_continued(tmp_path):
    field = effort() * xr.DataArray([1, np.nan, 2], {"lat": [50, 55, 60]})
    setup = xss.create_setup(FISHED, time=[0, 1, 2], sweep={EFFORT: field.chunk(lat=1)})
    assert setup[EFFORT].chunks
    store = tmp_path / "map.zarr"
    apart = xss.run(setup, FISHED, store).load()
    whole = simulate(FISHED, time=TIMES, sweep={EFFORT: field})
    same(apart, whole)
    xr.testing.assert_equal(xss.run(*xss.rebuild(store), store, resume=True), apart)
    other = field.where(field["time"] != 0.25, 2 * field)
    setup = xss.create_setup(FISHED, time=[0, 1, 2], sweep={EFFORT: other})
    with pytest.raises(ValueError, match="fishing__effort differs"):
        xss.run(setup, FISHED, store, resume=True)
    for cut in ({"time": [0, 1]}, {"time": 1}, {}):
        starts = (result.sel(lat=[50, 60], **cut) for result in (apart, whole))
        xr.testing.assert_equal(*(simulate(FISHED, 0.5, initial=start) for start in starts))


def test_a_selection_is_rebuilt_only_with_all_of_its_forcing():
    apart = simulate(FISHED, time=[0, 1, 2], inputs={EFFORT: effort()})
    early = apart.sel(time=[0, 1])
    xr.testing.assert_equal(xss.run(*xss.rebuild(early)), early.isel(forcing_time=slice(5)))
    for edited, message in [
        (apart.isel(time=[1, 2]), "no longer begins at 0"),
        (apart.isel(forcing_time=[0, 4, 8]), "lacks times"),
        (apart.isel(forcing_time=slice(5)), "not on its forcing_time"),
        (apart.isel(forcing_time=0), "lost the times"),
        (at_saved_times(apart), "lost the times"),
        (apart.assign({EFFORT: 2 * apart[EFFORT]}), "not what its run was given"),
    ]:
        with pytest.raises(ValueError, match=message):
            xss.rebuild(edited)


def test_other_ways_in(tmp_path):
    setup = xss.create_setup(FISHED, time=[0, 1, 2], inputs={EFFORT: effort()})
    result = xss.run(setup, FISHED)
    xr.testing.assert_equal(setup.xsimlab.run(model=FISHED), result)
    result.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_equal(xss.run(*xss.rebuild(xr.load_dataset(tmp_path / "out.nc"))), result)
    with pytest.raises(ValueError, match="fishing__effort varies in time"):
        xss.steady_state(setup, FISHED)
    with pytest.raises(ValueError, match="forcings lie along 'forcing_time'"):
        xss.run(setup.assign({EFFORT: ("time", [1, 2, 3])}), FISHED)
    for place in ("inputs", "sweep"):
        with pytest.raises(ValueError, match="rename"):
            xss.create_setup(FISHED, 2, **{place: {EFFORT: result[EFFORT]}})


def test_an_experiment_file(tmp_path):
    store, path = tmp_path / "out.zarr", tmp_path / "run.toml"
    path.write_text(
        f'model = "xia_yamakawa"\nstore = "{store.as_posix()}"\ntime = [0, 1]\n'
        '[swaps]\nfishing = "fishing.Balanced"\n'
        "[inputs]\nfishing__effort = { time = [0, 0.5], values = [0, 1] }\n"
    )
    assert not main(["run", str(path)])
    whole = simulate(FISHED, 1, {EFFORT: xr.DataArray([0, 1], {"time": [0, 0.5]})})
    name = "community__abundance"
    exactly(xr.open_zarr(store)[name], whole[name].sel(time=[0, 1]))
