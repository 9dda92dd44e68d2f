"""The only module that uses private names of xarray and pandas.

Their public calls would cost more than a short run does. On first use, the shortcuts are tried
against those calls. If they fail or differ, every function here takes the public way instead.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

_QUICK_INDEX_TYPES = np.dtype(float), np.dtype(np.int64), np.dtype(object)
_IndexAdapter: Any = None  # xarray's wrapper of a pandas index
_enabled: bool | None = None


def _are_enabled() -> bool:
    # Not decided on import, as xarray loads much of dask with its first Dataset.
    return enable_if_sound() if _enabled is None else _enabled


def array_in(variable: xr.Variable) -> np.ndarray | None:
    """Return the NumPy array behind a variable, or None if it is lazy or an index."""
    if _are_enabled():
        return variable._data if type(variable._data) is np.ndarray else None
    if isinstance(variable, xr.IndexVariable) or variable.chunks is not None:
        return None
    return variable.values


def is_lazy(values: xr.Variable | xr.DataArray) -> bool:
    """Whether dask holds the values."""
    variable = values.variable if isinstance(values, xr.DataArray) else values
    return (
        not (_are_enabled() and type(variable._data) is np.ndarray) and variable.chunks is not None
    )


def is_in_memory(variable: xr.Variable) -> bool:
    """Whether values need no reading. Without the shortcuts, a file's are taken to need it."""
    if _are_enabled():
        return variable._in_memory
    return variable.chunks is None and not (variable.ndim and "source" in variable.encoding)


def on_dask(array: xr.DataArray) -> xr.DataArray:
    """Hand the values of a lazily opened file to dask, so that they are never read whole."""
    if array.chunks or is_in_memory(array.variable):
        return array
    # The values alone, as dask cannot size a coordinate of 360-day dates.
    return array.copy(deep=False, data=array.variable.chunk("auto").data)


def values_in(variable: xr.Variable) -> np.ndarray:
    """Return `variable.values`, which is slow for an index."""
    data: Any = variable._data if _are_enabled() else None
    if type(data) is _IndexAdapter and type(data.array) is pd.Index:
        labels = data.array._data
        if type(labels) is np.ndarray and labels.dtype == data.dtype:
            return labels
    return data if type(data) is np.ndarray and data.dtype.kind in "fiuUO" else variable.values


def coords_in(data: xr.Dataset | xr.DataArray) -> Mapping[Any, xr.Variable]:
    """Return `data.coords.variables`."""
    if not _are_enabled():
        return data.coords.variables
    if isinstance(data, xr.DataArray):
        return data._coords
    return {name: v for name, v in data._variables.items() if name in data._coord_names}


def new_variable(
    dims: tuple[Any, ...], data: Any, attrs: dict[Any, Any] | None = None
) -> xr.Variable:
    """Make an `xr.Variable`, which is slow to accept a single number."""
    is_plain = type(data) is np.ndarray and data.dtype.kind in "fiUO" and data.ndim == len(dims)
    if _are_enabled() and is_plain:
        return _without_checks(xr.Variable, dims, data, attrs)
    return xr.Variable(dims, data, attrs, fastpath=data.dtype.kind == "O")


def _without_checks(kind: type[xr.Variable], dims: Any, data: Any, attrs: Any) -> xr.Variable:
    made = object.__new__(kind)
    made._dims, made._data, made._attrs, made._encoding = dims, data, attrs or None, None
    return made


def _index_and_coordinate(name: Any, variable: xr.Variable) -> tuple[PandasIndex, xr.Variable]:
    """Index a variable without the search for dates that pandas and xarray would each make."""
    values = values_in(variable)
    if values.dtype not in _QUICK_INDEX_TYPES:
        labels = pd.Index(values, values.dtype, copy=True, name=name)
        index = PandasIndex(labels, name, values.dtype, fastpath=True)
        return index, index.create_variables({name: variable})[name]
    data = object.__new__(_IndexAdapter)
    data.array, data._dtype = pd.Index._simple_new(values.copy(), name), values.dtype
    coord = _without_checks(xr.IndexVariable, (name,), data, dict(variable.attrs))
    coord._encoding = dict(variable._encoding or {}) or None
    return PandasIndex(data.array, name, values.dtype, fastpath=True), coord


def _holds_numbers_or_text(variable: xr.Variable) -> bool:
    if variable.ndim != 1 or variable.dtype.kind not in "fiO":
        return False
    return variable.dtype.kind != "O" or {*map(type, values_in(variable))} <= {str}


def new_dataset(
    variables: Mapping[Any, xr.Variable], coords: Mapping[Any, xr.Variable], attrs: dict[str, Any]
) -> xr.Dataset:
    """Make an `xr.Dataset`, of variables that nothing else holds and that need no aligning."""
    everything = {**variables, **coords}
    indexed = (v for name, v in everything.items() if name in v.dims)
    clash = len(everything) < len(variables) + len(coords)
    if not _are_enabled() or clash or not all(map(_holds_numbers_or_text, indexed)):
        return xr.Dataset(variables, coords, attrs)
    sizes: dict[Any, int] = {}
    indexes: dict[Any, Any] = {}
    for name, variable in everything.items():
        for dim, size in zip(variable._dims, variable._data.shape, strict=True):
            if sizes.setdefault(dim, size) != size:
                return xr.Dataset(variables, coords, attrs)  # which says what is wrong
        if name in variable._dims:
            indexes[name], everything[name] = _index_and_coordinate(name, variable)
        elif type(variable) is xr.IndexVariable:
            everything[name] = variable.to_base_variable()
    return xr.Dataset._construct_direct(everything, {*coords, *indexes}, sizes, attrs, indexes)


def with_variables(data: xr.Dataset, variables: Mapping[Any, xr.Variable]) -> xr.Dataset:
    """Return `data.assign(variables)`, which takes longer to align dates than a member to run."""
    if not _are_enabled():
        return data.assign(variables)
    return data._replace_with_new_dims({**data.variables, **variables})


def reordered(data: xr.Dataset, names: list[Any]) -> xr.Dataset:
    """Return `data[names]`, where those are all its variables in another order."""
    if not _are_enabled():
        return data[names]
    return data._replace({name: data._variables[name] for name in names})


def _sample() -> tuple[xr.Dataset, list[Any]]:
    """Build a small Dataset with every function above, and read it with them."""
    # Indexes, as xarray would import pint to make one out of an array.
    labels = {"x": pd.Index([1.5, 2.5]), "name": pd.Index(["a", "b"], dtype=object)}
    coords = {dim: xr.Variable(dim, index, {"units": "1"}) for dim, index in labels.items()}
    made = new_dataset({"table": new_variable(("x", "name"), np.eye(2))}, coords, {"title": "t"})
    made = with_variables(made, {"one": new_variable((), np.array(1.0))})
    made = reordered(made, ["one", "table", "name", "x"])
    table = made.variables["table"]
    return made, [
        [list(made.data_vars), sorted(coords_in(made)), sorted(coords_in(made["table"]))],
        [values_in(v).tolist() for v in made.variables.values()],
        [array_in(table) is not None, is_lazy(table), is_in_memory(table)],
        made.copy(deep=True).sel(x=2.5, name="b")["table"].item(),
    ]


def _attributes(variable: xr.Variable) -> set[str]:
    """Name the slots that are set, as a new xarray may need one that the shortcuts leave out."""
    holders = variable, variable._data
    slots = {s for h in holders for cls in type(h).__mro__ for s in getattr(cls, "__slots__", ())}
    return {slot for slot in slots if any(hasattr(holder, slot) for holder in holders)}


def enable_if_sound() -> bool:
    """Use the shortcuts from now on if they give what the public calls give. Tell if they do."""
    global _enabled, _IndexAdapter
    _enabled = False
    expected, expected_readings = _sample()
    try:
        _enabled = True
        _IndexAdapter = import_module("xarray.core.indexing").PandasIndexingAdapter
        found, readings = _sample()
        pairs = ((v, found.variables[name]) for name, v in expected.variables.items())
        _enabled = (
            found.identical(expected)
            and readings == expected_readings
            and all(_attributes(public) <= _attributes(ours) for public, ours in pairs)
        )
    except Exception:  # a private name that has changed can fail in any way
        _enabled = False
    return _enabled
