"""Finds a model's inputs in a setup, and the dimensions that make its members."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from xsizespec._shortcuts import array_in
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.format import FORCING_TIME, VALUES
from xsizespec.engine.results.record import Record
from xsizespec.engine.setup.limits import check_members


def _is_gap(single: xr.Variable) -> bool:
    data = array_in(single)
    if data is not None and data.dtype.kind in "fiuU":
        return (value := data.item()) != value
    return bool(pd.isna(single.values))


def holders_in(setup: xr.Dataset, composition: Composition) -> Iterator[tuple[Variable, str]]:
    """Pair each input that has values with the variable of the setup that holds them."""
    variables, inputs = setup.variables, composition.inputs
    for name in map(str, variables):
        if (
            "__" in name
            and name not in setup.dims
            # The label of a swept part stays behind when members are selected or stacked.
            and not (name in setup.coords and name.startswith(tuple(f"{n}_" for n in inputs)))
            and name.removesuffix(VALUES) not in inputs
            and name not in inputs
        ):
            try:
                composition.input(name)
            except ValueError as error:
                raise ValueError(f"{error} Was the setup made for another model?") from None
    for name, variable in inputs.items():
        apart = name + VALUES in variables and name + VALUES not in inputs
        holder = name + VALUES if apart else name
        if holder in variables:
            values = variables[holder]
            if not (variable.may_be_unset and values.ndim == 0 and _is_gap(values)):
                yield variable, holder
        elif not variable.may_be_unset:
            raise ValueError(f"the setup has no value for {name}. Was it made for another model?")


def sweep_sizes(
    setup: xr.Dataset, given: Mapping[Variable, xr.Variable], composition: Composition, clock: str
) -> dict[str, int]:
    """Find the dimensions of the inputs that are not the model's, the clock or a sea's cells."""
    used = {dim for values in given.values() for dim in values.dims}
    if clock == FORCING_TIME and "time" in used:
        name = next(v.name for v, values in given.items() if "time" in values.dims)
        raise ValueError(
            f"{name} lies along 'time', but this setup's forcings lie along {FORCING_TIME!r}. "
            "Give it to create_setup instead."
        )
    sweep = in_sweep_order(setup, used - {clock, *composition.dims, *Record(setup).cells})
    if 0 in sweep.values():
        raise ValueError(f"the sweep has no members: its sizes are {sweep}")
    check_members(sweep)
    return sweep


def in_sweep_order(setup: xr.Dataset, dims: Collection[Any]) -> dict[str, int]:
    """Order dims as the user gave them, which a Dataset forgets when it is edited or saved."""
    order = [*Record(setup).sweep, *map(str, setup.dims)] if dims else []
    return {dim: setup.sizes[dim] for dim in order if dim in dims}


def arranged(
    variable: Variable, values: xr.Variable, composition: Composition, outer: list[str]
) -> xr.Variable:
    """Put an input's dims in order: those in `outer`, of which the clock is last, then its own."""
    if type(values) is xr.IndexVariable:
        values = xr.Variable(values.dims, values.values)
    if values.dims in variable.dims:
        return values
    clock, own = outer[-1], {dim for dim in values.dims if dim not in outer}
    dims = next((dims for dims in variable.dims if set(dims) == own), None)
    if dims is None:
        raise ValueError(
            f"{variable.name} has dims {tuple(sorted(map(str, own)))}, but takes {variable.shapes}"
        )
    if clock in values.dims:
        if not composition.follows_time(variable):
            raise ValueError(
                f"{variable.name} is read once, at the start, so it cannot vary along {clock}"
            )
        if values.dtype.kind not in "fiub":
            raise ValueError(f"{variable.name} varies along {clock}, so it must be numeric")
    dims = (*(dim for dim in outer if dim in values.dims), *dims)
    return values if values.dims == dims else values.transpose(*dims)
