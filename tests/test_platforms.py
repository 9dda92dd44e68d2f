"""What differs between operating systems and between releases, as far as it can be simulated."""

import os
import subprocess
import sys
from types import SimpleNamespace

import dask
import pytest
import xarray as xr

import xsizespec as xss
from tests.helpers import FISHED, files
from xsizespec.engine.results import provenance
from xsizespec.engine.store import names
from xsizespec.engine.store.access import as_store
from xsizespec.engine.sweep import schedulers


def test_names_that_windows_forbids_get_stand_ins(monkeypatch):
    forbidden = ["a:b", "why?", "aux", "NUL.x", "com1", "end.", "end ", 'a"b', "a|b", "<5 cm"]
    result = xr.Dataset(coords={name: [0] for name in [*forbidden, "console", "a.b", "Þorskur"]})
    monkeypatch.setattr(names, "os", SimpleNamespace(name="nt"))
    found = names.stand_ins(result, [], ignores_case=True)
    assert set(found) == set(forbidden)
    assert all(name.isidentifier() and name.isascii() for name in found.values())


def test_a_file_url_is_its_path(tmp_path):
    assert as_store(f"file://{tmp_path.as_posix()}/a.zarr").root == tmp_path / "a.zarr"


def test_a_pool_on_windows_has_no_more_workers_than_python_allows(monkeypatch):
    monkeypatch.setattr(schedulers, "sys", SimpleNamespace(platform="win32"))
    with dask.config.set(num_workers=128), schedulers.persistent_pool("processes") as pool:
        assert pool._max_workers == 61


def test_the_command_line_writes_to_a_file_in_a_windows_code_page():
    done = subprocess.run(
        [sys.executable, "-m", "xsizespec", "describe", "maury"],
        env={**os.environ, "PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert done.returncode == 0 and b"encounter__" in done.stdout, done.stderr


def test_a_stored_result_is_saved_as_netcdf_with_its_text(tmp_path):
    setup = xss.create_setup(FISHED, years=0.1, sweep={"fishing__effort": {"æ": 1, "more": 2}})
    result = xss.run(setup, FISHED, tmp_path / "a.zarr")
    result.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), result.load())


def test_a_store_of_another_release_is_rebuilt_but_not_resumed(tmp_path, monkeypatch):
    store, versions = tmp_path / "a.zarr", provenance.package_versions() | {"xsizespec": "0.0.1"}
    setup = xss.create_setup(FISHED, years=0.1)
    with monkeypatch.context() as patch:
        patch.setattr(provenance, "package_versions", lambda: versions)
        patch.setattr(provenance, "_model_attributes", provenance._model_attributes.__wrapped__)
        old = xss.run(setup, FISHED, store).load()
    before = files(store)
    with pytest.raises(ValueError, match="made by xsizespec 0.0.1"):
        xss.run(setup, FISHED, store, resume=True)
    assert files(store) == before
    xr.testing.assert_equal(xss.run(*xss.rebuild(store)), old)
