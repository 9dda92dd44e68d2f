"""Tells which cells of a model's own value have changed since an earlier setup was made.

Adding or dropping a species or a gear changes the whole array, but none of the others' cells.
"""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsizespec._shortcuts import is_lazy
from xsizespec.engine.model.digest import digest_of
from xsizespec.engine.model.variable import is_size_dim
from xsizespec.engine.setup.own import class_defaults, dims_of, with_labels
from xsizespec.engine.setup.parts import Labels
from xsizespec.engine.setup.precedence import Resolved


def cell_digests(
    found: Resolved, labels: Labels, name: str, classes: Mapping[str, int] | None = None
) -> dict[str, Any]:
    """Sum up the model's value for each species, gear or pair, in a form that JSON can hold.

    A curve or a forcing has one sum, over at most so many `classes`. A gap has the sum 0.
    """
    composition = found.own.composition
    variable = composition.inputs[name]
    value = found.kept.get(name, class_defaults(composition).get(name))
    if value is None or not dims_of(variable, value):
        return {"digests": digest_of(value)}
    array = value if isinstance(value, xr.DataArray) else with_labels(variable, value, labels)
    if is_lazy(array):
        return {"digests": digest_of(array)}
    sizes = {str(dim): size for dim, size in array.sizes.items()}
    lengths = {dim: (classes or {}).get(dim, sizes[dim]) for dim in sizes if is_size_dim(dim)}
    known = {dim: x for dim, x in labels.items() if len(x) == sizes.get(dim)} | dict(array.indexes)
    names = {d: list(map(str, known[d])) for d in variable.widest if d in known.keys() - lengths}
    cells = array.variable[{dim: slice(n) for dim, n in lengths.items()}].transpose(*names, ...)
    shape = cells.shape[: len(names)]
    rows = cells.values.reshape(prod(shape), -1)
    digests = [0 if pd.isna(row).all() else digest_of(row) for row in rows]
    return {"digests": np.reshape(digests, shape).tolist(), "labels": names, "classes": lengths}


def _as_array(entry: Mapping[str, Any], labels: Labels) -> xr.DataArray:
    """Lay the sums on a run's labels. They are NaN for a label that they lack."""
    names = entry.get("labels", {})
    array = xr.DataArray(entry["digests"], names, list(names))
    return array.reindex({dim: list(map(str, labels[dim])) for dim in names if dim in labels})


def edited_cells(
    found: Resolved, labels: Labels, name: str, before: Mapping[str, Any]
) -> xr.Variable:
    """Mark the cells that the model had `before`, as `cell_digests` gave them, and has changed."""
    classes = before.get("classes", {})
    if any(length > len(labels.get(dim, labels["size"])) for dim, length in classes.items()):
        return xr.Variable((), False)  # a grid that has lost classes does not tell
    old = _as_array(before, labels).variable
    new = _as_array(cell_digests(found, labels, name, classes), labels).variable
    return old.notnull() & (new != old)


def unseen_cells(found: Resolved, name: str, before: Mapping[str, Any]) -> xr.DataArray:
    """Mark the model's cells whose value it had nowhere `before`, under any label."""
    now = cell_digests(found, found.own.labels, name, before.get("classes"))
    return ~_as_array(now, found.own.labels).isin(np.ravel(before["digests"]))
