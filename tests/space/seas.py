"""Small invented seas."""

import numpy as np
import xarray as xr

import xsizespec as xss
from process_library import movement

PLAIN = xss.models.multispecies.with_inputs({"grid__classes": 30})
MIXED = PLAIN.update_processes({"movement": movement.Mixing})
DIFFUSED = PLAIN.update_processes({"movement": movement.Diffusion})
LINKED = PLAIN.update_processes({"movement": movement.Network})

PATCHES = xr.DataArray([0.2, 0.5, 0.3], {"patch": ["reserve", "shelf", "bank"]})
EFFORT = PATCHES.copy(data=[0.0, 1.0, 2.0])
RESERVE = {"fishing__effort": EFFORT, "movement__rate": 0.5, "movement__egg_share": 0.7}
MAP = xr.DataArray(
    [[1, 2, np.nan, 1], [3, 1, 1, 2], [np.nan, 1, 4, 1]], {"y": [0, 10, 30], "x": [5, 15, 25, 35]}
)
FISH = "community__abundance"


def run(model, cells, inputs=None, years=3, keep=None, **options):
    setup = xss.create_setup(model, years, inputs=inputs, cells=cells, **options)
    return xss.run(setup, model, keep=keep)


def mean(values, area):
    return values.weighted(area.fillna(0)).mean(area.dims)


def links(table):
    names = PATCHES["patch"].values
    return xr.DataArray(table, {"patch": names, "destination": names})
