"""Reads the time axes of real files: their units, and the other names that they go by."""

import re
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import warn_user
from xsizespec.cf.calendars import as_labels, is_dated

# A coordinate along `time`, from `xss.forcing`: when each value stops holding.
TIME_END = "time_end"

_DAYS = 365.25
_PER_YEAR = {
    **dict.fromkeys(["year", "yr", "y", "a", "common_year", "calendar_year"], 1.0),
    **dict.fromkeys(["month", "mon", "mo", "calendar_month"], 12.0),
    **dict.fromkeys(["week", "wk"], _DAYS / 7),
    **dict.fromkeys(["day", "d"], _DAYS),
    **dict.fromkeys(["hour", "hr", "h"], _DAYS * 24),
    **dict.fromkeys(["minute", "min"], _DAYS * 1440),
    **dict.fromkeys(["second", "sec", "s"], _DAYS * 86400),
    **dict.fromkeys(["millisecond", "ms"], _DAYS * 864e5),
    **dict.fromkeys(["microsecond", "us"], _DAYS * 864e8),
    **dict.fromkeys(["nanosecond", "ns"], _DAYS * 864e11),
}
_UNITS = re.compile(r"\s*(\w*)(?:\s+(?:since|after|from)\s+(\d.*))?", re.IGNORECASE)
# A lone "T" is as likely to be temperature.
_NAMES = re.compile(
    r"t|(?i:(?:valid_|ocean_|model_|date_?|[nx])?time(?:s|_?\d+|_?counter|_centered|_instant|_axis)?"
    r"|t_?axis|(?:year|yr|month|week|day|date)s?|year_?month|dayofyear|doy)"
)


def _months_after(origin: Any, months: float) -> Any:
    """Add calendar months to a date. A fraction is a share of the month that it falls in."""

    def whole(count: int) -> Any:
        years, month = divmod(origin.month - 1 + count, 12)
        first = origin.replace(year=origin.year + years, month=month + 1, day=1)
        return first + timedelta(days=min(origin.day, first.daysinmonth) - 1)

    count, share = divmod(round(months, 6), 1)
    start = whole(int(count))
    return start + timedelta(seconds=round((whole(int(count) + 1) - start).total_seconds() * share))


def _dates_since(counts: np.ndarray, per_year: float, since: str, calendar: str) -> np.ndarray:
    import cftime

    if re.fullmatch(r"\d{1,4}(-\d\d?)?", since):
        since += "-1" * (2 - since.count("-"))
    if per_year == 12 and re.match("0+-", since) and calendar in ("standard", "gregorian"):
        calendar = "proleptic_gregorian"  # it has the year 0, from which climatologies count
    origin: Any = cftime.num2date(0, f"days since {since}", calendar)
    if per_year == 1:
        return counts.astype(float) + xr.DataArray([origin]).dt.decimal_year.item()
    if per_year == 12:
        dates = [_months_after(origin, count) for count in counts.tolist()]
    else:
        seconds = counts.astype(float) * (_DAYS * 86400 / per_year)
        dates = [origin + timedelta(seconds=round(s, 3)) for s in seconds.tolist()]
    return as_labels(dates)


def _refuse_stamps(what: str, values: np.ndarray) -> None:
    for form, stamps in [("%Y%m", values), ("%Y%m%d", values // 100)]:
        if ((stamps > 1e5) & (stamps < 3e5) & (stamps % 100 >= 1) & (stamps % 100 < 13)).all():
            raise ValueError(
                f"{what} starts at {values[0]:.0f}, which looks like a date written as a number, "
                "but would be read as that year. Convert it with "
                f"pd.to_datetime(labels.astype(int).astype(str), format={form!r})."
            )


def decoded(what: str, labels: Any) -> np.ndarray:
    """Decode time labels to years or dates, whatever their `units` attribute counts."""
    values, attrs = np.asarray(labels), getattr(labels, "attrs", {})
    if values.dtype.kind not in "fiu" or values.ndim != 1 or not values.size:
        return values
    if not np.isfinite(values).all():
        return values  # the clock refuses them
    if values[0] > 1e5 and "since" not in str(attrs.get("units")):
        _refuse_stamps(what, values)
    units = str(attrs.get("units") or "yr").strip()
    unit, since = _UNITS.match(units).groups()  # type: ignore[union-attr]
    per_year = _PER_YEAR.get(unit.lower()) or _PER_YEAR.get(unit.lower().removesuffix("s"))
    if not per_year and not since:
        warn_user(f"{what} has the unknown units {units!r}, and is read as years")
        return values
    calendar = str(attrs.get("calendar", "standard")).lower()
    if per_year and (not since or (per_year == 1 and not since.strip("0"))):
        days = {"360_day": 360, "noleap": 365, "365_day": 365}.get(calendar, _DAYS)
        per_year *= days / _DAYS if per_year > 12 else 1
        return values if per_year == 1 else values / per_year
    try:
        if not per_year:
            raise ValueError(f"{unit!r} is no unit of time")
        return _dates_since(values, per_year, since, calendar)
    except (ValueError, OverflowError, TypeError) as error:
        raise ValueError(
            f"{what} is in {units!r}, which cannot be decoded ({error}). Give years or dates."
        ) from None


def _holds_dates(coord: Any) -> bool:
    return " since " in str(coord.attrs.get("units")) or is_dated(coord.values)


def dates_along(array: xr.DataArray, dim: Any) -> list[str]:
    return [
        str(key)
        for key, coord in array.coords.variables.items()
        if coord.dims == (dim,) and key != TIME_END and _holds_dates(coord)
    ]


def with_decoded_time(name: str, array: xr.DataArray) -> xr.DataArray:
    if "time" not in array.dims or "time" not in array.coords:
        return array
    given = array.coords.variables["time"]
    times = decoded(f"the time of {name}", given)
    if times.dtype.kind in "fiu" and len(times) > 1 and (beside := dates_along(array, "time")):
        # NEMO's time axis is a mere counter, with the dates in a second coordinate.
        dates = decoded(f"{beside[0]} of {name}", array[beside[0]])
        if is_dated(dates):
            first, last = xr.DataArray(dates[[0, -1]]).dt.decimal_year.values
            if last > first and not 0.7 < (times[-1] - times[0]) / (last - first) < 1.4:
                warn_user(
                    f"the time of {name} is read as {times[-1] - times[0]:g} years, but its "
                    f"{beside[0]!r} spans {last - first:.3g}. To follow those dates, use "
                    f".assign_coords(time=values[{beside[0]!r}].variable)."
                )
    same = times.dtype == given.dtype and np.array_equal(times, given.values)
    return array if same else array.assign_coords(time=times)


def with_dates(data: Any) -> Any:
    """Decode a result that was opened with decode_times=False, or its days would pass for years."""
    time = data.variables.get("time") if isinstance(data, xr.Dataset) else None
    if time is None or " since " not in str(time.attrs.get("units")):
        return data
    return xr.decode_cf(data, mask_and_scale=False, decode_timedelta=False)


def is_time(array: xr.DataArray, dim: Any) -> bool:
    """Whether a dimension's name, labels or attributes mark it as time."""
    if _NAMES.fullmatch(str(dim)) or dates_along(array, dim):
        return True
    coord = array.coords.variables.get(dim)
    return coord is not None and (
        coord.dtype.kind == "m"
        or coord.attrs.get("axis") == "T"
        or coord.attrs.get("standard_name") == "time"
    )


def warn_of_swept_time(name: str, array: xr.DataArray) -> None:
    """Warn of a sweep along a dimension that looks like time.

    It is no error, since a run for each year's conditions is a sound experiment too.
    """
    for dim in array.dims if "time" not in array.dims else ():
        if is_time(array, dim):
            dates = [key for key in dates_along(array, dim) if key != dim]
            swap = f".swap_dims({{{dim!r}: {dates[0]!r}}})" if dates else ""
            warn_user(
                f"{name} is swept along {dim!r}, which looks like time, so each of its values "
                "makes a separate run in which it is constant. For one run that follows the "
                "series, it needs a dimension named 'time', labelled with years or dates: "
                f"{swap}.rename({{{(dates or [str(dim)])[0]!r}: 'time'}}). If you do mean separate "
                "runs, use another name and labels that are not dates."
            )
            return
