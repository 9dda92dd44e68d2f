"""Finds the times of a series, whatever they are called and however they are written."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xsizespec._messages import nearest, warn_user
from xsizespec._shortcuts import on_dask
from xsizespec.cf.calendars import from_months, is_dated, is_whole, to_months
from xsizespec.cf.time_axis import TIME_END, dates_along, decoded, is_time
from xsizespec.io.tables._files import Source
from xsizespec.io.tables._series import read_series

_YEARS, _MONTHS, _DAYS = ("year", "years", "yr"), ("month", "months"), ("day", "days")


class Stamps(NamedTuple):
    dim: Any
    labels: NDArray[Any]  # years or dates
    bounds: NDArray[Any] | None = None  # the start and the end of each value's interval
    is_climatology: bool = False  # it has no year of its own, and its labels start from year 0


def _named(names: Any, spellings: tuple[str, ...]) -> Any:
    return next((name for name in names if str(name).lower() in spellings), None)


def from_table(source: Source, time: str | None, only: str | None = None) -> xr.Dataset:
    """Each column, or `only` one, as a variable, with those that tell the time as coordinates."""
    data, columns = read_series(source, "forcing", time)
    for column in columns:
        if column.fault and column.label == only:
            raise column.fault
        if column.fault and only is None:
            warn_user(f"{column.fault} So the column is left as text.")
    return data.assign(
        {
            str(c.label): ("time", c.values, {"units": units} if (units := c.stated_units) else {})
            for c in columns
        }
    )


def on_one_axis(data: xr.Dataset) -> xr.Dataset:
    """A table of years by months, as one series."""
    dims = [_named(data.indexes, spellings) for spellings in (_YEARS, _MONTHS)]
    if "time" in data.dims or not set(dims) <= set(data.dims):
        return data
    lazy = data.assign({name: on_dask(array) for name, array in data.data_vars.items()})
    return lazy.stack(time=dims, create_index=False)


def _dimension(data: xr.Dataset, what: str, time: str | None) -> Any:
    if time is not None:
        known = [*(str(k) for k, c in data.variables.items() if c.ndim == 1), *map(str, data.dims)]
        if time not in known:
            raise ValueError(
                f"{what} has no coordinate {time!r} to be its time.{nearest(time, known)}"
            )
        return data[time].dims[0]
    if "time" in data.dims:
        return "time"
    found = [dim for dim in data.dims if is_time(data[dim], dim)]
    if len(found) > 1:
        raise ValueError(f"{what} has {found}, which all look like time. Name one in time=.")
    return found[0] if found else None


def _read(what: str, labels: xr.Variable) -> NDArray[Any]:
    values = labels.values
    if pd.isnull(values).any():
        raise ValueError(f"{what} has a missing label")
    if isinstance(values[0], pd.Period):
        return pd.PeriodIndex(values).to_timestamp().values
    if isinstance(values[0], str):
        try:
            return pd.to_datetime(values, format="ISO8601").tz_localize(None).values
        except ValueError:
            raise ValueError(
                f"{what} has text such as {str(values[0])!r}. Write dates as 2000-01-31, or "
                "convert them with pd.to_datetime."
            ) from None
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s") / (365.25 * 86400)
    values = decoded(what, labels)
    if not is_dated(values) and not (values.dtype.kind in "fiu" and np.isfinite(values).all()):
        raise ValueError(f"{what} must be finite years, as numbers, or dates")
    return values


def _counts(what: str, labels: xr.DataArray, most: int) -> NDArray[Any]:
    values = labels.values
    if values.dtype.kind not in "fiu" or not np.isin(values, np.arange(1, most + 1)).all():
        raise ValueError(f"the {labels.name} of {what} must be whole numbers from 1 to {most}")
    return values.astype(int)


def _from_parts(data: xr.Dataset, what: str, along: list[Any], calendar: str) -> NDArray[Any]:
    """Dates from a year, a month and perhaps a day."""
    year, month, day = (_named(along, part) for part in (_YEARS, _MONTHS, _DAYS))
    months = 12.0 * _counts(what, data[year], 9999) + _counts(what, data[month], 12) - 1
    if day is not None:
        lengths = xr.DataArray(from_months(months, calendar)).dt.days_in_month.values
        if ((days := _counts(what, data[day], 31)) > lengths).any():
            raise ValueError(
                f"{what} has a day that the {calendar} calendar has not. Give calendar=."
            )
        months += (days - 1) / lengths
    return from_months(months, calendar)


def _climatology(what: str, labels: xr.DataArray) -> Stamps | None:
    """Read the labels of `groupby("time.month")` and `groupby("time.dayofyear")` as one year."""
    name, values = str(labels.name).lower(), labels.values
    if values.dtype.kind not in "fiu" or "units" in labels.attrs:
        return None
    if name in _MONTHS:
        parts, whole = 12, labels.size == 12
    elif name in ("dayofyear", "doy"):
        parts, whole = labels.size, labels.size in (360, 365, 366)
    elif name.removesuffix("s") in ("day", "week"):
        parts, whole = 0, False
    else:
        return None
    first = values.min()
    if not (whole and first in (0, 1) and (np.sort(values) == first + np.arange(parts)).all()):
        raise ValueError(
            f"the {labels.name} of {what} is not one whole year of months or days. Give it dates, "
            "or a units attribute such as 'months since 2000-01-01'."
        )
    bounds = (values[:, None] - first + np.arange(2)) / parts
    return Stamps(labels.dims[0], bounds[:, 0], bounds, True)


def bounds_name(key: Any, coord: xr.Variable) -> Any:
    return coord.attrs.get("bounds", coord.encoding.get("bounds", f"{key}_bnds"))


def _warn_of_lost_bounds(what: str, name: Any, labels: NDArray[Any]) -> None:
    """Warn if stamps may be ends of intervals, as when January's mean is stamped 1 February."""
    months = to_months(labels)
    if is_dated(labels) and is_whole(months).all() and months[0] % 12 == 1:
        warn_user(
            f"{what} starts on 1 February, and its time bounds {name!r} are not with it, so its "
            "stamps may be the ends of its months. Pass the whole Dataset, or say which they are "
            "with stamps='end' or stamps='start'."
        )


def _bounds(data: xr.Dataset, what: str, key: Any, labels: NDArray[Any]) -> NDArray[Any] | None:
    coord = data.variables[key]
    if TIME_END in data.coords and data[TIME_END].dims == coord.dims:
        ends = [labels, _read(f"the {TIME_END} of {what}", data.variables[TIME_END])]
    elif (name := bounds_name(key, coord)) in data.variables:
        edges = data.variables[name].transpose(..., *coord.dims)
        if edges.shape != (2, coord.size):
            raise ValueError(f"{name} must hold a start and an end for each time of {what}")
        # Bounds take the units and the calendar of their coordinate.
        ends = [
            _read(name, xr.Variable("time", e, coord.attrs | edges.attrs)) for e in edges.values
        ]
    else:
        if name != f"{key}_bnds" or "bounds" in coord.attrs | coord.encoding:
            _warn_of_lost_bounds(what, name, labels)
        return None
    if ends[0].dtype.kind != ends[1].dtype.kind and is_dated(ends[0]) != is_dated(ends[1]):
        raise ValueError(f"the {TIME_END} of {what} no longer fits its time. Drop it.")
    return np.stack(ends, axis=1)


def find_stamps(
    data: xr.Dataset, what: str, time: str | None, calendar: str | None, with_bounds: bool
) -> Stamps | None:
    """Find the times of a series. None if nothing varies in time."""
    if (dim := _dimension(data, what, time)) is None:
        return None
    if not data.sizes[dim]:
        raise ValueError(f"{what} has no times")
    along = [key for key, c in data.coords.items() if c.dims == (dim,) and key != TIME_END]
    dated = dates_along(data[dim], dim)
    key: Any
    if time is not None and time in data.variables and (time != dim or not dated):
        key = time
    elif dated:  # NEMO's time axis is a mere counter, with the dates in a second coordinate
        key = dim if dim in dated else dated[0]
    else:
        key = dim if dim in along else next((k for k in along if is_time(data[k], k)), None)
    if key is None:
        raise ValueError(f"{what} has no labels along {dim!r}. Give it years or dates.")
    year, month = _named(along, _YEARS), _named(along, _MONTHS)
    if year and month and (key in (year, month) or str(key).lower() in _DAYS):
        return Stamps(dim, _from_parts(data, what, along, calendar or "standard"))
    if climatology := _climatology(what, data[key]):
        return climatology
    labels = _read(f"the {key} of {what}", data.variables[key])
    is_counter = str(key).lower() not in ("time", *_YEARS) and "units" not in data[key].attrs
    if (
        time is None
        and is_counter
        and not is_dated(labels)
        and is_whole(labels).all()
        and labels[0] < 2
    ):
        raise ValueError(
            f"the {key} of {what} only counts its values. Give it dates or units, or pass "
            f"time={key!r} if they are years."
        )
    unmarked = time is None and key == "time" and "units" not in data[key].attrs
    if unmarked and TIME_END not in data.coords and labels.tolist() == list(range(1, 13)):
        warn_user(
            f"the time of {what} runs from 1 to 12, and is read as years. If those are months, "
            "use .rename(time='month'). If they are years, pass time='time'."
        )
    return Stamps(dim, labels, _bounds(data, what, key, labels) if with_bounds else None)
