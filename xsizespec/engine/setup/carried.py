"""Lets an edit of a model act on values that were made before it: a fit's draws, or a state."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import listed
from xsizespec.engine.model.origin import Origin
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.format import same_labels
from xsizespec.engine.setup.assumed import assumed_cells
from xsizespec.engine.setup.own import on_longer_grid, relabelled
from xsizespec.engine.setup.parts import Labels
from xsizespec.engine.setup.precedence import Resolved


def with_edited_cells(found: Resolved, name: str, swept: xr.DataArray) -> xr.DataArray:
    """Give the cells that only fill up a swept input the values that an edit has set."""
    own = found.own
    if Origin.EDITED not in own.model._origin(name) or (cells := assumed_cells(swept)) is None:
        return swept
    held = own.array(name)
    held = xr.DataArray(np.nan) if held is None else held
    if not all({*held[d].values} == {*swept.coords.get(d, held[d][:0]).values} for d in held.dims):
        return swept  # they are for other species, which is refused
    return swept.where(~cells, held.reindex({dim: swept[dim].values for dim in held.dims}))


def _on_edited_axis(
    found: Resolved, variable: Variable, state: xr.DataArray, dim: str, labels: Labels
) -> xr.DataArray:
    old, new = state[dim].values.tolist(), labels[dim].tolist()
    added, gone = [x for x in new if x not in old], [x for x in old if x not in new]
    if added and gone:
        raise ValueError(
            f"initial has the {dim} {listed(gone)}, where the model has {listed(added)}. If you "
            f"renamed them, do so in initial too, with assign_coords({dim}=...). If you replaced "
            f"them, pass initial.drop_sel({dim}={gone})."
        )
    state, start = relabelled(variable, state, [dim], labels[dim]), found.own.array(variable.name)
    if added and start is not None:
        is_new = xr.DataArray(np.isin(new, added), dims=dim)
        start = start.sel({dim: new}) if dim in start.dims else start
        state = state.where(~is_new, start.variable)
    return state


def states_on_edited_axes(
    found: Resolved, states: Mapping[str, Any], labels: Labels
) -> dict[str, Any]:
    """Fit an earlier run's states to a model that has since gained or lost species or gears."""
    model, inputs = found.own.model, found.own.composition.inputs
    edited = [inputs[name] for name in inputs if Origin.EDITED in model._origin(name)]
    dims = [v.widest[0] for v in edited if v.names_an_axis and v.widest and v.widest[0] in labels]
    fitted = dict(states)
    for name, state in states.items() if edited else ():
        if "size" in state.indexes and same_labels(
            state["size"].values, labels["size"][: state.sizes["size"]]
        ):
            state = on_longer_grid(inputs[name], state, labels)
        for dim in dims:
            if dim in state.indexes and {*state[dim].values} != {*labels[dim]}:
                state = _on_edited_axis(found, inputs[name], state, dim, labels)
        fitted[name] = state
    return fitted
