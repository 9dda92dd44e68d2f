"""Tells the user where a continued run loses an earlier value, or one that an edit has set."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import listed, warn_user
from xsizespec.engine.model.catalogue import class_name
from xsizespec.engine.model.origin import CHOSEN, Origin
from xsizespec.engine.results.record import Record
from xsizespec.engine.setup.arrays import align_to_model
from xsizespec.engine.setup.edited_cells import as_if_renamed, edited_cells
from xsizespec.engine.setup.initial import Earlier
from xsizespec.engine.setup.origins import digest, edited_starts, origins_in
from xsizespec.engine.setup.overrides import differing
from xsizespec.engine.setup.parts import cells_of, input_name
from xsizespec.engine.setup.values import Values


def _named_dims(values: Values, dims: Collection[Any]) -> list[str]:
    """Pick the dims of species, gears and the like."""
    return [dim for dim, x in values.labels.items() if dim in dims and x.dtype.kind == "O"]


def _in_both_runs(values: Values, name: str, last: xr.Dataset) -> xr.Variable:
    """Mark an input's cells for the species and gears that were not added since."""
    shared, variable = xr.Variable((), True), values.resolved.own.composition.inputs[name]
    for dim in _named_dims(values, {*variable.widest} & {*last.indexes}):
        shared = shared & xr.Variable(dim, np.isin(values.labels[dim], last[dim].values))
    return shared


def _changed_in_model(values: Values, name: str, last: xr.Dataset) -> xr.Variable:
    """Mark the cells of an input that the model itself has changed since the earlier run."""
    facts, model = origins_in(last), values.resolved.own.model
    if facts.get("given", {}).get(name) in (None, digest(model, name)):
        return xr.Variable((), False)
    if name not in facts.get("own", {}):  # an older result tells only of the whole
        return xr.Variable((), True)
    return edited_cells(values.resolved, values.labels, name, facts["own"][name])


def _differs_from_earlier(values: Values, name: str, old: xr.DataArray | None) -> xr.Variable:
    """Mark the cells that now start with another value, or of which that is not known."""
    if old is None:
        return xr.Variable((), True)
    new = xr.DataArray(values.arrays.get(name, np.nan)).isel(time=0, missing_dims="ignore")
    old = old.reindex({dim: values.labels[dim] for dim in _named_dims(values, old.indexes)})
    try:
        return differing(new, align_to_model(name, old, values.labels))
    except ValueError:  # it was for another grid
        return xr.Variable((), True)


def _fallen_back(values: Values, last: xr.Dataset, chosen: Collection[str]) -> list[str]:
    """Name the earlier run's values that this one has lost, and not on purpose."""
    for dim in _named_dims(values, last.indexes):  # a renamed gear must not lose its value unsaid
        if not {*last[dim].values} <= {*values.labels[dim]}:
            last = last.assign_coords({dim: as_if_renamed(last[dim].values, values.labels[dim])})
    model, record = values.resolved.own.model, Record(last)
    was_given: Mapping[str, int] = origins_in(last).get("given", {})
    # Then whatever differs came from elsewhere, such as an edit of the setup, or a join.
    is_same_model = origins_in(last).get("model") == model._digest
    classes, lost = record.fact_or("processes", {}), []
    for name, variable in model._composition.inputs.items():
        if variable.is_state or name in chosen or name in record.outputs:
            continue
        origin = model._origin(name)
        old = next(
            (last[held] for held in record.holder_names(name) if held in last.variables), None
        )
        if not (name in was_given or name in record.sweep) and (
            old is None
            or not (is_same_model or origin in Origin.PRESET | Origin.DEFAULT)
            or classes.get(variable.key[0]) != class_name(model._classes[variable.key[0]])
        ):
            continue
        if not (changed := _differs_from_earlier(values, name, old)).any():
            continue
        for key in (key for key in chosen if input_name(key) == name):
            changed = changed & ~cells_of(key, variable, values.labels).variable
        if origin & CHOSEN:
            changed = changed & ~_changed_in_model(values, name, last)
        if (changed & _in_both_runs(values, name, last)).any():
            lost.append(name)
    return lost


def _ended_forcings(values: Values, last: xr.Dataset, chosen: Collection[str]) -> list[str]:
    """Name the earlier run's forcings that no longer vary, as its result lacks their future."""
    model, facts, ended = values.resolved.own.model, origins_in(last), []
    for name in {*facts.get("forced", ())} & {*model._composition.inputs}:
        is_forced = name in values.arrays and "time" in values.arrays[name].dims
        is_recorded = Origin.SETUP in (origin := model._origin(name))
        was_given = name in facts.get("given", {})
        is_edited = (
            origin & CHOSEN and not is_recorded and _changed_in_model(values, name, last).any()
        )
        is_chosen = is_edited or name in map(input_name, chosen)
        if (is_recorded or was_given) and not (is_forced or is_chosen):
            ended.append(name)
    return sorted(ended)


def _is_edited_since(values: Values, key: str, last: xr.Dataset) -> bool:
    """Whether the model has been given other values for the cells that a sweep has set."""
    name, own = input_name(key), values.resolved.own
    if Origin.EDITED not in own.model._origin(name):
        return False
    changed = _changed_in_model(values, name, last) & _in_both_runs(values, name, last)
    if "[" in key:
        changed = changed & cells_of(key, own.composition.inputs[name], values.labels).variable
    return bool(changed.any())


def _is_start_edited_since(values: Values, name: str, before: Mapping[str, Any]) -> bool:
    if name not in before:
        return True
    return bool(edited_cells(values.resolved, values.labels, name, before[name]).any())


def warn_of_fallbacks(values: Values, earlier: Earlier, chosen: Collection[str]) -> None:
    if (last := earlier.last) is None:
        return
    lost = _fallen_back(values, last, chosen)
    if ended := [name for name in _ended_forcings(values, last, chosen) if name not in lost]:
        warn_user(
            f"initial had {listed(ended, 9)} as a forcing, and this run has one value for all "
            "times. Give the forcing or that value in inputs. After a sweep over models, you may "
            "instead give the models again in sweep."
        )
    if lost:
        warn_user(
            f"initial was run with other values of {listed(lost, 9)}, and this run falls back to "
            "the model's own or the defaults. Give the old values or the new ones in inputs."
        )
    if swept := [k for k in [*earlier.values, *earlier.sweep] if _is_edited_since(values, k, last)]:
        warn_user(
            f"initial goes on with its swept {listed(swept)}, and not with what the model was "
            "given since. To change that, select one member and give it in inputs."
        )
    model, before = values.resolved.own.model, origins_in(last).get("edited_starts", {})
    starts = [v.name for v in edited_starts(model) if v.name in earlier.states]
    if starts := [name for name in starts if _is_start_edited_since(values, name, before)]:
        warn_user(
            f"initial goes on from its own {listed(starts)}, so what the model was given since "
            "counts only for new species. To change a species' abundance, give it in inputs with "
            "its name in brackets."
        )
