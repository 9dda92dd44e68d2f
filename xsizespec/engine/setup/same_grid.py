"""Keeps the size classes of a model that holds values by class, though its species change."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from process_library.kit._hooks import hooked, keeps_classes
from xsizespec._messages import muted
from xsizespec.engine.model.variable import is_size_dim
from xsizespec.engine.results.format import same_labels
from xsizespec.engine.setup.arrays import align_to_model, single_array
from xsizespec.engine.setup.axes import inputs_of_processes, of_one_member, sweep_sizes_of
from xsizespec.engine.setup.own import on_resized_grid, with_labels
from xsizespec.engine.setup.parts import input_name, with_parts
from xsizespec.engine.setup.precedence import Resolved
from xsizespec.engine.setup.preview import Preview


def may_change_axes(found: Resolved, keys: Mapping[str, Any]) -> bool:
    """Whether any of these inputs is of the species table, and may decide a coordinate."""
    composition = found.own.composition
    variables = (composition.inputs[input_name(key)] for key in keys)
    return any(
        v.key[0] == composition.table and v.key[1] not in composition.traits.revisable
        for v in variables
    )


def _first_member(found: Resolved, arrays: Mapping[str, Any], keys: set[str]) -> dict[str, Any]:
    composition = found.own.composition
    inputs = inputs_of_processes(composition, arrays, keys)
    return of_one_member(inputs, dict.fromkeys(sweep_sizes_of(composition, inputs.values()), 0))


def _table_with_parts(
    found: Resolved, arrays: Mapping[str, Any], parts: Mapping[str, Any]
) -> dict[str, Any]:
    model, composition = found.own.model, found.own.composition
    table = {composition.table}
    own = {n: a for n, a in parts.items() if composition.inputs[input_name(n)].key[0] in table}
    if not own:
        return {}
    labels = Preview(model, _first_member(found, arrays, table), table).labels
    names = {*map(input_name, own)} & arrays.keys()
    wholes = {name: align_to_model(name, arrays[name], labels) for name in names}
    own = {n: a if a is None else align_to_model(n, a, labels) for n, a in own.items()}
    with muted():  # they are set again once all axes are known
        return with_parts(wholes, own, composition, labels)


def on_same_grid(
    found: Resolved, arrays: Mapping[str, Any], parts: Mapping[str, Any], chosen: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the species table's inputs with their parts set, and the inputs that keep the grid.

    The latter include the model's values, fitted to the grid's new top, and also go into
    `found.kept`. `chosen` has all that the user gives or sweeps.
    """
    table = _table_with_parts(found, arrays, parts)
    own, composition, model = found.own, found.own.composition, found.own.model
    by_class = [n for n in own.along([*filter(is_size_dim, composition.dims)]) if n in found.kept]
    grid = next(v.key[0] for v in composition.indexes if v.widest == ("size",)) if by_class else ""
    hooks = hooked(composition.classes[grid], keeps_classes) if grid else ()
    of_grid = (key for key in chosen if composition.inputs[input_name(key)].key[0] == grid)
    regridded = any(not np.array_equal(chosen[key], found.kept.get(key, ())) for key in of_grid)
    if regridded or not (hooks and own.labels):
        return table, {}
    keys = composition.ancestors({grid})
    start = _first_member(found, {**arrays, **table}, keys)
    before = Preview(model, start, keys)
    kept = getattr(before.process(grid), hooks[0])(own.labels)
    changes = {f"{grid}__{name}": value for name, value in kept.items()}
    labels = Preview(model, start | changes, keys).labels
    if same_labels(before.labels["size"], labels["size"]) and all(
        np.array_equal(start.get(name, value), value) for name, value in changes.items()
    ):
        changes = {}
    if len(labels["size"]) != len(own.labels["size"]):
        for name in {*by_class} - changes.keys():
            array = with_labels(composition.inputs[name], found.kept[name], own.labels)
            changes[name] = on_resized_grid(composition.inputs[name], array, labels)
    found.kept |= changes
    return table, {
        name: single_array(composition.inputs[name], value)
        for name, value in changes.items()
        if name not in chosen
    }
