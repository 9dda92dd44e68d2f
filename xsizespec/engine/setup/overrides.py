"""Tells the user where a setup overrides a value that was calibrated, fitted or edited."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsizespec._messages import listed, warn_user
from xsizespec._shortcuts import is_lazy
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.origin import CHOSEN, MATCHED, Origin
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.setup.arrays import align_to_model
from xsizespec.engine.setup.origins import origins_in
from xsizespec.engine.setup.own import Own
from xsizespec.engine.setup.parts import input_name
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
        dims, kept = {*values.arrays[name].dims}, values.resolved.kept
        is_one = "[" not in key and dims.isdisjoint([*variable.widest, *values.cells])
        return [n for n in matched if is_one and np.unique(kept[n]).size > 1]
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


def warn_of_stand_ins(model: Model, chosen: Collection[str]) -> None:
    """Warn of what a rebuilt model has only from the first member of a sweep."""
    names = {*map(input_name, chosen)}
    own = model.reference_inputs
    if swept := [n for n in own if Origin.SWEPT in model._origin(n) and n not in names]:
        warn_user(
            f"this model was rebuilt from a sweep, and has its first member's {listed(swept)}. "
            "Sweep that again, or rebuild the member that you mean."
        )


def warn_of_first_values(model: Model, chosen: Collection[str]) -> None:
    """Warn where a fitted model runs with a forcing's first value, and nothing shows that is meant.

    Whoever gives another input of that process, such as a catchability, has chosen how it acts.
    """
    names = (name for name in map(input_name, chosen) if Origin.FITTED not in model._origin(name))
    roles = {name.partition("__")[0] for name in names}
    first = [name for name in model.reference_inputs if model._origin(name) is Origin.FIRST]
    if first := [name for name in first if name.partition("__")[0] not in roles]:
        warn_user(
            f"this model stands at the start of its fit, and holds {listed(first)} at the value of "
            "that time. To go on from the end of the fit, use fitted.project. Otherwise give the "
            "forcing or the value that you mean in inputs."
        )


def warn_of_another_start(model: Model, forced: Collection[str], start: float) -> None:
    """Warn where forcings start a fitted model's clock in another year than its fit began in."""
    again = [name for name in forced if model._origin(name) is Origin.FIRST]
    if again and model._fitted_from is not None and abs(start - model._fitted_from) > 1e-6:
        warn_user(
            f"this model stands at the start of its fit, in {model._fitted_from:g}, but with this "
            f"{listed(again)} the run starts in {start:g}. Give the times that you mean in time=. "
            "To go on from the end of the fit, use fitted.project."
        )


def warn_of_later_edits(setup: xr.Dataset, model: Model) -> None:
    """Warn where a model was edited, calibrated or fitted after its setup was made."""
    facts, inputs = origins_in(setup), model._composition.inputs
    names = [n for n, origin in model._origins.items() if origin & CHOSEN and n in inputs]
    if not names or facts.get("model") == model._digest or "models" in facts:
        return
    own, lost = Own(model), []
    labels = {dim: setup[dim].values for dim in model._composition.dims & {*setup.coords}}
    for name in (name for name in names if name not in facts.get("given", ())):
        held, given = own.array(name), setup.variables.get(name, xr.Variable((), np.nan))
        if callable(model.reference_inputs.get(name)) or not {*given.dims} <= {
            *inputs[name].widest
        }:
            continue
        try:
            held = xr.DataArray(np.nan) if held is None else align_to_model(name, held, labels)
            lost += [name] * bool(differing(given, held).any())
        except ValueError:  # it is for other species or another grid
            lost.append(name)
    if lost:
        warn_user(
            f"the setup was not made for this model, and its own {listed(lost)} will be used in "
            "place of the model's. Make the setup anew with xss.create_setup."
        )
