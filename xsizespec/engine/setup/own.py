"""A model's own values with the labels that they were made for, and the same on other labels."""

from collections.abc import Collection, Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.per_model import per_model
from xsizespec.engine.model.variable import Variable, is_size_dim
from xsizespec.engine.results.format import LISTS_PAIRS
from xsizespec.engine.results.record import Record
from xsizespec.engine.setup.amounts import accepting_true_units
from xsizespec.engine.setup.arrays import labelled_array, single_array
from xsizespec.engine.setup.axes import inputs_of_processes, labels_of, of_one_member
from xsizespec.engine.setup.parts import Labels
from xsizespec.engine.setup.preview import Preview


@per_model
def class_defaults(composition: Composition) -> dict[str, Any]:
    inputs = composition.inputs
    return {name: v.default for name, v in inputs.items() if v.has_default and not v.may_be_unset}


def dims_of(variable: Variable, value: Any) -> tuple[Any, ...]:
    """Name the dims of any value that `create_setup` takes. A function has none."""
    if isinstance(value, xr.DataArray | xr.Variable):
        return value.dims
    if callable(value) or np.isscalar(value):
        return ()
    if isinstance(value, list | np.ndarray):
        return variable.dims_of(np.ndim(value))
    return labelled_array(variable, value).dims


def with_labels(variable: Variable, value: Any, labels: Labels) -> xr.DataArray:
    """Make a DataArray of a value, and label those of its dims that go by position."""
    array = labelled_array(variable, value)
    bare = (str(dim) for dim in array.dims if dim in labels and dim not in array.coords)
    return array.assign_coords({d: labels[d] for d in bare if len(labels[d]) == array.sizes[d]})


def as_own(variable: Variable, array: Any, labels: Labels) -> Any:
    """Put values in the form in which a model holds them, in memory of their own."""
    if not array.dims or (variable.names_an_axis and len(array.dims) == 1):
        return array.values.tolist()
    array = xr.DataArray(array).copy()
    array.attrs = {key: array.attrs[key] for key in [LISTS_PAIRS] if key in array.attrs}
    # With its labels, a value by class is refused on any other grid.
    return array.assign_coords({dim: labels[str(dim)] for dim in array.dims if dim in labels})


def spread(array: xr.DataArray, dims: Collection[str], labels: Labels) -> xr.DataArray:
    """Repeat values along those of these dims that they lack."""
    more = {dim: labels[dim] for dim in dims if dim not in array.dims}
    return array.expand_dims(more).transpose(..., *dims).copy() if more else array


class Own:
    """The values that a model holds. Each view of them is worked out when it is first needed."""

    def __init__(self, model: Model) -> None:
        self.model, self.composition = model, model._composition

    @cached_property
    def _read(self) -> dict[str, Any]:
        values = class_defaults(self.composition) | dict(self.model.reference_inputs)
        with accepting_true_units(self.composition, self.model._amounts_per):
            return {n: single_array(self.composition.inputs[n], v) for n, v in values.items()}

    @cached_property
    def labels(self) -> Labels:
        """The model's coordinates, or none if its own values do not make a whole model."""
        try:
            return labels_of(self.composition, self._read)
        except ValueError:
            return {}

    def along(self, dims: Collection[str]) -> list[str]:
        """Name the values that lie along any of these dims."""
        inputs = self.composition.inputs
        return [
            name
            for name, value in self.model.reference_inputs.items()
            if inputs[name].widest and not {*dims}.isdisjoint(dims_of(inputs[name], value))
        ]

    def array(self, name: str) -> xr.DataArray | None:
        """Label one value, or else its class's default. None if it is unset or a function."""
        variable = self.composition.inputs[name]
        value = self.model.reference_inputs.get(name, class_defaults(self.composition).get(name))
        if value is None or callable(value):
            return None
        with accepting_true_units(self.composition, self.model._amounts_per):
            return with_labels(variable, value, self.labels if dims_of(variable, value) else {})

    def dims_named_by(self, naming: Variable) -> list[str]:
        """Find the dims that an input names: its own, and those that repeat it, such as prey."""
        dim, labels = naming.widest[0], self.labels
        indexes = (v.widest[0] for v in self.composition.indexes if v.key[0] == naming.key[0])
        same = (d for d in indexes if d in labels and np.array_equal(labels[d], labels[dim]))
        return list(dict.fromkeys([dim, *same]))

    def plain(self, keys: Collection[str]) -> dict[str, Any]:
        """Return the inputs of some processes, in the form that `Preview` takes."""
        return of_one_member(inputs_of_processes(self.composition, self._read, keys), {})

    @property
    def traits_by_cell(self) -> list[str]:
        values, inputs = self.model.reference_inputs, self.composition.inputs
        table = (name for name in values if inputs[name].key[0] == self.composition.table)
        return [name for name in table if Record(values[name]).cells]

    @cached_property
    def traits(self) -> dict[str, xr.DataArray]:
        """The completed species table, by the names of its inputs."""
        composition = self.composition
        if not (composition.table and self.labels):
            return {}
        if mapped := self.traits_by_cell:
            raise ValueError(
                f"this model's {mapped[0]} differs by cell, so it has no one species table. Edit "
                "the model without that map, and give the map in the inputs of create_setup."
            )
        table = Preview(self.model, self.plain([composition.table]), {composition.table}).traits
        return {
            f"{composition.table}__{name}": xr.DataArray(
                table[name], {"species": self.labels["species"]}
            )
            for name in composition.traits.names
        }


def for_a_new_label(variable: Variable, array: xr.DataArray, dim: str) -> Any:
    """Choose what a species or a gear starts with, where the others have these values."""
    if variable.spec.gaps or variable.derived:
        return np.nan
    if variable.spec.text:
        return variable.default
    if (
        variable.spec.listed_by
        and dim == variable.widest[-1]
        and {*variable.widest} <= {*array.dims}
    ):
        return 0.0  # the gears catch only the species that they list
    if array.sizes[dim] > 1 and array.min() == array.max():
        return array.min().values
    if not variable.has_default or variable.may_be_unset:
        raise ValueError(
            f"{variable.name} has no value for a new {dim}, and no default for one alone. First "
            f"give it the value None with model.with_inputs."
        )
    return variable.default


def relabelled(
    variable: Variable, array: xr.DataArray, dims: Collection[str], new: np.ndarray
) -> xr.DataArray:
    """Put values on other labels along these dims. New labels get a gap or a default."""
    for dim in (dim for dim in dims if dim in array.dims):
        if {*new} <= {*array[dim].values}:
            array = array.sel({dim: new})
        else:
            start = for_a_new_label(variable, array, dim)
            array = array.astype(object if variable.spec.text else float)
            array = array.reindex({dim: new}, fill_value=start)
    return array


def _start_of_a_class(variable: Variable) -> float:
    """A state starts from its default, if that is one number."""
    default = variable.field.default
    return np.nan_to_num(float(default)) if variable.is_state and isinstance(default, Real) else 0.0


def on_resized_grid(variable: Variable, array: xr.DataArray, labels: Labels) -> xr.DataArray:
    """Fit values by size class to a grid that has gained or lost classes at its top."""
    # The name of a sweep's dim may end in "size" too.
    for dim in (dim for dim in variable.widest if is_size_dim(dim) and dim in array.dims):
        new = labels.get(dim, labels["size"])
        if (more := len(new) - array.sizes[dim]) <= 0:
            array = array.isel({dim: slice(len(new))})
            continue
        values = array.variable.transpose(..., dim).values.astype(float)
        last, before = values[..., -1:], values[..., -2:-1]
        if variable.is_state or variable.spec.amount is True:
            tail = np.where(np.isnan(last), np.nan, np.full(more, _start_of_a_class(variable)))
        elif variable.attrs.get("units") == "1":
            tail = last + np.zeros(more)
        else:  # a rate goes on as the power of mass that it ends with
            is_power = (last > 0) & (before > 0) & np.isfinite(last + before)
            ratio = np.divide(last, before, out=np.ones_like(last), where=is_power)
            tail = last * ratio ** np.arange(1, more + 1)
        order = [*(other for other in array.dims if other != dim), dim]
        coords: Mapping[Any, Any] = {k: c for k, c in array.coords.items() if dim not in c.dims}
        longer = xr.DataArray(np.append(values, tail, -1), coords, order, attrs=array.attrs)
        array = longer.transpose(*array.dims)
    return array.assign_coords(
        {d: labels[str(d)] for d in array.dims if is_size_dim(d) and d in labels}
    )
