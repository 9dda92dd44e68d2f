"""Finds the coordinates that a model makes of its inputs, which are needed to read the others."""

from collections.abc import Collection, Container, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._shortcuts import is_lazy, values_in
from xsizespec.engine.member.spare import axes_of
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.format import SPAN
from xsizespec.engine.setup.arrays import Plain, align_to_model, coords_of
from xsizespec.engine.setup.checks import check_gaps, check_values, is_sound
from xsizespec.engine.setup.sampling import Index, first_that_works, spread_over


def sweep_sizes_of(composition: Composition, arrays: Iterable[Any]) -> dict[Any, int]:
    own = {"time", *composition.dims}
    sizes = (item for array in arrays for item in zip(array.dims, array.shape, strict=True))
    return {dim: size for dim, size in sizes if dim not in own}


def _labelled_by(array: Any, dims: Container[str]) -> Any:
    if not (isinstance(array, Plain) and array.labels):
        return array
    return Plain(array.dims, array.values, {d: x for d, x in array.labels.items() if d in dims})


def inputs_of_processes(
    composition: Composition, arrays: Mapping[str, Any], keys: Collection[str]
) -> dict[Variable, Any]:
    """Pick the inputs of some processes that can be read before the coordinates are known."""
    named = {
        composition.inputs[name].widest[0]: np.atleast_1d(array.values)
        for name, array in arrays.items()
        if composition.inputs[name].names_an_axis
        and composition.inputs[name].spec.text
        and len(array.dims) < 2
        and array.values.any()
    }
    return {
        variable: align_to_model(name, _labelled_by(array, named), named)
        for name, array in arrays.items()
        if (variable := composition.inputs[name]).key[0] in keys
        and not (callable(array) or variable.is_state)
        # Files are left unread where an input need not be given. A run checks the labels again.
        and not (variable.may_be_unset and "time" in array.dims and is_lazy(array))
    }


def of_one_member(inputs: Mapping[Variable, Any], place: Mapping[Any, int]) -> dict[str, Any]:
    """Check one member's values at the first time, and return them as plain arrays."""
    start, place = {}, {"time": 0, **place}
    for variable, array in inputs.items():
        values = array.variable if isinstance(array, xr.DataArray) else array
        if not place.keys().isdisjoint(values.dims) or is_lazy(values):
            values = values.isel(place, missing_dims="ignore").compute()
        if values.dims not in variable.dims and set(values.dims) < set(variable.widest):
            continue  # it is yet to be spread over a table's pairs
        if not is_sound(variable, values):
            check_values(variable, values, coords_of(array))
            if variable.field.metadata["static"] and variable.spec.gaps is not True:
                check_gaps({variable: values}, {}, coords_of(array), "time")
        if values.dims not in variable.dims:
            values = values.transpose(*variable.widest, ..., missing_dims="ignore")
        start[variable.name] = values_in(values)
    return start


def labels_of(composition: Composition, arrays: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Find the model's coordinates, in the first member that has any."""
    shaping = inputs_of_processes(composition, arrays, composition.shaping)
    sizes = sweep_sizes_of(composition, shaping.values())

    def labels(index: Index) -> dict[str, np.ndarray]:
        start = of_one_member(shaping, dict(zip(sizes, index, strict=True)))
        found = axes_of(composition, start, arrays.keys() - start.keys()).labels
        return {name: values for name, values in found.items() if name in (*composition.dims, SPAN)}

    return first_that_works(labels, spread_over(tuple(sizes.values())))[1]
