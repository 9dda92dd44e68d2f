"""Turns a member's records into the indicator that a series has observed."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xsizespec.fitting.series import Series
from xsizespec.fitting.timeline import Timeline, closest
from xsizespec.indicators.combined import INDICATORS
from xsizespec.indicators.ranges import Range, in_range
from xsizespec.indicators.reading import saved

Records = Mapping[str, NDArray[Any]]
_NUMBERS, _MATURE = "community__abundance", "growth__mature"


def _added(names: list[str], records: Records) -> Any:
    return sum(records[name] for name in names)


def _weighed(weights: NDArray[Any], records: Records) -> Any:
    return records[_NUMBERS] @ weights


def _spawning(mass: NDArray[Any], records: Records) -> Any:
    return (records[_NUMBERS] * records[_MATURE]) @ mass


def _shortcut(series: Series, result: xr.Dataset) -> Callable[[Records], Any] | None:
    """Compute the commonest indicators in NumPy, as xarray may take as long as the run itself."""
    name, options = series.indicator, series.options
    if series.variable:
        return partial(_added, [name])
    if name in ("catch", "interval_catch"):
        return partial(_added, series.needs(result))
    has_lengths = any(options.get(end) is not None for end in ("min_length", "max_length"))
    if name in ("biomass", "numbers") and not has_lengths:
        mass = result["size"]
        share = in_range(xr.ones_like(mass), Range(*map(options.get, ("min_mass", "max_mass"))))
        share = share.reindex_like(mass, fill_value=0.0)
        return partial(_weighed, share.values * mass.values ** (name == "biomass"))
    if name == "ssb" and _MATURE in result:
        return partial(_spawning, result["size"].values)
    return None


class Measure:
    """Computes one series. `result` is a run, and `records` its parts that differ between runs."""

    def __init__(
        self, series: Series, timeline: Timeline, result: xr.Dataset, records: Records, totals: Any
    ) -> None:
        self.series, self._rows = series, timeline.rows(series)
        self._forms = {name: result.variables[name] for name in records}
        # Outputs that add up between records must be added up again when some are left out.
        self._totals = frozenset(totals)
        self._is_all = len(self._rows) == len(timeline.saved)
        self._template = result.isel(time=self._rows)
        self._quick: Callable[[Records], Any] | None = None
        self._sums = None
        seen = self._at_own_times(records)
        like = self._indicator(seen)
        if (quick := _shortcut(series, result)) and _agrees(quick, seen, like.values):
            self._quick, self._template = quick, xr.Dataset()
        self._dims, self._shape = like.dims, like.shape
        if series.interval:
            if like.sizes.get("time") != len(timeline.saved):
                raise ValueError(f"for its 'interval', {series.name} is needed at every saved time")
            ends, starts = (closest(series.times - x, timeline.saved) for x in (0, series.interval))
            self._sums = like.get_axis_num("time"), starts, ends
            like = like.isel(time=ends)
        self.like = like.copy(data=self(records))  # with the labels of what it returns

    def _at_own_times(self, records: Records) -> Records:
        if self._is_all:
            return records
        seen, rows = dict(records), self._rows
        for name, values in records.items():
            if self._forms[name].dims[:1] == ("time",):
                seen[name] = values[rows]
                if name in self._totals:
                    seen[name][1:] = np.add.reduceat(values, rows[:-1] + 1)
        return seen

    def _indicator(self, records: Records) -> xr.DataArray:
        forms, series = self._forms, self.series
        result = self._template.assign(
            {n: xr.Variable(forms[n].dims, values, forms[n].attrs) for n, values in records.items()}
        )
        if series.variable:
            values = saved(result, series.indicator)
        elif callable(series.indicator):
            values = series.indicator(result.copy(deep=True))  # which it may then edit
        else:
            values = INDICATORS[series.indicator](result, **series.options)
        if not isinstance(values, xr.DataArray):
            raise TypeError(
                f"the indicator of {series.name} must give a DataArray, not {type(values).__name__}"
            )
        return values

    def __call__(self, records: Records) -> NDArray[np.float64]:
        seen = self._at_own_times(records)
        values = self._quick(seen) if self._quick else self._indicator(seen).transpose(*self._dims)
        if np.shape(values) != self._shape:
            raise ValueError(f"{self.series.name} differs in shape from the first run's")
        values = np.asarray(values, float)
        if self._sums:
            axis, starts, ends = self._sums
            spans = (range(a + 1, b + 1) for a, b in zip(starts, ends, strict=True))
            values = np.stack([values.take(span, axis).sum(axis) for span in spans], axis)
        return values


def _agrees(quick: Callable[[Records], Any], records: Records, values: NDArray[Any]) -> bool:
    """Whether a shortcut gives the numbers of the accessor, which defines the indicator."""
    try:
        found = quick(records)
    except (KeyError, ValueError):
        return False
    return np.shape(found) == values.shape and np.allclose(found, values, 1e-12, 0, True)
