"""A record of a result's inputs, members and times, to tell a selection from an edit."""

import json
import warnings
import zlib
from collections.abc import Collection, Mapping
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._shortcuts import array_in
from xsizespec.cf.clock import TOLERANCE, Years, last_index_at_or_before, to_years
from xsizespec.engine.results.format import CHECKSUMS, FORCING_TIME
from xsizespec.engine.results.misfits import checksum
from xsizespec.engine.results.record import Record

# Beyond these the record would be too long, or too slow to make.
_MOST_VALUES, _MOST_NUMBERS, _MOST_TICKS = 256, 1e6, 5000


@lru_cache(maxsize=256)
def _of_few(dtype: np.dtype[Any], numbers: bytes) -> int:
    return checksum(np.frombuffer(numbers, dtype))


def _by_member(variable: xr.Variable, sweep: Collection[Any]) -> list[int] | None:
    """Sum up each value that members have. Saving or transposing does not change the sums."""
    dims, data = variable.dims, array_in(variable)
    is_one_row = not dims or (len(dims) == 1 and dims[0] not in sweep)
    if is_one_row and data is not None and data.dtype.kind in "fi" and data.size < 256:
        return [_of_few(data.dtype, data.tobytes())]
    outer = [dim for dim in dims if dim in sweep]
    count = prod(variable.sizes[dim] for dim in outer)
    if count > _MOST_VALUES or variable.size > _MOST_NUMBERS:
        return None
    values = variable.values
    if len(dims) > 1:
        own = sorted(set(dims) - set(outer), key=str)
        values = values.transpose([dims.index(dim) for dim in (*outer, *own)])
    rows = values.reshape(count, values.size // max(count, 1))
    if rows.dtype.kind not in "fiub":
        return sorted({zlib.crc32(json.dumps(list(map(str, row))).encode()) for row in rows})
    return sorted(set(map(checksum, rows)))


def checksums(
    inputs: Mapping[str, xr.Variable],
    sweep: Mapping[str, int],
    coords: Mapping[Any, xr.Variable],
    ticks: Years,
    is_forced: bool,
) -> str:
    """Describe a run's inputs, by their names in the result, and its members and times."""
    listed = is_forced and len(ticks) <= _MOST_TICKS
    return json.dumps(
        {
            "sizes": sweep,
            "coords": sorted({*map(str, coords), *sweep}),
            "inputs": {name: _by_member(values, sweep) for name, values in inputs.items()},
            "forced": is_forced,
            "saved_count": coords["time"].size if "time" in coords else 0,
            "tick_count": len(ticks),
            "ticks": (ticks if listed else ticks[[0, -1]]).tolist(),
        }
    )


def _clock(record: dict[str, Any]) -> str:
    """The dimension that a run's forcings lay along."""
    return FORCING_TIME if FORCING_TIME in record["coords"] else "time"


def _in_time(result: xr.Dataset, record: dict[str, Any]) -> str | None:
    clock = _clock(record)
    if not {"time", clock} <= {*result.dims}:
        return "it has lost the times of its forcing" if record["forced"] else None
    now, was = to_years(result[clock].values, clock), np.array(record["ticks"])
    saved = now if clock == "time" else to_years(result["time"].values, "time")
    if max(abs(now[0] - was[0]), abs(saved[0] - was[0])) > TOLERANCE:
        return f"it no longer begins at {was[0]:g}, the time of its starting state"
    if np.abs(now[last_index_at_or_before(saved, now)] - saved).max() > TOLERANCE:
        return f"it has times that are not on its {clock}"
    if now[-1] > was[-1] + TOLERANCE or len(now) > record["tick_count"]:
        return "it has times that its run had not"
    if record["forced"] and len(now) < record["tick_count"]:
        same = len(now) <= len(was) == record["tick_count"]
        if not same or np.abs(now - was[: len(now)]).max() > TOLERANCE:
            return "it lacks times at which its forcing may have changed"
    return None


def first_edit_since_run(result: xr.Dataset, own_dims: Collection[str]) -> str | None:
    """Say how, if at all, a result is more than a selection from what its run made."""
    sweep, outputs = Record(result).sweep, Record(result).outputs
    ours = [v for name, v in result.variables.items() if "__" in str(name) or name == "status"]
    for dim in (dim for variable in ours for dim in variable.dims):
        if dim not in (*sweep, *Record(result).cells, *own_dims, "time", FORCING_TIME):
            return f"its run had no dimension {dim!r}"
    if CHECKSUMS not in result.attrs:  # the first release kept no such record
        return None
    record = json.loads(result.attrs[CHECKSUMS])
    for dim, size in record["sizes"].items():
        if result.sizes.get(dim, 0) > size:
            return f"it has {result.sizes[dim]} members along {dim!r}, and its run had {size}"
    if found := _in_time(result, record):
        return found
    for name, was in record["inputs"].items():
        if name not in result.variables:
            return f"it has lost the input {name}"
        variable = result.variables[name]
        ticks = variable.sizes.get(_clock(record), np.inf)
        cut_short = ticks < record["tick_count"] and record["forced"]
        if was and not cut_short and not set(_by_member(variable, sweep) or ()) <= set(was):
            return f"{name} is not what its run was given"
    for extra in sorted({*map(str, result.variables)} - {*record["inputs"], *record["coords"]}):
        if "__" in extra and extra not in outputs and result[extra].notnull().any():
            return f"its run had no {extra}"
        if extra in result.coords and not result[extra].ndim:
            warnings.warn(
                f"the result's run had no label {extra!r}. If the result was picked from several "
                "that were joined, the model is that of the first of them.",
                stacklevel=3,
            )
    return None
