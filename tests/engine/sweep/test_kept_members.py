"""Each member of a kept sweep is reduced by itself, and is found again with its own inputs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsizespec as xss
from process_library import fishing
from tests.helpers import close, simulate

SEA, SMALL, DIM = xss.models.multispecies, {"grid__classes": 30}, "fishing__effort"
STATES = ["community__abundance", "plankton__abundance"]
R_MAX = xr.DataArray(np.outer([1e10, 1e11, 1e12], np.ones(5)), dims=("sample", "species"))


def kept(keep, sweep=None, inputs=SMALL, store=None):
    return xss.run(
        xss.create_setup(SEA, years=1, inputs=inputs, sweep=sweep), SEA, store, keep=keep
    )


def change(result):
    """Zero for a member that has stayed as it began."""
    biomass = result.sizespec.biomass().sum("species")
    return abs(biomass.isel(time=-1, drop=True) - biomass.isel(time=0, drop=True))


@pytest.mark.parametrize("count", [2, 5, 100])
@pytest.mark.parametrize(
    "mix",
    [
        lambda x: x / x.max(),
        lambda x: x - x.min(DIM),
        lambda x: x.cumsum(DIM),
        lambda x: x.shift({DIM: -1}, fill_value=0),
        lambda x: x == x.max(DIM),
        lambda x: x * x[DIM].mean(),
    ],
)
def test_mixing_is_refused_whatever_the_start(count, mix):
    with pytest.raises(ValueError, match="depends on other members"):
        kept(lambda result: mix(change(result)).rename("x"), {DIM: np.linspace(0, 2, count)})


def test_mixing_the_inputs_is_refused():
    with pytest.raises(ValueError, match="depends on other members"):
        kept(lambda r: (x := r["species__r_max"]) / x.sum("sample"), {"species__r_max": R_MAX})


def test_a_function_may_reduce_the_whole_result():
    found = kept(lambda result: result.mean("time")[["fishing__catch"]], {DIM: [1, 2]})
    alone = simulate(SEA, 1, SMALL | {DIM: 2})
    close(found["fishing__catch"][1], alone["fishing__catch"].values.mean(0))


def log_catch(result):
    catch = result.sizespec.catch().isel(time=-1).sum("species")
    if not (catch > 0).all():
        raise ValueError("nothing was caught")
    return np.log(catch).rename("log_catch")


@pytest.mark.parametrize(
    "sweep", [{DIM: [0, 0, 0, 1]}, {"fishing": {"off": None, "on": fishing.Gears}, DIM: [1]}]
)
def test_the_first_members_fail_alone(sweep):
    with pytest.warns(RuntimeWarning, match="members failed.*nothing was caught"):
        found = kept(log_catch, sweep)["log_catch"].values.ravel()
    assert np.isnan(found[:-1]).all()
    close(found[-1], log_catch(simulate(SEA, 1, SMALL | {DIM: 1})))


def test_a_function_that_always_fails_is_refused():
    with pytest.raises(ValueError, match="nothing was caught"):
        kept(log_catch, {DIM: [0, 0]})


@pytest.mark.parametrize("labels", [None, ["a", "a", "b"]])
@pytest.mark.parametrize("order", [[2, 1, 0], [1, 0, 2], [1], 1])
def test_sorted_members_go_on_with_their_own_inputs(tmp_path, labels, order):
    r_max = R_MAX.assign_coords(kind=("sample", labels)) if labels else R_MAX
    kept(STATES, {"species__r_max": r_max}, store=tmp_path / "s")
    some = xr.open_zarr(tmp_path / "s").isel(sample=order)
    close(xss.rebuild(some)[0]["species__r_max"], R_MAX[order])
    if isinstance(order, list):
        later = simulate(SEA, 1, SMALL, initial=some).isel(sample=0, time=-1)
        alone = simulate(SEA, 2, SMALL | {"species__r_max": R_MAX[order[0]].values})
        close(later[STATES[0]], alone[STATES[0]][-1])
    with pytest.raises(ValueError, match="do not tell which members"):
        xss.rebuild(some.drop_vars("sample_position"))


def test_a_member_that_was_picked_from_stacked_ones_is_rebuilt():
    result = kept(STATES, {DIM: [0, 1], "species__kappa": [1e11, 2e11]})
    setup, _ = xss.rebuild(result.stack(member=[DIM, "species__kappa"]).isel(member=2))
    assert (setup[DIM], setup["species__kappa"]) == (1, 1e11)


def test_joined_kept_results_are_not_given_the_inputs_of_the_first():
    results = [kept(STATES, inputs=SMALL | {DIM: effort}) for effort in (0, 1)]
    both = xr.concat(results, pd.Index(["a", "b"], name="case"), data_vars="all")
    for result in (both, both.sel(case="b")):
        with pytest.raises(ValueError, match="use each result by itself"):
            xss.rebuild(result)
        with pytest.raises(ValueError, match="use each result by itself"):
            xss.create_setup(SEA, years=1, inputs=SMALL, initial=result)


@pytest.mark.parametrize("keep", [["biomass"], ["mortality", "diet"], log_catch])
@pytest.mark.parametrize(
    "sweep",
    [
        {DIM: {"low": 1, "high": 2}},
        {"species__r_max": R_MAX, DIM: [1]},
        {"grid__classes": [30, 40], DIM: [1]},
        {"fishing": {"gears": fishing.Gears, "same": fishing.Gears}, DIM: [1]},
    ],
)
def test_a_store_resumes_with_what_rebuild_gives(tmp_path, keep, sweep):
    on_grids = "grid__classes" in sweep
    keep = ["slope"] if on_grids and keep == ["mortality", "diet"] else keep
    first = kept(keep, sweep, {} if on_grids else SMALL, tmp_path / "s").compute()
    again = xss.run(*xss.rebuild(tmp_path / "s"), tmp_path / "s", keep=keep, resume=True)
    xr.testing.assert_identical(again.compute(), first)
