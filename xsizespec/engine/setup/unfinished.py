"""Gives a setup from xarray-simlab's `create_setup` the values that ours would give it.

xarray-simlab asks for the defaults before it sees the user's inputs. Which of the model's arrays
hold depends on those, so they are added only when the setup is used.
"""

from typing import Any

import numpy as np
import xarray as xr

from xsizespec.engine.model.model import Model
from xsizespec.engine.results.format import FORCING_TIME, ORIGINS, UNFINISHED
from xsizespec.engine.setup.own import class_defaults, dims_of
from xsizespec.engine.setup.schedule import master_clock
from xsizespec.engine.setup.single import single_setup
from xsizespec.engine.setup.unused import report_unused


def _single_values(model: Model) -> dict[str, Any]:
    """Find what each input is if left alone: NaN if it is unset, and nothing if it is an array."""
    inputs = model._composition.inputs
    values = {name: np.nan for name, v in inputs.items() if v.may_be_unset}
    values |= class_defaults(model._composition) | dict(model.reference_inputs)
    return {n: x for n, x in values.items() if not (callable(x) or dims_of(inputs[n], x))}


def with_defaults(setup: xr.Dataset, model: Model) -> xr.Dataset:
    """Reset a setup's inputs to those of the model."""
    inputs, values = model._composition.inputs, _single_values(model)
    arrays = [name for name in model.reference_inputs if name not in values]
    variables = {name: xr.Variable((), x, inputs[name].attrs) for name, x in values.items()}
    setup = setup.drop_vars(arrays, errors="ignore").assign(variables)
    return setup.assign_attrs({UNFINISHED: 1})


def finished(setup: xr.Dataset, model: Model) -> xr.Dataset:
    """Add the model's arrays, and warn of what `create_setup` would."""
    if UNFINISHED not in getattr(setup, "attrs", ()) or not (clock := master_clock(setup)):
        return setup
    composition, defaults = model._composition, _single_values(model)
    given, varying = {}, []
    for name in filter(setup.variables.__contains__, composition.inputs):
        values = setup[name].drop_attrs()
        if outer := [dim for dim in values.dims if dim not in composition.dims]:
            varying.append(name)
            values = values.isel(dict.fromkeys(outer, 0), drop=True).compute()
        is_gap = not values.dims and values.isnull()
        if not is_gap and (values.dims or outer or values != defaults.get(name)):
            given[name] = values
    ticks = setup[clock].values
    made, unused = single_setup(model, time=ticks if len(ticks) > 1 else None, inputs=given)
    report_unused(unused, {})
    if FORCING_TIME in made.dims:
        raise ValueError(
            f"the model's forcing changes between the times of {clock!r}. Use xss.create_setup."
        )
    more = {
        name: xr.Variable([clock if dim == "time" else dim for dim in v.dims], v.data, v.attrs)
        for name, v in made.variables.items()
        if name in composition.inputs and name not in varying
    }
    used = {dim for values in more.values() for dim in values.dims} & composition.dims
    labels = {dim: made.variables[dim] for dim in used - {*setup.coords} if dim in made.coords}
    setup = setup.assign(more).assign_coords(labels)
    attrs = {key: value for key, value in setup.attrs.items() if key != UNFINISHED}
    setup.attrs = attrs | {key: made.attrs[key] for key in [ORIGINS] if key in made.attrs}
    return setup
