"""The cases of one sweep may have different dimensions."""

import xarray as xr

import xsizespec as xss
from tests.helpers import close, simulate


def test_a_series_by_gear_beside_constants():
    model = xss.models.multispecies
    now = xr.DataArray([0.5], {"gear": ["knife_edge_gear"]})
    cases = {"cut": xr.DataArray([1, 0.5], {"time": [0, 2]}) * now, "now": now, "none": 0}
    swept = simulate(model, 4, sweep={"fishing__effort": cases}).sizespec.catch()
    for label, effort in cases.items():
        alone = simulate(model, 4, {"fishing__effort": effort}).sizespec.catch()
        close(swept.sel(fishing__effort=label), alone)
