"""Overwriting, and two runs at one store: old results last, and results never mix."""

import asyncio
import datetime

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs
import zarr

import xsizespec as xss
from tests.engine.store.test_store import FullDisk, make_setup
from tests.helpers import FISHED, files

HARDER = {"inputs": {"fishing__effort": 2}}


def failing(error, members=None):
    @xs.runtime_hook("run_step", "model", "pre")
    def fail(model, context, state):
        if members is None or context["batch"] in members:
            raise error

    return [fail]


@pytest.mark.parametrize("options", [{}, {"sweep": None}])
@pytest.mark.parametrize("error", [ArithmeticError("at once"), OSError("at once")])
def test_a_run_that_fails_at_once_replaces_nothing(finished, store, options, error):
    with pytest.raises(Exception, match="at once"):
        xss.run(make_setup(**options), FISHED, store, overwrite=True, hooks=failing(error))
    assert files(store) == files(finished)


def test_a_result_that_cannot_be_written_replaces_nothing(finished, store):
    dated = make_setup().assign_attrs(made=datetime.date(2020, 1, 1))
    with pytest.raises(TypeError, match="attr"):
        xss.run(dated, FISHED, store, overwrite=True)
    with pytest.raises(OSError, match="No space"):
        xss.run(make_setup(), FISHED, FullDisk(zarr.storage.LocalStore(store), 0), overwrite=True)
    assert files(store) == files(finished)


def test_an_overwrite_that_is_under_way_can_be_resumed(store):
    setup, hooks = make_setup(**HARDER), failing(OSError("gone"), [3])
    with pytest.raises(OSError, match="gone"):
        xss.run(setup, FISHED, store, "synchronous", overwrite=True, hooks=hooks)
    assert set(xr.open_zarr(store)["status"].values.flat) == {0, 1}
    xr.testing.assert_identical(xss.run(setup, FISHED, store, resume=True), xss.run(setup, FISHED))


@pytest.mark.parametrize("second", [{"overwrite": True}, {"resume": True}])
def test_a_second_writer_takes_over(tmp_path, second):
    setup = make_setup(**(HARDER if "overwrite" in second else {}))

    @xs.runtime_hook("finalize", "model", "post")
    def intrude(model, context, state):
        if context["batch"] == 2:
            xss.run(setup, FISHED, tmp_path / "both", **second)

    with pytest.raises(RuntimeError, match="another run has taken over"):
        xss.run(make_setup(), FISHED, tmp_path / "both", "synchronous", hooks=[intrude])
    xss.run(setup, FISHED, tmp_path / "alone")
    assert files(tmp_path / "both") == files(tmp_path / "alone")


def test_a_chunk_that_lands_in_another_runs_store_is_taken_back(tmp_path):
    class Slow(zarr.storage.WrapperStore):
        async def set(self, key, value):
            if key.startswith("fishing__catch/c.1.0"):
                await asyncio.to_thread(xss.run, setup, FISHED, tmp_path, overwrite=True)
            await super().set(key, value)

    setup = make_setup(**HARDER)
    with pytest.raises(RuntimeError, match="another run has taken over"):
        xss.run(make_setup(), FISHED, Slow(zarr.storage.LocalStore(tmp_path)), "synchronous")
    left, right = xr.open_zarr(tmp_path).load(), xss.run(setup, FISHED)
    assert left["status"].values.tolist() == [[0, 0], [1, 0], [0, 0]]
    assert left["fishing__catch"][1, 0].isnull().all()
    xr.testing.assert_identical(xss.run(setup, FISHED, tmp_path, resume=True), right)


def test_dask_tells_a_new_run_from_the_old_one(store):
    lazy = xss.run(make_setup(), FISHED, store, resume=True)["fishing__catch"]
    old, plain = lazy.persist(), xr.open_zarr(store)["fishing__catch"].persist()
    new = xss.run(make_setup(**HARDER), FISHED, store, overwrite=True)["fishing__catch"]
    change = new.values - old.values
    assert change.any()
    np.testing.assert_array_equal(new - old, change)
    np.testing.assert_array_equal(xr.open_zarr(store)["fishing__catch"] - plain, change)
    with pytest.raises(FileExistsError, match="overwritten or removed after this result"):
        lazy.compute()
