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
from xsizespec.engine.results.format import PER, SWEEP_ORDER, SWEPT_AS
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
from xsizespec.engine.setup.origins import with_origins
from xsizespec.engine.setup.parts import input_name
from xsizespec.engine.setup.single import output_clocks, single_setup
from xsizespec.engine.setup.survey import GridChange
from xsizespec.engine.setup.swept_models import (
    MODEL,
    Models,
    model_of_start,
    models_in,
    namesakes,
    own_class_name,
)
from xsizespec.engine.setup.swept_roles import Cases, model_at, naming, role_dim
from xsizespec.engine.setup.unused import Reason, Stored, report_unused
from xsizespec.engine.setup.values import swept_array

_MOST_VARIANTS = 10_000


def _carried_roles(initial: Any, roles: dict[str, Cases]) -> dict[str, Cases]:
    """Find the swept roles of an earlier result, whose variants go on under their labels."""
    carried: dict[str, Cases] = {}
    for role, classes in class_variables(initial).items() if has_variants(initial) else ():
        if classes.dims in [(), (MODEL,)] and role != MODEL or not classes.dims:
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


class Variants(NamedTuple):
    """What sets the models of a sweep's variants apart from the one that was passed."""

    model: Model
    roles: dict[str, Cases]
    models: Models
    selected: dict[str, type | None]  # by role, the class that an earlier member goes on with
    as_recorded: bool  # each has the model that an earlier result records

    def classes(self) -> list[type]:
        """List all the classes that the user has given."""
        cases = (cls for cases in self.roles.values() for cls in cases.values())
        return [*self.model._chosen.values(), *filter(None, cases)]


def _class_variable(role: str, dims: Any, classes: Iterable[Any]) -> xr.Variable:
    values = np.array([storable_class(cls) for cls in classes], dtype=object)
    attrs = {"long_name": f"class of the process {role}"}
    return xr.Variable(dims, values if dims else values.reshape(()), attrs)


def _variant_labels(cases: Variants, grids: Mapping[Any, Any]) -> xr.Dataset:
    """The labels, classes and names of the variants."""
    model, labels = cases.model, {MODEL: list(cases.models)} if cases.models else {}
    labels |= {role_dim(role, model): list(own) for role, own in cases.roles.items()}
    frame = xr.Dataset(coords=labels)
    for role, own in cases.roles.items():
        frame[role + CLASS] = _class_variable(role, [role_dim(role, model)], own.values())
    for role, cls in cases.selected.items():
        frame[role + CLASS] = _class_variable(role, [], [cls])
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
        listed += [*frame[key + CLASS].dims] if key + CLASS in frame else [key]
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
    cases: Variants
    given: dict[str, Any]
    tried: dict[str, Any]
    outputs: dict[str, Any]
    starts: list[tuple[Place, Any]]
    # Where a swept input changes the grid, each value is a variant: the sizes of those dims.
    grids: dict[Any, int] = field(default_factory=dict)

    def made(self, clock: dict[str, Any]) -> tuple[xr.Dataset, list[_VariantSetup]]:
        frame = _variant_labels(self.cases, self.grids)
        spots = dict(zip(frame[VARIANT].values.flat, places(frame[VARIANT].sizes), strict=True))
        models, made = {}, []
        for name, place in spots.items():
            with naming(name):
                models[name] = model_at(frame, place, self._before_swaps(place))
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
        return self._with_classes_of_models(frame, made), made

    def _start(self, place: Place) -> Any:
        for at, start in self.starts:
            if at.items() <= place.items():
                return start
        raise ValueError(
            f"initial has its variants along {[*self.starts[0][0]]}, as after a stack. Unstack it, "
            "or select one member at a time."
        )

    def _before_swaps(self, place: Place) -> Model:
        """Return a variant's model, before any of its swept roles gets its class."""
        if self.cases.as_recorded:
            return model_of_start(self._start(place), self.cases.classes(), self.cases.model)
        own = list(self.cases.models.values())[place[MODEL]] if self.cases.models else None
        return self.cases.model if own is None else own

    def _digests(self, place: Place) -> dict[str, Any]:
        """Identify a variant's whole model, and all those that may be passed in its place."""
        models = (self.cases.model, *filter(None, self.cases.models.values()))
        every = {digest for m in models for digest in (m._digest, m._lineage_digest)}
        passed = {"passed": self.cases.model._lineage_digest}
        if self.cases.as_recorded:
            [before] = models_in(self._start(place))
            return before | {"all": sorted({*before["all"], *every})} | passed
        return {"own": self._before_swaps(place)._digest, "all": sorted(every)} | passed

    def _with_classes_of_models(self, frame: xr.Dataset, made: list[_VariantSetup]) -> xr.Dataset:
        """Add the roles in which whole models differ from the one that `run` will be given."""
        count = frame.sizes.get(MODEL, 1) if self.cases.models else 1
        chosen = [one.model._chosen for one in made[:: len(made) // count]]
        passed = self.cases.model._chosen
        for role in sorted({*passed}.union(*chosen)):
            classes = [one.get(role) for one in chosen]
            if role + CLASS not in frame and any(cls is not passed.get(role) for cls in classes):
                frame[role + CLASS] = _class_variable(
                    role, [MODEL] * bool(self.cases.models), classes
                )
        return frame

    def _one(self, model: Model, place: Place, clock: dict[str, Any]) -> _VariantSetup:
        setup, unused = single_setup(
            model,
            inputs=_inputs_of_model(model, self.given),
            sweep=_sweep_on_grid(model, self.tried, {dim: place[dim] for dim in self.grids}),
            outputs=_outputs_of_model(model, self.outputs),
            initial=self._start(place),
            **clock,
        )
        passed, roles = self.cases.model, [*self.cases.roles, *self.cases.selected]
        if roles:
            setup = with_origins(setup, in_model={r: own_class_name(passed, r) for r in roles})
        if self.cases.models or self.cases.as_recorded:
            setup = with_origins(setup, models=self._digests(place))
            if model._amounts_per != passed._amounts_per:
                setup.attrs.setdefault(PER, model._amounts_per)
        return _VariantSetup(model, setup, unused)


def setup_of_variants(
    cases: Variants,
    order: list[Any],
    clock: dict[str, Any],
    inputs: Any,
    sweep: Any,
    outputs: Any,
    initial: Any,
) -> xr.Dataset:
    """Make the joined setup, as `create_setup`.

    `order` has the keys of `sweep` as they were given, and `clock` has `years`, `time`,
    `save_every` and `cells`.
    """
    keys: list[str] = []
    tried: dict[str, Any] = {}
    for key in order:
        flat = {} if key in cases.roles or key not in sweep else flatten({key: sweep[key]}, "sweep")
        keys += flat or [key]
        tried |= flat
    cases = cases._replace(roles=_carried_roles(initial, cases.roles))
    for role, classes in cases.roles.items():
        if not (cases.models or role in cases.model._classes or any(classes.values())):
            raise ValueError(f"the model has no process {role!r} to drop")
    starts = list(split(initial, members_too=False)) if has_variants(initial) else [({}, initial)]
    ensemble = _VariantSweep(
        cases, flatten(inputs, "inputs"), tried, output_clocks(outputs), starts
    )
    frame, made = ensemble.made(clock)
    ticks = [one.setup["time"].values for one in made]
    if not all(np.array_equal(ticks[0], other) for other in ticks):
        frame, made = ensemble.made({"time": _one_clock(ticks), "cells": clock["cells"]})
    # What one variant ignores is at work if another uses it.
    unused = {name: why for one in made for name, why in one.unused.items()}
    for one in made:
        for name in _inputs_of_model(one.model, unused).keys() - one.unused.keys():
            if not isinstance(unused[name], Stored):  # each model's own values hide it or not
                del unused[name]
    report_unused(unused, tried)
    setups = [one.setup for one in made]
    if shared := namesakes([cases.model, *(one.model for one in made)]):
        setups = [with_origins(setup, namesakes=shared) for setup in setups]
    _refuse_lists_for_other_labels(made, ensemble.given, tried)
    return joined_setup(setups, frame, _order(keys, frame, setups, initial))


def _refuse_lists_for_other_labels(
    made: list[_VariantSetup], given: Mapping[str, Any], tried: Mapping[str, Any]
) -> None:
    """Refuse values by position, where they would go to other species in each variant."""
    cases = {n: v.values() if isinstance(v, Mapping) else v for n, v in tried.items()}
    cases = {n: v for n, v in cases.items() if not isinstance(v, xr.DataArray | xr.Variable)}
    for key, values in ({name: [value] for name, value in given.items()} | cases).items():
        if not any(isinstance(value, list | np.ndarray) and np.ndim(value) for value in values):
            continue
        having = [one for one in made if key in one.model._composition.inputs]
        for dim in having[0].model._composition.inputs[key].widest if having else ():
            found = (one.setup[dim].values for one in having if dim in one.setup.coords)
            if len({tuple(labels) for labels in found if labels.dtype.kind == "O"}) > 1:
                raise ValueError(
                    f"{key} is a list, and the variants have other {dim} or another order of "
                    "them. Give it as a dict by name."
                )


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
