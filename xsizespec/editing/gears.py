"""Joins the rows of a gear table to a model's gears, and keeps their yields' totals up to date."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsizespec._messages import muted
from xsizespec.editing.axes import own_axis
from xsizespec.engine.api import LISTS_PAIRS, Model, Own, edited
from xsizespec.io.tables._observations import total_yields

_PAIRS = ("gear", "species")


def _by_pair(own: Own, name: str, gears: list[str], gap: Any) -> xr.DataArray:
    """Return one of the model's values for each of its pairs, with a gap for each new gear."""
    array = own.array(name)
    array = xr.DataArray(gap) if array is None else array
    more = {dim: own.labels[dim] for dim in _PAIRS if dim not in array.dims}
    array = (
        array.expand_dims(more).transpose(..., *_PAIRS).astype(type(gap) if gap != "" else object)
    )
    return array.reindex(gear=gears, species=own.labels["species"], fill_value=gap)


def with_gears(model: Model, table: Mapping[str, xr.DataArray], new_species: list[str]) -> Model:
    """Add the pairs that a table lists. `new_species` are caught only as it says."""
    axis, own = own_axis(model, "gear", "a gear table"), Own(model)
    role, species = axis.input.partition("__")[0], own.labels["species"]
    columns = {name.partition("__")[2]: values.drop_attrs() for name, values in table.items()}
    added = [gear for gear in columns.pop("name").values if gear not in axis.names]
    gears = [*axis.names, *added]
    is_listed = (columns["sel_func"] != "").reindex(gear=gears, species=species, fill_value=False)
    catchability = _by_pair(own, f"{role}__catchability", gears, 0.0)
    kinds = _by_pair(own, f"{role}__sel_func", gears, "")
    is_new = xr.DataArray(np.isin(species, new_species), {"species": species})
    is_caught = (catchability != 0).any([d for d in catchability.dims if d not in _PAIRS]) & ~is_new
    for g, s in np.argwhere((is_listed & is_caught).transpose(*_PAIRS).values):
        key = f"{role}__catchability[{gears[g]}, {species[s]}]"
        raise ValueError(
            f"the gear {gears[g]!r} catches {species[s]} already. To change how, use "
            f"model.with_inputs, with names such as {key!r}."
        )

    held = {"catchability": catchability.where(~is_new, 0.0)}
    # Without a value for each pair, a gear reaches every species, even one that is closed for now.
    given = own.array(f"{role}__catchability")
    reaches_all = given is None or not {*_PAIRS} <= {*given.dims}
    reaches = is_caught | (reaches_all & catchability["gear"].isin(axis.names))
    held["sel_func"] = kinds.where(~reaches | (kinds != ""), "knife_edge").where(~is_new, "")
    inputs: dict[str, Any] = {axis.input: gears}
    by_pair = [v.key[1] for v in model._composition.inputs_of[role] if v.widest == _PAIRS]
    for name in (n for n in by_pair if n in columns or f"{role}__{n}" in model.reference_inputs):
        before = held[name] if name in held else _by_pair(own, f"{role}__{name}", gears, np.nan)
        rows = columns[name].reindex(gear=gears, species=species) if name in columns else np.nan
        inputs[f"{role}__{name}"] = before.where(~is_listed, rows)
    inputs[f"{role}__sel_func"].attrs = {LISTS_PAIRS: 1}
    if (effort := own.array(f"{role}__effort")) is not None and "gear" in effort.dims:
        inputs[f"{role}__effort"] = effort.reindex(gear=gears, fill_value=0.0)
    if f"{role}__curve" in model.reference_inputs:
        inputs[f"{role}__curve"] = _stored_curve(own, f"{role}__curve", gears).where(~is_listed)
    # Without the old values, which would fill the gaps that the table means.
    rest = {n: x for n, x in model.reference_inputs.items() if n not in inputs or n == axis.input}
    with muted():  # the table's reader has told of its unused columns
        joined = edited(model._with_inputs(rest, {}), inputs, of_axes=True)
    joined._origins |= {n: o | joined._origin(n) for n, o in model._origins.items() if n in inputs}
    return joined


def _stored_curve(own: Own, name: str, gears: list[str]) -> xr.DataArray:
    curve = own.array(name)
    if curve is None:
        raise ValueError(f"{name} is a function of mass for all gears. Give it None first.")
    more = {dim: own.labels[dim] for dim in (*_PAIRS, "size") if dim not in curve.dims}
    return curve.expand_dims(more).transpose(*_PAIRS, "size").reindex(gear=gears)


def with_total_yields(edit: Model, before: Model) -> Model:
    """Add up anew, in a fresh edit, the observed yield of each species that has yields by gear."""
    for name in [n for n in edit._composition.inputs if n.endswith("__yield_observed")]:
        if name not in edit.reference_inputs and name not in before.reference_inputs:
            continue
        new, old = Own(edit), Own(before)
        gears = new.labels["gear"].tolist()
        landed = _by_pair(new, name, gears, np.nan)
        catchability = _by_pair(new, name.replace("yield_observed", "catchability"), gears, 0.0)
        catches = (catchability > 0).any([d for d in catchability.dims if d not in _PAIRS])
        names = pd.Index(new.labels["species"], name="species")
        had = (_by_pair(old, name, old.labels["gear"].tolist(), np.nan) > 0).any("gear")
        is_sum = (landed > 0).any("gear").values | had.reindex(
            species=names, fill_value=False
        ).values
        table = pd.DataFrame(edit._observations).reindex(names)
        others = table.get("yield_observed", np.nan)
        table["yield_observed"] = np.where(
            is_sum, total_yields(landed.values, catches.values), others
        )
        edit._observations = table.dropna(axis=1, how="all")
    return edit
