"""The `time` clock: building it, and putting forcing on it."""

from collections.abc import Mapping
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from process_library._numerics.memory import require_memory
from xsizespec.engine.inputs.notation import FORCING_TIME
from xsizespec.engine.inputs.time_axis import decoded, is_dated
from xsizespec.engine.inputs.warning import warn_user

Years = NDArray[np.float64]

# Times that differ by less, about a thirtieth of a second, are the same tick.
TOLERANCE = 1e-9


def _new_year(like: Any, year: int) -> Any:
    return like.replace(year=year, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)


def _dates(labels: Any) -> list[Any]:
    labels = np.asarray(labels)
    return list(labels if hasattr(labels.flat[0], "calendar") else pd.DatetimeIndex(labels))


def calendar(labels: Any) -> str:
    if not is_dated(labels):
        return "years"
    return f"dates of the {getattr(np.asarray(labels).flat[0], 'calendar', 'standard')} calendar"


def to_years(labels: Any, what: str) -> Years:
    """Times as years. A date is its year plus the share of that year gone by, in its calendar."""
    if np.ndim(labels) != 1 or not len(labels):
        raise ValueError(f"{what} must be a list of times")
    if is_dated(labels):
        starts = [(date, _new_year(date, date.year)) for date in _dates(labels)]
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
    example, dates = _dates(like)[0], []
    for year in years:
        start = _new_year(example, int(year // 1))
        length = (_new_year(example, start.year + 1) - start).total_seconds()
        dates.append(start + timedelta(seconds=round(year % 1 * length, 3)))
    return np.array(dates) if hasattr(example, "calendar") else pd.DatetimeIndex(dates).values


def _positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive number of years, not {value!r}")
    return float(value)


def holding(ticks: Years, times: Years) -> NDArray[np.intp]:
    """For each tick, the last of `times` at or before it; -1 if there is none."""
    return np.searchsorted(times, ticks + TOLERANCE, "right") - 1


def _off_clock(times: Years, ticks: Years) -> Years:
    inside = times[(times > ticks[0]) & (times < ticks[-1] - TOLERANCE)]
    return inside[inside - ticks[holding(inside, ticks)] > TOLERANCE]


def build_clock(
    years: Any, time: Any, save_every: Any, start: Any, forcings: Mapping[str, Any]
) -> NDArray[Any]:
    """The ticks. `start` is where an earlier result ended, and `forcings` holds time labels."""
    if time is not None:
        if years is not None or save_every != 1:
            raise ValueError("time lists every tick, so give it without years and save_every")
        time = decoded("time", time)
        if len(to_years(time, "time")) < 2:
            raise ValueError("time needs a start and an end")
        return np.asarray(time) if is_dated(time) else np.asarray(time, dtype=float)
    series = [to_years(labels, f"the time of {name}") for name, labels in forcings.items()]
    like = start if start is not None else next(iter(forcings.values()), [0.0])
    for name, labels in forcings.items():
        _same_calendar(name, labels, like)
    first = (
        to_years(like, "time")[0] if start is not None or not series else max(s[0] for s in series)
    )
    if years is None:
        if not series or max(s[-1] for s in series) <= first:
            return np.asarray(like)[:1]  # enough for a steady state; `run` asks for more
        years = max(s[-1] for s in series) - first
    years, save_every = _positive("years", years), _positive("save_every", save_every)
    require_memory(
        years / save_every * 64, f"a clock of {years / save_every:.3g} ticks", "Raise save_every."
    )
    count = max(1, int(np.ceil(years / save_every - TOLERANCE / save_every)))
    ticks = np.append(first + save_every * np.arange(count), first + years)
    ticks = _with_times(ticks, series)
    return to_dates(ticks, like) if is_dated(like) else ticks


def _with_times(ticks: Years, series: list[Years]) -> Years:
    for times in series:
        if (between := _off_clock(times, ticks)).size:
            ticks = np.union1d(ticks, between)
    return ticks


def forcing_clock(saved: NDArray[Any], forcings: Mapping[str, Any]) -> NDArray[Any]:
    """The saved times, and those of the forcings between them. It is `saved` if there are none."""
    for name, labels in forcings.items():
        _same_calendar(name, labels, saved)
    if not forcings:
        return saved
    series = [to_years(labels, f"the time of {name}") for name, labels in forcings.items()]
    ticks = _with_times(to_years(saved, "time"), series)
    if len(ticks) == len(saved):
        return saved
    return to_dates(ticks, saved) if is_dated(saved) else ticks


def at_saved_times(result: xr.Dataset) -> xr.Dataset:
    """A result with its forcings on `time`, as if it had been saved at every tick and selected."""
    if FORCING_TIME not in result.dims or "time" not in result.coords:
        return result
    time = result.variables["time"]
    times = to_years(result.variables[FORCING_TIME].values, FORCING_TIME)
    # One by one, as a selection of times may be in any order.
    labels = time.values.reshape(-1, 1)
    rows = holding(np.array([to_years(label, "time")[0] for label in labels]), times)
    if (rows < 0).any():
        raise ValueError(f"this result's {FORCING_TIME} begins after its time does")
    picked = xr.Variable(time.dims, rows.reshape(time.shape))
    return result.drop_vars(FORCING_TIME).isel({FORCING_TIME: picked})


def _same_calendar(name: str, labels: Any, clock: Any) -> None:
    if calendar(labels) != calendar(clock):
        raise ValueError(
            f"{name} is labelled in {calendar(labels)}, but the clock in {calendar(clock)}"
        )


def _ends_early(times: Years, end: float) -> bool:
    """Whether a record, as opposed to a short schedule of changes, stops well before `end`."""
    if len(times) < 4 or end <= times[-1]:
        return False
    steps = np.diff(times)
    step = np.median(steps)
    regular = np.mean(np.abs(steps / step - 1) < 0.15) >= 0.8  # months differ, and some are lost
    long = len(times) >= 6 or step < 0.9
    return bool(regular and long and end - times[-1] > 2.2 * max(step, steps[-1]))


def on_clock(
    name: str, forcing: xr.DataArray, clock: NDArray[Any], saved: NDArray[Any]
) -> xr.DataArray:
    """A forcing at every tick. Each of its values holds until the next.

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
    ticks, times = to_years(clock, "time"), to_years(labels, f"the time of {name}")
    rows = holding(ticks, times)
    if rows[0] < 0:
        raise ValueError(f"{name} starts at {labels[0]}, after the run does ({clock[0]})")
    if len(times) > 1 and ticks[0] >= times[-1] + (times[-1] - times[-2]) - TOLERANCE:
        raise ValueError(f"{name} ends at {labels[-1]}, before the run starts ({clock[0]})")
    if _ends_early(times, ticks[-1]):
        warn_user(
            f"{name} ends at {labels[-1]}, so its last value is held for the last "
            f"{ticks[-1] - times[-1]:.3g} years of the run. Shorten the run or extend the series. "
            "If you mean that value to hold, repeat it at the time when the run ends."
        )
    bare = forcing.drop_vars([key for key, coord in forcing.coords.items() if "time" in coord.dims])
    return bare if np.array_equal(rows, np.arange(len(times))) else bare.isel(time=rows)
