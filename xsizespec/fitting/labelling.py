"""Turns observations, in any of their forms, into numbers along named dimensions."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xsizespec._messages import warn_user
from xsizespec.cf.clock import to_years
from xsizespec.cf.packing import unpacked
from xsizespec.cf.time_axis import decoded, is_time
from xsizespec.io.forcing.stamps import find_stamps
from xsizespec.io.tables._cells import clean, text
from xsizespec.io.tables._files import is_file
from xsizespec.io.tables._records import heading
from xsizespec.io.tables._series import read_series
from xsizespec.io.tables._times import Column, checked, like_calendar

COLUMNS = "columns"  # a table's, until it is known which dimension they are
_NEARLY_A_NUMBER = re.compile(r"[<>~≈≤≥]\s?\d.*|\d[\d.,\s]*(\s\w{1,6}|[kM]?[tg]|ton(ne)?s?|[*?%])")
_KEYS = dict.fromkeys(["species", "sp", "spp", "species_name", "stock", "taxon"], "species")
_KEYS |= dict.fromkeys(["gear", "fleet"], "gear")


def labelled(name: str, values: Any) -> xr.DataArray:
    """Numbers with named dimensions, of which any that tells the time is `time`, in years."""
    if isinstance(values, Mapping):
        values = pd.Series(values).rename_axis("time")  # its keys cannot be row numbers
    if isinstance(values, pd.DataFrame) and values.index.nlevels > 1 and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        values = _from_series(name, values)
    elif isinstance(values, pd.DataFrame) or is_file(values):
        values = _from_table(name, values)
    elif isinstance(values, Real):
        values = xr.DataArray(values)
    if not isinstance(values, xr.DataArray):
        raise TypeError(
            f"{name} must be a DataArray, or a DataFrame or a file with a row for each time and a "
            f"column for each species, not {type(values).__name__}"
        )
    if values.dtype.kind not in "fiu":
        try:
            values = values.where(values.notnull()).astype(float)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{name} must hold numbers, with NaN for gaps: {error}") from None
    values = unpacked(name, values).compute().astype(float)
    if "time" not in values.coords and "time" not in values.dims:
        clocks = [dim for dim in values.dims if is_time(values, dim)]
        values = values.rename({clocks[0]: "time"}) if len(clocks) == 1 else values
    if "time" in values.dims and "time" not in values.coords:
        raise ValueError(f"{name} needs labels along 'time': years or dates")
    if "time" not in values.coords:
        return values
    values = values if "time" in values.dims else values.expand_dims("time")
    what = f"the time of {name}"
    labels = decoded(what, values["time"].variable)
    # One by one, as they may be in any order.
    return values.assign_coords(time=[to_years(label, what)[0] for label in labels[:, None]])


def _from_series(name: str, series: pd.Series) -> xr.DataArray:
    labels = series.index.to_numpy()
    if series.index.nlevels > 1:
        return xr.DataArray.from_series(series)
    if all(isinstance(label, str) for label in labels) and not like_calendar(labels):
        values = series.to_numpy(na_value=np.nan) if series.hasnans else series.to_numpy()
        return xr.DataArray(values, [labels], [COLUMNS], series.name)
    found = _from_table(name, series.to_frame("values"))
    return found.isel({COLUMNS: 0}, drop=True).rename(series.name)


def _from_table(name: str, source: Any) -> xr.DataArray:
    clock, columns = read_series(source, f"table of {name}", any_index=True)
    dated = [c for c in columns if not c.is_numeric and like_calendar(c.values)]
    if dated and [*clock.coords] == ["year"]:
        dates = checked(dated[0], f"the table of {name}").values
        if (xr.DataArray(dates).dt.year.values == clock["year"].values).all():  # a survey's days
            clock = xr.Dataset(coords={"time": dates})
    stamps = find_stamps(clock, name, "time" if "time" in clock.coords else None, None, False)
    assert stamps
    if stamps.is_climatology:
        raise ValueError(f"{name} has months or days, but needs their years too")
    keys = {_KEYS[c.name]: c for c in reversed(columns) if c.name in _KEYS}
    rest = [column for column in columns if column.name not in _KEYS and not column.counts_rows]
    for column in rest:
        if column.fault:
            raise ValueError(f"{name} must hold numbers, with NaN for gaps: {column.fault}")
    numbers = [column for column in rest if column.is_numeric]
    words = [column for column in rest if not column.is_numeric]
    if not numbers:
        raise ValueError(f"{name} must hold numbers, but has only {[c.label for c in columns]}")
    if not keys and len(words) == 1 and len(set(stamps.labels)) < len(stamps.labels):
        keys = {COLUMNS: words.pop()}
    for column in words:
        if any(_NEARLY_A_NUMBER.fullmatch(str(x).strip()) for x in column.values):
            warn_user(f"the column {column.label!r} of {name} is ignored, as it is no plain number")
    if keys:
        values = _long(name, stamps.labels, keys, numbers)
    else:
        labels = [stamps.labels, pd.Index([column.label for column in numbers]).to_numpy()]
        table = np.column_stack([column.values for column in numbers])
        values = xr.DataArray(table, labels, ["time", COLUMNS])
    stated = [column.values for column in words if column.name in ("unit", "units")]
    every = {
        column.units or heading(str(column.label))[1] * bool(keys) for column in numbers
    }.union(*stated)
    if len(units := sorted(x for x in every if x and isinstance(x, str))) > 1:
        raise ValueError(
            f"{name} has values in {' and in '.join(units)}. Convert them to one unit."
        )
    return values.assign_attrs(units=units[0]) if units else values


def _long(
    name: str, times: NDArray[Any], keys: Mapping[str, Column], numbers: list[Column]
) -> xr.DataArray:
    """Read a table that has a row for each time and species."""
    said = " and ".join(["the time", *(repr(column.label) for column in keys.values())])
    if len(numbers) != 1:
        others = [column.label for column in numbers]
        raise ValueError(f"{name} needs one column of values beside {said}, not {others}")
    labels = [[text(clean(x)) for x in column.values] for column in keys.values()]
    if any("" in column for column in labels):
        raise ValueError(f"{name} has a row without one of {said}")
    index = pd.MultiIndex.from_arrays([times, *labels], names=["time", *keys])
    for time, *which in index[index.duplicated()]:
        place = f"{', '.join(which)} at {time}"
        raise ValueError(f"{name} has {place} twice. Add those rows up, or keep one.")
    return xr.DataArray.from_series(pd.Series(numbers[0].values, index))
