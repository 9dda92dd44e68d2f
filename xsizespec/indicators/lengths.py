"""Lengths, from each species' relation between length and mass."""

from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import warn_user
from xsizespec.engine.api import Record
from xsizespec.indicators.reading import TABLE, has_table, input_of, named, trait
from xsizespec.indicators.selections import require_own_traits


class _Default(float):
    """A default that can be told from the same number given on purpose."""


_CONDITION = 0.01  # g cm-3, where a model says nothing of lengths
OWN_CONDITION = _Default(_CONDITION)


def length_weight(result: xr.Dataset, of_fish: bool = True) -> tuple[Any, Any]:
    """The a and b of w = a L^b, for one variant. They may lie along species and the sweep.

    They come from the species table, from the schools' species or from a grid of lengths.
    Otherwise w = 0.01 L³. Plankton and further resources have no species to go by.
    """
    require_own_traits(result)
    if of_fish and (a := trait(result, "a")) is not None:
        return a, trait(result, "b")
    for name in ["species__a"] * of_fish + ["grid__condition"]:
        if (a := input_of(result, name)) is not None:
            return a.fillna(_CONDITION), 3.0
    return _CONDITION, 3.0


def shared_length_weight(result: xr.Dataset, condition: float) -> tuple[float, float]:
    """The a and b of an axis of lengths that all species and members share."""
    if not isinstance(condition, _Default):
        return condition, 3.0
    if has_table(result) and TABLE not in result:
        why = f"{TABLE} is not in this result"
    else:
        a, b = (np.unique(np.asarray(x)) for x in length_weight(result))
        a, b = a[~np.isnan(a)], b[~np.isnan(b)]
        if len(a) < 2 and len(b) < 2:
            return (a[0], b[0]) if len(a) and len(b) else (_CONDITION, 3.0)
        why = "the species or members differ in their length at a given mass"
    warn_user(
        f"{why}, so these lengths are by w = {_CONDITION} L³ and not by the traits a and b. Select "
        "one species first, or give condition."
    )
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
