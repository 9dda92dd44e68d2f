"""Makes a model with other values of its own, by the same rule by which a setup takes them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import muted
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.origin import Origin
from xsizespec.engine.setup.amounts import stated_per, with_amounts_per
from xsizespec.engine.setup.arrays import flatten
from xsizespec.engine.setup.at_observations import what_moves
from xsizespec.engine.setup.overrides import changed_cells, warn_of_overrides
from xsizespec.engine.setup.own import as_own
from xsizespec.engine.setup.parts import input_name, with_parts
from xsizespec.engine.setup.single import Draft
from xsizespec.engine.setup.unused import report_unused


def _with_own_times(draft: Draft, name: str) -> Any:
    """Return an input with its parts set. A forcing keeps its times, unless two forcings meet."""
    unclocked, composition = draft.unclocked, draft.plan.composition
    parts = {key: part for key, part in unclocked.parts.items() if input_name(key) == name}
    pieces = [piece for piece in (unclocked.arrays.get(name), *parts.values()) if piece is not None]
    if sum("time" in piece.dims for piece in pieces) > 1:
        return xr.DataArray(draft.values.arrays[name]).assign_coords(
            time=draft.setup["time"].values
        )
    with muted():
        merged = with_parts(unclocked.arrays, parts, composition, unclocked.labels).get(name)
    return unclocked.arrays.get(name) if merged is None else merged


def _observations(model: Model, draft: Draft) -> Any:
    names, table = draft.values.resolved.named.get("species"), model._observations
    if table is None or names is None:
        return table
    table = table.reindex(list(names.values())).set_axis(list(names)).rename_axis(table.index.name)
    return None if table.isna().all(axis=None) else table


def _values(model: Model, draft: Draft) -> dict[str, Any]:
    """Collect the edited model's values. Those that the edit leaves alone stay the same objects."""
    resolved, found = draft.values.resolved, {}
    wholes = resolved.wholes({})
    with_a_part = {input_name(key) for key in resolved.given if "[" in key}
    for name in dict.fromkeys([*resolved.kept, *map(input_name, resolved.given)]):
        is_unset = resolved.given.get(name, 0) is None and name not in with_a_part
        if is_unset or name not in draft.values.arrays:
            continue
        value = wholes.get(name)
        if name in with_a_part or not (
            callable(value) or value is model.reference_inputs.get(name)
        ):
            variable = model._composition.inputs[name]
            value = as_own(variable, _with_own_times(draft, name), draft.values.labels)
        found[name] = value
    return found


def _origins(model: Model, draft: Draft, values: Mapping[str, Any]) -> dict[str, Origin]:
    """Find the origins that an edit changes."""
    resolved = draft.values.resolved
    origins = dict.fromkeys(values.keys() - model.reference_inputs.keys(), Origin.EDITED)
    for name in {*map(input_name, resolved.given)} - origins.keys():
        before = model._origin(name)
        is_stand_in = bool(before & (Origin.SWEPT | Origin.FIRST))
        is_new = resolved.are_examples_gone or name not in values or is_stand_in
        if model._composition.inputs[name].names_an_axis and name in values:
            is_new |= {*np.ravel(values[name])} != {*np.ravel(model.reference_inputs[name])}
        if is_new or (changed := changed_cells(draft.values, name)).all():
            origins[name] = Origin.EDITED
        elif changed.any():
            origins[name] = before | Origin.EDITED
    return origins


def _former_order(model: Model, draft: Draft) -> dict[str, list[str]]:
    """Find the inputs that name the model's own species or gears in another order."""
    resolved, found = draft.values.resolved, dict[str, list[str]]()
    for variable in model._composition.inputs.values():
        if variable.names_an_axis and variable.widest and variable.widest[0] in resolved.named:
            old = resolved.own.labels[variable.widest[0]].tolist()
            new = list(resolved.named[variable.widest[0]])
            if old != new and {*old} == {*new}:
                found[variable.name] = old
    return found


def edited(model: Model, inputs: Mapping[Any, Any], of_axes: bool = False) -> Model:
    """Make these inputs the model's own. With `of_axes`, species or gears are meant to change."""
    given = flatten(inputs, "inputs")
    draft = Draft(model, inputs=given, is_edit_of_axes=of_axes)
    # A whole table may undo a calibration unnoticed, while a single input is meant to.
    variables = {key: model._composition.inputs[key] for key in given if "[" not in key}
    tables = {v.key[0] for v in variables.values() if v.names_an_axis and not of_axes}
    in_table = [key for key, v in variables.items() if v.key[0] in tables]
    report_unused(draft.unused(warn_of_overrides(draft.values, in_table, ())), {})

    values = _values(model, draft)
    new = with_amounts_per(model, stated_per(given, model))
    new = new._with_inputs(values, _origins(model, draft, values))
    new._observations = _observations(model, draft)
    if len(given) > 1 and (order := _former_order(model, draft)):
        with muted():  # a table's order is no reason to change that of later lists
            for name, names in order.items():
                new = edited(new, {name: names}, of_axes=True)
        new._ancestors = model._lineage
        return new
    with muted():  # a swap is not to blame for what this edit moves
        if _is_at_observations(model) and what_moves(Draft(new).plan):
            new._swapped = None
    return new


def _is_at_observations(model: Model) -> bool:
    if not model._swapped:
        return model._swapped is not None
    try:
        return not what_moves(Draft(model).plan)
    except ValueError:  # a new process lacks an input
        return False
