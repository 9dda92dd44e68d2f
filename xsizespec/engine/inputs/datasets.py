"""Quick stand-ins for a few xarray operations that would cost more than a short run does."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex


def is_lazy(values: xr.Variable | xr.DataArray) -> bool:
    """Whether dask holds the values."""
    variable = values.variable if isinstance(values, xr.DataArray) else values
    return not isinstance(variable._data, np.ndarray) and variable.chunks is not None


def new_variable(
    dims: tuple[Any, ...], data: Any, attrs: dict[Any, Any] | None = None
) -> xr.Variable:
    """As `xr.Variable`, which is slow to accept a single number."""
    if type(data) is not np.ndarray or data.dtype.kind not in "fiU" or data.ndim != len(dims):
        return xr.Variable(dims, data, attrs, fastpath=data.dtype.kind == "O")
    made = object.__new__(xr.Variable)
    made._dims, made._data, made._attrs, made._encoding = dims, data, attrs or None, None
    return made


def _is_ordinary(name: Any, variable: xr.Variable) -> bool:
    """Whether a variable is no index, or else one of numbers or text."""
    if name not in variable.dims:
        return True
    if variable.ndim != 1 or variable.dtype.kind not in "fiO":
        return False
    return variable.dtype.kind != "O" or all(type(label) is str for label in variable.values)


def dataset(
    variables: Mapping[Any, xr.Variable], coords: Mapping[Any, xr.Variable], attrs: dict[str, Any]
) -> xr.Dataset:
    """As `xr.Dataset`, for variables that nothing else holds and that need no aligning."""
    everything = {**variables, **coords}
    clash = len(everything) < len(variables) + len(coords)
    if clash or not all(_is_ordinary(name, variable) for name, variable in everything.items()):
        return xr.Dataset(variables, coords, attrs)
    sizes: dict[Any, int] = {}
    indexes: dict[Any, Any] = {}
    for name, variable in everything.items():
        for dim, size in zip(variable.dims, variable.shape, strict=True):
            if sizes.setdefault(dim, size) != size:
                return xr.Dataset(variables, coords, attrs)  # which says what is wrong
        if name in variable.dims:
            labels = pd.Index(variable.values, variable.dtype, copy=True, name=name)
            indexes[name] = PandasIndex(labels, name, variable.dtype, fastpath=True)
            everything[name] = indexes[name].create_variables({name: variable})[name]
        elif isinstance(variable, xr.IndexVariable):
            everything[name] = variable.to_base_variable()
    return xr.Dataset._construct_direct(everything, {*coords, *indexes}, sizes, attrs, indexes)
