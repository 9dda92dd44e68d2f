"""Checks that what a function keeps of one member does not depend on the others."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsizespec.engine.sweep.keep.function import CannotKeep

Place = Mapping[Any, int]


class MixesMembers(CannotKeep):
    """What a function returns for a member depends on other members."""


def _is_close(a: np.ndarray, b: np.ndarray) -> bool:
    if a.shape != b.shape or not {a.dtype.kind, b.dtype.kind} <= set("fiub"):
        return np.array_equal(a, b)
    scale = np.abs(a[np.isfinite(a)].astype(float)).max(initial=0)
    return np.allclose(a, b, rtol=1e-6, atol=1e-9 * scale, equal_nan=True)


def _differ(a: xr.Dataset, b: xr.Dataset) -> set[Any]:
    pairs = ((name, a.variables[name], b.variables.get(name)) for name in a.data_vars)
    return {name for name, x, y in pairs if y is None or not _is_close(x.values, y.values)}


def _one(data: xr.Dataset, member: Place) -> xr.Dataset:
    return data.isel({dim: [i] for dim, i in member.items()}, missing_dims="ignore")


def _among_others(
    alone: xr.Dataset, dim: Any, places: list[int], own: int, template: xr.Dataset
) -> xr.Dataset:
    """Put a member at `own`, after one with larger values and before one with smaller ones.

    They get the labels of these places in the sweep.
    """
    among = alone.isel({dim: [0] * len(places)})
    labels = {n: c for n, c in template.coords.variables.items() if c.dims == (dim,)}
    among = among.assign_coords({name: c[places] for name, c in labels.items()})
    for variable in among.data_vars.variables.values():
        if dim in variable.dims and variable.dtype.kind == "f":
            rows = np.moveaxis(variable.values, variable.dims.index(dim), 0)
            factors = np.linspace(1.3, 2.9, rows[0].size).reshape(rows.shape[1:])
            for i in range(len(places)):
                rows[i] *= factors ** (own - i)
    return among


def _neighbourhoods(places: Place, sizes: Place) -> Iterator[tuple[Any, list[int]]]:
    """Yield each dim with the places around a member, none of which may come twice."""
    for dim, size in sizes.items():
        around = [(places[dim] + step) % size for step in (-1, 0, 1)]
        for some in {1: [], 2: [around[:2], around[1:]]}.get(size, [around]):
            yield dim, some


def refuse_mixing(
    reduce: Callable[[xr.Dataset], xr.Dataset],
    result: xr.Dataset,
    kept: xr.Dataset,
    member: Place,
    start: Place,
    sizes: Place,
    template: xr.Dataset,
) -> None:
    """Refuse a function if one member of a block has other values when it has other neighbours.

    `kept` is what `reduce` made of `result`, which begins at `start` in a sweep of these `sizes`.
    """
    alone, kept = _one(result, member), _one(kept, member)
    places = {dim: start[dim] + i for dim, i in member.items()}
    for dim, around in _neighbourhoods(places, sizes):
        own = around.index(places[dim])
        among = _among_others(alone, dim, around, own, template)
        try:
            with np.errstate(all="ignore"):
                found = _one(reduce(among), {dim: own})
        except CannotKeep as error:
            raise MixesMembers(str(error)) from None
        except Exception:  # it may be the fault of the neighbours, which are made up
            found = reduce(alone)
        # A function that draws random numbers differs from itself.
        if (mixed := _differ(kept, found)) and (
            mixed := mixed - _differ(reduce(alone), reduce(alone))
        ):
            raise MixesMembers(
                f"what keep returns as {min(mixed)} depends on other members of the sweep. It sees "
                "only a few members at a time, so compare them after the run."
            )
