"""Counts time in calendar months, which mean the same in every calendar and in plain years."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Months = NDArray[np.float64]


def is_dated(labels: Any) -> bool:
    labels = np.asarray(labels)
    return labels.dtype.kind == "M" or (
        labels.size > 0 and any(hasattr(labels.flat[i], "year") for i in (0, -1))
    )


def as_objects(labels: Any) -> list[Any]:
    """Convert dates to objects with `year`, `month` and `replace`, whichever way they are held."""
    labels = np.asarray(labels)
    if labels.dtype == object and len({getattr(x, "calendar", None) for x in labels.flat}) > 1:
        raise ValueError(
            "these times mix dates of different kinds. Before you join series, give each the same "
            "calendar, such as with xss.forcing(values, calendar='noleap')."
        )
    return list(labels if hasattr(labels.flat[0], "calendar") else pd.DatetimeIndex(labels))


def as_labels(dates: list[Any]) -> NDArray[Any]:
    """Convert dates to the kind that xarray would decode, so that the two go together."""
    usual = getattr(dates[0], "calendar", "standard") in ("standard", "proleptic_gregorian")
    if usual and all(1677 < date.year < 2262 for date in dates):
        return np.array([date.isoformat() for date in dates], dtype="datetime64[ns]")
    return np.array(dates) if hasattr(dates[0], "calendar") else pd.DatetimeIndex(dates).values


def calendar_of(labels: Any) -> str | None:
    """Name the calendar of some times. None for plain years."""
    return getattr(np.asarray(labels).flat[0], "calendar", "standard") if is_dated(labels) else None


def is_whole(numbers: Any) -> Any:
    return np.abs(numbers - np.round(numbers)) < 1e-8


def months_and_days(dates: Any) -> NDArray[np.float64]:
    """Split dates into months since the year 0, days gone by in the month, and its length."""

    def split(date: Any) -> tuple[float, float, float]:
        seconds = date.hour * 3600 + date.minute * 60 + date.second + date.microsecond / 1e6
        length = date.days_in_month if isinstance(date, pd.Timestamp) else date.daysinmonth
        return 12 * date.year + date.month - 1, date.day - 1 + seconds / 86400, length

    return np.array([split(date) for date in as_objects(dates)]).T


def to_months(labels: Any) -> Months:
    """Count months since the year 0 began. A fraction is a share of the month that it falls in."""
    if not is_dated(labels):
        return 12 * np.asarray(labels, dtype=float)
    months, days, lengths = months_and_days(labels)
    return months + days / lengths


def from_months(months: Months, calendar: str | None) -> NDArray[Any]:
    if calendar is None:
        return months / 12
    import cftime

    if months.min() < 12 and calendar in ("standard", "gregorian", "julian"):
        raise ValueError(f"the {calendar} calendar has no year {months.min() // 12:.0f}")
    # xarray knows only the classes that are named for their calendars.
    kind: Any = type(cftime.num2date(0, "days since 2000-01-01", calendar))
    dates = []
    for count in np.where(is_whole(months), np.round(months), months).tolist():
        year, month = divmod(int(count // 1), 12)
        first = kind(year, month + 1, 1)
        dates.append(first + timedelta(seconds=round(count % 1 * first.daysinmonth * 86400, 3)))
    return as_labels(dates)
