"""Lays out what `keep` returns, from what it returned for one member of each variant."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsizespec.engine.member.stepping import blank
from xsizespec.engine.results.outputs import Output
from xsizespec.engine.results.variants import common_attrs, common_dims, common_dtype
from xsizespec.engine.sweep.keep.apply import alike, is_named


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
