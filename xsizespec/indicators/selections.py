"""Tells what a selection or a reduction has done to a result, where indicators depend on it."""

import numpy as np
import xarray as xr

from xsizespec._messages import warn_user
from xsizespec.cf.clock import TOLERANCE, to_years
from xsizespec.engine.api import Record

_GEAR_PARTS = {
    "fishing__catch": "fishing__gear_catch",
    "fishing__interval_catch": "fishing__interval_gear_catch",
}


def latest(data: xr.Dataset | xr.DataArray) -> int:
    """Find the place of the latest time, in whatever order the times are."""
    return int(np.argsort(np.atleast_1d(data["time"].values), kind="stable")[-1])


def at_last_time(values: xr.DataArray) -> xr.DataArray:
    return values.isel(time=latest(values), drop=True) if "time" in values.dims else values


def constant(values: xr.DataArray) -> xr.DataArray:
    """Take `time` from a variable that a run never changes, and that a join or a mask gave one."""
    if "time" not in values.dims:
        return values
    highest = values.max("time")
    if not values.chunks and (values < highest).any():
        raise ValueError(
            f"{values.name} changes with time, as in a join of runs. Select the times of one run."
        )
    return highest.assign_attrs(values.attrs)


def require_end(result: xr.Dataset, name: str) -> None:
    """Refuse to give what was saved only at the end of a run for any other time."""
    end = Record(result).saved_at(name)
    if end is None or "time" not in result.coords:
        return
    last = to_years(np.unique(result["time"].values), "time")[-1]
    if "time" in result[name].dims or abs(last - end) > TOLERANCE:
        raise ValueError(
            f"{name} was saved only at the end of its run, and so does not fit this result's "
            f"times. Take the indicator first, or add {name!r} to outputs in create_setup."
        )


def require_one_grid(result: xr.Dataset) -> None:
    width = result.variables.get("width")
    if width is None and "edge" in result.dims and "size" not in result.coords:
        raise ValueError("this needs the size classes. Take the indicator before reducing them.")
    if width is not None and (width.ndim > 1 or np.isnan(width.values).any()):
        raise ValueError(
            "this result was joined from runs with different size classes. Take the indicator of "
            "each, and join those."
        )


def require_own_traits(result: xr.Dataset) -> None:
    """Refuse a result whose traits and rates per fish were added up or otherwise mixed."""
    record = Record(result)
    how = record.how_it_was_computed()
    species = record.axis("species")
    held = result.get("community__abundance", result.get("species__table"))
    if len(species.get("labels", ())) > 1 and held is not None and "species" not in held.coords:
        values = result.get(species.get("input"))
        if values is None or "species" in values.dims:
            how = "without the label 'species'"
        elif not np.isin(values.fillna(species["values"][0]), species["values"]).all():
            how = "reduced over species"
    if how:
        raise ValueError(
            f"this needs each species' own traits and rates, and the result is {how}. Take the "
            "indicator first, and then compute with that."
        )


def warn_of_statistic(record: Record, indicator: str) -> None:
    if statistic := record.statistic():
        warn_user(
            f"this result holds the {statistic} of each cell, and the {indicator} of those need "
            f"not be the {statistic} of {indicator}. Take result.sizespec.{indicator}() first, and "
            f"then its {statistic}."
        )


def has_fewer_gears(result: xr.Dataset) -> bool:
    """Whether some of the run's gears were selected."""
    gears = set(Record(result).axis("gear").get("labels", ()))
    held = result.get("fishing__gear_catch", result)
    if any("gear" in result[total].dims for total in _GEAR_PARTS if total in result):
        raise ValueError(
            "the gears of this result were masked, and its total catch still has them all. Select "
            "them with sel, or pass by_gear=True."
        )
    if not gears or (held is result and "gear" not in result.coords):
        return False
    labels = set(np.atleast_1d(held.coords.get("gear", [])))
    if len(gears) == 1 and not labels:
        return False
    return not gears <= labels or _misses_gears_of_a_join(result)


def _misses_gears_of_a_join(result: xr.Dataset) -> bool:
    """Whether the gears add up to less than the total, as the record lacks a later result's."""
    record, status = Record(result), result.get("status")
    if status is None or status.dtype.kind == "f" or record.lost_sweep_dims:
        return False  # a statistic of the parts need not add up
    for total, parts in _GEAR_PARTS.items():
        if total in result and parts in result and record.saved_at(total) == record.saved_at(parts):
            if result[parts].chunks and set(status.dims) <= set(record.sweep):
                return False  # nothing suggests a join, so the store is not read for this
            by_gear = result[parts]
            summed = by_gear.sum("gear", min_count=1) if "gear" in by_gear.dims else by_gear
            is_short = (summed < (1 - 1e-6) * result[total]).any()
            return bool(is_short and record.formula("fishing", "catch"))
    return False
