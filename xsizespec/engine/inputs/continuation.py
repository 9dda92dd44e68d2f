"""What a run takes over from an earlier result: its last time and state, and its sweep."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xsizespec.engine.inputs.clock import TOLERANCE, at_saved_times, to_years
from xsizespec.engine.inputs.notation import FOUND, SAVED_AT, SWEPT_AS, VALUES
from xsizespec.engine.inputs.parts import input_name, sweep_dim, values_of
from xsizespec.engine.inputs.variants import stacked_dims
from xsizespec.engine.inputs.warning import warn_user
from xsizespec.engine.model.catalogue import declared_class
from xsizespec.engine.model.composition import BUILT_IN_STATES, Composition
from xsizespec.engine.model.variable import Variable


@dataclass
class Continuation:
    time: Any = None
    states: dict[str, xr.DataArray] = field(default_factory=dict)  # and what was found
    sweep: dict[str, xr.DataArray] = field(default_factory=dict)  # as the user might give it
    stacked: dict[Any, Any] = field(default_factory=dict)  # the levels of each MultiIndex


def continuation(
    initial: Any, composition: Composition, given: Mapping[str, Any], tried: Mapping[str, Any]
) -> Continuation:
    if initial is None:
        return Continuation()
    if not isinstance(initial, xr.Dataset):
        raise TypeError(
            f"initial must be an earlier result, a Dataset, not {type(initial).__name__}"
        )
    last = initial.isel(time=-1) if "time" in initial.dims else initial
    last = at_saved_times(last)
    time = last["time"].values[None] if "time" in last.coords else None
    stacked = stacked_dims(last)
    last = last.drop_vars("time", errors="ignore")
    last = last.reset_index(list(stacked)) if stacked else last
    states = dict(_states(last, time, composition, [*given, *tried]))
    members = {str(dim) for state in states.values() for dim in state.dims} - composition.dims
    found = {
        name: last[output].compute()
        for name, output in left_to_find(composition, [*given, *tried]).items()
        if name in json.loads(last.attrs.get(FOUND, "[]")) and output in last
    }
    last = last.drop_vars(list(found), errors="ignore")
    sweep = dict(_sweep(last, members, composition, given, tried)) if members else {}
    return Continuation(
        time, states | found, sweep, {d: stacked[d] for d in members & stacked.keys()}
    )


def left_to_find(composition: Composition, chosen: list[str]) -> dict[str, str]:
    """The inputs that the model finds from its first rates, and the output that shows each."""
    names = set(map(input_name, chosen))
    return {
        name: f"{variable.key[0]}__{variable.spec.found_as}"
        for name, variable in composition.inputs.items()
        if variable.spec.found_as
        and names.isdisjoint([name, f"{composition.table}__{variable.spec.trait}"])
    }


def _states(
    last: xr.Dataset, time: Any, composition: Composition, chosen: list[str]
) -> Iterator[tuple[str, xr.DataArray]]:
    now = np.nan if time is None else to_years(time, "time")[0]
    outputs = json.loads(last.attrs.get("xsizespec_outputs", "null"))
    outputs = last if outputs is None else outputs
    for name, variable in composition.inputs.items():
        if not variable.is_state:
            continue
        # Where a state was no output, its name holds only its start.
        if name in last and name in outputs:
            if name in chosen:
                raise ValueError(f"{name} is given twice: by initial, and by inputs or sweep")
            if abs((saved := last[name].attrs.get(SAVED_AT, now)) - now) > TOLERANCE:
                raise ValueError(
                    f"initial ends at {now:g}, but has {name} only for {saved:g}. Add that to "
                    "outputs to keep it at every tick."
                )
            yield name, last[name].compute()
        elif name not in chosen and _was_there(last, variable, composition):
            raise ValueError(
                f"initial has no {name}. Keep that among the outputs of the earlier run."
            )


def _was_there(last: xr.Dataset, state: Variable, composition: Composition) -> bool:
    """False only if a state is new to the model, and so starts from its default."""
    if "xsizespec_processes" not in last.attrs:
        return state.spec.saved or not state.has_default
    cls = declared_class(composition.classes[state.key[0]])
    return (
        state.field.metadata.get("global_name") in BUILT_IN_STATES
        or state.name in json.loads(last.attrs.get("xsizespec_states", "{}"))
        or json.loads(last.attrs["xsizespec_processes"]).get(state.key[0])
        == f"{cls.__module__}.{cls.__qualname__}"
    )


def _keys(holder: xr.DataArray, name: str, last: xr.Dataset) -> list[str]:
    """The keys of `sweep` that an input was swept under."""
    if SWEPT_AS in holder.attrs:
        return json.loads(holder.attrs[SWEPT_AS])
    # A result of the first release tells only by the names of its dimensions.
    own = [dim for dim in holder.dims if dim in last.coords and not str(dim).startswith(name)]
    labels = [label for dim in own for label in last[dim].values]
    parts = [f"{name}[{label}]" for label in labels if f"{name}_{label}" in holder.dims]
    return list(dict.fromkeys(parts)) if name not in holder.dims and parts else [name]


def _sweep(
    last: xr.Dataset,
    members: set[str],
    composition: Composition,
    given: Mapping[str, Any],
    tried: Mapping[str, Any],
) -> Iterator[tuple[str, xr.DataArray]]:
    """The members of an earlier sweep go on with the values that set them apart."""
    outputs = json.loads(last.attrs.get("xsizespec_outputs", "{}"))
    labels = {str(dim): last[dim].values for dim in last.xindexes if dim in composition.dims}
    for holder_name, values in last.variables.items():
        name = str(holder_name)
        if "__" not in name or name in outputs or members.isdisjoint(values.dims):
            continue
        if name not in composition.inputs:
            name = name.removesuffix(VALUES)
        elif name + VALUES in last.variables and name + VALUES not in composition.inputs:
            continue  # only the names of the cases
        variable = composition.inputs.get(name)
        if variable is None:
            if SWEPT_AS in values.attrs and not name.endswith("_start"):
                warn_user(
                    f"initial is a sweep over {name}, which this model does not take. Its labels "
                    "now tell only where each member started."
                )
            continue
        if variable.is_state:
            continue
        holder = last[holder_name]
        for key in _keys(holder, name, last):
            if key not in tried and _goes_on(key, holder, composition, given):
                carried = values_of(key, holder, variable, labels) if "[" in key else holder
                yield key, _one_value_for_all_pairs(carried, key, variable).compute()


def _one_value_for_all_pairs(part: xr.DataArray, key: str, variable: Variable) -> xr.DataArray:
    """A part over listed pairs was written as zero on the others, which the model may now list."""
    own = [dim for dim in part.dims if dim in variable.widest]
    if "[" in key and variable.spec.listed_by and own:
        largest = part.max(own)
        if ((part == largest) | (part == 0)).all():
            return largest
    return part


def _goes_on(
    key: str, holder: xr.DataArray, composition: Composition, given: Mapping[str, Any]
) -> bool:
    """Whether a sweep goes on, where the user may have given its input a new value."""
    if key not in given:
        return True
    # A column that comes with a whole table gives way, as it does to a new sweep.
    if "species" in getattr(given[key], "dims", ()) and f"{composition.table}__name" in given:
        return True
    if sweep_dim(key, composition) in holder.dims:
        raise ValueError(
            f"initial is a sweep over {key}; select one member to give {input_name(key)} a new "
            "value"
        )
    return False
