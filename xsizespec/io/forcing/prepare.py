"""The steps of `xss.forcing`, in their order."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from process_library._numerics.memory import require_memory
from xsizespec._messages import nearest, warn_user
from xsizespec._shortcuts import on_dask
from xsizespec.cf.calendars import Months, calendar_of, from_months, is_whole, to_months
from xsizespec.cf.packing import unpacked
from xsizespec.cf.time_axis import TIME_END
from xsizespec.cf.units import conversion
from xsizespec.io.forcing.gaps import METHODS, filled
from xsizespec.io.forcing.intervals import PLACES, Intervals, intervals
from xsizespec.io.forcing.stamps import Stamps, bounds_name, find_stamps, from_table, on_one_axis
from xsizespec.io.tables._files import Source, is_file

_CALENDARS = (
    *("standard", "gregorian", "proleptic_gregorian", "julian"),
    *("noleap", "365_day", "all_leap", "366_day", "360_day"),
)
_BY_DAYS = {360: "360_day", 365: "noleap", 366: "all_leap"}


def forcing(
    values: xr.DataArray | xr.Dataset | pd.Series | Source,
    *,
    units: str | Mapping[str, str] | None = None,
    fill: str | float | None = None,
    repeat: int = 1,
    start: Any = None,
    calendar: str | None = None,
    time: str | None = None,
    stamps: str | None = None,
) -> Any:
    """Make a real series, such as monthly temperatures, ready to be an input.

    Parameters
    ----------
    values : DataArray, Dataset, Series, DataFrame or path
        A series or a series of maps, in any calendar, decoded or not. A Dataset's time bounds are
        used. A table, such as a CSV, xlsx or rds file, has dates, a column of years, or columns of
        years and months.
    units : str or dict, optional
        Convert to these units from those of the `units` attribute. For a Dataset, give a dict by
        variable.
    fill : str or float, optional
        How to fill gaps in time: "linear", "nearest", "previous", "climatology" (the mean of that
        month in the other years) or a number. A cell without any value stays empty, as land.
    repeat : int
        How many times the whole series is run through.
    start : int or str, optional
        Move the series so that it starts in this year, or on a date such as "1841-01-01".
    calendar : str, optional
        Give the result dates of this calendar. In "360_day" all months are equally long.
    time : str, optional
        The coordinate or column that holds the times, if it is not found.
    stamps : {"start", "middle", "end"}, optional
        Where the times lie in their intervals, if that is not as guessed.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        A Dataset for a Dataset or a table, and otherwise a DataArray. Its `time` is when each
        value begins to hold, and its `time_end` is when it stops, so a run covers the last interval
        too. Values without time keep their shape, and lazy values stay lazy.

    Examples
    --------
    >>> measured = pd.Series([9.0, np.nan, 10.0], index=[2000, 2001, 2002])
    >>> xss.forcing(measured, fill="linear", repeat=2).values.tolist()
    [9.0, 9.5, 10.0, 9.0, 9.5, 10.0]
    """
    _check_options(fill, repeat, calendar, stamps)
    data, single = _as_dataset(values, time)
    what = "the forcing" if single is None or single == "values" else str(single)
    data = on_one_axis(data) if time is None else data
    found = find_stamps(data, what, time, calendar, with_bounds=stamps is None)
    if found is None and (
        repeat != 1 or any(x is not None for x in (fill, start, calendar, stamps))
    ):
        raise ValueError(
            f"none of the dimensions {tuple(data.dims)} of {what} is time. Name it in time=."
        )
    data = data if found is None else _without_labels(data, found.dim)
    wanted = _units_by_name(units, data)
    variables = {name: _decoded(str(name), data[name], wanted.get(name)) for name in data}
    times = {}
    if found is not None:
        spans = intervals(what, found, stamps)
        if fill is None and (missing := spans.edges[:-1][spans.rows < 0]).size:
            raise ValueError(
                f"{what} lacks {missing.size} of its {spans.rows.size} times, the first at "
                f"{from_months(missing[:1], calendar_of(found.labels))[0]}. Fill them with fill=, "
                "such as fill='linear', or fill='previous' to let each value hold until the next."
            )
        variables = {
            name: _along_time(str(name), v, spans, fill, repeat) if "time" in v.dims else v
            for name, v in variables.items()
        }
        edges = _edges(what, found, spans.edges, repeat, start, calendar)
        times = {"time": edges[:-1], TIME_END: ("time", edges[1:])}
    result = xr.Dataset(variables, data.coords, data.attrs).assign_coords(times)
    return result if single is None else result[single].rename(getattr(values, "name", None))


def _check_options(fill: Any, repeat: Any, calendar: Any, stamps: Any) -> None:
    if isinstance(repeat, bool) or not isinstance(repeat, Integral) or repeat < 1:
        raise ValueError(f"repeat must be a whole number of times, 1 or more, not {repeat!r}")
    is_number = isinstance(fill, Real) and not isinstance(fill, bool) and np.isfinite(float(fill))
    for name, value, choices in [
        ("fill", None if is_number else fill, METHODS),
        ("calendar", calendar, _CALENDARS),
        ("stamps", stamps, tuple(PLACES)),
    ]:
        if value is not None and not (isinstance(value, str) and value in choices):
            options = ", ".join(map(repr, choices)) + " or a number" * (name == "fill")
            raise ValueError(f"{name} must be one of {options}, not {value!r}")


def _as_dataset(values: Any, time: str | None) -> tuple[xr.Dataset, Any]:
    """A Dataset, and the name of its variable if only one was given."""
    if isinstance(values, xr.Dataset):
        return values, None
    if isinstance(values, pd.DataFrame) or is_file(values):
        return from_table(values, time), None
    if isinstance(values, pd.Series):
        data = from_table(values.to_frame("values"), time, "values")
        return data.assign(values=data["values"].assign_attrs(values.attrs))[["values"]], "values"
    if isinstance(values, xr.DataArray):
        name = "values" if values.name is None or values.name in values.coords else values.name
        return values.to_dataset(name=name), name
    raise TypeError(
        "xss.forcing takes a DataArray, a Dataset, a Series, a DataFrame or the path of a table, "
        f"not a {type(values).__name__}"
    )


def _without_labels(data: xr.Dataset, dim: Any) -> xr.Dataset:
    """The values along `time`, without all that described their old times."""
    labels = [
        key for key, coord in data.coords.items() if dim in coord.dims or key in ("time", TIME_END)
    ]
    bounds = [bounds_name(key, data.variables[key]) for key in labels]
    dates = [key for key, v in data.data_vars.items() if dim in v.dims and v.dtype.kind == "M"]
    data = data.drop_vars([*labels, *bounds, *dates], errors="ignore")
    return data if dim == "time" or dim not in data.dims else data.rename_dims({dim: "time"})


def _units_by_name(units: Any, data: xr.Dataset) -> Mapping[Any, str]:
    names = list(data.data_vars)
    if isinstance(units, str):
        timed = [name for name in names if "time" in data[name].dims] or names
        if len(timed) != 1:
            raise ValueError(
                f"say which of {timed} is to be in {units!r}: units={{name: {units!r}}}"
            )
        return {timed[0]: units}
    if units is not None and not isinstance(units, Mapping):
        raise TypeError(f"units must be text such as 'degC', or a dict of such, not {units!r}")
    for name in set(units or ()) - set(names):
        raise ValueError(
            f"units names {name!r}, which is not there.{nearest(str(name), map(str, names))}"
        )
    return units or {}


def _decoded(name: str, array: xr.DataArray, units: str | None) -> xr.Variable:
    if array.dtype.kind not in "fiub":
        if units is not None:
            raise ValueError(f"{name} is not numeric, so it has no units to convert")
        return array.variable
    array = unpacked(name, on_dask(array))
    # Without its encoding, which would pack new numbers on the old scale.
    data, attrs = array.data, dict(array.attrs)
    if units is not None:
        factor, offset = conversion(name, attrs, units)
        if (factor, offset) != (1, 0):
            data = data.astype(float) * factor + offset
            attrs.pop("actual_range", None)
        attrs["units"] = units
    return xr.Variable(array.dims, data, attrs)


def _along_time(
    name: str, values: xr.Variable, spans: Intervals, fill: Any, repeat: int
) -> xr.Variable:
    rows = spans.rows
    if not np.array_equal(rows, np.arange(len(rows))):
        values = values.isel(time=np.maximum(rows, 0))
    if (rows < 0).any():
        if values.dtype.kind not in "fiub":
            raise ValueError(f"{name} is not numeric, so its gaps cannot be filled. Drop it.")
        values = values.copy(data=values.where(xr.Variable("time", rows >= 0)).data)
    if fill is not None and values.dtype.kind == "f":
        values = filled(values, spans, fill)
    size = 64.0 * len(rows) if values.chunks else float(values.nbytes)
    if repeat > 1:
        require_memory(
            size * repeat, f"{name}, repeated {repeat} times,", "Make it lazy with .chunk()."
        )
        values = xr.Variable.concat([values] * repeat, "time")
    return values


def _start(start: Any, first: float) -> float:
    """Find the start in months. A year alone keeps the series' own time of year."""
    if isinstance(start, str) and start.isdigit() and len(start) <= 4:
        start = int(start)
    if isinstance(start, Real) and not isinstance(start, bool) and abs(float(start)) < 1e5:
        return 12 * float(start) + (first % 12 if is_whole(float(start)) else 0)
    try:
        if isinstance(start, str | np.datetime64):
            start = pd.Timestamp(np.datetime64(str(start)).astype("M8[s]"))
        if hasattr(start, "year") and not pd.isnull(start):
            return float(to_months([start])[0])
    except ValueError:
        pass
    raise ValueError(f"start must be a year, or a date such as '1841-01-01', not {start!r}")


def _edges(
    what: str, found: Stamps, edges: Months, repeat: int, start: Any, calendar: str | None
) -> Any:
    """The times between the intervals, repeated, moved and in their calendar."""
    own = calendar_of(found.labels)
    if found.is_climatology and (start is not None or calendar):
        if start is None:
            raise ValueError(
                f"{what} is a climatology, so its dates need a year, such as start=1961"
            )
        own = _BY_DAYS.get(len(edges) - 1, "standard")
        if len(edges) > 13:
            days = xr.date_range("2001", periods=len(edges), calendar=own, use_cftime=True)
            edges = to_months(days.values) - 12 * 2001
    period = edges[-1] - edges[0]
    if repeat > 1 and not is_whole(period / 12) and (own or is_whole(period)):
        message = f"{what} covers {period:.4g} months, so its seasons slip each time it is repeated"
        if not is_whole(period):
            raise ValueError(f"{message}. Select whole years.")
        warn_user(f"{message}. Select whole years to keep them in place.")
    if start is not None:
        shift = _start(start, edges[0]) - edges[0]
        if own and not is_whole(shift / 12):
            warn_user(
                f"start moves {what} to another time of year. Give a year to keep its seasons."
            )
        edges = edges + shift
        own = own or (None if isinstance(start, Real) else calendar_of([start]) or "standard")
    require_memory(
        256.0 * len(edges) * repeat, f"{what}, repeated {repeat} times,", "Lower repeat."
    )
    edges = np.append(edges[0], edges[1:] + period * np.arange(repeat)[:, None])
    return from_months(edges, calendar or own)
