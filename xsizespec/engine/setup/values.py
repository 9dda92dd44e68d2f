"""Reads the values that the rule of precedence chooses, and lays them on the model's axes."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import xarray as xr

from xsizespec._messages import nearest
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.results.format import ASSUMED
from xsizespec.engine.setup.arrays import (
    align_to_model,
    evaluate_on_grid,
    labelled_array,
    single_array,
    sweep_array,
)
from xsizespec.engine.setup.axes import labels_of, sweep_sizes_of
from xsizespec.engine.setup.carried import states_on_edited_axes, with_edited_cells
from xsizespec.engine.setup.crossing import in_one_order
from xsizespec.engine.setup.initial import Earlier
from xsizespec.engine.setup.limits import check_members
from xsizespec.engine.setup.parts import Labels, input_name, on_listed_pairs, sweep_dim
from xsizespec.engine.setup.precedence import Resolved
from xsizespec.engine.setup.same_grid import may_change_axes, on_same_grid


class Values(NamedTuple):
    """A call's values on the model's axes. Each forcing still has its own times."""

    arrays: dict[str, Any]  # whole inputs
    parts: dict[str, Any]  # by names such as "species__h[Cod]". None stands for the default.
    labels: Labels
    resolved: Resolved
    unswept: dict[str, Any]  # what inputs that differ between members would be without the sweep
    cells: tuple[Any, ...]  # the dims of a sea


def values_on_axes(
    found: Resolved, tried: Mapping[str, Any], earlier: Earlier, cells: tuple[Any, ...] = ()
) -> Values:
    """Find every input's values. `tried` has the sweep, with that of the earlier run.

    Any input may lie along the dims of the `cells`.
    """
    composition, continued = found.own.composition, earlier.values
    inputs = composition.inputs
    arrays = {n: single_array(inputs[n], v, cells) for n, v in found.wholes(continued).items()}
    states = {n: labelled_array(inputs[n], a) for n, a in earlier.states.items()}
    swept = {name: swept_array(composition, name, values) for name, values in tried.items()}
    swept = {name: with_edited_cells(found, name, array) for name, array in swept.items()}
    swept = in_one_order(swept, states.values(), composition.dims)
    without = {name: arrays.get(name) for name in map(input_name, [*states, *swept])}
    arrays |= states
    arrays |= {name: array for name, array in swept.items() if "[" not in name}
    _check_complete(composition, arrays)
    check_members(sweep_sizes_of(composition, [*earlier.states.values(), *swept.values()]))
    parts = {
        key: _part(composition, key, value)
        for key, value in {**continued, **found.given}.items()
        if "[" in key
    }
    parts |= {key: array for key, array in swept.items() if "[" in key}

    chosen = {**found.given, **earlier.values, **earlier.states, **tried}
    table: dict[str, Any] = {}
    if may_change_axes(found, chosen):
        table, kept = on_same_grid(found, arrays, parts, chosen)
        arrays |= kept
    labels = labels_of(composition, arrays | table)
    drawn = {n: a for n, a in swept.items() if ASSUMED in a.attrs and n in inputs}
    starts = states | {name: array for name, array in drawn.items() if inputs[name].is_state}
    arrays |= states_on_edited_axes(found, starts, labels)
    arrays = {name: _on_grid(composition, name, value, labels) for name, value in arrays.items()}
    for name in arrays.keys() & chosen.keys():
        if inputs[name].spec.listed_by:
            arrays[name] = on_listed_pairs(inputs[name], arrays)
    parts = {k: a if a is None else _on_grid(composition, k, a, labels) for k, a in parts.items()}
    unswept = {}
    for name, value in without.items():
        if not callable(value):
            with suppress(ValueError):  # it is for other species or another grid
                unswept[name] = value if value is None else align_to_model(name, value, labels)
    return Values(arrays, parts, labels, found, unswept, cells)


def _part(composition: Composition, key: str, value: Any) -> Any:
    if value is None or callable(value):
        return value
    return labelled_array(composition.inputs[input_name(key)], value)


def swept_array(composition: Composition, name: str, values: Any) -> xr.DataArray:
    variable = composition.inputs[input_name(name)]
    return sweep_array(variable, sweep_dim(name, composition), values, composition)


def _check_complete(composition: Composition, arrays: dict[str, Any]) -> None:
    for name, variable in composition.inputs.items():
        if name not in arrays and not variable.may_be_unset:
            if trait := variable.spec.trait:
                raise ValueError(
                    f"{name} needs a value in inputs, as this model's species have no trait "
                    f"{trait!r}.{nearest(trait, composition.traits.names)}"
                )
            raise ValueError(
                f"{name} has no default, so it needs a value in inputs, or intent='out' if its "
                "process computes it"
            )


def _on_grid(composition: Composition, name: str, value: Any, labels: Labels) -> Any:
    variable = composition.inputs[input_name(name)]
    if callable(value):
        value = evaluate_on_grid(variable, value, labels)
    return align_to_model(name, value, labels, variable.is_state)
