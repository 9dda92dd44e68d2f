"""The values of a setup, as the reference inputs of a model."""

from typing import Any

import numpy as np
import xarray as xr

from xsizespec.engine.inputs.notation import LISTS_PAIRS
from xsizespec.engine.inputs.plan import Plan
from xsizespec.engine.model.model import Model


def inputs_of_setup(setup: xr.Dataset, model: Model) -> dict[str, Any]:
    """A forcing counts with its first value. The setup must not be a sweep."""
    plan = Plan(setup, model, [], thorough=False)
    if plan.sweep:
        raise ValueError(f"the setup is a sweep over {', '.join(plan.sweep)}; select one member")
    inputs: dict[str, Any] = {}
    for variable, values in plan.arranged.items():
        values = values.isel({plan.clock: 0}) if plan.clock in values.dims else values
        # With its labels, a value by class is refused on any other grid.
        labels = {dim: setup.variables[dim].values for dim in values.dims if dim in setup.xindexes}
        if variable.name.endswith("__name") or not values.dims:
            inputs[variable.name] = values.values.tolist()
        else:
            attrs = {key: values.attrs[key] for key in [LISTS_PAIRS] if key in values.attrs}
            inputs[variable.name] = xr.DataArray(np.array(values), labels, values.dims, attrs=attrs)
    return inputs
