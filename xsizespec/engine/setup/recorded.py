"""Makes a model of the inputs that a result records."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._shortcuts import is_lazy
from xsizespec.cf.time_axis import TIME_END
from xsizespec.engine.member.sea_map import SeaMap
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.origin import NOWHERE, Origin, from_words
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.format import AREA, FORCING_TIME, VALUES
from xsizespec.engine.results.record import Record
from xsizespec.engine.setup.origins import origins_in, unswept_value
from xsizespec.engine.setup.own import as_own


def _shared_by_members(
    variable: Variable, values: xr.Variable, members: list[Any], unswept: Mapping[str, Any]
) -> tuple[xr.Variable, Origin]:
    """Keep the cells in which all members agree. The others are as without the sweep."""
    first = values.isel(dict.fromkeys(members, 0))
    agree = xr.Variable((), False)
    if not is_lazy(values):
        agree = ((values == first) | (values.isnull() & first.isnull())).all(members)
    if agree.all():
        return first, Origin.SETUP
    if variable.name not in unswept:
        return first, Origin.SWEPT
    without = unswept_value(unswept[variable.name])
    if not agree.any():
        return without, Origin.SETUP
    fits = all(first.sizes.get(dim) == size for dim, size in without.sizes.items())
    if not fits or (without.isnull().any() and not (variable.spec.gaps or variable.derived)):
        return first, Origin.SWEPT
    return first.where(agree, without), Origin.SETUP


def _as_forcing(array: xr.DataArray, ticks: np.ndarray) -> xr.DataArray:
    """Label values by tick, so that they last as long as they did in their run."""
    array = array.assign_coords(time=ticks)
    before, last = array.isel(time=slice(-1)), array.isel(time=-1, drop=True)
    if len(ticks) < 2 or is_lazy(array) or (before.isel(time=-1, drop=True) != last).any():
        return array
    return before.assign_coords({TIME_END: ("time", ticks[1:])})


def recorded_model(classes: Mapping[str, type], setup: xr.Dataset, states: bool = True) -> Model:
    """Make the model that has a setup's inputs as its own, and with `states` its start too."""
    model, facts, variables = Model(classes), origins_in(setup), setup.variables
    composition, matched = model._composition, from_words(facts.get("matched", {}))
    labels = {dim: variables[dim].values for dim in composition.dims if dim in variables}
    clock = FORCING_TIME if FORCING_TIME in setup.dims else "time"
    inputs, origins, cells = {}, {}, Record(setup).cells
    is_one_sea = cells and setup[AREA].ndim == len(cells)
    sea = SeaMap(setup[AREA].transpose(*cells).compute(), {}) if is_one_sea else None
    own_dims = clock, *composition.dims, *(cells if sea else ())
    for name, variable in composition.inputs.items():
        is_apart = name + VALUES in variables and name + VALUES not in composition.inputs
        values = variables.get(name + VALUES * is_apart)
        if values is None and name in facts.get("unswept", {}):  # lost to a selection's drop=True
            values = unswept_value(facts["unswept"][name])
        if values is None or (variable.is_state and not states):
            continue
        values, origin = values.to_base_variable(), Origin.SETUP
        if members := [dim for dim in values.dims if dim not in own_dims]:
            attrs = values.attrs
            values, origin = _shared_by_members(variable, values, members, facts.get("unswept", {}))
            values.attrs = attrs
        if variable.may_be_unset and not values.dims and values.isnull():
            continue
        array = xr.DataArray(values.transpose(..., *variable.widest, missing_dims="ignore"))
        if clock in array.dims:
            array = _as_forcing(array.rename({clock: "time"}), variables[clock].values)
        inputs[name] = as_own(variable, array, labels)
        inputs[name] = sea.labelled(inputs[name]) if sea else inputs[name]
        origins[name] = origin | matched.get(name, NOWHERE)
    return model._with_inputs(inputs, origins)
