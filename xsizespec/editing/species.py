"""What adding or dropping species needs, beyond their columns."""

from typing import Any

import numpy as np
import xarray as xr

from process_library import community
from xsizespec.engine.api import Model, Origin, Own, Preview, edited
from xsizespec.io.tables._interaction import read_interaction_among

_SERIES = ("count", "min_w_inf", "max_w_inf")


def as_plain_table(model: Model, columns: dict[str, xr.DataArray]) -> Model:
    """Write out the traits that a species would otherwise take from the others.

    That is its place in a series, and its `w_inf` where only another largest mass is given. The
    latter also goes into the `columns` of new species.
    """
    table, given = model._composition.table, model.reference_inputs
    if f"{table}__w_inf" not in model._composition.inputs:
        return model
    for largest in (f"{table}__w_repro_max", f"{table}__w_max"):
        if largest in columns:
            columns.setdefault(f"{table}__w_inf", columns[largest])
    if f"{table}__w_inf" in given and f"{table}__count" not in given:
        return model
    own = Own(model)
    is_series = f"{table}__count" in model._composition.inputs and f"{table}__w_inf" not in given
    traits = [f"{table}__{trait}" for trait in ["w_inf", *["w_max", "r_max"] * is_series]]
    inputs = {n: x for n, x in given.items() if n not in (f"{table}__{key}" for key in _SERIES)}
    written = {f"{table}__name": own.labels["species"].tolist()}
    written |= {name: own.traits[name] for name in traits}
    origins = dict.fromkeys(written, Origin.EDITED)
    origins |= {name: Origin.EDITED | Origin.DEFAULT for name in traits if name not in given}
    return model._with_inputs(inputs | written, origins)


def interaction_with(model: Model, matrix: Any, new: list[str]) -> dict[str, xr.DataArray]:
    """Read a matrix of all species or of the new ones, and complete it with the model's."""
    name, own = f"{model._composition.table}__interaction", Own(model)
    model._composition.input(name)
    old = own.labels["species"].tolist()
    names = {"species": [*old, *new], "prey": [*old, *new]}
    held = own.array(name)
    assert held is not None
    usual = held.min().item() if held.min() == held.max() else 1.0
    held = (
        held.reindex(names, fill_value=usual) if held.dims else xr.DataArray(usual, names, [*names])
    )
    return {name: read_interaction_among(matrix, old, new).reindex(names).fillna(held)}


def with_start_for(model: Model, new: list[str]) -> Model:
    """Start new species as juveniles do, where the others start from a saved spectrum."""
    starts = [
        n for n in model._composition.groups.get("_given_start", ()) if n in model.reference_inputs
    ]
    own = Own(model)
    for name in starts:
        curve = own.array(name)
        if curve is None or "species" not in curve.dims:
            continue
        role = name.partition("__")[0]
        keys = model._composition.ancestors({role})
        sparse = Model({**model._chosen, role: community.Juveniles})
        start = Preview(sparse, own.plain(keys - {role}), keys)
        density = start.value("default_abundance") / start.value("width")
        juveniles = xr.DataArray(density, {d: own.labels[d] for d in ("species", "size")})
        is_new = xr.DataArray(np.isin(curve["species"], new), dims="species")
        filled = curve.where(~is_new, juveniles.sel(species=curve["species"]).variable)
        model = edited(model, {name: filled}, of_axes=True)
    return model
