"""What there is to tell of a process class, and of each role of a model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from process_library.kit._facts import Declared, Facts, describe, shown
from xsizespec._shortcuts import is_in_memory
from xsizespec.engine.api import (
    Composition,
    Variable,
    alternatives,
    declared_class,
    label,
    true_units,
)

__all__ = ["Declared", "Facts", "Input", "Role", "describe", "roles"]

UNSET, DEFAULT = "unset", "default"
_ORIGINS = {"setup": "from its setup", "saved": "from its file", "swept": "from the first member"}
_ORIGINS |= {"first": "first value of its forcing"}
_LISTED = 40  # characters, beyond which an array is summarised


class Input(NamedTuple):
    name: str  # without its role
    value: str  # in words
    units: str
    meaning: str
    has_value: bool = False  # rather than being unset, replaced or taken from a trait
    origin: str = DEFAULT  # where the value came from, in words
    by_species: Mapping[str, str] = {}


class Role(NamedTuple):
    key: str
    label: str  # of its class; empty if the model has no such process
    inputs: list[Input]
    alternatives: list[str]  # a class of the same module as the present one has its bare name


def _array(variable: Variable, value: Any) -> xr.DataArray:
    """Turn any value that `create_setup` takes into an array to show, without checking it."""
    if isinstance(value, tuple) and len(value) == 2 and isinstance(value[0], str | tuple):
        value = xr.Variable(*value) if np.ndim(value[1]) else value
    if isinstance(value, xr.Variable | xr.DataArray):
        return xr.DataArray(value)
    value = pd.Series(value) if isinstance(value, Mapping) else value
    axes = value.axes if isinstance(value, pd.Series | pd.DataFrame) else []
    data = np.ma.filled(value.astype(float), np.nan) if np.ma.isMA(value) else np.asarray(value)
    named = [axis.name for axis in axes]
    timed = named[:1] == ["time"]
    own = next((dims for dims in variable.dims if len(dims) == data.ndim - timed), None)
    dims = named if axes and None not in named else own and [*named[:timed], *own]
    return xr.DataArray(data, [axis.to_numpy() for axis in axes] or None, dims or None)


def _item(value: Any) -> str:
    """One of an array's values, in fewer digits than a single input gets."""
    return shown(float(f"{value:.4g}") if isinstance(value, float | np.floating) else value)


def _summary(array: xr.DataArray, brief: bool) -> str:
    """Describe an array by its values or range, and unless `brief` by its shape."""
    notes = [] if brief else [f"{dim}: {size}" for dim, size in array.sizes.items()]
    if not is_in_memory(array.variable) or not array.size:
        return f"array ({', '.join(notes)})" if notes else "array"
    values = array.values
    if not array.ndim:
        return shown(values[()])
    listed = list(map(_item, values)) if array.ndim == 1 and array.size <= 3 else []
    if len(set(listed)) > 1 and len(", ".join(listed)) <= _LISTED:
        text = f"[{', '.join(listed)}]"
    elif values.dtype.kind in "fiu":
        known = values[values == values]
        ends = map(_item, (known.min(), known.max())) if known.size else [UNSET]
        text = " to ".join(dict.fromkeys(ends))
        notes += ["some unset"] * (0 < known.size < values.size)
    else:
        distinct = list(dict.fromkeys(map(shown, values.flat)))
        text = ", ".join(distinct[:3]) + (", …" if len(distinct) > 3 else "")
    return f"{text} ({', '.join(notes)})" if notes and text != UNSET else text


def _by_species(array: xr.DataArray, names: list[str]) -> dict[str, str]:
    if array.dims != ("species",) or not is_in_memory(array.variable):
        return {}
    labels = list(map(str, array["species"].values)) if "species" in array.coords else names
    fits = len(labels) == array.size
    return dict(zip(labels, map(_item, array.values), strict=True)) if fits else {}


def _input(variable: Variable, units: str | None, model: Any, names: list[str], by: str) -> Input:
    """Describe one input. `by` is the input, if any, that replaces it."""
    given, is_own = model.reference_inputs, variable.name in model.reference_inputs
    attrs, value = variable.attrs, given.get(variable.name, variable.default)
    words = (_ORIGINS.get(word, word) for word in model._origin(variable.name).words)
    origin = " and ".join(words) if is_own else DEFAULT
    units, meaning = units or str(attrs.get("units", "")), attrs.get("description", "")
    bare = Input(variable.key[1], UNSET, units, meaning, origin=origin)
    if by:
        return bare._replace(value=f"replaced by {by}", origin=DEFAULT)
    if variable.derived and not is_own:
        return bare._replace(value=f"trait {variable.spec.trait}")
    if callable(value) or np.isscalar(value) or not (is_own or np.ndim(value)):
        return bare._replace(value=shown(value), has_value=shown(value) not in (UNSET, "required"))
    try:
        array = _array(variable, value)
    except (ValueError, TypeError):  # `create_setup` will say what is wrong
        return bare._replace(value=f"a {type(value).__name__}", has_value=True)
    cells = _by_species(array, names) if not variable.names_an_axis else {}
    text = _summary(array, brief=bool(cells))
    return bare._replace(value=text, has_value=text != UNSET, by_species=cells)


def _species(composition: Composition, given: Mapping[str, Any]) -> list[str]:
    for name, value in given.items():
        if composition.inputs[name].names_an_axis and composition.inputs[name].widest == (
            "species",
        ):
            return list(map(str, np.ravel(value)))
    return []


def _is_whole(curve: Any) -> bool:
    """Whether a curve is given, and for all species."""
    has_gaps = (
        isinstance(curve, xr.DataArray) and is_in_memory(curve.variable) and curve.isnull().any()
    )
    return curve is not None and not has_gaps


def roles(model: Any) -> list[Role]:
    """A model's roles in the order in which they run, and then the empty ones that it could fill.

    The values are those that `create_setup` starts from. No process is run to find them.
    """
    composition, given = model._composition, model.reference_inputs
    units = true_units(composition, model._amounts_per)
    others, names = alternatives(model._chosen), _species(composition, given)
    found = []
    for key in [*composition.order, *sorted(others.keys() - composition.classes.keys())]:
        variables = composition.inputs_of.get(key, [])
        whole = (v for v in variables if v.spec.replaces and _is_whole(given.get(v.name)))
        replaced = {old: v.key[1] for v in whole for old in v.spec.replaces}
        inputs = [
            _input(v, units.get(v.name), model, names, replaced.get(v.key[1], ""))
            for v in variables
        ]
        own = label(declared_class(composition.classes[key])) if key in model else ""
        labels, module = [], own.rpartition(".")[0]
        # Those of its own module come first, and a module is named once for a run of classes.
        for other in sorted(map(label, others.get(key, ())), key=lambda x: not _in(x, module)):
            labels.append(other.rpartition(".")[2] if _in(other, module) else other)
            module = other.rpartition(".")[0]
        if own or labels:
            found.append(Role(key, own, inputs, labels))
    return found


def _in(name: str, module: str) -> bool:
    return name.rpartition(".")[0] == module
