"""Each edit, as the inputs that make it."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsizespec._messages import nearest
from xsizespec.calibration.levels import DEFAULT_LEVEL, LEVEL
from xsizespec.editing.axes import Axis, named_axes, own_axis
from xsizespec.editing.gears import with_gears, with_total_yields
from xsizespec.editing.species import as_plain_table, interaction_with, with_start_for
from xsizespec.engine.api import Model, Origin, Own, edited, input_name
from xsizespec.io.tables._gears import is_same_table, read_gear_table
from xsizespec.io.tables._species import read_with_observations


def with_inputs(model: Model, inputs: Mapping[Any, Any]) -> Model:
    edit = edited(model, inputs)
    # A cell that was set counts as chosen, even if it had that value before.
    cells = [key for key in inputs if "[" in key and Origin.EDITED in edit._origin(input_name(key))]
    edit._origins |= dict.fromkeys(cells, Origin.EDITED)
    return with_total_yields(edit, model)


def add_species(model: Model, table: Any, interaction: Any, gears: Any) -> Model:
    axis = own_axis(model, "species", "add_species")
    columns, observed = read_with_observations(table)
    new = columns.pop(axis.input).values.tolist()
    if twice := [name for name in new if name in axis.names]:
        raise ValueError(
            f"the model has the species {twice[0]!r} already. To change it, use model.with_inputs."
        )
    names = [*axis.names, *new]
    fishing = {n: columns.pop(n) for n in list(columns) if "gear" in columns[n].dims}
    if gears is not None:
        fishing = read_gear_table(gears, names, is_same_table(table, gears))
    model = as_plain_table(model, columns)
    inputs: dict[str, Any] = {axis.input: names}
    for name, values in columns.items():
        gap = "" if values.dtype.kind == "O" else np.nan
        inputs[name] = values.reindex(species=names, fill_value=gap)
    if interaction is not None:
        inputs |= interaction_with(model, interaction, new)
    longer = with_start_for(edited(model, inputs, of_axes=True), new)
    if fishing:
        longer = with_gears(longer, fishing, new)
    observed = observed.assign(**{LEVEL: DEFAULT_LEVEL})  # its sparse start implies no level
    longer._observations = pd.concat([model._observations, observed]).reindex(names)
    return with_total_yields(longer, model)


def _without(model: Model, axis: Axis, names: str | Iterable[str]) -> Model:
    dropped = [names] if isinstance(names, str) else list(names)
    for name in dropped:
        axis.require(name)
    if not (kept := [name for name in axis.names if name not in dropped]):
        raise ValueError(f"the model needs at least one {axis.dim}.{axis.advice_for_none}")
    return edited(model, {axis.input: kept}, of_axes=True)


def drop_species(model: Model, names: str | Iterable[str]) -> Model:
    axis = own_axis(model, "species", "drop_species")
    return _without(as_plain_table(model, {}), axis, names)


def add_gears(model: Model, table: Any) -> Model:
    own_axis(model, "gear", "add_gears")
    species = list(map(str, Own(model).labels["species"]))
    return with_total_yields(with_gears(model, read_gear_table(table, species), []), model)


def drop_gears(model: Model, names: str | Iterable[str]) -> Model:
    return with_total_yields(_without(model, own_axis(model, "gear", "drop_gears"), names), model)


def rename(model: Model, names: Mapping[str, str]) -> Model:
    if not isinstance(names, Mapping):
        raise TypeError("names must map old names to new ones, as in {'Cod': 'Atlantic cod'}")
    axes = named_axes(model)
    changes: dict[str, dict[str, str]] = {dim: {} for dim in axes}
    for old, new in names.items():
        if not isinstance(new, str):
            raise TypeError(f"the new name of {old!r} must be text, not {new!r}")
        dim, _, rest = str(old).partition("=")
        meant = {d: old for d, axis in axes.items() if old in axis.names}
        if not meant and dim in axes and rest in axes[dim].names:
            meant = {dim: rest}
        if not meant:
            known = [name for axis in axes.values() for name in axis.names]
            raise ValueError(f"the model has no species or gear {old!r}.{nearest(str(old), known)}")
        for dim, name in meant.items():
            changes[dim][name] = new
    for dim, own in changes.items():
        model = _renamed(model, axes[dim], own) if own else model
    return model


def _renamed(model: Model, axis: Axis, changes: Mapping[str, str]) -> Model:
    """Relabel every value. Giving the names as an input could not tell that two change places."""
    names = [changes.get(name, name) for name in axis.names]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two of the model's {axis.dim} would be named {twice[0]!r}")
    own, inputs = Own(model), dict(model.reference_inputs)
    dims = own.dims_named_by(model._composition.inputs[axis.input])
    for name in own.along(dims):
        array = own.array(name)
        assert isinstance(array, xr.DataArray)
        old = {dim: map(str, array[dim].values) for dim in dims if dim in array.dims}
        labels = {dim: np.array([changes.get(x, x) for x in xs], object) for dim, xs in old.items()}
        inputs[name] = array.assign_coords(labels)
    origins = {axis.input: model._origin(axis.input) | Origin.EDITED}
    observations = model._observations
    if observations is not None and axis.dim == "species":
        observations = observations.rename(index=changes)
    renamed = model._with_inputs(inputs | {axis.input: names}, origins, observations)
    return edited(renamed, {})  # which checks the names
