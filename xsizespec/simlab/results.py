"""Assemble the snapshots of all simulations and the inputs into one Dataset."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
import xsimlab as xs
from xsimlab.xr_accessor import SimlabAccessor

from xsizespec.simlab.plan import Key, SimulationPlan
from xsizespec.simlab.simulation import Series, Snapshots, dims_of


def inputs_to_keep(dataset: xr.Dataset, model: xs.Model, plan: SimulationPlan) -> xr.Dataset:
    """Return the setup without its output requests and the variables that outputs replace."""
    replaced = ["__".join(key) for key in plan.outputs] + [name for _, name in model.index_vars]
    kept = dataset.drop_vars(replaced, errors="ignore").drop_encoding().copy(deep=True)
    for attrs in (kept.attrs, *(var.attrs for var in kept.variables.values())):
        attrs.pop(SimlabAccessor._output_vars_key, None)
    return kept


def assemble(
    inputs: xr.Dataset,
    model: xs.Model,
    plan: SimulationPlan,
    records: Sequence[Snapshots],
    encodings: Mapping[Key, Mapping[str, Any]],
) -> xr.Dataset:
    """Return the results undecoded, as a store would hold them."""
    variables: dict[str, xr.Variable] = {}
    sizes: dict[Hashable, int] = {}
    for key in model.index_vars:
        labels = _shared_index(key, [record.indexes[key] for record in records])
        labels = labels.astype(encodings[key].get("dtype", labels.dtype))
        index = xr.Variable(dims_of(model, key, labels.ndim), labels, _attrs(model, key))
        variables[key[1]] = index
        sizes.update(index.sizes)

    # Arrays may grow, and outputs on different clocks must still agree on a dimension's size.
    series = {key: [record.outputs[key] for record in records] for key in plan.outputs}
    own_dims = {}
    for key, members in series.items():
        shapes = {value.shape for value in _values(members)}
        if len({len(shape) for shape in shapes}) > 1:
            raise ValueError(f"Output {'__'.join(key)!r} changes its number of dimensions")
        own_dims[key] = dims_of(model, key, members[0].first.ndim)
        for shape in shapes:
            for dim, size in zip(own_dims[key], shape, strict=True):
                sizes[dim] = max(size, sizes.get(dim, 0))

    for key, clock in plan.outputs.items():
        slots = 1 if clock is None else len(plan.slots[clock])
        shape = (len(records), slots, *(sizes[dim] for dim in own_dims[key]))
        data, fill_attrs = _stack(series[key], shape, encodings[key])
        leading = (plan.batch_dim, clock)
        data = data.squeeze(tuple(axis for axis, dim in enumerate(leading) if dim is None))
        dims = (*(dim for dim in leading if dim is not None), *own_dims[key])
        variables["__".join(key)] = xr.Variable(dims, data, _attrs(model, key) | fill_attrs)

    for name, var in (*inputs.variables.items(), *variables.items()):
        for axis_name, size in var.sizes.items():
            if size != sizes.get(axis_name, size):
                raise ValueError(
                    f"{name!r} has length {size} along {axis_name!r}, but the model's outputs "
                    f"have length {sizes[axis_name]}"
                )
    return inputs.assign(variables)


def transpose_like_inputs(
    result: xr.Dataset, dataset: xr.Dataset, plan: SimulationPlan
) -> xr.Dataset:
    """Give an output that was an input too the order of dimensions that the user gave."""
    result = result.copy()
    for name in map("__".join, plan.outputs):
        if name in dataset.variables and name in result.variables:
            given = dataset.variables[name].dims
            result[name] = result.variables[name].transpose(..., *given, missing_dims="ignore")
    return result


def _attrs(model: xs.Model, key: Key) -> dict[str, Any]:
    metadata = model.cache[key]["metadata"]
    described = {"description": metadata["description"]} if metadata["description"] else {}
    return described | dict(metadata["attrs"])


def _values(members: Sequence[Series]) -> list[np.ndarray]:
    return [value for one in members for value in (one.snapshots.values() or [one.first])]


def _shared_index(key: Key, members: Sequence[np.ndarray]) -> np.ndarray:
    longest = max(members, key=len)
    for labels in members:
        if not np.array_equal(labels, longest[: len(labels)]):
            raise ValueError(
                f"Index {'__'.join(key)!r} differs between members of the batch, which share "
                "one coordinate; make it an ordinary output variable"
            )
    return longest


def _stack(
    members: Sequence[Series], shape: tuple[int, ...], encoding: Mapping[str, Any]
) -> tuple[np.ndarray, dict[str, Any]]:
    """Return an array of (member, slot, ...), and the attributes that mark its gaps."""
    # All values count: a sum that starts as the integer 0 must not truncate later ones.
    dtype = np.result_type(*{value.dtype for value in _values(members)})
    dtype = np.dtype(encoding.get("dtype", dtype))
    fill = encoding.get("fill_value")
    attrs = {}
    if fill is not None and fill == fill:  # NaN is the default already
        data = np.full(shape, fill, dtype)
        attrs["_FillValue"] = np.array(fill, dtype)[()]
    elif dtype.kind in "biu":
        written = sum(value.size for one in members for value in one.snapshots.values())
        # No integer can mark a gap without hiding a real value.
        data = np.empty(shape, dtype) if written == np.prod(shape) else np.full(shape, np.nan)
    elif dtype.kind in "SUT":
        data = np.zeros(shape, dtype)
    else:
        data = np.full(shape, "NaT" if dtype.kind in "mM" else np.nan, dtype)
    for member, one in enumerate(members):
        for slot, value in one.snapshots.items():
            where: tuple[Any, ...] = (member, slot, *map(slice, value.shape), ...)
            data[where] = value.astype(dtype, copy=False)
    return data, attrs
