"""A result without its outputs: the inputs, the coordinates and the record of the run."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._shortcuts import coords_in, new_dataset, new_variable
from xsizespec.engine.member.interface import Member
from xsizespec.engine.results.checksums import checksums
from xsizespec.engine.results.format import CHECKSUMS, NO_LABEL, PROCESS, START
from xsizespec.engine.results.order import in_order
from xsizespec.engine.results.outputs import Output, storable
from xsizespec.engine.results.provenance import named_axes, process_marks, provenance
from xsizespec.engine.results.variants import is_variant_label, stacked_dims
from xsizespec.engine.setup.plan import Plan


def _unshared(name: Any, coord: xr.Variable) -> xr.Variable:
    """Copy a coordinate, so that the result does not share it with the setup."""
    is_flat = all(isinstance(value, str) for value in coord.attrs.values())
    return coord if name in coord.dims and coord.dtype.kind in "fiO" and is_flat else coord.copy()


def stacked_members(setup: xr.Dataset, sweep: Collection[Any]) -> dict[Any, Any]:
    """Find the levels of each MultiIndex among a sweep's dims."""
    return (
        {dim: levels for dim, levels in stacked_dims(setup).items() if dim in sweep}
        if sweep
        else {}
    )


def result_skeleton(
    plan: Plan, labels: Mapping[str, np.ndarray], outputs: Mapping[str, xr.Variable] | None = None
) -> xr.Dataset:
    """Make the result of a plan whose members have these `labels`, with any outputs given.

    With outputs it is the user's to keep, and so shares no memory with the setup.
    """
    stacked = stacked_members(plan.setup, plan.sweep)
    setup = plan.setup.reset_index(list(stacked)) if stacked else plan.setup
    variables = {
        f"{name}{START}" if name in plan.outputs else name: storable(variable, outputs is not None)
        for name, variable in setup.variables.items()
        # An array that was taken from a result brings that result's text with it.
        if NO_LABEL not in variable.attrs or name in plan.holders.values()
    }
    for held in variables.values():
        held.attrs.pop(PROCESS, None)
    units, inputs, marks = plan.units, {}, process_marks(plan.composition)
    for variable, holder in sorted(plan.holders.items(), key=lambda item: item[1]):
        inputs[name := plan.holder_in_result(variable)] = plan.setup.variables[holder]
        variables[name].attrs[PROCESS] = marks[variable.key[0]]
        if variable.name in units:
            variables[name].attrs["units"] = units[variable.name]
    coords = {
        name: _unshared(name, variables.pop(name)) for name in coords_in(setup) if name in variables
    }
    for index in plan.composition.indexes:
        values = labels[index.key[1]].copy()
        coords[index.key[1]] = storable(new_variable(index.dims[0], values, index.attrs))
    attrs = {
        key: value
        for key, value in setup.attrs.items()
        if not (key.startswith("__xsimlab") or is_variant_label(key))
    }
    attrs |= provenance(
        plan.composition, plan.outputs, plan.sweep, plan.amounts_per, plan.clock_name
    )
    attrs |= named_axes(labels, inputs)
    attrs[CHECKSUMS] = checksums(inputs, plan.sweep, coords, plan.clock.years, bool(plan.timed))
    return new_dataset({**(outputs or {}), **variables}, coords, attrs)


def result_of_states(
    plan: Plan, member: Member, found: Sequence[Mapping[str, Any]], further: Mapping[str, Output]
) -> xr.Dataset:
    """Make a result without time of what a method found for each member of a sweep along one dim.

    That has the plan's outputs, and the `further` ones.
    """
    outputs = plan.outputs_of(member, has_time=False) | dict(further)
    variables = {
        name: xr.Variable(
            (*plan.sweep, *output.dims),
            np.array([x[name] for x in found], output.dtype),
            output.attrs,
        )
        for name, output in outputs.items()
    }
    return in_order(result_skeleton(plan, member.labels, variables).drop_vars("time"), outputs)
