"""Lets an edit of a model act on values that were made before it: a fit's draws, or a state."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import listed, warn_user
from xsizespec.engine.model.origin import Origin
from xsizespec.engine.model.variable import Variable, is_size_dim
from xsizespec.engine.results.format import same_labels
from xsizespec.engine.results.record import Record
from xsizespec.engine.setup.assumed import assumed_cells
from xsizespec.engine.setup.edited_cells import unseen_cells
from xsizespec.engine.setup.initial import Earlier
from xsizespec.engine.setup.origins import origins_in
from xsizespec.engine.setup.own import for_a_new_label, on_resized_grid, relabelled, spread
from xsizespec.engine.setup.parts import Labels, cells_of, input_name, values_of
from xsizespec.engine.setup.precedence import Resolved


def _edited_dims(found: Resolved) -> list[str]:
    """Name the dims of the species or gears whose names an edit has changed."""
    own = found.own
    naming = (v for v in own.composition.inputs.values() if v.names_an_axis and v.widest)
    edited = [v for v in naming if Origin.EDITED in own.model._origin(v.name)]
    return [dim for v in edited if v.widest[0] in own.labels for dim in own.dims_named_by(v)]


def _on_edited_grid(variable: Variable, array: xr.DataArray, labels: Labels) -> xr.DataArray:
    """Follow a grid that has only gained or lost classes at its top."""
    if "size" not in array.indexes or "size" not in labels:
        return array
    shared = min(array.sizes["size"], len(labels["size"]))
    is_same = same_labels(array["size"].values[:shared], labels["size"][:shared])
    return on_resized_grid(variable, array, labels) if is_same else array


def _under_key(found: Resolved, key: str, whole: xr.DataArray, dims: list[str]) -> xr.DataArray:
    """Pick a key's cells out of an array on the model's axes, and spread them along `dims`."""
    labels, variable = found.own.labels, found.own.composition.inputs[input_name(key)]
    if "[" in key:
        whole = spread(whole, list(map(str, cells_of(key, variable, labels).dims)), labels)
    whole = spread(whole, dims, labels)
    whole = whole.sel({d: labels[d] for d in whole.indexes if d in labels and not is_size_dim(d)})
    return values_of(key, whole, variable, labels) if "[" in key else whole


def _given_to_newcomers(
    found: Resolved, key: str, held: xr.DataArray, dims: list[str], before: Labels, own: Any
) -> xr.DataArray:
    """Mark the cells of those added along `dims` that differ from what they get unasked.

    `held` is the model's value, and `own` has the `cell_digests` of the earlier run's model.
    """
    labels, variable = found.own.labels, found.own.composition.inputs[input_name(key)]
    is_new = _any_new(held, dims, before) & held.notnull()
    may_be_renamed = any({*before[dim]} - {*labels[dim]} for dim in dims)
    if variable.spec.listed_by and (held == 0).any() and not may_be_renamed:
        return is_new  # a gear table has said which pairs are caught, and which are not
    was_one = {*dims}.isdisjoint(own.get("labels", ())) if own else False
    is_given = is_new
    if own and (was_one or may_be_renamed):
        is_given = is_given & _under_key(found, key, unseen_cells(found, variable.name, own), dims)
    if not was_one and variable.has_default and not variable.may_be_unset:
        others = held.isel({dim: held[dim].isin(before[dim]) for dim in dims})
        by_species = "species" in variable.widest  # a new gear's effort is 0
        unasked = [for_a_new_label(variable, others, dim) if by_species else 0 for dim in dims]
        is_given = is_given & ~held.isin(unasked)
    for part in (k for k in found.own.model._origins if k.startswith(f"{variable.name}[")):
        with suppress(ValueError):  # its label may have gone since
            cells = cells_of(part, variable, labels)
            cells = cells.assign_coords({dim: labels[str(dim)] for dim in cells.dims})
            is_given = is_given | (is_new & _under_key(found, key, cells, dims))
    # A curve or a forcing is given as a whole.
    is_given = is_new & is_given.any([d for d in is_given.dims if d == "time" or is_size_dim(d)])
    was_set = is_given.any() or (was_one and variable.name in found.own.along(dims))
    if was_set and (is_new & ~is_given).any() and not may_be_renamed:
        warn_user(
            f"initial goes on with its swept {key} wherever a new {dims[0]} has the value that it "
            "would have got unasked. To keep that value, give those cells in inputs."
        )
    return is_given


def _any_new(array: xr.DataArray, dims: list[str], before: Labels) -> xr.DataArray:
    return reduce(or_, (~array[dim].isin(before[dim]) for dim in dims), xr.DataArray(False))


def _with_new_labels(
    found: Resolved, key: str, array: xr.DataArray, before: Mapping[Any, Any], own: Any = None
) -> xr.DataArray:
    """Leave out the species or gears that were dropped, and give values to those that were added.

    These take the model's. But one value for all reaches them too, unless they were given another.
    """
    if not (edited := _edited_dims(found)):
        return array
    labels, variable = found.own.labels, found.own.composition.inputs[input_name(key)]
    array = _on_edited_grid(variable, array, labels)
    dims = [dim for dim in edited if dim in variable.widest and dim in before]
    more = [dim for dim in dims if {*labels[dim]} - {*before[dim]}]
    along = [dim for dim in dims if dim in array.dims]
    if any(dim in more and {*before[dim]} - {*labels[dim]} for dim in along):
        return array  # they may have been renamed, which is refused
    array = array.reindex({dim: labels[dim] for dim in along})
    if not more:
        return array
    held = found.own.array(variable.name)
    held = _under_key(found, key, xr.DataArray(np.nan) if held is None else held, more)
    takes = _any_new(held, [dim for dim in more if dim in along], before) & held.notnull()
    if across := [dim for dim in more if dim in held.dims and dim not in along]:
        takes = takes | _given_to_newcomers(found, key, held, across, before, own)
    return array.where(~takes, held) if takes.any() else array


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
    own = origins_in(earlier.last).get("own", {})
    values, sweep = (
        {
            key: _with_new_labels(found, key, array, before, own.get(input_name(key)))
            for key, array in arrays.items()
            if not _names_a_dropped_label(found, key, before)
        }
        for arrays in (earlier.values, earlier.sweep)
    )
    _warn_of_numbers_written_out(found, earlier, before)
    _warn_of_names_that_moved(found, Record(earlier.last))
    return replace(earlier, values=values, sweep=sweep)


def _warn_of_names_that_moved(found: Resolved, record: Record) -> None:
    """Say if a name has changed its place in a way that no adding or dropping explains."""
    for dim in _edited_dims(found):
        old, new = record.axis(dim).get("labels", []), found.own.labels[dim].tolist()
        moved = [name for name in new if name in old and old.index(name) != new.index(name)]
        remaining = [name for name in old if name in new]
        if moved and len(old) == len(new) and new[: len(remaining)] != remaining:
            warn_user(
                f"the model has the {dim} {moved[0]!r} where initial had "
                f"{old[new.index(moved[0])]!r}, and initial's values go by name. If you gave that "
                "name to another, rename before the first run instead."
            )
            return


def _warn_of_numbers_written_out(found: Resolved, earlier: Earlier, before: Labels) -> None:
    """Say where a newcomer would have got a swept number, had the result kept that as one."""
    dims = [d for d in _edited_dims(found) if {*found.own.labels[d]} - {*before.get(d, ())}]
    carried, given = earlier.values | earlier.sweep, set(map(input_name, found.given))
    for name in origins_in(earlier.last).get("once_for_all", ()):
        is_listed = name in carried and found.own.composition.inputs[name].spec.listed_by
        if (
            name in carried.keys() - given
            and not is_listed
            and (new := [d for d in dims if d in carried[name].dims])
        ):
            warn_user(
                f"initial has its swept {name} for each {new[0]}, though it was given as one "
                f"number. So a new {new[0]} takes the model's value. Give its own in inputs."
            )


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
        named = (d for d in start.indexes if d in state.indexes and not is_size_dim(d))
        start = start.reindex({d: state[d].values for d in named})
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
        remaining = {dim: state[dim].isin(labels[dim]) for dim in dims if dim in state.indexes}
        if "size" in state.dims:  # only empty classes may go
            beyond = state.isel(remaining).isel(size=slice(len(labels["size"]), None)).fillna(0)
            state = state if beyond.any() else _on_edited_grid(inputs[name], state, labels)
        for dim in remaining:
            if {*state[dim].values} != {*labels[dim]}:
                state = _on_edited_axis(found, inputs[name], state, dim, labels)
        fitted[name] = state
    return fitted
