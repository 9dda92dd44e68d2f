"""The inputs of a result that keeps only a part: a hash of each, and small ones in full."""

import base64
import hashlib
import json
import zlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import cftime
import numpy as np
import xarray as xr

from xsizespec._shortcuts import is_lazy
from xsizespec.engine.compiler.contents import content_hash
from xsizespec.engine.results.format import (
    FORCING_TIME,
    FORMAT,
    FORMAT_KEY,
    INPUT_HASHES,
    KEEP,
    LARGE_INPUTS,
    SMALL_INPUTS,
    SWEEP_ORDER,
    SWEPT_AS,
)
from xsizespec.engine.results.variants import VARIANT, stacked_dims, to_json

_MOST_VALUES = 20_000  # of one input
_SLAB = 4e6  # numbers of a lazy input that are read at once


def to_entry(variable: xr.Variable) -> dict[str, Any]:
    """Convert a variable to a form that JSON can hold."""
    values = variable.values.ravel()
    entry = {"dims": variable.dims, "shape": variable.shape, "dtype": values.dtype.str}
    entry["attrs"] = json.loads(to_json(variable.attrs))
    if values.dtype.kind in "mM":
        return entry | {"values": values.view("i8").tolist()}
    if isinstance(values[0], cftime.datetime):
        return entry | {
            "calendar": values[0].calendar,
            "values": [cftime.to_tuple(v) for v in values],
        }
    return entry | {"values": values.tolist()}


def from_entry(entry: dict[str, Any]) -> xr.Variable:
    values = entry["values"]
    if "calendar" in entry:
        day = cftime.num2date(0, "days since 2000-01-01", entry["calendar"])
        values = [type(day)(*date) for date in values]
    array = np.array(values, entry["dtype"]).reshape(entry["shape"])
    return xr.Variable(entry["dims"], array, entry["attrs"])


def _checksums(series: np.ndarray) -> np.ndarray:
    rows = np.array(series, "<f8", order="C").reshape(-1, series.shape[-1])
    rows[np.isnan(rows)] = np.nan  # NaN has many bit patterns
    return np.array([zlib.crc32(row) for row in rows], "u4").reshape(series.shape[:-1])


def _hash(variable: xr.Variable) -> str:
    """Hash a variable, alike however its values are chunked."""
    if variable.dtype.kind not in "fiub":
        return content_hash([variable.dims, list(variable.values.flat)]).digest[:16]
    total = hashlib.sha256(to_json([variable.dims, variable.shape]).encode())
    clock = next((dim for dim in (FORCING_TIME, "time") if dim in variable.dims), None)
    if clock and variable.size > _MOST_VALUES:  # series by series, which workers can do
        series = variable.chunk({clock: -1}) if variable.chunks else variable
        sums = xr.apply_ufunc(
            _checksums, series, input_core_dims=[[clock]], dask="parallelized", output_dtypes=["u4"]
        )
        total.update(sums.values.astype("<u4").tobytes())
        return total.hexdigest()[:16]
    data = variable.data if variable.ndim else variable.values[None]
    step = max(1, int(_SLAB * len(data) / data.size))
    for start in range(0, len(data), step):
        slab = np.array(data[start : start + step], "<f8", order="C")
        total.update(np.where(np.isnan(slab), np.nan, slab).tobytes())
    return total.hexdigest()[:16]


def _as_attributes(inputs: xr.Dataset) -> dict[str, str]:
    """The attributes that stand for a result's inputs and coordinates."""
    variables = {str(name): v.to_base_variable() for name, v in inputs.variables.items()}
    entries, left_out = {}, {}
    for name, variable in variables.items():
        with suppress(TypeError):  # an input of a user's process may be any object
            if variable.size <= _MOST_VALUES:
                entry = to_entry(variable)
                entries[name] = json.loads(json.dumps(entry | {"coord": name in inputs.coords}))
                continue
        left_out[name] = {"dims": variable.dims, "keys": variable.attrs.get(SWEPT_AS, "[]")}
    return {
        INPUT_HASHES: json.dumps({name: _hash(v) for name, v in sorted(variables.items())}),
        SMALL_INPUTS: base64.b64encode(zlib.compress(json.dumps(entries).encode())).decode(),
        LARGE_INPUTS: json.dumps(left_out),
    }


def unpacked_inputs(kept: xr.Dataset) -> xr.Dataset:
    """The small inputs of the members that a kept result has."""
    entries = json.loads(zlib.decompress(base64.b64decode(kept.attrs[SMALL_INPUTS])))
    attrs = {
        k: v
        for k, v in kept.attrs.items()
        if k not in (KEEP, INPUT_HASHES, SMALL_INPUTS, LARGE_INPUTS)
    }
    inputs = xr.Dataset({name: from_entry(entry) for name, entry in entries.items()}, attrs=attrs)
    inputs = inputs.set_coords([name for name, entry in entries.items() if entry["coord"]])
    sweep = json.loads(kept.attrs[SWEEP_ORDER])
    if "status" in kept and (extra := set(kept["status"].dims) - set(sweep)):
        raise ValueError(f"the run that made this result had no dimension {extra.pop()!r}")
    kept = kept.reset_index(list(stacked_dims(kept)))
    return inputs.isel(
        {dim: _member_places(kept, inputs, dim) for dim in sweep if dim in inputs.dims}
    )


def _member_places(kept: xr.Dataset, inputs: xr.Dataset, dim: str) -> Any:
    """Where a selection's members lay along a dim, going by all the labels that they have."""
    names = [n for n, v in inputs.variables.items() if v.dims == (dim,) and n in kept.variables]
    was, now = (
        [tuple(map(str, row)) for row in zip(*(np.atleast_1d(ds[n]) for n in names), strict=True)]
        for ds in (inputs, kept)
    )
    if was == now and kept.sizes.get(dim) == inputs.sizes[dim]:
        return slice(None)
    where = {row: i for i, row in enumerate(was)}
    if not names or len(where) < len(was) or not where.keys() >= set(now):
        raise ValueError(f"the labels along {dim!r} do not tell which members this result has")
    return [where[row] for row in now] if dim in kept.dims else where[now[0]]


def with_unpacked_inputs(result: xr.Dataset) -> xr.Dataset:
    """Give a kept result its small inputs as variables again."""
    inputs, stacked = unpacked_inputs(result), stacked_dims(result)
    result = result.reset_index(list(stacked))
    for dim in (inputs.xindexes.keys() & result.coords.keys()) - {
        *json.loads(result.attrs[SWEEP_ORDER])
    }:
        if set(result[dim].dims) <= {dim}:
            method = "ffill" if dim == "time" else None
            with suppress(KeyError, TypeError):  # keep may have given the dimension other labels
                inputs = inputs.sel({dim: result.variables[dim].values}, method=method)
    more = {
        name: variable
        for name, variable in inputs.variables.items()
        if name not in result.variables
        and all(result.sizes.get(dim, size) == size for dim, size in variable.sizes.items())
    }
    return result.assign(more).set_coords(more.keys() & set(inputs.coords)).set_index(stacked)


def kept_skeleton(
    whole: xr.Dataset,
    sweep: Collection[Any],
    outputs: Collection[str],
    coords: Mapping[Any, xr.Variable],
    what: str,
) -> xr.Dataset:
    """Reduce the skeleton of a whole result to its members' labels, and pack its inputs away.

    `outputs` and `coords` are those of what is kept, and `what` says how that was asked for.
    """
    labels = {
        name: variable
        for name, variable in whole.variables.items()
        if set(sweep) >= set(variable.dims)
        and (variable.dims or name in whole.coords or name == VARIANT)
        and (name in whole.coords or not is_lazy(variable))
        and name not in outputs
    }
    attrs = whole.attrs | {KEEP: what, FORMAT_KEY: FORMAT} | _as_attributes(whole)
    return xr.Dataset(coords={**labels, **coords}, attrs=attrs)
