"""The clock of a fit: the setup's own, and every time at which something was observed."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from xsizespec.cf.clock import to_years
from xsizespec.engine.api import Plan
from xsizespec.fitting.series import Series

Years = NDArray[np.float64]
NEAR = 1e-6  # years, or half a minute: an observation so close to a tick was made at it


def closest(times: Years, ticks: Years) -> NDArray[np.intp]:
    return np.searchsorted((ticks[1:] + ticks[:-1]) / 2, times)


def _joined(ticks: Years, times: Years) -> Years:
    new = np.sort(times[np.abs(ticks[closest(times, ticks)] - times) > NEAR])
    return np.union1d(ticks, new[np.diff(new, prepend=-np.inf) > NEAR])


class Timeline:
    def __init__(self, plan: Plan, series: list[Series]) -> None:
        self._plan, ticks = plan, plan.clock.years
        self._own = to_years(plan.setup["time"].values, "time")
        times = np.concatenate([self._needed(one) for one in series])
        self._ticks = _joined(ticks, times)
        self.saved = np.union1d(self._own, self._ticks[closest(times, self._ticks)])
        self.saved = self._ticks[np.unique(closest(self.saved, self._ticks))]
        self.has_more = len(self.saved) > len(self._own)

    def _needed(self, series: Series) -> Years:
        times, own, name = series.times, self._own, series.name
        if (outside := times[(times < own[0] - NEAR) | (times > own[-1] + NEAR)]).size:
            raise ValueError(
                f"{name} has an observation at {outside[0]:g}, but the setup runs from "
                f"{own[0]:g} to {own[-1]:g}. Lengthen the run, or select the times within it."
            )
        if not times.size or not (series.is_total or series.interval):
            return times
        if times[0] - series.interval < own[0] - NEAR or times[0] < own[0] + NEAR:
            raise ValueError(
                f"{name} at {times[0]:g} would cover a time before the run starts. Label each "
                "total with the end of its interval, so that the catch of 1990 is at 1991."
            )
        if series.interval:
            return np.concatenate([times, times - series.interval])
        rows = closest(times, own)
        if (np.abs(own[rows] - times) > NEAR).any() or (np.diff(rows) != 1).all() and len(rows) > 1:
            raise ValueError(
                f"the times of {name} are not the setup's saved times, so say how many years each "
                "total covers: {'values': ..., 'interval': 1}"
            )
        return times

    def rows(self, series: Series) -> NDArray[np.intp]:
        """The records that a series sees: no other series' times shorten its intervals."""
        if series.interval:
            return np.arange(len(self.saved))
        return np.unique(closest(np.concatenate([self._own, series.times]), self.saved))

    def plan(self, outputs: Mapping[str, str | None]) -> Plan:
        """Make the plan of a run that saves these outputs at all those times."""
        return self._plan.rescheduled(outputs, self.saved, self._ticks)
