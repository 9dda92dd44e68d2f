"""Marks the cells of an input that only fill it up, so that a model's own values go before them.

A gear table says nothing of some pairs, and a fit's draws say nothing of what it did not estimate.
The mark is an attribute, as coordinates that differ would keep such arrays out of one Dataset.
"""

import json

import numpy as np
import xarray as xr

from xsizespec.engine.results.format import ASSUMED


def with_assumed(array: xr.DataArray, cells: np.ndarray) -> xr.DataArray:
    """Mark some cells along an array's last dims, which must have labels."""
    dims = array.dims[array.ndim - cells.ndim :]
    if not (dims and {*dims} <= {*array.indexes}):
        return array
    values = array.values[(0,) * (array.ndim - cells.ndim)]
    labels = {dim: array[dim].values.tolist() for dim in dims}
    mark = {"labels": labels, "cells": cells.tolist(), "values": values.tolist()}
    return array.assign_attrs({ASSUMED: json.dumps(mark)})


def assumed_cells(array: xr.DataArray) -> xr.DataArray | None:
    """Find the marked cells that the user has not changed since. None if there is no mark."""
    if ASSUMED not in array.attrs:
        return None
    mark = json.loads(array.attrs[ASSUMED])
    labels = mark["labels"]
    if not {*labels} <= {*array.indexes}:
        return None
    now = {dim: array[dim].values for dim in labels}
    cells = xr.DataArray(mark["cells"], labels).reindex(now, fill_value=False)
    was = xr.DataArray(np.array(mark["values"], array.dtype), labels).reindex(now)
    return cells & ((array == was) | (array.isnull() & was.isnull()))
