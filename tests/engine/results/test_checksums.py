"""`rebuild` takes a selection from a result, and refuses what its record does not describe."""

import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from tests.engine.store.test_store import make_setup
from tests.helpers import FISHED

DIM = "fishing__intensity"


@pytest.fixture(scope="module")
def result():
    effort = xr.DataArray([1.0, 3.0, 2.0], {"time": [0, 0.1, 0.2]})
    return xss.run(make_setup(years=0.3, inputs={"fishing__effort": effort}), FISHED)


@pytest.mark.parametrize(
    "select",
    [
        lambda r: r.isel({DIM: 1}),
        lambda r: r.sel(growth__efficiency="high").isel({DIM: [2, 0]}),
        lambda r: r.isel(time=slice(2)),
        lambda r: r.transpose(*list(r.dims)[::-1]),
        lambda r: r.drop_vars("plankton__abundance"),
        lambda r: r.assign(biomass=r.sizespec.biomass()),
    ],
)
def test_a_selection_is_run_again(result, select):
    part = select(result)
    again = xss.run(*xss.rebuild(part))["fishing__catch"]
    np.testing.assert_array_equal(
        again.transpose(*part["fishing__catch"].dims), part["fishing__catch"]
    )


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda r: xr.concat([r, r], "model"), "no dimension 'model'"),
        (lambda r: xr.concat([r, r], DIM, data_vars="minimal"), "6 members along"),
        (lambda r: r.rename(time="year"), "no dimension 'year'"),
        (lambda r: r.assign_coords({DIM: [1.0, 2.0, 3.0]}), f"{DIM} is not what"),
        (lambda r: r.assign(solver__dt=r["solver__dt"] / 2), "solver__dt is not what"),
        (lambda r: r.assign(species__min_mass=0.002), "had no species__min_mass"),
        (lambda r: r.drop_vars("fishing__effort"), "lost the input fishing__effort"),
        (lambda r: r.isel(time=slice(1, None)), "no longer begins at 0"),
        (lambda r: r.isel(time=[0, 3]), "lacks times"),
        (lambda r: r.isel(time=-1), "lost the times"),
    ],
)
def test_an_edit_is_refused(result, edit, message):
    with pytest.raises(ValueError, match=f"cannot rebuild.*{message}"):
        xss.rebuild(edit(result))


def test_a_result_picked_from_joined_ones_draws_a_warning(result):
    with pytest.warns(UserWarning, match="no label 'model'"):
        xss.rebuild(result.expand_dims(model=["a", "b"]).sel(model="b"))
