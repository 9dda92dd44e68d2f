"""Chooses the ticks of a run's clock, and puts forcing on them."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from process_library._numerics.memory import require_memory
from xsizespec._messages import warn_user
from xsizespec.cf.calendars import calendar_of, from_months, is_dated, is_whole, to_months
from xsizespec.cf.clock import (
    TOLERANCE,
    Years,
    divides_a_month,
    kind_of_time,
    last_index_at_or_before,
    to_dates,
    to_years,
)
from xsizespec.cf.time_axis import TIME_END, decoded


def _positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive number of years, not {value!r}")
    return float(value)


def _off_clock(times: Years, ticks: Years) -> Years:
    inside = times[(times > ticks[0]) & (times < ticks[-1] - TOLERANCE)]
    return inside[inside - ticks[last_index_at_or_before(inside, ticks)] > TOLERANCE]


def _years_on(clock: Any, labels: Any, what: str) -> Years:
    """Convert times to years of a clock's calendar, keeping the start of a month at its start."""
    years = to_years(labels, what)
    if calendar_of(labels) == calendar_of(clock):
        return years
    months = to_months(labels)
    if is_dated(labels) and not is_whole(months).all():
        raise ValueError(
            f"{what} is in {kind_of_time(labels)}, but the clock in {kind_of_time(clock)}. "
            f"Convert it with xss.forcing(values, calendar={calendar_of(clock)!r})."
        )
    if (moved := is_whole(months) & ~is_whole(months / 12) & (months >= 12)).any():
        years[moved] = to_years(from_months(months[moved], calendar_of(clock)), what)
    return years


def _span_of_forcing(name: str, time: xr.DataArray, clock: Any) -> tuple[Years, float | None]:
    """When a forcing's values begin to hold, and when the last one stops, if it says so."""
    times = _years_on(clock, time.values, f"the time of {name}")
    if TIME_END not in time.coords or time[TIME_END].dims != ("time",):
        return times, None
    labels = decoded(f"the {TIME_END} of {name}", time[TIME_END])
    ends = _years_on(clock, labels, f"the {TIME_END} of {name}")
    wrong = np.append(np.abs(ends[:-1] - times[1:]) > TOLERANCE, ends[-1] <= times[-1])
    if wrong.any():
        raise ValueError(
            f"the value of {name} at {time.values[wrong][0]} ends at {labels[wrong][0]}, which "
            "is not when the next begins. Fill a gap with xss.forcing(values, fill=...), or use "
            f".drop_vars({TIME_END!r}) to let each value hold until the next."
        )
    return times, ends[-1]


def _listed_clock(time: Any, dated: list[Any]) -> NDArray[Any]:
    time = decoded("time", time)
    if len(years := to_years(time, "time")) < 2:
        raise ValueError("time needs a start and an end")
    if is_dated(time) or not dated:
        return np.asarray(time) if is_dated(time) else years
    if years[0] < max(to_years(labels[:1], "time")[0] for labels in dated) - 1:
        raise ValueError(
            f"time starts in the year {years[0]:g}, before the forcing's dates do. Give calendar "
            "years or dates."
        )
    return to_dates(_years_on(dated[0], years, "time"), dated[0])


def _first_tick(start: Any, like: Any, begins: float | None, end: float) -> float:
    if start is None:
        return begins or 0.0
    reached = to_years(start, "time")[0]
    if is_dated(start) or not is_dated(like):
        return reached
    # A spin-up without dates leads up to the forcing, however long it was.
    assert begins is not None
    if begins + TOLERANCE < reached < end - TOLERANCE:
        raise ValueError(
            f"initial ends at {reached:g}, which may be its length or a year within the forcing. "
            "To start with the forcing, pass initial.isel(time=-1, drop=True). To go on from that "
            "year, list the times in time=."
        )
    return begins


def _times_after(first: float, spans: Years, unit: float, like: Any) -> Years:
    """Count times on from `first`: in calendar months if `unit` is months, or a part of one."""
    if like is None or not (is_whole(12 * unit) or is_whole(1 / (12 * unit))):
        return first + spans
    months = to_months(to_dates(np.array([first]), like)) + 12 * spans
    return to_years(from_months(months, calendar_of(like)), "time")


def _steps_by_months(dt: Any, dated: list[Any]) -> bool:
    """Whether both the step and the forcings go by months, which a stray tick would split."""
    if not divides_a_month(dt):
        return False
    apart = [np.diff(to_months(labels)) for labels in dated]
    return all(((np.abs(d - np.round(d)) < 0.15) & (d > 0.5)).all() for d in apart)


def build_clock(
    years: Any,
    time: Any,
    save_every: Any,
    start: Any,
    forcings: Mapping[str, xr.DataArray],
    dt: Any = None,
) -> NDArray[Any]:
    """Choose the ticks. `start` is where an earlier result ended; `forcings` holds their `time`."""
    dated = [labels.values for labels in forcings.values() if is_dated(labels.values)]
    if len(set(map(calendar_of, dated))) > 1:  # the first gives the clock its calendar
        dated.sort(key=lambda x: (is_whole(to_months(x)).all(), calendar_of(x) != "standard"))
    if time is not None:
        if years is not None or save_every != 1:
            raise ValueError("time lists every tick, so give it without years and save_every")
        return _listed_clock(time, dated)
    like = start if start is not None and (is_dated(start) or not dated) else [*dated, [0.0]][0]
    read = [_span_of_forcing(name, labels, like) for name, labels in forcings.items()]
    series = [times for times, _ in read]
    last = max((times[-1] if end is None else end for times, end in read), default=-np.inf)
    first = _first_tick(start, like, max((times[0] for times in series), default=None), last)
    # A schedule from the year 0 says only that its first value has always held.
    begins = {name: times[0] for name, times in zip(forcings, series, strict=True) if times[0]}
    if start is None and first - min(begins.values(), default=first) > 1 - TOLERANCE:
        early, late = (pick(begins, key=begins.__getitem__) for pick in (min, max))
        warn_user(
            f"the run starts in {first:g}, when {late} does, and leaves out the years of {early} "
            f"from {begins[early]:g}. Give {late} values for those years, or else select from "
            f"{early} the years that you mean."
        )
    if years is None and last <= first:  # enough for a steady state; `run` asks for more
        return to_dates(np.array([first]), like) if is_dated(like) else np.array([first])
    # Decimal years stay the rule for series that are given as they are, whose results would shift.
    prepared = any(end is not None for _, end in read)
    monthly = like if is_dated(like) and (prepared or _steps_by_months(dt, dated)) else None
    span = last - first if years is None else _positive("years", years)
    save_every = _positive("save_every", save_every)
    require_memory(
        span / save_every * 64, f"a clock of {span / save_every:.3g} ticks", "Raise save_every."
    )
    count = max(1, int(np.ceil(span / save_every - TOLERANCE / save_every)))
    stop = _times_after(first, np.array([span]), span, None if years is None else monthly)
    ticks = first + save_every * np.arange(count)
    if monthly is not None:
        spare = int(0.02 / save_every) + 1  # short months hold more ticks than their share
        ticks = _times_after(first, save_every * np.arange(count + spare), save_every, monthly)
        ticks = ticks[: max(1, int((ticks < stop - TOLERANCE).sum()))]
    ticks = _with_times(np.append(ticks, stop), series)
    return to_dates(ticks, like) if is_dated(like) else ticks


def _with_times(ticks: Years, series: list[Years]) -> Years:
    for times in series:
        if (between := _off_clock(times, ticks)).size:
            ticks = np.union1d(ticks, between)
    return ticks


def forcing_clock(saved: NDArray[Any], forcings: Mapping[str, Any]) -> NDArray[Any]:
    """Add the forcings' times between the saved ones. It returns `saved` if there are none."""
    if not forcings:
        return saved
    series = [_span_of_forcing(name, labels, saved)[0] for name, labels in forcings.items()]
    ticks = _with_times(to_years(saved, "time"), series)
    if len(ticks) == len(saved):
        return saved
    return to_dates(ticks, saved) if is_dated(saved) else ticks


def _ends_early(times: Years, end: float) -> bool:
    """Whether a record, as opposed to a short schedule of changes, stops well before `end`."""
    if len(times) < 4 or end <= times[-1]:
        return False
    steps = np.diff(times)
    step = np.median(steps)
    regular = np.mean(np.abs(steps / step - 1) < 0.15) >= 0.8  # months differ, and some are lost
    long = len(times) >= 6 or step < 0.9
    return bool(regular and long and end - times[-1] > 2.2 * max(step, steps[-1]))


def _check_end(name: str, label: Any, end: float, ticks: Years) -> None:
    advice = "To use the series again, see repeat= and start= in xss.forcing."
    if ticks[0] >= end - TOLERANCE:
        raise ValueError(f"{name} ends at {label}, before the run starts. {advice}")
    if ticks[-1] > end + TOLERANCE:
        warn_user(
            f"{name} ends at {label}, so its last value is held for the last "
            f"{ticks[-1] - end:.3g} years of the run. {advice}"
        )


def on_clock(
    name: str, forcing: xr.DataArray, clock: NDArray[Any], saved: NDArray[Any]
) -> xr.DataArray:
    """Give a forcing a value at every tick. Each of its values holds until the next.

    One without labels has a value for each of the `saved` times.
    """
    if "time" not in forcing.coords:
        if forcing.sizes["time"] != len(saved):
            raise ValueError(
                f"{name} has {forcing.sizes['time']} values along 'time', where the clock has "
                f"{len(saved)} ticks. Give one per tick, or give it a time coordinate."
            )
        if clock is saved:
            return forcing
        forcing = forcing.assign_coords(time=saved)
    labels = forcing["time"].values
    ticks, (times, end) = to_years(clock, "time"), _span_of_forcing(name, forcing["time"], clock)
    rows = last_index_at_or_before(ticks, times)
    if rows[0] < 0:
        raise ValueError(f"{name} starts at {labels[0]}, after the run does ({clock[0]})")
    if end is not None:
        _check_end(name, forcing[TIME_END].values[-1], end, ticks)
    elif len(times) > 1 and ticks[0] >= times[-1] + (times[-1] - times[-2]) - TOLERANCE:
        raise ValueError(f"{name} ends at {labels[-1]}, before the run starts ({clock[0]})")
    elif _ends_early(times, ticks[-1]):
        warn_user(
            f"{name} ends at {labels[-1]}, so its last value is held for the last "
            f"{ticks[-1] - times[-1]:.3g} years of the run. Shorten the run or extend the series. "
            "If you mean that value to hold, repeat it at the time when the run ends."
        )
    bare = forcing.drop_vars([key for key, coord in forcing.coords.items() if "time" in coord.dims])
    return bare if np.array_equal(rows, np.arange(len(times))) else bare.isel(time=rows)
