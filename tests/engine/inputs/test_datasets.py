"""The quick way to a Dataset gives what xarray's own does."""

import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from xsizespec.engine.inputs.datasets import dataset, new_variable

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

    ours, theirs = dataset(*parts()), xr.Dataset(*parts())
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
