"""`create_setup`: from a model and a few arguments to an xarray-simlab input Dataset."""

import json
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
import xsimlab as xs
from xsimlab import SimlabAccessor

from xsizespec.engine.errors import nearest
from xsizespec.engine.inputs.arrays import (
    align_to_model,
    evaluate_on_grid,
    flatten,
    labelled_array,
    sweep_array,
)
from xsizespec.engine.inputs.checks import check_dims_apart, check_gaps, check_values
from xsizespec.engine.inputs.clock import build_clock, is_dated, on_clock
from xsizespec.engine.inputs.notation import SWEEP_ORDER, VALUES
from xsizespec.engine.inputs.plan import Plan
from xsizespec.engine.inputs.precedence import (
    check_all_have_effect,
    continuation,
    default_values,
    input_name,
)
from xsizespec.engine.member.context import Context
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.model import as_model


def create_setup(
    model: xs.Model,
    years: float | None = None,
    time: Any = None,
    save_every: float = 1,
    inputs: Mapping[Any, Any] | None = None,
    sweep: Mapping[Any, Any] | None = None,
    outputs: Iterable[str] | Mapping[str, Any] | None = None,
    initial: xr.Dataset | None = None,
) -> xr.Dataset:
    """Describe a run, or a sweep of runs, as an xarray-simlab input Dataset.

    Parameters
    ----------
    model
        A preset from `xss.models`, perhaps with processes swapped.
    years
        How long to run. Results are saved at the start, every `save_every` years, whenever a
        forcing changes, and at the end.
    time
        In place of `years`: every time at which to save, as years or dates.
    inputs
        Values by name, such as `{"fishing__effort": 2}`, in place of the preset's. A value with
        a `time` dimension is a forcing; each of its values holds until the next.
    sweep
        Values to try, by name. Each list, or dict of named cases, becomes a dimension named
        after its input. DataArrays keep their own dimensions.
    outputs
        Variables, or groups such as "mortality", to save besides the default ones. A dict maps each
        name to `"time"`, to `None` for its last value only, or to `False` to leave it out.
    initial
        An earlier result, to go on from its last state and time.
    """
    model = as_model(model)
    composition = model._composition
    given, tried = flatten(inputs, "inputs"), flatten(sweep, "sweep")
    check_all_have_effect(composition, given, tried)
    values = default_values(model, given)
    start, carried = continuation(initial, composition, given, tried)
    values |= carried | {name: value for name, value in given.items() if "[" not in name}
    arrays = {
        name: _single(composition, name, value, name in carried) for name, value in values.items()
    }
    for name, value in tried.items():
        if "[" not in name:
            variable = composition.inputs[name]
            # A state variable's own name is taken by its output.
            arrays[name] = sweep_array(
                variable, f"{name}_case" if variable.is_state else name, value, composition
            )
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

    labels = _labels(composition, arrays)
    arrays = {
        name: align_to_model(
            name,
            evaluate_on_grid(composition.inputs[name], value, labels) if callable(value) else value,
            labels,
        )
        for name, value in arrays.items()
    }
    parts = {
        name: _part(composition, name, value, name in tried)
        for name, value in (given | tried).items()
        if "[" in name
    }
    series = {
        name: a["time"].values
        for name, a in (arrays | parts).items()
        if "time" in a.dims and "time" in a.coords
    }
    clock = build_clock(years, time, save_every, start, series)
    for group in (arrays, parts):
        group.update(
            {name: on_clock(name, a, clock) for name, a in group.items() if "time" in a.dims}
        )
    for name, part in parts.items():
        _put_part(composition, arrays, name, part, labels)

    check_dims_apart(arrays)
    order = [input_name(name) for name in [*carried, *tried]]
    setup = _assemble(composition, {name: arrays[name] for name in [*order, *arrays]}, labels)
    setup = with_clock(setup, clock, _outputs(composition, outputs))
    plan = Plan(setup, model, [], thorough=False)
    setup.attrs[SWEEP_ORDER] = json.dumps(list(plan.sweep))
    if not any(array.chunks for array in arrays.values()):
        for note in plan.check_coordinates(plan.initialized(plan.first_member)):
            warnings.warn(note, stacklevel=2)
    return setup


def _single(composition: Composition, name: str, value: Any, may_sweep: bool) -> Any:
    if callable(value):
        return value
    variable = composition.inputs[name]
    array = labelled_array(variable, value)
    if not may_sweep:
        known = ["time", *(dim for dims in variable.dims for dim in dims)]
        if extra := [str(dim) for dim in array.dims if dim not in known]:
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


def _labels(composition: Composition, arrays: dict[str, Any]) -> dict[str, np.ndarray]:
    """The model's coordinates, which are needed to read the inputs that lie along them."""
    start = {}
    named = {
        composition.inputs[name].widest[0]: np.atleast_1d(array.values)
        for name, array in arrays.items()
        if name.endswith("__name")
        and composition.inputs[name].spec.text
        and array.ndim < 2
        and array.values.any()
    }
    for name, array in arrays.items():
        variable = composition.inputs[name]
        if variable.key[0] in composition.shaping and not callable(array) and not variable.is_state:
            array = align_to_model(name, array, named)
            outer = {dim: 0 for dim in array.dims if dim not in composition.dims}
            values = array.isel(outer).variable.compute()
            check_values(variable, values, array.coords)
            if variable.field.metadata["static"]:
                check_gaps({variable: values}, {}, array.coords, "time")
            start[name] = values.transpose(*variable.widest, ..., missing_dims="ignore").values
    instance = Instance(composition, start)
    instance.initialize(Context(np.zeros(1)), only=composition.shaping)
    return {name: labels for name, labels in instance.labels().items() if name in composition.dims}


def _part(composition: Composition, name: str, value: Any, is_swept: bool) -> xr.DataArray:
    """The values for one label of an input, given as in "species__beta[Cod]"."""
    variable = composition.inputs[input_name(name)]
    if is_swept:
        return sweep_array(variable, name.replace("[", "_").rstrip("]"), value, composition)
    return value if isinstance(value, xr.DataArray) else labelled_array(variable, value)


def _put_part(
    composition: Composition,
    arrays: dict[str, Any],
    name: str,
    part: xr.DataArray,
    labels: dict[str, np.ndarray],
) -> None:
    target, _, label = name.rstrip("]").partition("[")
    variable = composition.inputs[target]
    known = {
        str(item): dim for dim in variable.widest[::-1] if dim in labels for item in labels[dim]
    }
    if label not in known:
        advice = nearest(label, known) or f" It has {', '.join(list(known)[:12]) or 'none'}."
        raise ValueError(f"{name}: {target} has no label {label!r}.{advice}")
    if part.isnull().any():
        raise ValueError(f"{name} is NaN")
    chosen = xr.DataArray(labels[known[label]].astype(str) == label, dims=known[label])
    rest = arrays.get(target, xr.DataArray(np.nan))
    arrays[target] = xr.where(chosen, part, rest).transpose(
        ..., *variable.widest, missing_dims="ignore"
    )


def _assemble(
    composition: Composition, arrays: dict[str, xr.DataArray], labels: dict[str, np.ndarray]
) -> xr.Dataset:
    variables: dict[Any, xr.Variable] = {}
    coords: dict[Any, xr.Variable] = {}
    sizes = {dim: ("the model", len(values)) for dim, values in labels.items()}
    for name, array in arrays.items():
        for dim, size in array.sizes.items():
            other, expected = sizes.setdefault(str(dim), (name, size))
            if size != expected:
                raise ValueError(
                    f"{name} has {size} values along {dim!r}, where {other} has {expected}"
                )
        for key, coord in array.coords.variables.items():
            if not coords.setdefault(key, coord).equals(coord):
                raise ValueError(
                    f"{name} and {sizes[str(coord.dims[0])][0]} have different {key!r} labels"
                )
        attrs = composition.inputs[name].attrs
        if array.attrs.get("units", attrs.get("units")) != attrs.get("units"):
            attrs["given_units"] = array.attrs["units"]
        values = xr.Variable(array.dims, array.data, attrs)
        if name not in array.dims:
            variables[name] = values
        elif name not in array.coords or coords[name].equals(values):
            variables[name] = values
            coords.pop(name, None)
        else:
            variables[name + VALUES] = values
    used = {dim for values in variables.values() for dim in values.dims}
    coords |= {dim: xr.Variable(dim, values) for dim, values in labels.items() if dim in used}
    return xr.Dataset(
        {k: v for k, v in variables.items()},
        {k: v for k, v in coords.items() if k not in variables},
    )


def _outputs(composition: Composition, outputs: Any) -> dict[str, str | None]:
    chosen: dict[str, Any] = {
        name: None if v.spec.fixed else "time"
        for name, v in composition.variables.items()
        if v.spec.saved or (v.is_state and name in composition.inputs)
    }
    if not isinstance(outputs, Mapping):
        outputs = dict.fromkeys([outputs] if isinstance(outputs, str) else outputs or (), "time")
    for name, clock in flatten(outputs, "outputs").items():
        if clock not in ("time", None, False):
            raise ValueError(f"outputs[{name!r}] must be 'time', None or False, not {clock!r}")
        for member in composition.groups.get(name, [name]):
            chosen[composition.output(member).name] = clock
    chosen = {name: clock for name, clock in chosen.items() if clock is not False}
    for name, clock in list(chosen.items()):
        for other in composition.saved_with(composition.variables[name]):
            chosen[other] = chosen.get(other) or clock
    return chosen


def with_clock(
    setup: xr.Dataset, ticks: np.ndarray, outputs: Mapping[str, str | None]
) -> xr.Dataset:
    """Add the clock and the list of outputs, in xarray-simlab's own notation."""

    def listed(clock: str | None) -> dict[str, str]:
        names = ",".join(name for name, on in outputs.items() if on == clock)
        return {SimlabAccessor._output_vars_key: names} if names else {}

    marks = dict.fromkeys(
        [SimlabAccessor._clock_key, SimlabAccessor._master_clock_key], np.uint8(1)
    )
    units = {} if is_dated(ticks) else {"units": "yr"}
    attrs = {"long_name": "time", **units, **marks, **listed("time")}
    return setup.assign_coords(time=("time", ticks, attrs)).assign_attrs(listed(None))
