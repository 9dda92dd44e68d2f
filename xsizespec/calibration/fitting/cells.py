"""Which cells of an input can be estimated, and the values that the model has for them."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xsizespec.engine.inputs.parts import with_parts
from xsizespec.engine.inputs.plan import Plan
from xsizespec.engine.inputs.unused import find_unused
from xsizespec.engine.member.reuse import Preview
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.model.variable import Variable

_MARK = -1.2345e300  # a value that no input has


def is_mass(dim: Any) -> bool:
    return str(dim).endswith(("size", "edge"))


class Cells:
    """`first` is a member of the plan that has not run yet."""

    def __init__(self, plan: Plan, first: Simulation) -> None:
        self.plan, self._first = plan, first
        shown = Preview.of(first.instance)
        self.labels, self._unused = shown.labels, shown.unused
        self._arrays = {
            v.name: xr.DataArray(x.isel({plan.clock: 0}, missing_dims="ignore").compute())
            for v, x in plan.arranged.items()
        }

    def sizes(self, dims: tuple[str, ...]) -> dict[str, int]:
        return {dim: self._first.state.size(dim) or 1 for dim in dims}

    def given(self, variable: Variable) -> xr.Variable:
        """NaN where the model is left to derive it."""
        return self._arrays.get(variable.name, xr.DataArray(np.nan)).variable

    def in_effect(self, variable: Variable) -> xr.Variable:
        """With what the model has derived. NaN where its process keeps that to itself."""
        given, composition, state = self.given(variable), self.plan.composition, self._first.state
        if not given.isnull().any():
            return given
        role, short = variable.key
        if role == composition.table and short in composition.traits.names:
            derived = np.array(state[role, "traits"][short], float)
        else:
            derived = np.array(state[variable.key], float)
            if variable.spec.found_as and np.isnan(derived).any():
                derived = np.array(state[role, variable.spec.found_as], float)
        return given.fillna(xr.Variable(variable.dims_of(derived.ndim), derived))

    def in_use(self, variable: Variable, dims: tuple[str, ...]) -> NDArray[np.bool_]:
        """All but the pairs that no gear fishes, and the cells that their process ignores."""
        used = xr.Variable((), True).set_dims(self.sizes(dims))
        for other, values in self.plan.arranged.items():
            if other.key[0] == variable.key[0] and other.spec.listed_by and values.ndim:
                fished = (values != 0).any([d for d in values.dims if d not in other.widest])
                if set(other.widest) == set(fished.dims) <= set(dims) and fished.any():
                    used = used & fished.compute()
        if variable.name in self._unused and variable.key[0] != self.plan.composition.table:
            cells = self._unused[variable.name][0]
            unused = xr.Variable(variable.widest[len(variable.widest) - cells.ndim :], cells)
            used = used & ~unused.all([dim for dim in unused.dims if dim not in dims])
        return used.transpose(*dims).values

    def of_part(self, name: str, variable: Variable, dims: tuple[str, ...]) -> NDArray[np.bool_]:
        """The cells that `create_setup` would set under a name such as "species__h[Cod]"."""
        part = {name: xr.DataArray(_MARK)}
        merged = with_parts(self._arrays, part, self.plan.composition, self.labels)[variable.name]
        if not set(merged.dims) <= set(dims):
            raise ValueError(f"{name} is a part of a curve, which can only be scaled as a whole")
        return (merged.variable == _MARK).set_dims(self.sizes(dims)).values

    def refuse_idle(self, name: str, variable: Variable, dims: tuple[str, ...]) -> None:
        chosen = xr.DataArray(np.ones(tuple(self.sizes(dims).values())), dims=dims)
        arrays = self._arrays | {variable.name: chosen}
        found = find_unused(self.plan.composition, self._unused, {name: 1}, {}, arrays, self.labels)
        if found:
            raise ValueError(f"{name} cannot be estimated: it has no effect, as {found[name]}")
