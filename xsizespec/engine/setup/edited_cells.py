"""Tells which cells of a model's own value have changed since an earlier setup was made.

Adding or dropping a species or a gear changes the whole array, but none of the others' cells.
"""

from collections.abc import Collection, Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsizespec._shortcuts import is_lazy
from xsizespec.engine.model.digest import digest_of
from xsizespec.engine.model.origin import Origin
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
    if value is None or not (variable.widest and dims_of(variable, value)):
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
    rows: Any = cells.values.reshape(prod(shape), -1)
    rows = [row[:1] if (row == row[:1]).all() else row for row in rows]  # as if it were one number
    digests = [0 if pd.isna(row).all() else digest_of(row) for row in rows]
    return {"digests": np.reshape(digests, shape).tolist(), "labels": names, "classes": lengths}


def as_if_renamed(old: Collection[Any], now: Collection[Any]) -> list[Any]:
    """Put the labels that have come in the places of those that have gone."""
    added = (label for label in now if label not in old)
    return [label if label in now else next(added, label) for label in old]


def _as_array(entry: Mapping[str, Any], labels: Labels) -> xr.DataArray:
    """Lay the sums on a run's labels. They are NaN for a label that they lack."""
    names = entry.get("labels", {})
    now = {dim: list(map(str, labels.get(dim, old))) for dim, old in names.items()}
    renamed = {dim: as_if_renamed(old, now[dim]) for dim, old in names.items()}
    return xr.DataArray(entry["digests"], renamed, list(names)).reindex(now)


def edited_cells(
    found: Resolved, labels: Labels, name: str, before: Mapping[str, Any]
) -> xr.Variable:
    """Mark the cells that the model had `before`, as `cell_digests` gave them, and has changed."""
    classes = before.get("classes", {})
    if any(length > len(labels.get(dim, labels["size"])) for dim, length in classes.items()):
        return xr.Variable((), False)  # a grid that has lost classes does not tell
    old = _as_array(before, labels).variable
    new = _as_array(cell_digests(found, labels, name, classes), labels).variable
    if Origin.DEFAULT in found.own.model._origin(name):  # an edit wrote out what was derived
        old = old.where(old != 0)
    return old.notnull() & (new != old)


def unseen_cells(found: Resolved, name: str, before: Mapping[str, Any]) -> xr.DataArray:
    """Mark the model's cells that have neither its one value for all `before`, nor a gone label's.

    So none is marked for a species or a gear that was only renamed.
    """
    labels, names = found.own.labels, before.get("labels", {})
    old = xr.DataArray(before["digests"], names, list(names))
    gone = [old.drop_sel({dim: labels[dim]}, errors="ignore") for dim in names if dim in labels]
    seen = [digest for part in gone for digest in part.values.flat] or old.values.ravel()
    return ~_as_array(cell_digests(found, labels, name, before.get("classes")), labels).isin(seen)
