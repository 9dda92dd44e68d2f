"""What a run takes over from an earlier result: its last time and state, and its sweep."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import listed, warn_user
from xsizespec.cf.clock import TOLERANCE, to_years
from xsizespec.engine.model.catalogue import class_name, declared_class
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.digest import digest_of
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.format import SAVED_AT, START, SWEPT_AS, VALUES
from xsizespec.engine.results.record import Record, at_saved_times
from xsizespec.engine.results.variants import stacked_dims
from xsizespec.engine.setup.arrays import labelled_array
from xsizespec.engine.setup.assumed import assumed_cells
from xsizespec.engine.setup.origins import origins_in, unswept_value
from xsizespec.engine.setup.parts import Labels, cells_of, input_name, sweep_dim, values_of


@dataclass
class Earlier:
    """What a run takes over from an earlier result."""

    time: Any = None
    states: dict[str, xr.DataArray] = field(default_factory=dict)  # and what was found
    sweep: dict[str, xr.DataArray] = field(default_factory=dict)  # as the user might give it
    stacked: dict[Any, Any] = field(default_factory=dict)  # the levels of each MultiIndex
    values: dict[str, xr.DataArray] = field(default_factory=dict)  # swept, and since selected
    last: xr.Dataset | None = None  # the result at its last time


def at_latest_time(result: xr.Dataset) -> xr.Dataset:
    """Select the latest time, in whatever order the times are."""
    if "time" in result.dims:
        result = result.isel(time=np.argsort(result["time"].values, kind="stable")[-1])
    return at_saved_times(result)


def taken_over(
    initial: Any, composition: Composition, given: Mapping[str, Any], tried: Mapping[str, Any]
) -> Earlier:
    if initial is None:
        return Earlier()
    if not isinstance(initial, xr.Dataset):
        raise TypeError(
            f"initial must be an earlier result, a Dataset, not {type(initial).__name__}"
        )
    last = at_latest_time(initial)
    time = last["time"].values[None] if "time" in last.coords else None
    stacked = stacked_dims(last)
    last = last.drop_vars("time", errors="ignore")
    last = last.reset_index(list(stacked)) if stacked else last
    states = dict(_states(last, time, composition, [*given, *tried]))
    members = {str(dim) for state in states.values() for dim in state.dims} - composition.dims
    members -= {*Record(last).cells}
    found = {
        name: last[output].compute().copy()
        for name, output in left_to_find(composition, [*given, *tried]).items()
        if name in Record(last).fact_or("found", []) and output in last
    }
    last = last.drop_vars(list(found), errors="ignore")
    swept = dict(_continued_sweep(last, members, composition, given, tried))
    sweep = {key: values for key, values in swept.items() if not members.isdisjoint(values.dims)}
    values = {key: v.reset_coords(drop=True).copy() for key, v in swept.items() if key not in sweep}
    stacked = {dim: stacked[dim] for dim in members & stacked.keys()}
    return Earlier(time, states | found, sweep, stacked, values, last)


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
    outputs, lacking = Record(last).fact_or("outputs", last), []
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
            yield name, last[name].compute().copy()
        elif name not in chosen and _was_in_model(last, variable, composition):
            lacking.append(name)
    if lacking:
        raise ValueError(
            f"initial has no {listed(lacking, len(lacking))}. Keep that among the outputs of the "
            "earlier run."
        )


def _was_in_model(last: xr.Dataset, state: Variable, composition: Composition) -> bool:
    """Whether the earlier model had this state. A new one starts from its default."""
    record = Record(last)
    if not record.has("processes"):
        return state.spec.saved or not state.has_default
    cls = declared_class(composition.classes[state.key[0]])
    return (
        state.shared_facts.is_stepped
        or state.name in record.states
        or record.process(state.key[0]) == class_name(cls)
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


def _continued_sweep(
    last: xr.Dataset,
    members: set[str],
    composition: Composition,
    given: Mapping[str, Any],
    tried: Mapping[str, Any],
) -> Iterator[tuple[str, xr.DataArray]]:
    """Find the swept values with which an earlier sweep's members go on, selected or not."""
    outputs = Record(last).outputs
    labels = {str(dim): last[dim].values for dim in last.xindexes if dim in composition.dims}
    for holder_name, values in last.variables.items():
        name = str(holder_name)
        is_selected = members.isdisjoint(values.dims)
        was_swept = SWEPT_AS in values.attrs or name in Record(last).sweep
        if "__" not in name or name in outputs or (is_selected and not was_swept):
            continue
        if name not in composition.inputs:
            name = name.removesuffix(VALUES)
        elif name + VALUES in last.variables and name + VALUES not in composition.inputs:
            continue  # only the names of the cases
        variable = composition.inputs.get(name)
        if variable is None:
            if SWEPT_AS in values.attrs and not (is_selected or name.endswith(START)):
                warn_user(
                    f"initial is a sweep over {name}, which this model does not take. Its labels "
                    "now tell only where each member started."
                )
            continue
        if variable.is_state:
            continue
        holder = last[holder_name]
        keys = _keys(holder, name, last)
        for key in () if name in tried and name not in keys else keys:
            is_anew = name in given and _is_given_anew(key, variable, last, given[name], labels)
            if key not in tried and _sweep_continues(key, holder, composition, given, is_anew):
                carried = values_of(key, holder, variable, labels) if "[" in key else holder
                yield key, _one_value_for_all_pairs(carried, key, variable).compute()


def _is_given_anew(
    key: str, variable: Variable, last: xr.Dataset, value: Any, labels: Labels
) -> bool:
    """Whether a whole input says something new of swept cells, and not only what it said before."""
    facts = origins_in(last)
    before = facts.get("beside_sweep", {}).get(variable.name)
    if "given" not in facts or before == digest_of(value):  # earlier releases do not tell
        return False
    if value is None or callable(value):
        return True
    array = labelled_array(variable, value)
    assumed = assumed_cells(array)
    says = array.notnull() if assumed is None else array.notnull() & ~assumed
    if before is not None and variable.name in facts.get("unswept", {}):
        old = xr.DataArray(unswept_value(facts["unswept"][variable.name]))
        # It lies on the run's labels, which the user may have sorted or selected from since.
        for dim in labels.keys() & {*old.dims}:
            run = Record(last).axis(dim).get("labels", [])
            old = old.assign_coords({dim: run if {*labels[dim]} <= {*run} else labels[dim]})
        if all(array.sizes.get(d, n) == n or d in array.indexes for d, n in old.sizes.items()):
            says = says & (array != old.reindex_like(array))
    if "[" in key:
        cells = cells_of(key, variable, labels)
        says = says & cells.assign_coords({dim: labels[str(dim)] for dim in cells.dims})
    return bool(says.any())


def _one_value_for_all_pairs(part: xr.DataArray, key: str, variable: Variable) -> xr.DataArray:
    """Recover the one value of a part over listed pairs, which was written as zero on the others.

    The model may now list those others too.
    """
    own = [dim for dim in part.dims if dim in variable.widest]
    if "[" in key and variable.spec.listed_by and own:
        largest = part.max(own)
        if ((part == largest) | (part == 0)).all():
            return largest
    return part


def _sweep_continues(
    key: str,
    holder: xr.DataArray,
    composition: Composition,
    given: Mapping[str, Any],
    is_anew: bool,
) -> bool:
    """Whether a sweep goes on, where the user may have given its input a new value."""
    if key not in given:
        return not is_anew
    # A column that comes again with a whole table gives way, as it does to a new sweep.
    in_table = (
        "species" in getattr(given[key], "dims", ()) and f"{composition.table}__name" in given
    )
    if in_table and not is_anew:
        return True
    if sweep_dim(key, composition) in holder.dims:
        raise ValueError(
            f"initial is a sweep over {key}; select one member to give {input_name(key)} a new "
            "value"
        )
    return False


def readable_start(initial: Any, sweep: Any) -> Any:
    """Unpack the inputs of an earlier result, for a run that has this `sweep`.

    That run must go on with the values that set the earlier members apart.
    """
    record = Record(initial)
    for name, facts in record.lost_inputs.items():
        sets_apart = set(record.sweep) & set(initial.dims) & set(facts["dims"])
        for key in json.loads(facts["keys"]):
            if sets_apart and name not in initial.coords and key not in (sweep or ()):
                raise ValueError(
                    f"initial is a sweep over {key}, whose values were too large to be kept with "
                    "it. Give them again in sweep."
                )
    return record.for_continuing()
