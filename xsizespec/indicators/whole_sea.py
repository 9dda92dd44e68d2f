"""Joins the cells of a sea into one result, which the indicators read like any other."""

import json
from collections.abc import Collection
from typing import Any

import xarray as xr

from xsizespec._messages import listed, warn_user
from xsizespec.engine.api import AREA, BY_AREA, BY_NUMBERS, OVER_CELLS, SAVED_AT, WHOLE_SEA, Record
from xsizespec.indicators.reading import FISH
from xsizespec.indicators.selections import at_last_time

_TEXT = ("reason", "status")  # a join or a mask may have spread them over the cells


def _mean(values: xr.DataArray, weights: xr.DataArray, cells: list[str]) -> xr.DataArray:
    total = (weights * values.notnull()).sum(cells)
    return (values * weights).sum(cells) / total.where(total > 0)


def _shared(values: xr.DataArray, cells: list[str]) -> xr.DataArray | None:
    """The value that all cells have, or None if they differ."""
    if values.dtype.kind == "f":
        first = values.max(cells)
    else:
        first = values.isel(dict.fromkeys(cells, 0), drop=True, missing_dims="ignore")
    return first if ((values == first) | values.isnull()).all() else None


def _joined(
    values: xr.DataArray, how: Any, area: xr.DataArray, fish: xr.DataArray | None, cells: list[str]
) -> xr.DataArray | None:
    if how == BY_AREA:
        return _mean(values, area, cells)
    is_timed = "time" in "".join(map(str, values.dims))
    is_table = not (is_timed or SAVED_AT in values.attrs)
    by_numbers = None
    if how == BY_NUMBERS and fish is not None and ("time" in fish.dims or not is_timed):
        # A table that differs by cell has another mean at each time, as the fish have moved.
        numbers = (fish if is_timed or is_table else at_last_time(fish)).fillna(0)
        by_numbers = _mean(values, area * numbers, cells).fillna(_mean(values, area, cells))
        if not (is_table and "time" in fish.dims):
            return by_numbers
    if values.chunks and is_timed:
        return None  # too much to read, merely to learn that it differs
    values = values.where(area > 0) if values.dtype.kind in "fiu" else values
    shared = _shared(values.compute(), cells)
    return by_numbers if shared is None else shared


def whole_sea(result: xr.Dataset, amounts: Collection[str]) -> xr.Dataset:
    """`amounts` names the indicators that add up over cells, as they may have been kept."""
    record = Record(result)
    if not (cells := record.cells):
        raise ValueError(
            "whole_sea needs a result with cells, and with the coordinate 'area' along them"
        )
    if (others := {*result[AREA].dims} - {*cells}) and (gone := record.lost_cell_dims):
        raise ValueError(
            f"the cells lay along {gone[0]!r}, and it is not known if they now lie along "
            f"{min(map(str, others))!r}. Call whole_sea() before you rename or stack them."
        )
    area = xr.DataArray(result[AREA].variable.fillna(0))
    by_cell = [name for name, x in result.variables.items() if not {*cells}.isdisjoint(x.dims)]
    whole, left_out = result.drop_vars(by_cell), []
    plain = {name: xr.DataArray(result.variables[name].to_base_variable()) for name in by_cell}
    fish = plain.get(FISH)
    if fish is not None and "time" in result.coords and "time" in fish.dims:
        fish = fish.assign_coords(time=result["time"].variable)
    for name in (
        name for name in by_cell if name in result.data_vars or name in _TEXT or "__" in str(name)
    ):
        # Arithmetic passes attributes on to variables that the user adds.
        how = (record.is_kept or "__" in str(name)) and plain[name].attrs.get(OVER_CELLS)
        how = BY_AREA if name in amounts and name in record.kept.get("names", ()) else how
        if (values := _joined(plain[name], how, area, fish, cells)) is None:
            left_out.append(name)
        else:
            attrs = {key: x for key, x in plain[name].attrs.items() if key != OVER_CELLS}
            dims = (dim for dim in plain[name].dims if dim not in cells)
            whole[name] = xr.Variable(values.dims, values.data, attrs).transpose(..., *dims)
    if left_out and "function" in record.kept:  # no indicator will tell that they are missing
        warn_user(
            f"it is not known how to join {listed(left_out)} over the cells, so that is left out. "
            "Weight it yourself, or call whole_sea() within the keep function."
        )
    return whole.assign_attrs({WHOLE_SEA: json.dumps(left_out)})
