"""Applies a function of one model's result to each variant, and joins what it returns."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from xsizespec.engine.errors import NotSaved
from xsizespec.engine.results.misfits import Misfit, of_other_models
from xsizespec.engine.results.variants import (
    VARIANT,
    common_attrs,
    common_dims,
    differences_of,
    places,
    variant_at,
)


def names_its_variants(result: xr.Dataset) -> bool:
    """Whether it tells which variant each member is. If not, only what all share is known."""
    known = differences_of(result)
    names = result[VARIANT].values.ravel() if VARIANT in result else ()
    for name in names:
        if isinstance(name, str) and name not in known:
            raise of_other_models(f"variant {name}", has_it=False)
    is_named = [name in known for name in names]
    if any(is_named) and not all(is_named) and "status" in result:
        # A mask leaves no status. A reduction by groups does, and names only groups of one.
        unnamed = result[VARIANT].copy(data=~np.reshape(is_named, result[VARIANT].shape))
        return not (unnamed & result["status"].notnull()).any()
    return any(is_named)


def over_variants(result: xr.Dataset, of: Callable[[xr.Dataset], Any]) -> Any:
    """Apply a function to each variant. One that lacks what the function needs gets NaN."""
    by_name, names = differences_of(result), result[VARIANT].compute()
    found: list[Any] = []
    errors = []
    for place in places(names.sizes):
        differences = by_name.get(names.variable.isel(place).values.item())
        try:
            found.append(
                None if differences is None else of(variant_at(result, place, differences))
            )
        except Misfit:
            raise
        except ValueError as error:
            if isinstance(error, NotSaved) and error.name not in (differences or {}).get(
                "lacks", ()
            ):
                raise
            found.append(None)
            errors.append(error)
    like = next((values for values in found if values is not None), None)
    # The selection has no variant with this indicator, but the sweep may have had one.
    for differences in by_name.values() if like is None else ():
        with suppress(ValueError):
            shape = result.drop_vars("status", errors="ignore")  # so its NaN is no sign of a join
            like = of(variant_at(shape, dict.fromkeys(names.dims, 0), differences))
            break
    if like is None:
        raise errors[0]
    found = [like.where(False) if values is None else values for values in found]
    if isinstance(like, xr.DataArray):
        return _joined(found, names, result)
    keys = dict.fromkeys(key for values in found for key in values.data_vars)
    blank = next(iter(like.data_vars.values())).where(False)
    return xr.Dataset({k: _joined([ds.get(k, blank) for ds in found], names, result) for k in keys})


def _joined(found: list[xr.DataArray], names: xr.DataArray, result: xr.Dataset) -> xr.DataArray:
    found = [
        values.isel(dict.fromkeys(names.dims, 0), drop=True, missing_dims="ignore")
        for values in found
    ]
    for dim in {dim for values in found for dim in values.dims if dim in values.indexes}:
        indexes = [values.indexes[dim] for values in found if dim in values.dims]
        if not all(indexes[0].equals(other) for other in indexes):
            labels = np.array(
                list(dict.fromkeys(x for i in indexes for x in i)), indexes[0].to_numpy().dtype
            )
            found = [v.reindex({dim: labels}) if dim in v.dims else v for v in found]
    sizes = {dim: size for values in found for dim, size in values.sizes.items()}
    sizes = {dim: sizes[dim] for dim in common_dims([values.dims for values in found])}
    rows = [values.variable.to_base_variable().set_dims(sizes) for values in found]
    joined = (
        xr.Variable.concat(rows, VARIANT).unstack({VARIANT: dict(names.sizes)})
        if names.dims
        else rows[0]
    )
    # The variants' dims go back to their places among those of the sweep.
    sweep = [dim for dim in result.get("status", names).dims if dim in joined.dims]
    first = min((list(sizes).index(dim) for dim in sweep if dim in sizes), default=0)
    joined = joined.transpose(*list(sizes)[:first], *sweep, ...)
    joined.attrs = common_attrs([values.attrs for values in found])
    array = xr.DataArray(joined, name=found[0].name)
    for values in (*found[::-1], names):
        array = array.assign_coords(values.coords)
    return array
