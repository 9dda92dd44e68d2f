"""Checks of input values, made on whole sweeps at once and before anything runs."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from math import inf
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import nearest
from xsizespec._shortcuts import array_in, is_lazy
from xsizespec.engine.model.variable import Variable, is_size_dim

_FEW = 200


def _where(bad: xr.Variable, coords: Mapping[Any, Any]) -> tuple[str, dict[Any, int]]:
    index = dict(
        zip(bad.dims, map(int, np.unravel_index(int(bad.data.argmax()), bad.shape)), strict=True)
    )
    places = [f"{dim}={coords[dim].values[i] if dim in coords else i}" for dim, i in index.items()]
    return (f" at {', '.join(places)}" if places else ""), index


def is_sound(variable: Variable, values: xr.Variable, timed: bool = False) -> bool:
    """Whether a few values are sure to pass both `check_values` and `check_gaps`.

    For so few, Python is quicker than NumPy.
    """
    data, spec = array_in(values), variable.spec
    if data is None or data.size > _FEW:
        return False
    items = data.ravel().tolist()
    if spec.text:
        return data.dtype.kind in "UO" and all(
            type(x) is str and (not spec.choices or x in spec.choices) for x in items
        )
    if data.dtype.kind not in "fiu" or not items:
        return False
    if (total := sum(items)) != total:
        if timed or not variable.has_gaps:
            return False
        if not (items := [x for x in items if x == x]):
            return True
    low, high = min(items), max(items)
    return (
        (low > spec.minimum if spec.strict else low >= spec.minimum)
        and high <= spec.maximum
        and (spec.infinite or -inf < low <= high < inf)
        and not (spec.integer and any(x % 1 for x in items))
    )


def _check_text(variable: Variable, values: xr.Variable) -> None:
    choices = variable.spec.choices
    for value in values.values.flat:
        if not isinstance(value, str):
            raise ValueError(f"{variable.name} must be text, not {value!r}")
        if choices and value not in choices:
            options = ", ".join(repr(choice) for choice in choices if choice)
            raise ValueError(
                f"{variable.name} must be one of {options}, not "
                f"{str(value)!r}.{nearest(value, choices)}"
            )


def check_values(variable: Variable, values: xr.Variable, coords: Mapping[Any, Any]) -> None:
    """Refuse values of the wrong kind or out of range. NaN is for `check_gaps`."""
    if variable.spec.text:
        return _check_text(variable, values)
    default = variable.field.default
    numeric = variable.from_kit or (
        isinstance(default, int | float) and not isinstance(default, bool)
    )
    if values.dtype.kind not in "fiub":
        if numeric and not variable.field.converter:
            raise ValueError(f"{variable.name} must be numeric, not {values.values.flat[0]!r}")
        return
    data = values.data
    for breaks, rule in variable.spec.limits():
        if breaks(data).any():
            place, index = _where(xr.Variable(values.dims, breaks(data)), coords)
            raise ValueError(
                f"{variable.name} must be {rule}, but is {values.isel(index).values}{place}"
            )


def check_gaps(
    inputs: Mapping[Variable, xr.Variable],
    sweep: Mapping[Any, int],
    coords: Mapping[Any, Any],
    clock: str,
    masks: Collection[Variable] = (),
    known_land: xr.Variable | None = None,
) -> np.ndarray:
    """Refuse NaN, except in members for which a map holds nothing else. Returns those members.

    If any inputs are named as `masks`, or some land is known, only the maps of those count.
    """
    nowhere = np.zeros(tuple(sweep.values()), dtype=bool)
    if known_land is not None:
        nowhere |= known_land.set_dims(tuple(sweep)).values
    takes_any = not masks and known_land is None
    gappy = []
    for variable, values in inputs.items():
        allowed = variable.has_gaps and clock not in values.dims
        if values.dtype.kind != "f" or allowed or not np.isnan(values.data).any():
            continue
        gaps = xr.Variable(values.dims, np.isnan(values.data))
        if variable.spec.gaps == "rows" and "species" in values.dims:
            own = [dim for dim in values.dims if dim in variable.widest]
            gaps = gaps & (~gaps.all(list(filter(is_size_dim, own))) | gaps.all(own))
        if gaps.data.any():
            gappy.append((variable, gaps))
    if not gappy:
        return nowhere
    land = xr.Variable(tuple(sweep), nowhere)
    for variable, gaps in gappy:
        # A lone list of values is no map, and a NaN in it is a mistake.
        if gaps.ndim > 1 and set(gaps.dims) & set(sweep) and (takes_any or variable in masks):
            land = land | gaps.all([dim for dim in gaps.dims if dim not in sweep]).compute()
    if land.data.all():
        raise ValueError(f"{gappy[0][0].name} is NaN for every member")
    for variable, gaps in gappy:
        stray = gaps & ~land.all([dim for dim in sweep if dim not in gaps.dims])
        if stray.data.any():
            advice = ". That cell is sea, so give it a value, such as 0 where there is none."
            place = _where(stray, coords)[0] + advice * (not takes_any and variable not in masks)
            raise ValueError(f"{variable.name} is NaN{place}")
    return land.values


def _range_in_time(values: np.ndarray, axis: int) -> np.ndarray:
    """The least and greatest numbers, and a third that is NaN if any is."""
    return np.stack([f.reduce(values, axis) for f in (np.fmin, np.fmax, np.minimum)], axis)


def check_all(
    inputs: Mapping[Variable, xr.Variable],
    sweep: Mapping[Any, int],
    coords: Mapping[Any, Any],
    clock: str,
    masks: Collection[Variable] = (),
    known_land: xr.Variable | None = None,
) -> np.ndarray:
    """Check values and gaps together, so that a sound lazy forcing is read only once."""

    def check(inputs: Mapping[Variable, xr.Variable], coords: Mapping[Any, Any]) -> np.ndarray:
        for variable, values in inputs.items():
            check_values(variable, values, coords)
        return check_gaps(inputs, sweep, coords, clock, masks, known_land)

    ranges = {}
    for variable, values in inputs.items():
        is_real = values.dtype.kind == "f" and not variable.spec.integer
        if is_lazy(values) and is_real and clock in values.dims:
            axis, data = values.get_axis_num(clock), values.data
            # Range by range, so that no task needs more than a chunk.
            chunks = [(3,) * len(own) if k == axis else own for k, own in enumerate(data.chunks)]
            short = data.map_blocks(
                _range_in_time, axis, chunks=chunks, dtype=data.dtype, meta=np.empty(0)
            )
            ranges[variable] = xr.Variable(values.dims, short).compute()
    if ranges:
        with suppress(ValueError):  # the whole values tell where the fault is
            return check({**inputs, **ranges}, {})
    return check(inputs, coords)
