"""The setup of a sweep over variants of a model: an ordinary setup for each, joined."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsizespec.cf.calendars import is_dated
from xsizespec.cf.clock import TOLERANCE, kind_of_time
from xsizespec.engine.model.model import Model
from xsizespec.engine.results.format import SWEEP_ORDER, SWEPT_AS
from xsizespec.engine.results.record import Record
from xsizespec.engine.results.variants import (
    CLASS,
    VARIANT,
    Place,
    class_for_role,
    class_variables,
    has_variants,
    join,
    places,
    split,
    stacked_dims,
    storable_class,
    with_differences,
)
from xsizespec.engine.setup.arrays import flatten
from xsizespec.engine.setup.limits import check_members
from xsizespec.engine.setup.parts import input_name
from xsizespec.engine.setup.single import output_clocks, single_setup, swept_array
from xsizespec.engine.setup.survey import GridChange
from xsizespec.engine.setup.swept_roles import Cases, model_at, naming, role_dim
from xsizespec.engine.setup.unused import Reason, report_unused

_MOST_VARIANTS = 10_000


def _carried_roles(initial: Any, roles: dict[str, Cases]) -> dict[str, Cases]:
    """Find the swept roles of an earlier result, whose variants go on under their labels."""
    carried: dict[str, Cases] = {}
    for role, classes in class_variables(initial).items() if has_variants(initial) else ():
        if not classes.dims:
            continue
        if classes.dims not in [(role,), (f"{role}_case",)]:
            raise ValueError(f"initial has its cases of {role!r} along {classes.dims}; unstack it")
        labels = initial[classes.dims[0]].values.tolist()
        if role not in roles:
            found = (class_for_role(role, name) for name in classes.values)
            carried[role] = dict(zip(labels, found, strict=True))
        elif set(roles[role]) == set(labels):
            carried[role] = {label: roles[role][label] for label in labels}
        else:
            raise ValueError(
                f"initial has the cases {labels} of {role!r}, and sweep has {list(roles[role])}. "
                "Select one of them from initial, or give the same labels."
            )
    return carried | {role: cases for role, cases in roles.items() if role not in carried}


def _variant_labels(roles: dict[str, Cases], model: Model, grids: Mapping[Any, Any]) -> xr.Dataset:
    """The labels, classes and names of the variants."""
    labels = {role_dim(role, model): list(cases) for role, cases in roles.items()}
    frame = xr.Dataset(coords=labels)
    for (role, cases), dim in zip(roles.items(), labels, strict=True):
        classes = np.array([storable_class(cls) for cls in cases.values()], dtype=object)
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


def _inputs_of_model(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    return {n: v for n, v in values.items() if input_name(n) in model._composition.inputs}


def _outputs_of_model(model: Model, outputs: Mapping[str, Any]) -> dict[str, Any]:
    known = {*model._composition.variables, *model._composition.groups}
    return {name: clock for name, clock in outputs.items() if name in known}


def _refuse_names_no_variant_has(
    models: list[Model], inputs: Iterable[str], outputs: Iterable[str]
) -> None:
    first = models[0]._composition
    try:
        for name in inputs:
            if not any(_inputs_of_model(model, {name: None}) for model in models):
                first.input(input_name(name))
        for name in outputs:
            if not any(_outputs_of_model(model, {name: None}) for model in models):
                first.output(name)
    except ValueError as error:
        raise ValueError(f"no variant in the sweep has {name}. In the first, {error}") from None


def _sweep_on_grid(model: Model, tried: Mapping[str, Any], grid: Place) -> dict[str, Any]:
    """The sweep of one model, on one of the grids."""
    tried = _inputs_of_model(model, tried)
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
    dims: list[Any] = [dim for setup in setups for dim in Record(setup).sweep]
    dims.extend(frame[VARIANT].dims)
    listed: list[Any] = Record(initial).sweep
    for key in keys:
        listed += [*frame[key + CLASS].dims] if key + CLASS in frame else []
        for setup in setups:
            for variable in setup.variables.values():
                if key in json.loads(variable.attrs.get(SWEPT_AS, "[]")):
                    listed.extend(variable.dims)
    return [dim for dim in dict.fromkeys([*listed, *dims]) if dim in dims]


class _VariantSetup(NamedTuple):
    model: Model
    setup: xr.Dataset
    unused: dict[str, Reason]


@dataclass
class _VariantSweep:
    model: Model
    roles: dict[str, Cases]
    given: dict[str, Any]
    tried: dict[str, Any]
    outputs: dict[str, Any]
    starts: list[tuple[Place, Any]]
    # Where a swept input changes the grid, each value is a variant: the sizes of those dims.
    grids: dict[Any, int] = field(default_factory=dict)

    def made(self, clock: dict[str, Any]) -> tuple[xr.Dataset, list[_VariantSetup]]:
        frame = _variant_labels(self.roles, self.model, self.grids)
        spots = dict(zip(frame[VARIANT].values.flat, places(frame[VARIANT].sizes), strict=True))
        models, made = {}, []
        for name, place in spots.items():
            with naming(name):
                models[name] = model_at(frame, place, self.model)
        _refuse_names_no_variant_has(
            list(models.values()), [*self.given, *self.tried], self.outputs
        )
        for name, model in models.items():
            try:
                with naming(name):
                    made.append(self._one(model, spots[name], clock))
            except GridChange as error:
                # Functions of mass then have to be worked out anew on each grid.
                arrays = [
                    swept_array(model._composition, *item)
                    for item in _inputs_of_model(model, self.tried).items()
                ]
                more = {d: a.sizes[d] for a in arrays for d in error.dims if d in a.dims}
                values = {**model.reference_inputs, **self.given}
                functions = all(callable(values.get(name)) for name in error.names)
                if not functions or more.keys() <= self.grids.keys():
                    raise
                self.grids |= more
                return self.made(clock)
        return frame, made

    def _one(self, model: Model, place: Place, clock: dict[str, Any]) -> _VariantSetup:
        setup, unused = single_setup(
            model,
            inputs=_inputs_of_model(model, self.given),
            sweep=_sweep_on_grid(model, self.tried, {dim: place[dim] for dim in self.grids}),
            outputs=_outputs_of_model(model, self.outputs),
            initial=next(start for at, start in self.starts if at.items() <= place.items()),
            **clock,
        )
        return _VariantSetup(model, setup, unused)


def setup_of_variants(
    model: Model,
    roles: dict[str, Cases],
    clock: dict[str, Any],
    inputs: Any,
    sweep: Any,
    outputs: Any,
    initial: Any,
) -> xr.Dataset:
    """Make the joined setup, as `create_setup`. `clock` has `years`, `time` and `save_every`."""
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
    ensemble = _VariantSweep(
        model, roles, flatten(inputs, "inputs"), tried, output_clocks(outputs), starts
    )
    frame, made = ensemble.made(clock)
    ticks = [one.setup["time"].values for one in made]
    if not all(np.array_equal(ticks[0], other) for other in ticks):
        frame, made = ensemble.made({"time": _one_clock(ticks)})
    # What one variant ignores is at work if another uses it.
    unused = {name: why for one in made for name, why in one.unused.items()}
    for one in made:
        for name in _inputs_of_model(one.model, unused).keys() - one.unused.keys():
            del unused[name]
    report_unused(unused, tried)
    setups = [one.setup for one in made]
    return joined_setup(setups, frame, _order(keys, frame, setups, initial))


def _one_clock(ticks: list[np.ndarray]) -> np.ndarray:
    """Merge the variants' clocks, as a forcing that only some read adds its times to all."""
    if len({(kind_of_time(times), str(times[0]), str(times[-1])) for times in ticks}) > 1:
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
    return with_differences(joined, records, **{SWEEP_ORDER: json.dumps(order)}).set_index(stacked)
