"""Tries `keep` before anything runs, to learn the shape of what it returns and to check it."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsizespec.engine.member.stepping import blank
from xsizespec.engine.results.outputs import Output
from xsizespec.engine.results.variants import common_attrs, common_dims, common_dtype
from xsizespec.engine.sweep.keep.apply import Keeper, alike, is_named
from xsizespec.engine.sweep.keep.function import CannotKeep


def _differ(a: xr.Dataset, b: xr.Dataset) -> set[Any]:
    return {
        name
        for name, values in a.data_vars.items()
        if values.dtype.kind in "fiub"
        and not (
            name in b
            and values.shape == b[name].shape
            and np.allclose(values, b[name], rtol=1e-6, atol=1e-9 * _scale(values), equal_nan=True)
        )
    }


def _scale(values: xr.DataArray) -> float:
    finite = np.abs(values.values[np.isfinite(values.values)].astype(float))
    return float(finite.max(initial=0))


def _beside_another(keeper: Keeper, result: xr.Dataset, dim: Any, place: int) -> xr.Dataset:
    """Make a result with this member second, after one with other values and nearby labels."""
    pair = result.isel({dim: [0, 0]})
    labels = {n: c for n, c in keeper.template.coords.variables.items() if c.dims == (dim,)}
    pair = pair.assign_coords({name: c[[place - 1, place]] for name, c in labels.items()})
    for name, output in keeper.outputs.items():
        if output.dtype.kind == "f":
            values = np.moveaxis(pair.variables[name].values, pair[name].get_axis_num(dim), 0)
            values[0] *= np.linspace(1.3, 2.9, values[0].size).reshape(values[0].shape)
    return pair


def dry_run_keep(
    keeper: Keeper, result: xr.Dataset, places: Mapping[Any, int], sizes: Mapping[Any, int]
) -> xr.Dataset:
    """Find what is kept of one member, which is at these places in a sweep of these sizes."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the real members will warn
        kept = keeper.reduced(result)
        for dim in [dim for dim, size in sizes.items() if size > 1 and keeper.keep.function]:
            try:
                pair = keeper.reduced(_beside_another(keeper, result, dim, places[dim]))
            except CannotKeep:
                raise
            except Exception:
                continue  # it may be the other member's fault, which is flagged when it runs
            mixed = _differ(kept, pair.isel({dim: [1]}, missing_dims="ignore"))
            # A function that draws random numbers differs from itself.
            if mixed and (mixed := mixed - _differ(kept, keeper.reduced(result))):
                raise CannotKeep(
                    f"what keep returns as {min(mixed)} depends on other members along {dim!r}. It "
                    "sees only a few members at a time, so compare them after the run."
                )
    return kept


def refuse_changing_axes(kept: xr.Dataset, free: Collection[str], grid: Mapping[str, Any]) -> None:
    """Refuse to keep anything along a coordinate in which the members differ.

    `free` names those coordinates, and `grid` has their forms.
    """
    for dim in (dim for name in sorted(free) for dim in grid[name][0] if dim in kept.dims):
        if names := [name for name, values in kept.data_vars.items() if dim in values.dims]:
            raise ValueError(
                f"keep returns {names[0]} along {dim!r}, which the sweep changes. Keep only what "
                "has one shape, such as sums, or a spectrum in bins of your own from rebin."
            )


def _merged(name: Any, found: list[xr.Variable]) -> xr.Variable:
    if all(alike(found[0], other) for other in found):
        return found[0]
    if not all(map(is_named, found)):
        raise ValueError(
            f"keep returns other {name!r} labels for some variants than for others. Keep only "
            "what has one shape, such as sums, or a spectrum in bins of your own from rebin."
        )
    labels = dict.fromkeys(label for one in found for label in one.values)
    return xr.IndexVariable(name, np.array(list(labels), dtype=object), found[0].attrs)


def kept_layout(
    kept: list[xr.Dataset], sweep: Collection[Any]
) -> tuple[dict[str, Output], dict[Any, xr.Variable]]:
    """The outputs and coordinates that hold what is kept of every variant."""
    labels = {
        name: _merged(name, [ds.variables[name] for ds in kept if name in ds.coords])
        for name in dict.fromkeys(name for ds in kept for name in ds.coords)
    }
    sizes = {dim: size for v in labels.values() for dim, size in v.sizes.items()}
    outputs = {}
    for name in dict.fromkeys(str(name) for ds in kept for name in ds.data_vars):
        found = [ds.variables[name] for ds in kept if name in ds]
        dims = common_dims([tuple(d for d in v.dims if d not in sweep) for v in found])
        gaps = len(found) < len(kept)
        for variable in found:
            for dim in set(variable.dims) - set(sweep):
                if sizes.setdefault(dim, variable.sizes[dim]) != variable.sizes[dim]:
                    if dim not in labels:
                        raise ValueError(f"keep returns {name} in more than one shape")
                    gaps = True
        dtype = common_dtype(name, [v.dtype for v in found], gaps)
        fill = "" if dtype.kind == "O" else blank(dtype)
        attrs = common_attrs([v.attrs for v in found])
        outputs[name] = Output(dims, tuple(sizes[dim] for dim in dims), dtype, fill, attrs)
    if not outputs:
        raise ValueError("keep returns no variables")
    return outputs, labels
