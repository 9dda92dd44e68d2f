"""Makes a model with other values of its own, by the same rule by which a setup takes them."""

from collections.abc import Mapping
from typing import Any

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


def edited(model: Model, inputs: Mapping[Any, Any], of_axes: bool = False) -> Model:
    """Make these inputs the model's own. With `of_axes`, species or gears are meant to change."""
    given, composition = flatten(inputs, "inputs"), model._composition
    draft = Draft(model, inputs=given, is_edit_of_axes=of_axes)
    resolved, labels = draft.values.resolved, draft.values.labels
    tables = {
        n.partition("__")[0] for n in given if composition.inputs[input_name(n)].names_an_axis
    }
    # A whole table may undo a calibration unnoticed, while a single input is meant to.
    in_table = [key for key in given if key.partition("__")[0] in tables and "[" not in key]
    said = warn_of_overrides(draft.values, () if of_axes else in_table, ())
    report_unused(draft.unused(said), {})

    wholes, touched = resolved.wholes({}), {*map(input_name, resolved.given)}
    own, origins = {}, dict[str, Origin]()
    for name in dict.fromkeys([*resolved.kept, *sorted(touched)]):
        has_parts = any(key != name == input_name(key) for key in resolved.given)
        value = wholes.get(name)
        if resolved.given.get(name, 0) is None and not has_parts:
            value = None
        elif has_parts or not (callable(value) or value is model.reference_inputs.get(name)):
            value = as_own(composition.inputs[name], _with_own_times(draft, name), labels)
        if value is not None and not (isinstance(value, float) and value != value):
            own[name] = value
        if name not in model.reference_inputs:
            origins[name] = Origin.EDITED
        elif name in touched and (
            name not in own or (cells := changed_cells(draft.values, name)).any()
        ):
            is_whole = name not in own or cells.all()
            origins[name] = Origin.EDITED if is_whole else model._origin(name) | Origin.EDITED
    # Whatever took the place of a preset's examples is the user's.
    origins |= {name: Origin.EDITED for name in touched if resolved.are_examples_gone}
    new = with_amounts_per(model, stated_per(given, model))._with_inputs(own, origins)
    new._observations = _observations(model, draft)
    if model._swapped == frozenset():
        with muted():
            new._swapped = None if what_moves(Draft(new).plan) else model._swapped
    return new
