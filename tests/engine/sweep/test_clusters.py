"""What a cluster needs: few files, a quick start, and no member lost to the machine's troubles."""

import time
from math import prod

import distributed
import numba
import numpy as np
import pytest
import xarray as xr
import xsimlab as xs
from hypothesis import given
from hypothesis import strategies as st

import xsizespec as xss
from process_library._numerics import memory
from tests.helpers import FISHED, close
from xsizespec.engine.compiler.cache import compile_cached
from xsizespec.engine.sweep import cluster, schedulers
from xsizespec.engine.sweep.blocks import block_shape, count_blocks

SEA = xss.models.multispecies.with_inputs({"grid__classes": 20})


def efforts(count=2, years=1, **options):
    sweep = {"fishing__effort": np.linspace(0, 1, count)}
    return xss.create_setup(SEA, years=years, sweep=sweep, **options)


@pytest.fixture
def client():
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(
        processes=False, protocol="tcp", host="127.0.0.1", silence_logs=50, **options
    ) as found:
        yield found


@given(
    shape=st.lists(st.integers(1, 300), min_size=1, max_size=3).map(tuple),
    size=st.floats(1e2, 2e7),
    work=st.floats(1e3, 1e13),
)
def test_a_large_sweep_takes_under_two_files_a_member(shape, size, work):
    shape = (*shape[:-1], shape[-1] + 2000 // prod(shape[:-1]))
    lengths = block_shape(shape, size, work, files=7)
    assert 7 * count_blocks(shape, lengths) < 2 * prod(shape)
    assert count_blocks(shape, lengths) >= 16 and prod(lengths) * size <= 3e8


def test_an_array_is_one_folder_even_with_a_lazy_forcing(tmp_path):
    effort = xr.DataArray(np.ones((2, 3)).cumsum(1), {"time": [0, 1]}, ("time", "cell")).chunk()
    xss.run(xss.create_setup(SEA, years=2, sweep={"fishing__effort": effort}), SEA, tmp_path)
    assert len(list(tmp_path.glob("fishing__effort/c.*"))) == 3
    assert not [path for path in tmp_path.glob("*/*") if path.is_dir()]


def test_dask_is_given_a_few_blocks_at_a_time(monkeypatch, client):
    setup = efforts(11)
    expected = xss.run(setup, SEA, scheduler="synchronous")
    for module in (schedulers, cluster):
        monkeypatch.setattr(module, "AT_ONCE", 2)
    for scheduler in ("threads", client):
        xr.testing.assert_identical(xss.run(setup, SEA, scheduler=scheduler), expected)


def test_too_many_blocks_are_refused_with_advice(tmp_path):
    values = np.linspace(1, 2, 10_000)
    sweep = {"fishing__effort": values, "plankton__level": values}
    with pytest.raises(ValueError, match=r"blocks of members.*keep="):
        xss.run(xss.create_setup(SEA, years=100, sweep=sweep), SEA, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("where", ["hook", "keep"])
@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_missing_module_leaves_members_to_be_resumed(tmp_path, monkeypatch, where, is_wrapped):
    def need_module(efforts):
        import os

        if "NO_MODULE" in os.environ and np.any(efforts == 0.75):
            error = ModuleNotFoundError("No module named 'mine'")
            raise (RuntimeError("no indicator") if is_wrapped else error) from (
                error if is_wrapped else None
            )

    @xs.runtime_hook("finalize", "model", "post")
    def hook(model, context, state):
        need_module(state["fishing", "effort"])

    def keep(result):
        need_module(result["fishing__effort"])
        return result.sizespec.biomass()

    setup, options = efforts(5), {"hooks": [hook]} if where == "hook" else {"keep": keep}
    with monkeypatch.context() as broken, pytest.raises((ImportError, RuntimeError)):
        broken.setenv("NO_MODULE", "1")
        xss.run(setup, SEA, tmp_path, "synchronous", **options)
    status = xr.open_zarr(tmp_path)["status"].values
    assert status[3] == 1 and 2 not in status
    out = xss.run(setup, SEA, tmp_path, resume=True, **options)
    close(out.sizespec.biomass(), xss.run(setup, SEA).sizespec.biomass(), rtol=1e-12)


def test_a_block_is_tried_again_after_a_passing_fault(client, tmp_path):
    (trap := tmp_path / "trap").touch()

    @xs.runtime_hook("finalize", "model", "post")
    def fail_once(model, context, state):
        if trap.exists():
            trap.unlink()
            raise TimeoutError

    out = xss.run(efforts(), SEA, scheduler=client, hooks=[fail_once])
    assert not trap.exists() and (out["status"] == 0).all()


def test_an_interrupt_frees_the_worker(client, monkeypatch, tmp_path):
    @xs.runtime_hook("run_step", "model", "post")
    def slowly(model, context, state):
        (tmp_path / "begun").touch()
        time.sleep(0.1)

    def interrupted(self):
        while not (tmp_path / "begun").exists():
            time.sleep(0.01)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(distributed.as_completed, "__next__", interrupted)
        xss.run(efforts(years=5000), SEA, scheduler=client, hooks=[slowly])
    assert client.submit(abs, -1).result(timeout=60) == 1


@pytest.mark.parametrize("package", ["xsizespec", "python", "numba"])
def test_the_workers_versions_are_checked(monkeypatch, client, tmp_path, package):
    own, calls = cluster._software(), []

    def software():
        calls.append(1)
        return own if len(calls) == 1 else own | {package: "0.0"}

    monkeypatch.setattr(cluster, "_software", software)
    told = f"has {package} 0.0, while you have"
    is_vital = package != "numba"
    with pytest.raises(RuntimeError, match=told) if is_vital else pytest.warns(match=told):
        xss.run(efforts(), SEA, tmp_path, client)
    assert (xr.open_zarr(tmp_path)["status"] == is_vital).all()


def test_the_scheduler_also_reads_the_lazy_inputs(client, tmp_path):
    effort = xr.DataArray(np.arange(6.0).reshape(3, 2) / 6, {"time": [0, 1, 2]}, ("time", "cell"))
    setup = xss.create_setup(SEA, years=2, sweep={"fishing__effort": effort.chunk()})
    persisted = xss.create_setup(SEA, years=2, sweep={"fishing__effort": effort.chunk().persist()})
    expected = xss.run(persisted, SEA, scheduler="threads")
    with distributed.get_task_stream(client) as stream:
        found = [xss.run(setup, SEA, store, "threads") for store in (None, tmp_path)]
    assert not stream.data
    for out in found:
        close(out["fishing__catch"], expected["fishing__catch"], rtol=1e-12)


def test_numbas_switch_for_debugging_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(OSError, match="NUMBA_DISABLE_JIT"):
        compile_cached(lambda: None, None, ())


@pytest.mark.parametrize(("model", "classes"), [(xss.models.trait_based, 50_000), (FISHED, 10_000)])
def test_a_grid_that_would_not_fit_is_refused(monkeypatch, model, classes):
    monkeypatch.setattr(memory, "MEMORY_LIMIT", 1e9)  # these runs were measured to take more
    with pytest.raises(MemoryError, match="grid__classes"):
        xss.create_setup(model, years=1, inputs={"grid__classes": classes})
