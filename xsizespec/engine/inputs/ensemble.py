"""The setup of a sweep over variants of a model: an ordinary setup for each, joined."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsizespec.engine.inputs.arrays import flatten
from xsizespec.engine.inputs.clock import TOLERANCE, calendar, is_dated
from xsizespec.engine.inputs.limits import check_members
from xsizespec.engine.inputs.notation import SWEEP_ORDER, SWEPT_AS
from xsizespec.engine.inputs.parts import input_name
from xsizespec.engine.inputs.plan import GridChange
from xsizespec.engine.inputs.roles import (
    Cases,
    class_variables,
    held,
    looked_up,
    model_at,
    naming,
    role_dim,
)
from xsizespec.engine.inputs.setup import output_clocks, single_setup, swept_array
from xsizespec.engine.inputs.unused import report_unused
from xsizespec.engine.inputs.variants import (
    CLASS,
    VARIANT,
    Place,
    has_variants,
    join,
    places,
    split,
    stacked_dims,
    with_records,
)
from xsizespec.engine.model.model import Model

_MOST_VARIANTS = 10_000


def _carried_roles(initial: Any, roles: dict[str, Cases]) -> dict[str, Cases]:
    """The variants of an earlier result go on, under their labels."""
    carried: dict[str, Cases] = {}
    for role, classes in class_variables(initial).items() if has_variants(initial) else ():
        if not classes.dims:
            continue
        if classes.dims not in [(role,), (f"{role}_case",)]:
            raise ValueError(f"initial has its cases of {role!r} along {classes.dims}; unstack it")
        labels = initial[classes.dims[0]].values.tolist()
        if role not in roles:
            found = (looked_up(role, name) for name in classes.values)
            carried[role] = dict(zip(labels, found, strict=True))
        elif set(roles[role]) == set(labels):
            carried[role] = {label: roles[role][label] for label in labels}
        else:
            raise ValueError(
                f"initial has the cases {labels} of {role!r}, and sweep has {list(roles[role])}. "
                "Select one of them from initial, or give the same labels."
            )
    return carried | {role: cases for role, cases in roles.items() if role not in carried}


def _frame(roles: dict[str, Cases], model: Model, grids: Mapping[Any, Any]) -> xr.Dataset:
    """The labels, classes and names of the variants."""
    labels = {role_dim(role, model): list(cases) for role, cases in roles.items()}
    frame = xr.Dataset(coords=labels)
    for (role, cases), dim in zip(roles.items(), labels, strict=True):
        classes = np.array([held(cls) for cls in cases.values()], dtype=object)
        frame[role + CLASS] = (dim, classes, {"long_name": f"class of the process {role}"})
    labels |= {dim: range(size) for dim, size in grids.items()}  # type: ignore[misc]
    sizes = {dim: len(values) for dim, values in labels.items()}
    if prod(sizes.values()) > _MOST_VARIANTS:
        raise ValueError(
            f"the sweep over {', '.join(sizes)} has {prod(sizes.values())} variants of the model, "
            f"and the limit is {_MOST_VARIANTS}"
        )
    names = [
        ", ".join(f"{d}[{i}]" if d in grids else f"{d}={labels[d][i]!r}" for d, i in place.items())
        for place in places(sizes)
    ]
    frame[VARIANT] = (
        tuple(sizes),
        np.array(names, dtype=object).reshape([*sizes.values()]),
        {"long_name": "variant of the model"},
    )
    return frame


def _taken(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    return {n: v for n, v in values.items() if input_name(n) in model._composition.inputs}


def _saved(model: Model, outputs: Mapping[str, Any]) -> dict[str, Any]:
    known = {*model._composition.variables, *model._composition.groups}
    return {name: clock for name, clock in outputs.items() if name in known}


def _refuse_strays(models: list[Model], inputs: Iterable[str], outputs: Iterable[str]) -> None:
    first = models[0]._composition
    try:
        for name in inputs:
            if not any(_taken(model, {name: None}) for model in models):
                first.input(input_name(name))
        for name in outputs:
            if not any(_saved(model, {name: None}) for model in models):
                first.output(name)
    except ValueError as error:
        raise ValueError(f"no variant in the sweep has {name}. In the first, {error}") from None


def _at(model: Model, tried: Mapping[str, Any], grid: Place) -> dict[str, Any]:
    """The sweep of one model, on one of the grids."""
    tried = _taken(model, tried)
    for name, values in tried.items() if grid else ():
        if not grid.keys().isdisjoint(
            (array := swept_array(model._composition, name, values)).dims
        ):
            tried[name] = array.isel({d: [i] for d, i in grid.items()}, missing_dims="ignore")
    return tried


def _order(
    keys: Iterable[str], frame: xr.Dataset, setups: list[xr.Dataset], initial: Any
) -> list[str]:
    """The sweep's dims: those of an earlier result, and then as the user listed them."""
    dims = [dim for setup in setups for dim in json.loads(setup.attrs[SWEEP_ORDER])]
    dims.extend(frame[VARIANT].dims)
    listed = [] if initial is None else json.loads(initial.attrs.get(SWEEP_ORDER, "[]"))
    for key in keys:
        listed += [*frame[key + CLASS].dims] if key + CLASS in frame else []
        for setup in setups:
            for variable in setup.variables.values():
                if key in json.loads(variable.attrs.get(SWEPT_AS, "[]")):
                    listed.extend(variable.dims)
    return [dim for dim in dict.fromkeys([*listed, *dims]) if dim in dims]


class _Made(NamedTuple):
    model: Model
    setup: xr.Dataset
    unused: dict[str, str]


@dataclass
class _Ensemble:
    model: Model
    roles: dict[str, Cases]
    given: dict[str, Any]
    tried: dict[str, Any]
    outputs: dict[str, Any]
    starts: list[tuple[Place, Any]]
    # Where a swept input changes the grid, each value is a variant: the sizes of those dims.
    grids: dict[Any, int] = field(default_factory=dict)

    def made(self, clock: dict[str, Any]) -> tuple[xr.Dataset, list[_Made]]:
        frame = _frame(self.roles, self.model, self.grids)
        spots = dict(zip(frame[VARIANT].values.flat, places(frame[VARIANT].sizes), strict=True))
        models, made = {}, []
        for name, place in spots.items():
            with naming(name):
                models[name] = model_at(frame, place, self.model)
        _refuse_strays(list(models.values()), [*self.given, *self.tried], self.outputs)
        for name, model in models.items():
            try:
                with naming(name):
                    made.append(self._one(model, spots[name], clock))
            except GridChange as error:
                # Functions of mass then have to be worked out anew on each grid.
                arrays = [
                    swept_array(model._composition, *item)
                    for item in _taken(model, self.tried).items()
                ]
                more = {d: a.sizes[d] for a in arrays for d in error.dims if d in a.dims}
                values = {**model.reference_inputs, **self.given}
                functions = all(callable(values.get(name)) for name in error.names)
                if not functions or more.keys() <= self.grids.keys():
                    raise
                self.grids |= more
                return self.made(clock)
        return frame, made

    def _one(self, model: Model, place: Place, clock: dict[str, Any]) -> _Made:
        setup, unused = single_setup(
            model,
            inputs=_taken(model, self.given),
            sweep=_at(model, self.tried, {dim: place[dim] for dim in self.grids}),
            outputs=_saved(model, self.outputs),
            initial=next(start for at, start in self.starts if at.items() <= place.items()),
            **clock,
        )
        return _Made(model, setup, unused)


def ensemble_setup(
    model: Model,
    roles: dict[str, Cases],
    clock: dict[str, Any],
    inputs: Any,
    sweep: Any,
    outputs: Any,
    initial: Any,
) -> xr.Dataset:
    """As `create_setup`, whose `years`, `time` and `save_every` are in `clock`."""
    keys: list[str] = []
    tried: dict[str, Any] = {}
    for key, values in (sweep or {}).items():
        flat = {} if key in roles else flatten({key: values}, "sweep")
        keys += flat or [key]
        tried |= flat
    roles = _carried_roles(initial, roles)
    for role, cases in roles.items():
        if role not in model._classes and not any(cases.values()):
            raise ValueError(f"the model has no process {role!r} to drop")
    starts = list(split(initial, members_too=False)) if has_variants(initial) else [({}, initial)]
    ensemble = _Ensemble(
        model, roles, flatten(inputs, "inputs"), tried, output_clocks(outputs), starts
    )
    frame, made = ensemble.made(clock)
    ticks = [one.setup["time"].values for one in made]
    if not all(np.array_equal(ticks[0], other) for other in ticks):
        frame, made = ensemble.made({"time": _one_clock(ticks)})
    # What one variant ignores is at work if another uses it.
    unused = {name: why for one in made for name, why in one.unused.items()}
    for one in made:
        for name in _taken(one.model, unused).keys() - one.unused.keys():
            del unused[name]
    report_unused(unused, tried)
    setups = [one.setup for one in made]
    return joined_setup(setups, frame, _order(keys, frame, setups, initial))


def _one_clock(ticks: list[np.ndarray]) -> np.ndarray:
    """A forcing that only some variants read adds its times to the clock of all."""
    if len({(calendar(times), str(times[0]), str(times[-1])) for times in ticks}) > 1:
        raise ValueError(
            "the variants would run over different times, as they do not read the same forcings. "
            "Give the times at which to save, in time=."
        )
    merged = np.unique(np.concatenate(ticks))
    return merged if is_dated(merged) else merged[np.append(True, np.diff(merged) > TOLERANCE)]


def joined_setup(setups: list[xr.Dataset], frame: xr.Dataset, order: list[str]) -> xr.Dataset:
    stacked = {dim: levels for setup in setups for dim, levels in stacked_dims(setup).items()}
    for dim in frame.coords:
        if any(dim in setup.variables or dim in setup.dims for setup in setups):
            raise ValueError(f"{dim!r} is a role in sweep, and also a dimension of an input")
    for dim in order:
        labels = [setup[dim].variable for setup in setups if dim in setup.dims]
        if dim not in frame.dims and not all(labels[0].equals(other) for other in labels):
            raise ValueError(f"the inputs that are swept along {dim!r} differ in its labels")
    plain = [setup.reset_index(list(stacked_dims(setup))) for setup in setups]
    joined, records = join(plain, frame)
    check_members({dim: joined.sizes[dim] for dim in order})
    return with_records(joined, records, **{SWEEP_ORDER: json.dumps(order)}).set_index(stacked)
