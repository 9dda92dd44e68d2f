"""A run's clock: its ticks as years, and the calendar that they came from."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xsizespec.cf.calendars import as_objects, calendar_of, is_dated, months_and_days

Years = NDArray[np.float64]

# Times that differ by less, about a thirtieth of a second, are the same tick.
TOLERANCE = 1e-9


def _new_year(like: Any, year: int) -> Any:
    return like.replace(year=year, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)


def kind_of_time(labels: Any) -> str:
    """Say, for a message, whether times are years or dates, and of which calendar."""
    return f"dates of the {calendar_of(labels)} calendar" if is_dated(labels) else "years"


def to_years(labels: Any, what: str) -> Years:
    """Convert times to years. A date is its year plus the share of that year gone by."""
    if np.ndim(labels) != 1 or not len(labels):
        raise ValueError(f"{what} must be a list of times")
    if is_dated(labels):
        starts = [(date, _new_year(date, date.year)) for date in as_objects(labels)]
        years = np.array(
            [d.year + (d - start) / (_new_year(d, d.year + 1) - start) for d, start in starts]
        )
    elif np.asarray(labels).dtype.kind in "fiu":
        years = np.array(labels, dtype=float)
    else:
        raise ValueError(f"{what} must be years, as numbers, or dates")
    if not np.isfinite(years).all() or (np.diff(years) <= TOLERANCE).any():
        raise ValueError(f"{what} must be finite and rise from each time to the next")
    return years


def to_dates(years: Years, like: Any) -> Any:
    """Convert years to dates, of the same calendar and type as the dates in `like`."""
    example, dates = as_objects(like)[0], []
    for year in years:
        start = _new_year(example, int(year // 1))
        length = (_new_year(example, start.year + 1) - start).total_seconds()
        dates.append(start + timedelta(seconds=round(year % 1 * length, 3)))
    return np.array(dates) if hasattr(example, "calendar") else pd.DatetimeIndex(dates).values


def last_index_at_or_before(ticks: Years, times: Years) -> NDArray[np.intp]:
    """Find, for each tick, the last of `times` at or before it; -1 if there is none."""
    return np.searchsorted(times, ticks + TOLERANCE, "right") - 1


def _is_whole(numbers: Any) -> Any:
    return np.abs(numbers - np.round(numbers)) < 1e-7


def divides_a_month(dt: Any) -> bool:
    """Whether a step, or each of several, is a month divided by a whole number."""
    dt = np.asarray(dt)
    if dt.dtype.kind != "f" or not ((dt > 0) & (dt < 0.1)).all():
        return False
    return bool(_is_whole(1 / (12 * dt)).all())


@dataclass(frozen=True, eq=False)
class Clock:
    """The times at which a run loads its forcing and may save its outputs."""

    years: Years
    # The same times as dates, if they were given so. A tick from `starting_earlier` has none.
    dates: NDArray[Any] | None = None

    @classmethod
    def of(cls, labels: Any, name: str = "time") -> "Clock":
        """Make a clock from years or dates. An error calls them `name`."""
        return cls(to_years(labels, name), np.array(labels) if is_dated(labels) else None)

    def __len__(self) -> int:
        return len(self.years)

    @property
    def start(self) -> float:
        return self.years[0]

    @property
    def end(self) -> float:
        return self.years[-1]

    def starting_earlier(self, years: float) -> "Clock":
        """Add a tick so many years before the first, as for a spin-up."""
        return Clock(np.append(self.start - years, self.years), self.dates)

    def labels_at(self, years: Years) -> NDArray[Any]:
        """Label any times as this clock's are labelled. Its own ticks keep their very dates."""
        if self.dates is None:
            return years
        own = self.years[-len(self.dates) :]
        rows = last_index_at_or_before(years, own)
        return np.where(years == own[rows], self.dates[rows], to_dates(years, self.dates))

    @cached_property
    def _places_in_months(self) -> NDArray[np.float64]:
        """For each date: its month, the days gone by in that month, and their share of it."""
        months, days, lengths = months_and_days(self.dates)
        return np.array([months, days, days / lengths])

    def intervals_in_steps(self, dt: float) -> NDArray[np.float64]:
        """Measure the time from each tick to the next in steps of `dt`.

        If `dt` is an even part of a month, every calendar month counts as a twelfth of a year.
        That holds between dates on the same day, or on even parts, of their months.
        """
        steps, per_month = np.diff(self.years) / dt, 1 / (12 * dt)
        if self.dates is None or not divides_a_month(dt) or _is_whole(steps).all():
            return steps
        _, first_day, first_share = self._places_in_months[:, :-1]
        months, days, shares = np.diff(self._places_in_months)
        on_parts = _is_whole(first_share * 2 * per_month) & _is_whole(shares * per_month)
        same_day = (np.abs(days) < 1e-6) & _is_whole(first_day * 2)
        counts = np.round((months + np.where(same_day, 0, shares)) * per_month)
        dated = steps[len(self.years) - len(self.dates) :]
        np.copyto(dated, counts, where=(on_parts | same_day) & (counts > 0) & ~_is_whole(dated))
        return steps

    def longest_step(self, dt: NDArray[np.float64]) -> NDArray[np.float64]:
        """Find the longest step that a run takes with each `dt`, as steps must end on ticks.

        An even part of every month stays as it is, so that its halves are even parts too.
        """
        spans = np.unique(np.diff(self.years))
        counts = map(self.intervals_in_steps, np.unique(dt))
        fills_months = divides_a_month(dt) and all(np.allclose(n, np.round(n)) for n in counts)
        if fills_months or not len(spans):
            return dt
        return (spans / np.maximum(np.ceil((spans - TOLERANCE) / dt[..., None]), 1)).max(axis=-1)
