"""Lets an edit of a model act on values that were made before it: a fit's draws, or a state."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import listed
from xsizespec.engine.model.origin import Origin
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.format import same_labels
from xsizespec.engine.setup.assumed import assumed_cells
from xsizespec.engine.setup.initial import Earlier
from xsizespec.engine.setup.own import on_longer_grid, relabelled, spread
from xsizespec.engine.setup.parts import Labels, cells_of, input_name, values_of
from xsizespec.engine.setup.precedence import Resolved


def _edited_dims(found: Resolved) -> list[str]:
    """Name the dims of the species or gears whose names an edit has changed."""
    own = found.own
    naming = (v for v in own.composition.inputs.values() if v.names_an_axis and v.widest)
    edited = [v for v in naming if Origin.EDITED in own.model._origin(v.name)]
    return [dim for v in edited if v.widest[0] in own.labels for dim in own.dims_named_by(v)]


def _with_new_labels(
    found: Resolved, key: str, array: xr.DataArray, before: Mapping[Any, Any]
) -> xr.DataArray:
    """Leave out the species or gears that were dropped, and give those added the model's values."""
    own, variable = found.own, found.own.composition.inputs[input_name(key)]
    dims = [dim for dim in _edited_dims(found) if dim in variable.widest and dim in before]
    if not (dims := [dim for dim in dims if {*before[dim]} != {*own.labels[dim]}]):
        return array
    held = own.array(variable.name)
    held = spread(xr.DataArray(np.nan) if held is None else held, dims, own.labels)
    held = held.sel({dim: own.labels[dim] for dim in dims})
    if "[" in key:
        held = spread(held, variable.widest, own.labels)
        held = held.sel({dim: own.labels[dim] for dim in variable.widest if dim in held.indexes})
        held = values_of(key, held, variable, own.labels)
    for dim in (dim for dim in dims if dim in held.dims):
        is_new = ~held[dim].isin(before[dim])
        if is_new.any() and not {*before[dim]} <= {*own.labels[dim]}:
            continue  # they may have been renamed, which is refused
        array = array.reindex({dim: own.labels[dim]}) if dim in array.dims else array
        array = array.where(~(is_new & held.notnull()), held) if is_new.any() else array
    return array


def _names_a_dropped_label(found: Resolved, key: str, before: Labels) -> bool:
    if "[" not in key or not (edited := _edited_dims(found)):
        return False
    cells = cells_of(key, found.own.composition.inputs[input_name(key)], before)
    for dim in {*edited} & {*cells.dims}:
        is_named = cells.any([other for other in cells.dims if other != dim]).values
        if {*before[dim][is_named]}.isdisjoint(now := {*found.own.labels[dim]}):
            if not now <= {*before[dim]}:
                raise ValueError(
                    f"initial is a sweep over {key}, and the model has another {dim} in its place. "
                    "Rename or replace it before the first run."
                )
            return True
    return False


def continued_on_edited_axes(found: Resolved, earlier: Earlier) -> Earlier:
    """Keep an earlier run's swept values to the species and gears that it had, and that remain."""
    if earlier.last is None:
        return earlier
    before = {str(dim): index.values for dim, index in earlier.last.indexes.items()}
    values, sweep = (
        {
            key: _with_new_labels(found, key, array, before)
            for key, array in arrays.items()
            if not _names_a_dropped_label(found, key, before)
        }
        for arrays in (earlier.values, earlier.sweep)
    )
    return replace(earlier, values=values, sweep=sweep)


def with_edited_cells(found: Resolved, name: str, swept: xr.DataArray) -> xr.DataArray:
    """Give the cells that only fill up a swept input the values that an edit has set."""
    own = found.own
    if (cells := assumed_cells(swept)) is None or own.composition.inputs[input_name(name)].is_state:
        return swept
    if Origin.EDITED in own.model._origin(name):
        held = own.array(name)
        held = xr.DataArray(np.nan) if held is None else held
        if {*held.dims} <= {*swept.indexes}:
            swept = swept.where(~cells, held.reindex({d: swept[d].values for d in held.dims}))
    return _with_new_labels(found, name, swept, {d: x.values for d, x in swept.indexes.items()})


def _on_edited_axis(
    found: Resolved, variable: Variable, state: xr.DataArray, dim: str, labels: Labels
) -> xr.DataArray:
    old, new = state[dim].values.tolist(), labels[dim].tolist()
    added, gone = [x for x in new if x not in old], [x for x in old if x not in new]
    if added and gone:
        raise ValueError(
            f"initial has the {dim} {listed(gone)}, where the model has {listed(added)}. If you "
            f"renamed them, do so in initial too, with assign_coords({dim}=...). If you replaced "
            f"them, pass initial.drop_sel({dim}={gone})."
        )
    state, start = relabelled(variable, state, [dim], labels[dim]), found.own.array(variable.name)
    if added and start is not None:
        is_new = xr.DataArray(np.isin(new, added), dims=dim)
        start = start.sel({dim: new}) if dim in start.dims else start
        state = state.where(~is_new, start.variable)
    return state


def states_on_edited_axes(
    found: Resolved, states: Mapping[str, Any], labels: Labels
) -> dict[str, Any]:
    """Fit an earlier run's states to a model that has since gained or lost species or gears."""
    model, inputs = found.own.model, found.own.composition.inputs
    is_edited = any(Origin.EDITED in origin for origin in model._origins.values())
    fitted, dims = dict(states), _edited_dims(found) if states else []
    for name, state in states.items() if is_edited else ():
        if "size" in state.indexes and same_labels(
            state["size"].values, labels["size"][: state.sizes["size"]]
        ):
            state = on_longer_grid(inputs[name], state, labels)
        for dim in dims:
            if dim in state.indexes and {*state[dim].values} != {*labels[dim]}:
                state = _on_edited_axis(found, inputs[name], state, dim, labels)
        fitted[name] = state
    return fitted
