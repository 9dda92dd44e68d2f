"""Tells the user where a setup loses a value that was calibrated, or that an earlier run had."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsizespec._messages import listed, warn_user
from xsizespec._shortcuts import is_lazy
from xsizespec.engine.model.catalogue import class_name
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.origin import CHOSEN, MATCHED, Origin
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.format import VALUES
from xsizespec.engine.results.record import Record
from xsizespec.engine.setup.arrays import align_to_model
from xsizespec.engine.setup.initial import Earlier
from xsizespec.engine.setup.origins import digest, digest_of_model, origins_in
from xsizespec.engine.setup.parts import cells_of, input_name
from xsizespec.engine.setup.values import Values


def differing(new: Any, old: Any) -> xr.Variable:
    """Mark the cells in which two values differ by more than a file's rounding."""
    new, old = (xr.DataArray(values).variable for values in (new, old))
    if any(old.sizes.get(dim, size) != size for dim, size in new.sizes.items()):
        return xr.Variable((), True)

    def differ(a: Any, b: Any) -> Any:
        if a.dtype.kind in "fiub" and b.dtype.kind in "fiub":
            return ~np.isclose(a, b, 1e-9, 0, equal_nan=True)
        return (a.astype(object) != b.astype(object)) & ~(pd.isna(a) & pd.isna(b))

    return xr.apply_ufunc(differ, new.compute(), old.compute())


def changed_cells(values: Values, name: str) -> xr.Variable:
    """Mark the cells of an input that are not what the model alone has."""
    new, old = values.arrays.get(name, np.nan), values.resolved.former(name)
    if old is None:
        return xr.DataArray(new).notnull().variable
    try:
        old = align_to_model(name, old, values.labels)
    except ValueError:  # it is for another grid
        return xr.Variable((), True)
    if is_lazy(xr.DataArray(new)) or "time" in old.dims:
        return xr.Variable((), True)
    return differing(new, old)


def _stands_before(composition: Composition, variable: Variable) -> Iterator[str]:
    """Name the inputs that have no effect where this one is given."""
    replaced = [composition.inputs[f"{variable.key[0]}__{n}"] for n in variable.spec.replaces]
    yield from (other.name for other in replaced)
    yield from (f"{composition.table}__{v.spec.trait}" for v in [variable, *replaced] if v.derived)


def _overridden(values: Values, key: str, is_swept: bool) -> list[str]:
    """Name the calibrated or fitted values that a key of `inputs` or `sweep` overrides."""
    model, name = values.resolved.own.model, input_name(key)
    variable = model._composition.inputs[name]
    others = (
        []
        if values.resolved.given.get(key, 0) is None
        else _stands_before(model._composition, variable)
    )
    matched = [
        n for n in (name, *others) if model._origin(n) & MATCHED and n in values.resolved.kept
    ]
    if variable.is_state or not matched:
        return []
    if is_swept:  # that is what a sweep is for, unless one number stands for unequal ones
        is_one = "[" not in key and {*values.arrays[name].dims}.isdisjoint(variable.widest)
        return [n for n in matched if is_one and np.unique(values.resolved.kept[n]).size > 1]
    changed = changed_cells(values, name)
    for dim in values.resolved.named:  # a new species has nothing to lose
        changed = changed & values.resolved.is_kept(dim)
    return matched if changed.any() else []


def warn_of_overrides(values: Values, given: Collection[str], tried: Collection[str]) -> set[str]:
    """Warn of inputs that override what calibration or a fit has found, and return their keys."""
    model = values.resolved.own.model
    if not model._is_matched:
        return set()
    found = {key: _overridden(values, key, key in tried) for key in [*given, *tried]}
    found = {key: names for key, names in found.items() if names}

    def matched(keys: list[str]) -> str:
        names = list(dict.fromkeys(name for key in keys for name in found[key]))
        how = "calibrated" if Origin.CALIBRATED in model._origin(names[0]) else "fitted"
        return f"the model's {how} {listed(names, 9)}"

    if keys := [key for key in found if key not in tried]:
        warn_user(
            f"giving {listed(keys, 9)} overrides {matched(keys)}. To keep the match, leave that "
            "out. To change the model on purpose, give the input by itself to model.with_inputs."
        )
    if keys := [key for key in found if key in tried]:
        warn_user(
            f"in the sweep of {listed(keys)}, one number overrides all of {matched(keys)}. Sweep "
            "one species, with its name in brackets, or a factor times model.reference_inputs."
        )
    return set(found)


def _earlier_value(last: xr.Dataset, name: str) -> xr.DataArray | None:
    return next((last[held] for held in (name + VALUES, name) if held in last.variables), None)


def _has_changed(values: Values, name: str, old: xr.DataArray, chosen: Collection[str]) -> bool:
    """Whether an input now starts with another value, in cells that are not given."""
    variable = values.resolved.own.composition.inputs[name]
    new = xr.DataArray(values.arrays.get(name, np.nan)).isel(time=0, missing_dims="ignore")
    try:
        changed = differing(new, align_to_model(name, old, values.labels))
    except ValueError:  # it was for other species or gears
        return True
    for key in chosen:
        if input_name(key) == name:
            changed = changed & ~cells_of(key, variable, values.labels).variable
    return bool(changed.any())


def warn_of_fallbacks(values: Values, earlier: Earlier, chosen: Collection[str]) -> None:
    """Warn of the earlier run's values that a continued one has lost, and not on purpose."""
    if (last := earlier.last) is None:
        return
    model, record = values.resolved.own.model, Record(last)
    was_given: Mapping[str, int] = origins_in(last).get("given", {})
    # Then whatever differs came from elsewhere, such as an edit of the setup, or a join.
    is_same_model = origins_in(last).get("model") == digest_of_model(model)
    classes, lost = record.fact_or("processes", {}), []
    for name, variable in model._composition.inputs.items():
        if variable.is_state or name in chosen or name in record.outputs:
            continue
        origin, old = model._origin(name), _earlier_value(last, name)
        if name in was_given or name in record.sweep:
            if origin & CHOSEN and was_given.get(name) != digest(model, name):
                continue  # the model was changed in this since
        elif (
            old is None
            or not (is_same_model or origin in Origin.PRESET | Origin.DEFAULT)
            or classes.get(variable.key[0]) != class_name(model._classes[variable.key[0]])
        ):
            continue
        if old is None or _has_changed(values, name, old, chosen):
            lost.append(name)
    if lost:
        warn_user(
            f"initial was run with other values of {listed(lost, 9)}, and this run falls back to "
            "the model's own or the defaults. Give the old values or the new ones in inputs."
        )
    carried = {*map(input_name, [*earlier.values, *earlier.sweep])}
    edited = [n for n in carried if Origin.EDITED in model._origin(n) and n in was_given]
    if edited := sorted(name for name in edited if was_given[name] != digest(model, name)):
        warn_user(
            f"initial goes on with its swept {listed(edited)}, and not with what the model was "
            "given since. To change that, select one member and give it in inputs."
        )


def warn_of_stand_ins(model: Model, chosen: Collection[str]) -> None:
    """Warn of what a rebuilt model has only from the first member of a sweep."""
    names = {*map(input_name, chosen)}
    own = model.reference_inputs
    if swept := [n for n in own if Origin.SWEPT in model._origin(n) and n not in names]:
        warn_user(
            f"this model was rebuilt from a sweep, and has its first member's {listed(swept)}. "
            "Sweep that again, or rebuild the member that you mean."
        )
