"""Quick stand-ins for a few xarray operations that would cost more than a short run does."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core.indexing import PandasIndexingAdapter
from xarray.indexes import PandasIndex

_INDEXED = np.dtype(float), np.dtype(np.int64), np.dtype(object)


def is_lazy(values: xr.Variable | xr.DataArray) -> bool:
    """Whether dask holds the values."""
    variable = values.variable if isinstance(values, xr.DataArray) else values
    return not isinstance(variable._data, np.ndarray) and variable.chunks is not None


def values_in(variable: xr.Variable) -> np.ndarray:
    """As `variable.values`, which is slow for an index."""
    data = variable._data
    if type(data) is PandasIndexingAdapter and type(data.array) is pd.Index:
        labels = data.array._data
        if type(labels) is np.ndarray and labels.dtype == data.dtype:
            return labels
    return data if type(data) is np.ndarray and data.dtype.kind in "fiuUO" else variable.values


def coords_in(dataset: xr.Dataset) -> dict[Any, xr.Variable]:
    """As `dataset.coords.variables`."""
    return {name: v for name, v in dataset._variables.items() if name in dataset._coord_names}


def new_variable(
    dims: tuple[Any, ...], data: Any, attrs: dict[Any, Any] | None = None
) -> xr.Variable:
    """As `xr.Variable`, which is slow to accept a single number."""
    if type(data) is not np.ndarray or data.dtype.kind not in "fiUO" or data.ndim != len(dims):
        return xr.Variable(dims, data, attrs, fastpath=data.dtype.kind == "O")
    return _made(xr.Variable, dims, data, attrs)


def _made(kind: type[xr.Variable], dims: Any, data: Any, attrs: Any) -> xr.Variable:
    made = object.__new__(kind)
    made._dims, made._data, made._attrs, made._encoding = dims, data, attrs or None, None
    return made


def _indexed(name: Any, variable: xr.Variable) -> tuple[PandasIndex, xr.Variable]:
    """An index and its coordinate. Both pandas and xarray would first look for dates in it."""
    values = values_in(variable)
    if values.dtype not in _INDEXED:
        labels = pd.Index(values, values.dtype, copy=True, name=name)
        index = PandasIndex(labels, name, values.dtype, fastpath=True)
        return index, index.create_variables({name: variable})[name]
    data = object.__new__(PandasIndexingAdapter)
    data.array, data._dtype = pd.Index._simple_new(values.copy(), name), values.dtype
    coord = _made(xr.IndexVariable, (name,), data, dict(variable.attrs))
    coord._encoding = dict(variable._encoding or {}) or None
    return PandasIndex(data.array, name, values.dtype, fastpath=True), coord


def _is_ordinary(variable: xr.Variable) -> bool:
    """Whether an index is one of numbers or text."""
    if variable.ndim != 1 or variable.dtype.kind not in "fiO":
        return False
    return variable.dtype.kind != "O" or {*map(type, values_in(variable))} <= {str}


def dataset(
    variables: Mapping[Any, xr.Variable], coords: Mapping[Any, xr.Variable], attrs: dict[str, Any]
) -> xr.Dataset:
    """As `xr.Dataset`, for variables that nothing else holds and that need no aligning."""
    everything = {**variables, **coords}
    clash = len(everything) < len(variables) + len(coords)
    if clash or not all(_is_ordinary(v) for name, v in everything.items() if name in v._dims):
        return xr.Dataset(variables, coords, attrs)
    sizes: dict[Any, int] = {}
    indexes: dict[Any, Any] = {}
    for name, variable in everything.items():
        for dim, size in zip(variable._dims, variable._data.shape, strict=True):
            if sizes.setdefault(dim, size) != size:
                return xr.Dataset(variables, coords, attrs)  # which says what is wrong
        if name in variable._dims:
            indexes[name], everything[name] = _indexed(name, variable)
        elif type(variable) is xr.IndexVariable:
            everything[name] = variable.to_base_variable()
    return xr.Dataset._construct_direct(everything, {*coords, *indexes}, sizes, attrs, indexes)
