"""Addresses the cells of a member's inputs, for methods that vary them."""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from process_library.kit._exchange import DESTINATION
from xsizespec.engine.member.interface import Array, Member
from xsizespec.engine.model.variable import Variable, is_size_dim
from xsizespec.engine.sea.sea import Sea
from xsizespec.engine.sea.starting import Started
from xsizespec.engine.setup.arrays import align_to_model, flatten, labelled_array
from xsizespec.engine.setup.parts import input_name, with_parts
from xsizespec.engine.setup.plan import Plan
from xsizespec.engine.setup.unused import Reason, find_unused

_MARK = -1.2345e300  # a value that no input has


class InputCells:
    """The inputs of a plan with one member. `first` is that member, which has not run yet."""

    def __init__(self, plan: Plan, first: Member) -> None:
        assert isinstance(first, Started)
        self.plan, self._first = plan, first
        self.labels = first.labels | (plan.sea.destinations if plan.sea else {})
        self._unused = first.instance.unused()
        self._arrays = {
            v.name: xr.DataArray(x.isel({plan.clock_name: 0}, missing_dims="ignore").compute())
            for v, x in plan.values.items()
        }

    def by_input(self, given: Any, what: str) -> dict[Variable, dict[str, Any]]:
        """Sort a dict, whose keys are inputs or parts of them, by input."""
        found: dict[Variable, dict[str, Any]] = {}
        for name, value in flatten(given, what).items():
            found.setdefault(self.plan.composition.input(input_name(name)), {})[name] = value
        return found

    def spread(self, name: str, variable: Variable, value: Any, dims: tuple[str, ...]) -> Array:
        """Give each cell its value, from anything that `create_setup` would take under `name`."""
        array = align_to_model(name, labelled_array(variable, value), self.labels)
        values, sizes = xr.DataArray(array).variable, self.sizes(dims)
        if not values.sizes.items() <= sizes.items():
            raise ValueError(f"it has the sizes {dict(values.sizes)}, not {sizes}")
        return np.array(values.set_dims(sizes), float)

    def sizes(self, dims: tuple[str, ...]) -> dict[str, int]:
        places = self.plan.sea.sizes if self.plan.sea else {}
        places |= {DESTINATION: prod(places.values())} if places else {}
        return {dim: places.get(dim) or self._first.state.size(dim) or 1 for dim in dims}

    def on_map(self, variable: Variable) -> tuple[str, ...]:
        """The dims of a sea along which an input lies. They come before its own."""
        return self.plan.sea.dims_of(variable.name) if self.plan.sea else ()

    def given(self, variable: Variable) -> xr.Variable:
        """Return an input as it was given: NaN where the model is left to derive it."""
        return self._arrays.get(variable.name, xr.DataArray(np.nan)).variable

    def in_effect(self, variable: Variable) -> xr.Variable:
        """Return an input with what the model derived, or NaN where its process hides that."""
        given = self.given(variable)
        if not given.isnull().any():
            return given
        if variable.name in self._unevenly_derived:
            raise ValueError(
                f"{variable.name} is derived from inputs that differ by cell. Vary those, or "
                "give it values of its own."
            )
        derived = self._derived(variable, self._first.state)
        return given.fillna(xr.Variable(variable.dims_of(derived.ndim), derived))

    @cached_property
    def _unevenly_derived(self) -> set[str]:
        """The inputs with gaps that the cells of a sea fill differently."""
        first, found = self._first, set()
        inputs = self.plan.composition.inputs.values()
        may_be = [v for v in inputs if v.may_be_unset and not (v.spec.text or v.is_state)]
        if isinstance(first, Sea) and self.plan.sea and self.plan.sea.axes:
            known = {v: self._derived(v, first.state) for v in may_be}
            for cell in first.started_cells():
                for v, values in known.items():
                    has_gaps = np.isnan(cell.inputs.get(v.name, np.nan)).any()
                    if has_gaps and not np.array_equal(self._derived(v, cell.state), values, True):
                        found.add(v.name)
        return found

    def _derived(self, variable: Variable, state: Any) -> Array:
        composition, (role, short) = self.plan.composition, variable.key
        if role == composition.table and short in composition.traits.names:
            derived = np.array(state[composition.traits_key][short], float)
        else:
            derived = np.array(state[variable.key], float)
            if variable.spec.found_as and np.isnan(derived).any():
                derived = np.array(state[role, variable.spec.found_as], float)
        return derived

    def in_use(self, variable: Variable, dims: tuple[str, ...]) -> NDArray[np.bool_]:
        """Mark all cells but the pairs that a table leaves out, and those without effect."""
        used = xr.Variable((), True).set_dims(self.sizes(dims))
        for other, values in self.plan.values.items():
            if other.key[0] == variable.key[0] and other.spec.listed_by and values.ndim:
                listed = (values != 0).any([d for d in values.dims if d not in other.widest])
                if set(other.widest) == set(listed.dims) <= set(dims) and listed.any():
                    used = used & listed.compute()
        if variable.name in self._unused and variable.key[0] != self.plan.composition.table:
            cells = self._unused[variable.name][0]
            unused = xr.Variable(variable.widest[len(variable.widest) - cells.ndim :], cells)
            used = used & ~unused.all([dim for dim in unused.dims if dim not in dims])
        return used.transpose(*dims).values

    def of_part(self, name: str, variable: Variable, dims: tuple[str, ...]) -> NDArray[np.bool_]:
        """Mark the cells that `create_setup` would set under a name such as "species__h[Cod]"."""
        part = {name: xr.DataArray(_MARK)}
        merged = with_parts(self._arrays, part, self.plan.composition, self.labels)[variable.name]
        if not set(merged.dims) <= set(dims):
            raise ValueError(f"{name} is a part of a curve, which can only be scaled as a whole")
        return (merged.variable == _MARK).set_dims(self.sizes(dims)).values

    def apart(
        self, name: str, mask: NDArray[np.bool_], dims: tuple[str, ...]
    ) -> dict[str, NDArray[np.bool_]]:
        """Split some cells into a group for each species, gear or pair, under its own key."""
        whole = {*filter(is_size_dim, dims), *(self.plan.sea.sizes if self.plan.sea else ())}
        axes = [k for k, dim in enumerate(dims) if dim not in whole and mask.shape[k] > 1]
        groups, places = {}, np.indices(mask.shape)
        for index in np.ndindex(*(mask.shape[axis] for axis in axes)):
            group, words = mask, []
            for axis, i in zip(axes, index, strict=True):
                group = group & (places[axis] == i)
                words.append(str(self.labels[dims[axis]][i] if dims[axis] in self.labels else i))
            if group.any():
                groups[f"{name}[{', '.join(words)}]" if words else name] = group
        return groups

    def why_unused(self, name: str, variable: Variable, dims: tuple[str, ...]) -> Reason | None:
        """Find why any value under this name would have no effect, if that is so."""
        chosen = xr.DataArray(np.ones(tuple(self.sizes(dims).values())), dims=dims)
        arrays = self._arrays | {variable.name: chosen}
        return find_unused(self.plan.composition, self._unused, name, arrays, self.labels)
