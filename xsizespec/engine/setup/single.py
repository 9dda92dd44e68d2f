"""From a model and a few arguments to an xarray-simlab input Dataset."""

import json
from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import muted, warn_user
from xsizespec._shortcuts import is_lazy, new_dataset, new_variable
from xsizespec.cf.ticks import build_clock, forcing_clock, on_clock
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.per_model import per_model
from xsizespec.engine.results.format import (
    FORCING_TIME,
    FOUND,
    LISTS_PAIRS,
    MARKS_LAND,
    PER,
    SWEEP_ORDER,
    SWEPT_AS,
    UNCUT_FORCINGS,
    VALUES,
)
from xsizespec.engine.setup.amounts import accepting_true_units, stated_by, warn_of_other_volumes
from xsizespec.engine.setup.arrays import coords_of, flatten, labelled_inputs
from xsizespec.engine.setup.at_observations import doubt_about_swap, has_doubtful_swap, what_moves
from xsizespec.engine.setup.carried import continued_on_edited_axes
from xsizespec.engine.setup.crossing import check_crossing
from xsizespec.engine.setup.fallbacks import warn_of_fallbacks
from xsizespec.engine.setup.initial import Earlier, left_to_find, taken_over
from xsizespec.engine.setup.limits import bounded
from xsizespec.engine.setup.origins import origins_in, origins_of_setup, with_origins
from xsizespec.engine.setup.overrides import (
    warn_of_another_start,
    warn_of_first_values,
    warn_of_overrides,
    warn_of_stand_ins,
)
from xsizespec.engine.setup.parts import Labels, input_name, with_parts
from xsizespec.engine.setup.plan import Plan, remember
from xsizespec.engine.setup.precedence import resolve
from xsizespec.engine.setup.schedule import clock_coordinates, output_attrs
from xsizespec.engine.setup.sea import area_of, on_cells, require_cells, warn_of_new_land
from xsizespec.engine.setup.survey import Survey
from xsizespec.engine.setup.unused import (
    Noted,
    Reason,
    refuse_forcing_under_curve,
    refuse_replaced,
    unused_in_setup,
)
from xsizespec.engine.setup.values import values_on_axes


class Draft:
    """The setup of one model, with the values that it was made of. See `create_setup`."""

    def __init__(
        self,
        model: Model,
        years: float | None = None,
        time: Any = None,
        save_every: float = 1,
        inputs: Mapping[Any, Any] | None = None,
        sweep: Mapping[Any, Any] | None = None,
        outputs: Iterable[str] | Mapping[str, Any] | None = None,
        initial: xr.Dataset | None = None,
        cells: xr.DataArray | None = None,
        is_edit_of_axes: bool = False,
    ) -> None:
        composition, given = model._composition, flatten(inputs, "inputs")
        tried = {n: bounded(v, f"the sweep of {n}") for n, v in flatten(sweep, "sweep").items()}
        others = initial, *(given | tried).values(), *model.reference_inputs.values()
        area = area_of(cells, composition, others)
        attrs = stated_by(given | tried, initial)
        refuse_replaced(composition, given, tried)
        earlier = taken_over(initial, composition, given, tried)
        with accepting_true_units(composition, attrs.get(PER, model._amounts_per)):
            resolved = resolve(model, given, keep_examples=is_edit_of_axes)
            for loss in () if is_edit_of_axes else resolved.losses:  # an edit means to lose them
                warn_user(loss)
            earlier = continued_on_edited_axes(resolved, earlier)
            all_tried = earlier.sweep | tried
            self.unclocked = values_on_axes(resolved, all_tried, earlier, getattr(area, "dims", ()))
        arrays, parts, labels = (
            {**self.unclocked.arrays},
            {**self.unclocked.parts},
            self.unclocked.labels,
        )
        self.is_time_given = time is not None
        saved_times, ticks = _put_on_clock(
            composition, [arrays, parts], years, time, save_every, earlier
        )
        if area is not None:
            arrays, parts = on_cells(arrays, area), on_cells(parts, area)
        arrays |= with_parts(
            arrays, parts, composition, labels, area is not None and area.variable.isnull()
        )
        arrays = {name: a for name, a in arrays.items() if not _is_unset(name, a, parts)}
        refuse_forcing_under_curve(composition, arrays)
        mapped = arrays | {"cells": area}
        check_crossing({n: a for n, a in mapped.items() if isinstance(a, xr.DataArray)})
        order = [input_name(name) for name in [*earlier.states, *all_tried]]
        arrays = {name: arrays[name] for name in [*order, *arrays]}
        variables, coords = _assemble(composition, arrays, labels, [*earlier.values, *all_tried])
        coords |= {} if area is None else coords_of(area)
        if ticks is not saved_times:
            variables, coords = _on_forcing_time(variables), _on_forcing_time(coords)

        self.given, self.tried, self.earlier = given, tried, earlier
        self.values = self.unclocked._replace(arrays=arrays, parts=parts)
        self.chosen = [*self.values.resolved.given, *earlier.values, *all_tried]
        set_keys = [key for key in self.chosen if given.get(key, 0) is not None]
        saved, found = _outputs(composition, outputs), left_to_find(composition, set_keys)
        is_forced = any("time" in array.dims for array in arrays.values())
        # From another forcing or state, a later run would find other values.
        if found and (is_forced or composition.changes or found.keys() & earlier.states):
            saved = dict.fromkeys(found.values()) | saved
            attrs = {FOUND: json.dumps(list(found))} | attrs
        coords |= clock_coordinates(saved_times, ticks, saved)
        swept = {*map(input_name, [*earlier.values, *earlier.states, *all_tried])}
        attrs |= origins_of_setup(self.values, given, swept, _once_for_all(tried, arrays, earlier))
        setup = new_dataset(variables, coords, attrs | output_attrs(saved, None))
        self.setup = setup.set_index(earlier.stacked) if earlier.stacked else setup
        self.plan = Plan(self.setup, model, check_lazy=False)
        self.setup.attrs[SWEEP_ORDER] = json.dumps(list(self.plan.sweep))
        pieces = self.unclocked.arrays | self.unclocked.parts
        for name in self.plan.timed - swept:
            if {*arrays[name].dims} <= {"time", *composition.dims}:
                own = {key: piece for key, piece in pieces.items() if input_name(key) == name}
                self.setup.encoding.setdefault(UNCUT_FORCINGS, {})[name] = own
        self._noted = {} if any(map(is_lazy, arrays.values())) else self._initialise()
        warn_of_other_volumes(model, given | tried)

    def _initialise(self) -> Noted:
        """Initialise some members, and return what their processes say has no effect."""
        survey = Survey(self.plan)
        for note in survey.notes:
            warn_user(note)
        return survey.unused

    def unused(self, said: Container[str]) -> dict[str, Reason]:
        """Find why any input has no effect, but for those of which the user has been told."""
        tried = self.earlier.sweep | self.tried
        found = unused_in_setup(self.values, self._noted, self.given, tried)
        return {key: why for key, why in found.items() if key not in said}


def single_setup(model: Model, *args: Any, **options: Any) -> tuple[xr.Dataset, dict[str, Reason]]:
    """Make the setup of one model, warn of what it loses, and find why any input has no effect."""
    draft = Draft(model, *args, **options)
    require_cells(model._composition, draft.plan.sea)
    warn_of_new_land(draft.plan.sea, draft.plan.areas, draft.plan.values)
    said = warn_of_overrides(draft.values, draft.given, draft.tried)
    warn_of_fallbacks(draft.values, draft.earlier, [*draft.chosen, *draft.earlier.states])
    warn_of_stand_ins(model, [*draft.chosen, *draft.earlier.states])
    if len(draft.plan.clock) > 1 and draft.earlier.last is None:
        warn_of_first_values(model, draft.chosen)
        if not draft.is_time_given:
            warn_of_another_start(model, sorted(draft.plan.timed), draft.plan.clock.start)
    if has_doubtful_swap(model) and (moving := _moved_by_swap(draft)):
        # A run gives the warning, as the setup may be for calibrating the model again.
        draft.setup.attrs |= with_origins(draft.setup, doubt=doubt_about_swap(model, moving)).attrs
    if not any(map(is_lazy, draft.values.arrays.values())):
        remember(draft.plan)
    return draft.setup, draft.unused(said)


def _moved_by_swap(draft: Draft) -> list[str]:
    """Start a calibrated model with only those of a setup's values that its new processes take."""
    plan, model = draft.plan, draft.plan.model
    first = plan.recipe().at_first_tick(
        plan.inputs_of_cell((*map(int, np.unravel_index(plan.skipped.argmin(), plan.shape)),))
    )
    chosen = (plan.composition.inputs[input_name(key)] for key in draft.chosen)
    names = {v.name for v in chosen if v.key[0] in (model._swapped or ()) and not v.is_state}
    given = labelled_inputs(
        plan.composition, {n: first[n] for n in names & {*first}}, draft.values.labels
    )
    try:
        with muted():
            return what_moves(Draft(model, inputs=given).plan)
    except ValueError:  # those values need the setup's other inputs
        return ["the community"]


def _once_for_all(
    tried: Mapping[str, Any], arrays: Mapping[str, Any], earlier: Earlier
) -> set[str]:
    """Name the swept inputs in which one number is written out, for a part or for other cases."""
    found = {*origins_in(earlier.last).get("once_for_all", ())} & {*earlier.values, *earlier.sweep}
    for name in tried.keys() & arrays.keys():
        cases = tried[name].values() if isinstance(tried[name], Mapping) else tried[name]
        is_array = isinstance(cases, xr.DataArray | xr.Variable)
        swept_dims = cases.ndim if is_array else 1 if any(map(np.isscalar, cases)) else np.inf
        if swept_dims < len({*arrays[name].dims} - {"time"}):
            found.add(name)
    return found


def _is_unset(name: str, array: Any, parts: Mapping[str, Any]) -> bool:
    """Whether a part that is None has left nothing of an input."""
    return not array.dims and name in map(input_name, parts) and bool(array.isnull())


def _put_on_clock(
    composition: Composition,
    groups: list[dict[str, Any]],
    years: float | None,
    time: Any,
    save_every: float,
    earlier: Earlier,
) -> tuple[np.ndarray, np.ndarray]:
    """Choose the saved times and the ticks, and give each forcing a value at every tick."""
    arrays = {name: array for group in groups for name, array in group.items() if array is not None}
    series = {
        name: a["time"] for name, a in arrays.items() if "time" in a.dims and "time" in a.coords
    }
    dt = arrays.get(f"{composition.solver}__dt")
    saved = build_clock(years, bounded(time, "time"), save_every, earlier.time, series, dt)
    ticks = saved if time is None else forcing_clock(saved, series)
    for group in groups:
        group |= {
            name: on_clock(name, a, ticks, saved)
            for name, a in group.items()
            if name in arrays and "time" in a.dims
        }
    return saved, ticks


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
        if LISTS_PAIRS in array.attrs:
            attrs[LISTS_PAIRS] = 1
        if array.attrs.get(MARKS_LAND) == name:
            attrs[MARKS_LAND] = name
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
