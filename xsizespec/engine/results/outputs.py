"""The shape of a result, which is the same in memory and in a store."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xsizespec._shortcuts import new_variable, values_in
from xsizespec.engine.member.stepping import blank
from xsizespec.engine.model.amounts import amount_of
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Variable, is_size_dim
from xsizespec.engine.results.format import (
    BY_AREA,
    BY_NUMBERS,
    FAILED,
    OVER_CELLS,
    PENDING,
    PROCESS,
    SAVED_AT,
    SKIPPED,
    SUCCESS,
)
from xsizespec.engine.results.provenance import process_marks
from xsizespec.engine.sea.starting import Started

CHUNK_BYTES = 4e6
Results = dict[str, NDArray[Any]]

_STATUS = {
    "long_name": "outcome of the run",
    "flag_values": [SUCCESS, PENDING, FAILED, SKIPPED],
    "flag_meanings": "success not_finished failed skipped",
}


@dataclass(frozen=True)
class Output:
    """One member's part of a result variable."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fill: Any
    attrs: dict[str, Any]
    shown_first: bool = False

    @classmethod
    def of_numbers(cls, long_name: str, units: str, **sizes: int) -> "Output":
        """Lay out floats, along any dims of the member's own."""
        attrs = {"long_name": long_name, "units": units}
        return cls(tuple(sizes), tuple(sizes.values()), np.dtype(float), np.nan, attrs)

    def at_one_time(self) -> "Output":
        return replace(self, dims=self.dims[1:], shape=self.shape[1:])

    def with_flags(self, **flags: int) -> "Output":
        """Add further values to `status`, by their meanings."""
        values = [*self.attrs["flag_values"], *flags.values()]
        meanings = " ".join([self.attrs["flag_meanings"], *flags])
        return replace(self, attrs=self.attrs | {"flag_values": values, "flag_meanings": meanings})

    @property
    def nbytes(self) -> int:
        return prod(self.shape) * self.dtype.itemsize

    def blank(self, members: tuple[int, ...]) -> NDArray[Any]:
        return np.full(members + self.shape, self.fill, self.dtype)

    def resized(self, sizes: Mapping[Any, int]) -> "Output":
        return replace(self, shape=tuple(map(sizes.get, self.dims, self.shape)))

    def put(
        self, block: NDArray[Any], index: tuple[int, ...], values: Any, dims: tuple[str, ...]
    ) -> None:
        """Write a member's values, which in one variant of several may fill only a part."""
        if dims == self.dims and (not dims or values.shape == self.shape):
            block[index] = values
        else:
            own = xr.Variable(dims, values)
            cut = tuple(slice(own.sizes.get(dim)) for dim in self.dims)
            block[index + cut] = own.set_dims(self.dims).values


def _weighting(variable: Variable, dims: tuple[str, ...], composition: Composition) -> str:
    """Say how to average an output over cells. Empty for a table, or if that is not known."""
    if amount_of(variable) is True:
        return BY_AREA
    if variable.is_constant_table and not variable.groups:
        return ""
    if not any(map(is_size_dim, dims)):
        return "" if variable.spec.fixed else BY_AREA
    # Of a user's other variables, it is not known whether they are for one fish.
    is_known = variable.key[0] not in composition.users_processes or variable.groups
    is_per_fish = variable.is_carried or (is_known and not variable.spec.integral_of)
    return BY_NUMBERS if is_per_fish and dims[-2:] == ("species", "size") else ""


def outputs_of(member: Started, units: Mapping[str, str], has_time: bool) -> dict[str, Output]:
    """Lay out every variable that members fill. `status` comes last, and is written last.

    `units` has those that are not the declared ones.
    """
    recipe, composition, outputs = member.recipe, member.composition, {}
    cells = recipe.sea.sizes if recipe.sea else {}
    for name, live in member.outputs.items():
        variable, clock = composition.variables[name], recipe.outputs[name]
        dims, shape = (*cells, *variable.dims_of(live.ndim)), (*cells.values(), *live.shape)
        attrs = variable.attrs
        if clock is not None:
            dims, shape = (clock, *dims), (int(recipe.rows[clock].max()) + 1, *shape)
        elif has_time and (variable.is_state or not variable.spec.fixed):
            attrs[SAVED_AT] = float(recipe.clock.end)
        attrs[PROCESS] = process_marks(composition)[variable.key[0]]
        if name in units:
            attrs["units"] = units[name]
        if cells and (how := _weighting(variable, dims, composition)):
            attrs[OVER_CELLS] = how
        if variable.shared_facts.holds_traits:
            del attrs["units"]  # each trait has its own
        leads = variable.key[1] in composition.facts(variable.key[0]).shown_first
        outputs[name] = Output(dims, shape, live.dtype, blank(live.dtype), attrs, leads)
    why = {"long_name": "why a run has no results, or what was repaired"}
    outputs["reason"] = Output((), (), np.dtype(object), "", why)
    outputs["status"] = Output((), (), np.dtype(np.int8), PENDING, deepcopy(_STATUS))
    return outputs


def storable(variable: xr.Variable, copy: bool = False) -> xr.Variable:
    """Strip a variable of xarray-simlab's marks, and give it a type that zarr can hold."""
    attrs = {key: value for key, value in variable.attrs.items() if not key.startswith("__xsimlab")}
    if (kind := variable.dtype.kind) in "UTO" and attrs.get("units") == "1":
        del attrs["units"]  # names have none
    # Fixed-width text has no agreed form in zarr 3.
    if kind in "UT":
        return new_variable(variable.dims, variable.values.astype(object), attrs)
    is_index = type(variable) is xr.IndexVariable and kind in "fiO"
    data = values_in(variable) if is_index else variable.data
    return new_variable(variable.dims, data.copy() if copy else data, attrs)
