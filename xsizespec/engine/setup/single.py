"""From a model and a few arguments to an xarray-simlab input Dataset."""

import json
from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import nearest, warn_user
from xsizespec._shortcuts import is_lazy, new_dataset, new_variable, values_in
from xsizespec.cf.ticks import build_clock, forcing_clock, on_clock
from xsizespec.cf.time_axis import is_time
from xsizespec.engine.member.spare import axes_of
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.per_model import per_model
from xsizespec.engine.results.format import (
    FORCING_TIME,
    FOUND,
    PER,
    SPAN,
    SWEEP_ORDER,
    SWEPT_AS,
    VALUES,
)
from xsizespec.engine.setup.amounts import accepting_true_units, stated_by, warn_of_other_volumes
from xsizespec.engine.setup.arrays import (
    Plain,
    align_to_model,
    as_plain,
    coords_of,
    evaluate_on_grid,
    flatten,
    labelled_array,
    sweep_array,
)
from xsizespec.engine.setup.checks import check_gaps, check_values, is_sound
from xsizespec.engine.setup.crossing import check_crossing, in_one_order
from xsizespec.engine.setup.initial import Earlier, left_to_find, taken_over
from xsizespec.engine.setup.limits import bounded, check_members
from xsizespec.engine.setup.parts import Labels, input_name, on_listed_pairs, sweep_dim, with_parts
from xsizespec.engine.setup.plan import Plan, remember
from xsizespec.engine.setup.precedence import default_values
from xsizespec.engine.setup.sampling import Index, first_that_works, spread_over
from xsizespec.engine.setup.schedule import clock_coordinates, output_attrs
from xsizespec.engine.setup.survey import Survey
from xsizespec.engine.setup.unused import Noted, Reason, find_unused, refuse_replaced


def single_setup(
    model: Model,
    years: float | None = None,
    time: Any = None,
    save_every: float = 1,
    inputs: Mapping[Any, Any] | None = None,
    sweep: Mapping[Any, Any] | None = None,
    outputs: Iterable[str] | Mapping[str, Any] | None = None,
    initial: xr.Dataset | None = None,
) -> tuple[xr.Dataset, dict[str, Reason]]:
    """Make the setup of one model, and find why any input has no effect. See `create_setup`."""
    composition, given, tried = (
        model._composition,
        flatten(inputs, "inputs"),
        flatten(sweep, "sweep"),
    )
    tried = {name: bounded(values, f"the sweep of {name}") for name, values in tried.items()}
    attrs = stated_by(given | tried, initial)
    refuse_replaced(composition, given, tried)
    earlier = taken_over(initial, composition, given, tried)
    all_tried = earlier.sweep | tried
    with accepting_true_units(composition, attrs.get(PER, model._amounts_per)):
        arrays, parts, labels = _labelled_inputs(model, given, all_tried, earlier)
    saved_times, ticks = _put_on_clock(
        composition, [arrays, parts], years, time, save_every, earlier
    )
    arrays |= with_parts(arrays, parts, composition, labels)
    check_crossing({n: a for n, a in arrays.items() if isinstance(a, xr.DataArray)})
    order = [input_name(name) for name in [*earlier.states, *all_tried]]
    arrays = {name: arrays[name] for name in [*order, *arrays]}
    variables, coords = _assemble(composition, arrays, labels, list(all_tried))
    if ticks is not saved_times:
        variables, coords = _on_forcing_time(variables), _on_forcing_time(coords)

    saved, found = _outputs(composition, outputs), left_to_find(composition, [*given, *all_tried])
    is_forced = any("time" in array.dims for array in arrays.values())
    # From another forcing or state, a later run would find other values.
    if found and (is_forced or composition.changes or found.keys() & earlier.states):
        saved = dict.fromkeys(found.values()) | saved
        attrs = {FOUND: json.dumps(list(found))} | attrs
    coords |= clock_coordinates(saved_times, ticks, saved)
    setup = new_dataset(variables, coords, attrs | output_attrs(saved, None))
    setup = setup.set_index(earlier.stacked) if earlier.stacked else setup

    noted = _check(setup, model, can_initialise=not any(map(is_lazy, arrays.values())))
    unused = find_unused(composition, noted, given, all_tried, arrays, labels)
    warn_of_other_volumes(model, given | tried)
    return setup, unused


def _labelled_inputs(
    model: Model, given: dict[str, Any], tried: dict[str, Any], earlier: Earlier
) -> tuple[dict[str, Any], dict[str, Any], Labels]:
    """Return the whole inputs and the parts of inputs, on the model's axes, and those axes."""
    composition = model._composition
    values = default_values(model, given) | {n: v for n, v in given.items() if "[" not in n}
    arrays = {name: _single(composition, name, value) for name, value in values.items()}
    states = {n: labelled_array(composition.inputs[n], a) for n, a in earlier.states.items()}
    swept = {name: swept_array(composition, name, values) for name, values in tried.items()}
    swept = in_one_order(swept, states.values(), composition.dims)
    arrays |= states
    arrays |= {name: array for name, array in swept.items() if "[" not in name}
    _check_complete(composition, arrays)
    check_members(_sweep_sizes(composition, [*earlier.states.values(), *swept.values()]))

    labels = _labels(composition, arrays)
    arrays = {name: _on_grid(composition, name, value, labels) for name, value in arrays.items()}
    for name in arrays.keys() & (given.keys() | tried.keys()):
        if composition.inputs[name].spec.listed_by:
            arrays[name] = on_listed_pairs(composition.inputs[name], arrays)
    parts = {
        name: _on_grid(composition, name, _single(composition, name, value, True), labels)
        for name, value in given.items()
        if "[" in name
    }
    parts |= {n: _on_grid(composition, n, a, labels) for n, a in swept.items() if "[" in n}
    return arrays, parts, labels


def _put_on_clock(
    composition: Composition,
    groups: list[dict[str, Any]],
    years: float | None,
    time: Any,
    save_every: float,
    earlier: Earlier,
) -> tuple[np.ndarray, np.ndarray]:
    """Choose the saved times and the ticks, and give each forcing a value at every tick."""
    arrays = {name: array for group in groups for name, array in group.items()}
    series = {
        name: a["time"] for name, a in arrays.items() if "time" in a.dims and "time" in a.coords
    }
    dt = arrays.get(f"{composition.solver}__dt")
    saved = build_clock(years, bounded(time, "time"), save_every, earlier.time, series, dt)
    ticks = saved if time is None else forcing_clock(saved, series)
    for group in groups:
        group |= {
            name: on_clock(name, a, ticks, saved) for name, a in group.items() if "time" in a.dims
        }
    return saved, ticks


def _check(setup: xr.Dataset, model: Model, can_initialise: bool) -> Noted:
    """Check a new setup as a run will, and return what its processes say has no effect."""
    plan = Plan(setup, model, check_lazy=False)
    setup.attrs[SWEEP_ORDER] = json.dumps(list(plan.sweep))
    if not can_initialise:
        return {}
    remember(plan)
    survey = Survey(plan)
    for note in survey.notes:
        warn_user(note)
    return survey.unused


def swept_array(composition: Composition, name: str, values: Any) -> xr.DataArray:
    variable = composition.inputs[input_name(name)]
    return sweep_array(variable, sweep_dim(name, composition), values, composition)


def _sweep_sizes(composition: Composition, arrays: Iterable[Any]) -> dict[Any, int]:
    own = {"time", *composition.dims}
    sizes = (item for array in arrays for item in zip(array.dims, array.shape, strict=True))
    return {dim: size for dim, size in sizes if dim not in own}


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


def _single(composition: Composition, name: str, value: Any, is_part: bool = False) -> Any:
    if callable(value):
        return value
    variable = composition.inputs[input_name(name)]
    if not is_part and (plain := as_plain(variable, value)):
        return plain
    array = labelled_array(variable, value)
    if not is_part:
        known = ["time", *(dim for dims in variable.dims for dim in dims)]
        if extra := [str(dim) for dim in array.dims if dim not in known]:
            if extra[0] == FORCING_TIME or is_time(array, extra[0]):
                raise ValueError(
                    f"{name} has the dimension {extra[0]!r}. Did you mean 'time'? To make it a "
                    f"forcing, rename it: .rename({{{extra[0]!r}: 'time'}})."
                )
            raise ValueError(
                f"{name} has the dimension {extra[0]!r}, but takes {variable.shapes}."
                + (
                    nearest(extra[0], known)
                    or " To make a run for each of its values, pass it in sweep=."
                )
            )
    if variable.may_be_unset and not array.ndim and array.isnull():
        raise ValueError(f"{name} is NaN; leave it out to get its default")
    return array


def _labelled_by(array: Any, dims: Container[str]) -> Any:
    if not (isinstance(array, Plain) and array.labels):
        return array
    return Plain(array.dims, array.values, {d: x for d, x in array.labels.items() if d in dims})


def _labels(composition: Composition, arrays: dict[str, Any]) -> dict[str, np.ndarray]:
    """The model's coordinates, which are needed to read the inputs that lie along them."""
    named = {
        composition.inputs[name].widest[0]: np.atleast_1d(array.values)
        for name, array in arrays.items()
        if composition.inputs[name].names_an_axis
        and composition.inputs[name].spec.text
        and len(array.dims) < 2
        and array.values.any()
    }
    shaping = {
        variable: align_to_model(name, _labelled_by(array, named), named)
        for name, array in arrays.items()
        if (variable := composition.inputs[name]).key[0] in composition.shaping
        and not (callable(array) or variable.is_state)
        # Files are left unread where an input need not be given. A run checks the labels again.
        and not (variable.may_be_unset and "time" in array.dims and is_lazy(array))
    }
    sizes = _sweep_sizes(composition, shaping.values())

    def labels(index: Index) -> dict[str, np.ndarray]:
        start, place = {}, {"time": 0, **dict(zip(sizes, index, strict=True))}
        for variable, array in shaping.items():
            values = array.variable if isinstance(array, xr.DataArray) else array
            if not place.keys().isdisjoint(values.dims) or is_lazy(values):
                values = values.isel(place, missing_dims="ignore").compute()
            if values.dims not in variable.dims and set(values.dims) < set(variable.widest):
                continue  # it is yet to be spread over a table's pairs
            if not is_sound(variable, values):
                check_values(variable, values, coords_of(array))
                if variable.field.metadata["static"] and not variable.spec.gaps:
                    check_gaps({variable: values}, {}, coords_of(array), "time")
            if values.dims not in variable.dims:
                values = values.transpose(*variable.widest, ..., missing_dims="ignore")
            start[variable.name] = values_in(values)
        found = axes_of(composition, start, arrays.keys() - start.keys()).labels
        return {name: values for name, values in found.items() if name in (*composition.dims, SPAN)}

    return first_that_works(labels, spread_over(tuple(sizes.values())))[1]


def _assemble(
    composition: Composition, arrays: dict[str, Any], labels: Labels, swept: list[str]
) -> tuple[dict[Any, xr.Variable], dict[Any, xr.Variable]]:
    """The setup's variables and coordinates."""
    variables: dict[Any, xr.Variable] = {}
    coords: dict[Any, xr.Variable] = {}
    sizes = {dim: ("the model", len(values)) for dim, values in labels.items()}
    for name, array in arrays.items():
        if FORCING_TIME in array.dims:
            raise ValueError(
                f"{name} lies along {FORCING_TIME!r}. To make it a forcing, rename that: "
                f".rename({FORCING_TIME}='time')."
            )
        for dim, size in zip(array.dims, array.shape, strict=True):
            other, expected = sizes.setdefault(str(dim), (name, size))
            if size != expected:
                raise ValueError(
                    f"{name} has {size} values along {dim!r}, where {other} has {expected}"
                )
        for key, coord in coords_of(array).items():
            if not coords.setdefault(key, coord).equals(coord):
                raise ValueError(
                    f"{name} and {sizes[str(coord.dims[0])][0]} have different {key!r} labels"
                )
        attrs = composition.inputs[name].attrs
        if array.attrs.get("units", attrs.get("units")) != attrs.get("units"):
            attrs["given_units"] = array.attrs["units"]
        if keys := [key for key in swept if input_name(key) == name]:
            attrs[SWEPT_AS] = json.dumps(keys)
        values = new_variable(array.dims, array.data, attrs)
        if name not in array.dims:
            variables[name] = values
        elif name not in coords_of(array) or coords[name].equals(values):
            variables[name] = values
            coords.pop(name, None)
        else:
            variables[name + VALUES] = values
    used = {dim for values in variables.values() for dim in values.dims}
    coords = {name: coord.copy(deep=False) for name, coord in coords.items()}
    coords.pop(FORCING_TIME, None)  # left by a selection from a result
    coords |= {dim: xr.Variable(dim, labels[dim], fastpath=True) for dim in labels if dim in used}
    return variables, {name: coord for name, coord in coords.items() if name not in variables}


@per_model
def _default_outputs(composition: Composition) -> dict[str, str | None]:
    return {
        name: None if v.spec.fixed else "time"
        for name, v in composition.variables.items()
        if v.spec.saved or (v.is_state and name in composition.inputs)
    }


def output_clocks(outputs: Any) -> dict[str, Any]:
    """The argument `outputs`, as the clock of each name."""
    if not isinstance(outputs, Mapping):
        outputs = dict.fromkeys([outputs] if isinstance(outputs, str) else outputs or (), "time")
    return flatten(outputs, "outputs")


def _outputs(composition: Composition, outputs: Any) -> dict[str, str | None]:
    chosen: dict[str, Any] = dict(_default_outputs(composition))
    for name, clock in output_clocks(outputs).items():
        if clock not in ("time", None, False):
            raise ValueError(f"outputs[{name!r}] must be 'time', None or False, not {clock!r}")
        for member in composition.groups.get(name, [name]):
            variable = composition.output(member)
            chosen[variable.name] = None if variable.is_constant_table and clock else clock
    chosen = {name: clock for name, clock in chosen.items() if clock is not False}
    for name, clock in list(chosen.items()):
        for other in composition.saved_with(composition.variables[name]):
            chosen[other] = chosen.get(other) or clock
    return chosen


def _on_forcing_time(variables: dict[Any, xr.Variable]) -> dict[Any, xr.Variable]:
    return {
        name: xr.Variable([FORCING_TIME if d == "time" else d for d in v.dims], v.data, v.attrs)
        if "time" in v.dims
        else v
        for name, v in variables.items()
    }
