"""The quick way to a Dataset gives what xarray's own does."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from process_library.plankton import Logistic, SemiChemostat
from xsizespec import _shortcuts
from xsizespec._shortcuts import new_dataset, new_variable

LABELS = [
    np.array([0.5, 1.5]),
    np.array([3, 1]),
    np.array(["a", "b"], dtype=object),
    np.array(["a", "b"]),
    np.array([1.5, 2.5], dtype=np.float32),
    xr.date_range("2000", periods=2, calendar="360_day", use_cftime=True).values,
]


@pytest.mark.parametrize("labels", LABELS, ids=lambda labels: str(labels.dtype))
def test_it_equals_xarray_s(labels):
    def parts():
        variables = {"v": xr.Variable(("x", "y"), np.ones((2, 2))), "y": xr.Variable("y", [7, 8])}
        coords = {"x": xr.Variable("x", labels, {"units": "g"}), "w": xr.Variable("x", [1.0, 2.0])}
        return variables, coords, {"made": 1}

    ours, theirs = new_dataset(*parts()), xr.Dataset(*parts())
    xr.testing.assert_identical(ours, theirs)
    xr.testing.assertions._assert_internal_invariants(ours, check_default_indexes=True)
    assert ours["x"].dtype == theirs["x"].dtype
    assert ours.indexes["x"].dtype == theirs.indexes["x"].dtype


def test_a_setup_and_a_result_are_sound():
    model = xss.models.multispecies
    setup = xss.create_setup(model, years=1, sweep={"plankton__level": [1, 2]})
    for made in (setup, xss.run(setup, model)):
        xr.testing.assertions._assert_internal_invariants(made, check_default_indexes=True)


@pytest.mark.parametrize("data", [*LABELS, np.array(2.5), np.array(3), np.array("a")], ids=str)
def test_a_variable_equals_xarray_s(data):
    parts = ("x",) * data.ndim, data, {"units": "g"}
    ours, theirs = new_variable(*parts), xr.Variable(*parts)
    xr.testing.assert_identical(ours.copy(), theirs)
    assert (ours.dtype, ours.encoding, repr(ours)) == (theirs.dtype, theirs.encoding, repr(theirs))


def everyday_results(folder):
    model = xss.models.multispecies
    months = xr.date_range("2000", periods=4, freq="MS", calendar="noleap", use_cftime=True)
    xr.DataArray([1.0, 2, 3, 2], {"time": months}).to_netcdf(folder / "level.nc")
    sweep = {"fishing__effort": {"low": 0, "high": 1}, "plankton": [SemiChemostat, Logistic]}
    with xr.open_dataarray(folder / "level.nc") as level:
        setup = xss.create_setup(model, inputs={"plankton__level": level}, sweep=sweep)
        whole, kept = (xss.run(setup, model, keep=keep) for keep in (None, ["biomass", "diet"]))
    beta = xr.DataArray([50.0, 60, 70, 80, 90], {"species": whole["species"].values[::-1]})
    single = xss.create_setup(model, years=1, inputs={"species__beta": beta})
    stored = xss.run(single, model, folder / "single.zarr").load()
    return [whole, kept, stored, xss.run(*xss.rebuild(whole)), xss.steady_state(single, model)]


def test_they_are_in_use_with_the_xarray_that_is_tested():
    assert _shortcuts.enable_if_sound()


@pytest.mark.parametrize("fault", ["raises", "differs", "warns", "lacks a slot"])
def test_a_shortcut_that_fails_gives_way_to_public_calls(fault, monkeypatch, tmp_path_factory):
    expected = everyday_results(tmp_path_factory.mktemp("quick"))
    sound = _shortcuts._without_checks

    def broken(kind, dims, data, attrs):
        if fault == "raises":
            raise AttributeError("_dims")
        if fault == "warns":
            warnings.warn("this will go", FutureWarning, stacklevel=1)
        made = sound(kind, dims, data, None if fault == "differs" else attrs)
        if fault == "lacks a slot":
            del made._encoding
        return made

    monkeypatch.setattr(_shortcuts, "_enabled", True)  # so that it is put back
    monkeypatch.setattr(_shortcuts, "_without_checks", broken)
    assert not _shortcuts.enable_if_sound()
    for found, right in zip(
        everyday_results(tmp_path_factory.mktemp("slow")), expected, strict=True
    ):
        xr.testing.assert_identical(found, right)
        assert list(found.data_vars) == list(right.data_vars)
