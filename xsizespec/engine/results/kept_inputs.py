"""The inputs of a result that keeps only a part: a hash of each, and small ones in full."""

import base64
import hashlib
import json
import zlib
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any

import cftime
import numpy as np
import xarray as xr

from xsizespec._shortcuts import is_lazy
from xsizespec.cf.clock import TOLERANCE, to_years
from xsizespec.engine.compiler.contents import content_hash
from xsizespec.engine.results.format import (
    FORCING_TIME,
    FORMAT,
    FORMAT_KEY,
    INPUT_HASHES,
    KEEP,
    KEPT_SIZES,
    LARGE_INPUTS,
    NO_LABEL,
    POSITION,
    SMALL_INPUTS,
    SWEEP_ORDER,
    SWEPT_AS,
)
from xsizespec.engine.results.variants import (
    OWN_ORDER,
    VARIANT,
    axes_that_differ,
    stacked_dims,
    to_json,
)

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


def packed(attrs: Mapping[Any, Any]) -> dict[str, dict[str, Any]]:
    """Read the entry of each small input and coordinate of a kept result's whole run."""
    if SMALL_INPUTS not in attrs:
        return {}
    return json.loads(zlib.decompress(base64.b64decode(attrs[SMALL_INPUTS])))


def inputs_of_run(kept: xr.Dataset) -> xr.Dataset:
    """The small inputs of all members of the run. It refuses a join of several runs."""
    entries = packed(kept.attrs)
    attrs = {
        k: v
        for k, v in kept.attrs.items()
        if k not in (KEEP, KEPT_SIZES, INPUT_HASHES, SMALL_INPUTS, LARGE_INPUTS)
    }
    inputs = xr.Dataset({name: from_entry(entry) for name, entry in entries.items()}, attrs=attrs)
    inputs = inputs.set_coords([name for name, entry in entries.items() if entry["coord"]])
    if sign := _sign_of_a_join(kept, inputs, json.loads(kept.attrs[SWEEP_ORDER])):
        raise ValueError(
            f"the run that made this kept result had {sign}. If results were joined, only the "
            "inputs of the first are known, so use each result by itself."
        )
    return inputs


def unpacked_inputs(kept: xr.Dataset) -> xr.Dataset:
    """The small inputs of the members that a kept result has."""
    inputs, sweep = inputs_of_run(kept), json.loads(kept.attrs[SWEEP_ORDER])
    kept = kept.reset_index(list(stacked_dims(kept)))
    return inputs.isel(
        {dim: _member_places(kept, inputs, dim) for dim in sweep if dim in inputs.dims}
    )


def _sign_of_a_join(kept: xr.Dataset, inputs: xr.Dataset, sweep: list[str]) -> str | None:
    if "status" in kept and (extra := set(kept.variables["status"].dims) - set(sweep)):
        return f"no dimension {extra.pop()!r}"
    if KEPT_SIZES not in kept.attrs:
        return None
    sizes = json.loads(kept.attrs[KEPT_SIZES])
    for name, coord in kept.coords.variables.items():
        is_known = NO_LABEL in coord.attrs or name in (*inputs.variables, *sizes, *sweep)
        # A tuple is left by a selection from stacked members.
        if not (coord.dims or is_known or isinstance(coord.values.item(), tuple)):
            return f"no label {name!r} (drop that only if it did not come from a join)"
    if "time" in kept.coords and "time" in inputs.dims and "time" in sizes:
        with suppress(TypeError, ValueError):  # keep may have given the times other labels
            now, was = (to_years(np.unique(ds["time"]), "time") for ds in (kept, inputs))
            if "names" in json.loads(kept.attrs[KEEP]) and now[-1] > was[-1] + TOLERANCE:
                return "no such late times"
    return None


def _rows(variables: Iterable[xr.Variable]) -> list[tuple[str, ...]]:
    """Return the labels of each member, as text."""
    columns = (np.atleast_1d(variable.values) for variable in variables)
    return [tuple(map(str, row)) for row in zip(*columns, strict=True)]


def _member_places(kept: xr.Dataset, inputs: xr.Dataset, dim: str) -> Any:
    """Where a selection's members lay along a dim, going by all the labels that they have."""
    size = inputs.sizes[dim]
    labels = {n: v for n, v in inputs.variables.items() if v.dims == (dim,)}
    labels[dim + POSITION] = xr.Variable(dim, np.arange(size))
    names = [name for name in labels if name in kept.variables]
    was, now = _rows(labels[n] for n in names), _rows(kept.variables[n] for n in names)
    where = {row: i for i, row in enumerate(was)}
    # Older results lack the numbers, and can only be trusted to be in their order.
    is_told = len(where) == size or size == 1 or KEPT_SIZES not in kept.attrs
    if is_told and was == now and kept.sizes.get(dim) == size:
        return slice(None)
    if len(where) < size or not where.keys() >= set(now):
        raise ValueError(
            f"the labels along {dim!r} do not tell which members this kept result has. Select "
            "from it as the run returned it, and keep its coordinates."
        )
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
    # What was kept lies on all variants' labels, and each variant's inputs on its own.
    inputs = inputs.rename_dims(
        {
            dim: dim + OWN_ORDER
            for dim in axes_that_differ(inputs)
            if dim in result.coords and dim in inputs.dims
        }
    )
    more = {
        name: variable
        for name, variable in inputs.variables.items()
        if name not in result.variables
        and all(result.sizes.get(dim, size) == size for dim, size in variable.sizes.items())
    }
    return result.assign(more).set_coords(more.keys() & set(inputs.coords)).set_index(stacked)


def kept_skeleton(
    whole: xr.Dataset,
    sweep: Mapping[Any, int],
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
    numbers = {}
    for dim, size in sweep.items():
        if len(set(_rows(v for v in labels.values() if v.dims == (dim,)))) < size:
            about = {"long_name": f"place along {dim} in the run", NO_LABEL: 1}
            numbers[dim + POSITION] = xr.Variable(dim, np.arange(size), about)
    sizes = {name: coord.size for name, coord in {**coords, **numbers}.items()}
    attrs = whole.attrs | {KEEP: what, KEPT_SIZES: json.dumps(sizes), FORMAT_KEY: FORMAT}
    return xr.Dataset(coords={**labels, **numbers, **coords}, attrs=attrs | _as_attributes(whole))
