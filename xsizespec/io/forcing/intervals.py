"""From the stamps of a series to the interval that each of its values stands for."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from process_library._numerics.memory import require_memory
from xsizespec.cf.calendars import (
    Months,
    as_labels,
    as_objects,
    calendar_of,
    from_months,
    is_dated,
    is_whole,
    to_months,
)
from xsizespec.io.forcing.stamps import Stamps

PLACES = {"start": 0.0, "middle": 0.5, "end": 1.0}  # of a stamp in its interval
_DAY = 1 / 28 + 1e-6  # in months, at most


class Intervals(NamedTuple):
    """Intervals that follow each other without a break."""

    edges: Months
    rows: NDArray[np.intp]  # of the series, or -1 where it has none
    calendar: str | None

    @property
    def middles(self) -> NDArray[np.float64]:
        """The middles, on a scale to interpolate on: months, or seconds for shorter steps."""
        edges = self.edges
        if self.calendar and not is_whole(edges).all():
            dates = as_objects(from_months(edges, self.calendar))
            edges = np.array([(date - dates[0]).total_seconds() for date in dates])
        return (edges[1:] + edges[:-1]) / 2


def _by_months(months: Months, dated: bool, place: str | None) -> tuple[Months, Months] | None:
    """Find the intervals of a series that moves by whole months, such as an annual one."""
    apart = np.diff(months)
    if (np.abs(apart - np.round(apart)) > 0.15).any() or (apart < 0.5).any():
        return None
    step = round(np.sort(apart)[(len(apart) - 1) // 2]) if len(apart) else 1
    step = int(np.gcd.reduce([step, *np.round(apart).astype(int)]))
    share, nearest = months % 1, np.round(months)
    if dated:
        at_start, at_end = (share < _DAY / 1.2).all(), (share > 1 - _DAY).all()
        if np.ptp(share) > 0.2:  # every 30 days, which drifts through the months
            return None
    else:  # decimal years are often rounded
        at_start, at_end = (np.abs(months - nearest) < 0.1).all(), np.False_
        if not (at_start or (np.abs(share - 0.5) < 0.1).all()):
            return None
    mid_year = step == 12 and (np.abs(months % 12 - 6) < 0.6).all()
    if place is not None:
        starts = np.round(months - PLACES[place] * step)
        if place != "middle" and not (at_start or at_end):
            return None
    elif at_end or (at_start and not mid_year):
        starts = nearest - step * at_end
    elif step in (1, 12):
        starts = months // step * step
    else:
        starts = np.round(months[0] - step / 2) + np.append(0, np.round(apart).cumsum())
    return starts, starts + step


def _by_steps(labels: NDArray[Any], place: str | None) -> tuple[Months, Months]:
    """Find the intervals of a daily, weekly or uneven series."""
    dated = is_dated(labels)
    times = np.array(as_objects(labels), dtype=object) if dated else labels.astype(float)
    apart = np.diff(times)
    step = np.sort(apart)[(len(apart) - 1) // 2]
    at_noon = dated and step.total_seconds() % 172800 == 86400 and all(t.hour == 12 for t in times)
    starts = times - step * PLACES[place or ("middle" if at_noon else "start")]
    ends = np.append(
        np.where(apart / step > 1.5, starts[:-1] + step, starts[1:]), starts[-1] + step
    )
    first, last = (to_months(as_labels(list(t)) if dated else t) for t in (starts, ends))
    return first, last


def _from_bounds(bounds: NDArray[Any]) -> tuple[Months, Months]:
    starts, ends = to_months(bounds[:, 0]), to_months(bounds[:, 1])
    # Some files end a month on its last day, or at its last second.
    if is_dated(bounds) and is_whole(starts).all() and (ends % 1 > 1 - _DAY).all():
        ends = np.round(ends)
    return starts, ends


def intervals(what: str, stamps: Stamps, place: str | None) -> Intervals:
    months, calendar = to_months(stamps.labels), calendar_of(stamps.labels)
    rows = np.argsort(months, kind="stable")
    months, labels = months[rows], stamps.labels[rows]
    if (twice := np.diff(months) < 1e-8).any():
        raise ValueError(f"{what} has more than one value at {labels[1:][twice][0]}")
    if stamps.bounds is not None:
        starts, ends = _from_bounds(stamps.bounds[rows])
    elif len(months) == 1 and not (calendar and abs(months[0] % 1 - 0.5) < 0.1 and not place):
        raise ValueError(
            f"{what} has one time, so the length of its interval is not known. Pass the whole "
            "Dataset if that has time bounds, or select the time to make it a constant."
        )
    else:
        starts, ends = _by_months(months, bool(calendar), place) or _by_steps(labels, place)
    # Bounds in single precision, or that stop a second short, still meet.
    breaks = (starts[1:] - ends[:-1]) / (ends - starts)[:-1] if (ends > starts).all() else None
    if breaks is None or (breaks < -0.01).any():
        raise ValueError(
            f"the time bounds of {what} are empty or overlap. To go by its stamps alone, say "
            "where they lie in their intervals, such as stamps='middle'."
        )
    counts = np.append(np.where(breaks > 0.01, np.maximum(np.round(breaks), 1), 0), 0).astype(int)
    require_memory(counts.sum() * 64.0, f"the gaps in {what}", "Check its times.")
    edges, taken = [], []
    for i, count in enumerate(counts):
        edges += [starts[i], *(_parts(ends[i], starts[i + 1], count, calendar) if count else ())]
        taken += [rows[i], *[-1] * count]
    return Intervals(np.array([*edges, ends[-1]]), np.array(taken), calendar)


def _parts(start: float, end: float, count: int, calendar: str | None) -> Months:
    """The starts of the intervals that are missing between two times."""
    months = np.linspace(start, end, count, endpoint=False)
    if calendar is None or is_whole(months).all():
        return months
    first, last = as_objects(from_months(np.array([start, end]), calendar))
    return to_months(as_labels([first + (last - first) * i / count for i in range(count)]))
