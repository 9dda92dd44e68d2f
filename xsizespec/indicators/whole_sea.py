"""Joins the cells of a sea into one result, which the indicators read like any other."""

import json
from collections.abc import Collection
from typing import Any

import xarray as xr

from xsizespec.engine.api import AREA, BY_AREA, BY_NUMBERS, OVER_CELLS, WHOLE_SEA, Record
from xsizespec.indicators.reading import FISH
from xsizespec.indicators.selections import at_last_time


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
    values: xr.DataArray, how: Any, area: xr.DataArray, fish: xr.DataArray | None
) -> xr.DataArray | None:
    cells = [*map(str, area.dims)]
    if how == BY_AREA:
        return _mean(values, area, cells)
    if how == BY_NUMBERS and fish is not None:
        numbers = fish if "time" in values.dims else at_last_time(fish)
        if set(numbers.dims) <= set(values.dims):
            return _mean(values, area * numbers.fillna(0), cells).fillna(_mean(values, area, cells))
    if values.chunks and "time" in "".join(map(str, values.dims)):
        return None  # too much to read, merely to learn that it differs
    values = values.where(area > 0) if values.dtype.kind in "fiu" else values
    return _shared(values.compute(), cells)


def whole_sea(result: xr.Dataset, amounts: Collection[str]) -> xr.Dataset:
    """`amounts` names the indicators that add up over cells, as they may have been kept."""
    record = Record(result)
    if not (cells := record.cells):
        raise ValueError(
            "whole_sea needs a result with cells, and with the coordinate 'area' along them"
        )
    area = xr.DataArray(result[AREA].variable.fillna(0))
    by_cell = [name for name, x in result.variables.items() if not {*cells}.isdisjoint(x.dims)]
    whole, left_out = result.drop_vars(by_cell), []
    plain = {name: xr.DataArray(result.variables[name].to_base_variable()) for name in by_cell}
    fish = plain.get(FISH)
    if fish is not None and "time" in result.coords and "time" in fish.dims:
        fish = fish.assign_coords(time=result["time"].variable)
    for name in (name for name in by_cell if name in result.data_vars or "__" in str(name)):
        is_kept = name in amounts and name in record.kept.get("names", ())
        how = BY_AREA if is_kept else "__" in str(name) and plain[name].attrs.get(OVER_CELLS)
        if (values := _joined(plain[name], how, area, fish)) is None:
            left_out.append(name)
        else:
            attrs = {key: x for key, x in plain[name].attrs.items() if key != OVER_CELLS}
            dims = (dim for dim in plain[name].dims if dim not in cells)
            whole[name] = xr.Variable(values.dims, values.data, attrs).transpose(*dims, ...)
    return whole.assign_attrs({WHOLE_SEA: json.dumps(left_out)})
