"""Lengths, from each species' relation between length and mass."""

from typing import Any

import xarray as xr

from xsizespec.engine.api import Record
from xsizespec.indicators.reading import input_of, named, trait

_CONDITION = 0.01  # g cm-3, where a model says nothing of lengths


def length_weight(result: xr.Dataset, of_fish: bool = True) -> tuple[Any, Any]:
    """The a and b of w = a L^b, for one variant. They may lie along species and the sweep.

    They come from the species table, from the schools' species or from a grid of lengths.
    Otherwise w = 0.01 L³. Plankton and further resources have no species to go by.
    """
    if of_fish and (a := trait(result, "a")) is not None:
        return a, trait(result, "b")
    for name in ["species__a"] * of_fish + ["grid__condition"]:
        if (a := input_of(result, name)) is not None:
            return a.fillna(_CONDITION), 3.0
    return _CONDITION, 3.0


def _of_one(result: xr.Dataset) -> xr.DataArray:
    a, b = length_weight(result)
    values = (result["size"] / a) ** (1 / b)
    if "species" in result.dims and "species" not in values.dims:
        values = values.expand_dims(species=result["species"].values)
    return named(values.transpose(..., "species", "size", missing_dims="ignore"), "length", "cm")


def lengths(result: xr.Dataset) -> xr.DataArray:
    """Each species' length in each class, in cm. It may lie along the sweep, but not along time."""
    return Record(result).apply(_of_one)
