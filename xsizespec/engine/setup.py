"""`create_setup`: from a model and a few arguments to an xarray-simlab input Dataset."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
import xsimlab as xs
from xsimlab import SimlabAccessor

from xsizespec.engine.checks import check_gaps, check_values
from xsizespec.engine.clock import build_clock, is_dated, on_clock
from xsizespec.engine.composition import Composition
from xsizespec.engine.errors import nearest
from xsizespec.engine.given import aligned, evaluated, flatten, labelled, swept
from xsizespec.engine.instance import Instance
from xsizespec.engine.model import as_model
from xsizespec.engine.plan import SWEEP_ORDER, VALUES, Plan
from xsizespec.engine.program import Context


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
        Variables to save besides the default ones. A dict maps each name to `"time"`, to `None`
        for its last value only, or to `False` to leave out a default one.
    initial
        An earlier result, to go on from its last state and time.
    """
    model = as_model(model)
    composition = model._composition
    given, tried = flatten(inputs, "inputs"), flatten(sweep, "sweep")
    for name in [*given, *tried]:
        composition.input(name.partition("[")[0])
    if twice := sorted(given.keys() & tried.keys()):
        raise ValueError(f"{twice[0]} is in both inputs and sweep")
    values = _defaults(composition) | dict(model.reference_inputs)
    start, carried = _carry_on(initial, composition, given, tried)
    values |= carried | {name: value for name, value in given.items() if "[" not in name}
    arrays = {
        name: _single(composition, name, value, name in carried) for name, value in values.items()
    }
    for name, value in tried.items():
        if "[" not in name:
            variable = composition.inputs[name]
            # A state variable's own name is taken by its output.
            arrays[name] = swept(
                variable, f"{name}_case" if variable.is_state else name, value, composition
            )
    for name, variable in composition.inputs.items():
        if name not in arrays and not variable.may_be_unset:
            raise ValueError(f"{name} has no default, so it needs a value in inputs")

    labels = _labels(composition, arrays)
    arrays = {
        name: aligned(
            name,
            evaluated(composition.inputs[name], value, labels) if callable(value) else value,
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

    order = [name.partition("[")[0] for name in [*carried, *tried]]
    setup = _assemble(composition, {name: arrays[name] for name in [*order, *arrays]}, labels)
    setup = with_clock(setup, clock, _outputs(composition, outputs))
    plan = Plan(setup, model, [], thorough=False)
    setup.attrs[SWEEP_ORDER] = json.dumps(list(plan.sweep))
    if not any(array.chunks for array in arrays.values()):
        plan.check_coordinates(plan.initialized(plan.first_member).labels())
    return setup


def _defaults(composition: Composition) -> dict[str, Any]:
    return {
        name: v.field.default
        for name, v in composition.inputs.items()
        if v.has_default and not v.may_be_unset
    }


def _carry_on(
    initial: Any, composition: Composition, given: dict[str, Any], tried: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The last time and state of an earlier result."""
    if initial is None:
        return None, {}
    if not isinstance(initial, xr.Dataset):
        raise TypeError(
            f"initial must be an earlier result, a Dataset, not {type(initial).__name__}"
        )
    last = initial.isel(time=-1) if "time" in initial.dims else initial
    carried = {}
    for name, variable in composition.inputs.items():
        if not variable.is_state:
            continue
        if name in given or name in tried:
            raise ValueError(f"{name} is given twice: by initial, and by inputs or sweep")
        if name in last:
            carried[name] = last[name].compute().drop_vars("time", errors="ignore")
        elif variable.spec.saved or not variable.has_default:
            raise ValueError(
                f"initial has no {name}. Keep that among the outputs of the earlier run."
            )
    # The members of an earlier sweep go on with the values that label them.
    for dim in {str(dim) for array in carried.values() for dim in array.dims} & set(
        composition.inputs
    ):
        if dim in given:
            raise ValueError(
                f"initial is a sweep over {dim}; select one member to give {dim} a new value"
            )
        carried[dim] = (
            last[dim + VALUES if dim + VALUES in last else dim]
            .compute()
            .drop_vars("time", errors="ignore")
        )
    return (last["time"].values[None] if "time" in last.coords else None), carried


def _single(composition: Composition, name: str, value: Any, may_sweep: bool) -> Any:
    if callable(value):
        return value
    variable = composition.inputs[name]
    array = labelled(variable, value)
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
    if variable.may_be_unset and not variable.spec.gaps and not array.ndim and array.isnull():
        raise ValueError(f"{name} is NaN; leave it out to get its default")
    return array


def _labels(composition: Composition, arrays: dict[str, Any]) -> dict[str, np.ndarray]:
    """The model's coordinates, which are needed to read the inputs that lie along them."""
    start = {}
    for name, array in arrays.items():
        variable = composition.inputs[name]
        if variable.key[0] in composition.shaping and not callable(array) and not variable.is_state:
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
    variable = composition.inputs[name.partition("[")[0]]
    if is_swept:
        return swept(variable, name.replace("[", "_").rstrip("]"), value, composition)
    return value if isinstance(value, xr.DataArray) else labelled(variable, value)


def _put_part(
    composition: Composition,
    arrays: dict[str, Any],
    name: str,
    part: xr.DataArray,
    labels: dict[str, np.ndarray],
) -> None:
    whole, _, label = name.rstrip("]").partition("[")
    variable = composition.inputs[whole]
    known = {
        str(item): dim for dim in variable.widest[::-1] if dim in labels for item in labels[dim]
    }
    if label not in known:
        raise ValueError(f"{name}: {whole} has no label {label!r}.{nearest(label, known)}")
    if part.isnull().any():
        raise ValueError(f"{name} is NaN")
    chosen = xr.DataArray(labels[known[label]].astype(str) == label, dims=known[label])
    rest = arrays.get(whole, xr.DataArray(np.nan))
    arrays[whole] = xr.where(chosen, part, rest).transpose(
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
        name: "time"
        for name, v in composition.variables.items()
        if v.spec.saved or (v.is_state and name in composition.inputs)
    }
    if not isinstance(outputs, Mapping):
        outputs = dict.fromkeys([outputs] if isinstance(outputs, str) else outputs or (), "time")
    for name, clock in flatten(outputs, "outputs").items():
        composition.output(name)
        if clock not in ("time", None, False):
            raise ValueError(f"outputs[{name!r}] must be 'time', None or False, not {clock!r}")
        chosen[name] = clock
    return {name: clock for name, clock in chosen.items() if clock is not False}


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
