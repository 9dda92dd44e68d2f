"""Finds the columns of a table that tell the time, and reads the dates in them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xsizespec._messages import nearest, warn_user
from xsizespec.cf.calendars import is_dated
from xsizespec.cf.time_axis import is_time
from xsizespec.cf.units import same_units
from xsizespec.io.tables._records import heading
from xsizespec.io.tables._schema import is_unit

YEAR = frozenset(["year", "years", "yr", "time", "année", "año", "ano", "anno", "år", "jahr"])
DATE = frozenset(["date", "dates", "datum", "fecha", "dato"])
_PARTS = frozenset(["day", "days", "week", "weeks", "doy", "dayofyear"])
_MONTHS = frozenset(["month", "months", "mon", "mth", "monat", "mois", "mes"])
_IN_FULL = "january february march april may june july august september october november december"
_MONTH_NAMES = {name[:n]: k for k, name in enumerate(_IN_FULL.split(), 1) for n in (3, 4, None)}
_QUARTERS = frozenset(["quarter", "qtr", "quartal", "trimestre"])
_ROW_NAMES = re.compile(r"(?i)|x|\.\.\.1|unnamed: \d+|v1|index|level_0|id|no|nr|row[._]?(names?)?")
_CALENDAR = 1500, 2400  # numbers in this range may be taken for years without a heading
_DAYS = ["%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"]
_DAYS += [f for m in ("%b", "%B") for f in (f"%d {m} %Y", f"%d-{m}-%Y", f"{m} %d, %Y")]
_FORMS = [day + hour for day in _DAYS for hour in ("", " %H:%M", " %H:%M:%S")]
_FORMS += ["%m/%Y", "%Y/%m", "%b %Y", "%B %Y", "%b-%Y", "%Y-%b"]


class Column(NamedTuple):
    label: Any  # "" for row names, or an index that has no name
    values: NDArray[Any]
    units: str = ""
    fault: ValueError | None = None  # why it is text, though some of it is numbers
    ends: NDArray[Any] | None = None  # if it holds the starts of periods

    @property
    def name(self) -> str:
        return heading(str(self.label))[0]

    @property
    def stated_units(self) -> str:
        """Those in a row of units, or else in brackets after the heading."""
        bracketed = heading(str(self.label))[1]
        return self.units or bracketed * bool(bracketed and same_units(bracketed, f"1 {bracketed}"))

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "fiub"

    @property
    def is_row_names(self) -> bool:
        return bool(_ROW_NAMES.fullmatch(str(self.label)))

    @property
    def counts_rows(self) -> bool:
        if not (self.is_row_names and self.is_numeric):
            return False
        if self.label != "":  # "index" may well be a survey's
            return self.values[0] in (0, 1) and bool((np.diff(self.values) == 1).all())
        return not (self.values % 1).any() and len(set(self.values)) == len(self.values)


def _readings(texts: NDArray[Any]) -> list[pd.DatetimeIndex]:
    """Each different way in which all these texts can be dates."""
    if not all(isinstance(x, str) and re.search(r"\d{4}", x) for x in texts):
        return []
    # The clock on the wall counts, whatever its offset from Greenwich.
    texts = np.array([re.sub(r"(?<=:\d\d)[+-]\d\d:?\d\d$", "", x) for x in texts], object)
    found: list[pd.DatetimeIndex] = []
    for form in ["ISO8601", *_FORMS]:
        with suppress(ValueError):
            dates = pd.to_datetime(texts, format=form).tz_localize(None)
            found += [] if any(dates.equals(other) for other in found) else [dates]
    return [dates for dates in found if _is_monthly(dates)] or found


def _is_monthly(dates: pd.DatetimeIndex) -> bool:
    """Whether these go on month by month, or quarter by quarter, into a further year."""
    steps = set(np.diff(np.unique(12 * dates.year + dates.month)))
    return steps in ({1}, {3}) and dates.day.nunique() == 1 and dates.year.nunique() > 1


def _hides_months(years: NDArray[Any]) -> bool:
    """Whether numbers such as 2000.01 to 2000.12 stand for months."""
    parts = np.unique(np.round(100 * (years % 1), 6))
    return len(parts) > 2 and bool(np.isin(parts, np.arange(1, 13)).all())


def _is_season(text: Any) -> bool:
    found = re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", str(text))
    return bool(found and (int(found[1]) + 1) % 100 == int(found[2]))


def _names_months(column: Column) -> bool:
    return not column.is_numeric and all(str(x).lower() in _MONTH_NAMES for x in column.values)


def _month_numbers(column: Column) -> Column:
    """Number the months that are given by name, or as the quarters that they begin."""
    given = [str(x).lower() for x in column.values]
    if _names_months(column):
        return Column("month", np.array([_MONTH_NAMES[x] for x in given]))
    if column.name in _QUARTERS and all(re.fullmatch(r"q?[1-4](\.0)?", x) for x in given):
        return Column("month", np.array([3 * int(x.lstrip("q")[0]) - 2 for x in given]))
    return column._replace(label="month") if column.name in _MONTHS - {"months"} else column


def like_calendar(values: NDArray[Any]) -> bool:
    """Whether these are dates, or numbers that can only be calendar years."""
    values = values[~pd.isnull(values)]
    if values.dtype.kind in "fiu":
        return bool(values.size) and _CALENDAR[0] <= values.min() and values.max() <= _CALENDAR[1]
    values = values[values != ""] if values.dtype.kind in "OU" else values
    return bool(values.size) and bool(is_dated(values) or _readings(values))


def checked(column: Column, origin: str) -> Column:
    """Turn text into dates, and refuse numbers that cannot be years."""
    values, place = column.values, f"{origin}, column {column.label or 'without a heading'!r}"
    if column.fault:
        raise column.fault
    if column.is_numeric:
        unit = heading(str(column.label))[1] or column.units
        if column.name in YEAR and not is_unit(unit, "yr"):
            raise ValueError(f"{place}: times must be in years, not in {unit!r}.")
        finite = values[np.isfinite(values)]
        if finite.size and finite.min() > 1e5 and not (values % 1).any():
            for form in ("%Y%m", "%Y%m%d"):
                with suppress(ValueError):
                    dates = pd.to_datetime(values.astype(int).astype(str), format=form)
                    return column._replace(values=dates.to_numpy())
        if like_calendar(finite) and _hides_months(finite):
            raise ValueError(f"{place}: {finite[0]} seems to be a year and a month. Write 2000-01.")
        is_date = column.name in DATE and not like_calendar(values)
        if finite.size and (finite.min() > 3000 or is_date):
            raise ValueError(
                f"{place}: {finite[0]:.10g} is no year. If these are a spreadsheet's or R's day "
                "numbers, format them as dates, such as 2000-01-31, and save the table again."
            )
    elif isinstance(values[0], str):
        if all(map(_is_season, values)):
            raise ValueError(
                f"{place}: {values[0]!r} seems to be a season. Give the date on which each begins."
            )
        if not (found := _readings(values)):
            odd = next((x for x in values if not _readings(np.array([x], object))), values[0])
            raise ValueError(f"{place}: {odd!r} is no year or date. Write dates as 2000-01-31.")
        if len(found) > 1:
            k = int(np.argmax(found[0] != found[1]))
            raise ValueError(
                f"{place}: {values[k]!r} may be {found[0][k]:%Y-%m-%d} or {found[1][k]:%Y-%m-%d}. "
                "Write the dates in that way."
            )
        return column._replace(values=found[0].to_numpy())
    return column


def _by_heading(columns: Sequence[Column]) -> list[int]:
    found = [
        j
        for j, column in enumerate(columns)
        if column.name in YEAR | DATE | _MONTHS | _QUARTERS
        or (column.label != "t" and is_time(xr.DataArray(dims=()), column.label))
        or (not column.is_numeric and is_dated(column.values))
        or _names_months(column)
    ]
    others = [j for j in found if columns[j].name not in _PARTS]
    # Beside years alone, "days" is an amount, such as of days at sea.
    only_years = all(columns[j].is_numeric and columns[j].name in YEAR for j in others)
    return others if others and only_years else found


def _by_content(columns: Sequence[Column]) -> int | None:
    """Look for years under a heading such as "survey.year", for dates, and then at the ends."""
    named = [j for j, c in enumerate(columns) if (YEAR | DATE) & set(re.split(r"[\W_]", c.name))]
    for j in [*named, *(j for j, column in enumerate(columns) if not column.is_numeric)]:
        if like_calendar(columns[j].values):
            return j
    first = next((j for j, column in enumerate(columns) if not column.is_row_names), 0)
    for j in (j for j, c in enumerate(columns) if c.is_numeric and (j <= first or c.label == "")):
        found = np.unique(columns[j].values)
        # A long table has rows with such numbers too, and a catch in tonnes may be as large.
        is_like = len(found) <= 300 if columns[j].is_row_names else (np.diff(found) <= 10).all()
        if is_like and like_calendar(found):
            return j
    return None


def _check_first(columns: Sequence[Column], origin: str, is_index: bool, any_heading: bool) -> None:
    """Accept a first column of other years, unless it may be the rows' numbers or the values."""
    first = columns[0]
    is_whole = first.is_numeric and not (first.values % 1).any()
    is_marked = first.is_row_names or first.label == "t"
    if not first.is_numeric or not (is_marked or (any_heading and (is_index or is_whole))):
        names = [column.label for column in columns if column.label != ""]
        raise ValueError(
            f"{origin}: none of the columns {names} looks like time, so the first column must be "
            "the years. If it is, call it 'year'."
        )
    may_count = is_whole and not (is_index and first.values.dtype.kind == "f")
    if first.is_row_names and may_count and first.values.min() <= 3000:
        steps = np.diff(first.values)
        advice = "If these are years, call them 'year', as with .rename_axis('year') in pandas."
        if not steps.size or (steps <= 1).any():
            raise ValueError(
                f"{origin}: no column looks like time, and its index or first column only counts "
                f"its rows. Pass the whole table, with its years. {advice}"
            )
        warn_user(f"{origin}: its rows' labels are read as years, but may count rows. {advice}")


def time_columns(
    columns: Sequence[Column],
    origin: str,
    time: str | None = None,
    has_index: bool = False,
    any_heading: bool = False,
) -> dict[int, Column]:
    """The columns that tell the time, by position. One that was found by its content is renamed.

    `has_index` says that the first column is a DataFrame's index. With `any_heading`, the first
    column is the last resort, whatever it is called.
    """
    found = {j: _month_numbers(columns[j]) for j in _by_heading(columns)}
    labels = [str(column.label) for column in columns]
    if time in labels:
        return found | {(j := labels.index(time)): checked(columns[j], origin)}
    if time is not None and (time != "time" or labels[0]):
        raise ValueError(f"{origin} has no column {time!r} to be its time.{nearest(time, labels)}")
    for j, column in found.items():
        if not column.is_numeric and like_calendar(column.values):
            return {j: checked(column, origin)} | {k: c for k, c in found.items() if k != j}
    if any(column.name not in _MONTHS | _PARTS for column in found.values()):
        return {j: checked(column, origin) for j, column in found.items()}
    if (at := 0 if time else _by_content(columns)) is None:
        if found:
            return found  # a climatology
        _check_first(columns, origin, has_index, any_heading)
    column = checked(columns[at or 0], origin)
    label = "year" if found and column.is_numeric else "time"
    return {at or 0: column._replace(label=label)} | found
