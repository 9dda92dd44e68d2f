"""What a setup records of where its values came from, for `initial=` and `rebuild` to go by."""

import json
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._shortcuts import is_lazy
from xsizespec.engine.model.catalogue import class_name
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.origin import MATCHED, as_words
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.format import ORIGINS
from xsizespec.engine.results.kept_inputs import from_entry, to_entry
from xsizespec.engine.results.record import Record
from xsizespec.engine.setup.arrays import labelled_array
from xsizespec.engine.setup.parts import input_name

_MOST_VALUES = 500  # of an input whose value without the sweep is recorded


def digest_of_value(variable: Variable, value: Any) -> int:
    """Sum up a value, alike in any order of its labels. It is 0 if there is none."""
    if value is None or callable(value) or (isinstance(value, xr.DataArray) and is_lazy(value)):
        return int(value is not None)
    if not (np.isscalar(value) or isinstance(value, list | np.ndarray | xr.DataArray)):
        value = labelled_array(variable, value)
    values = np.asarray(value)
    for axis, dim in enumerate(getattr(value, "dims", ())):
        if dim in value.coords and value.coords[dim].dtype.kind in "OU" and dim != "time":
            values = values.take(np.argsort(value.coords[dim].values.astype(str)), axis)
    if values.dtype.kind in "fiub":
        return zlib.crc32(np.where(values == values, values, np.nan).astype("<f8").tobytes())
    return zlib.crc32(json.dumps(list(map(str, values.flat))).encode())


def digest(model: Model, name: str) -> int:
    return digest_of_value(model._composition.inputs[name], model.reference_inputs.get(name))


def digest_of_model(model: Model) -> int:
    if model._digest is None:
        classes = sorted((key, class_name(cls)) for key, cls in model._chosen.items())
        values = [(name, digest(model, name)) for name in sorted(model.reference_inputs)]
        model._digest = zlib.crc32(json.dumps([classes, values]).encode())
    return model._digest


def _entry(array: Any) -> dict[str, Any] | None:
    """Convert a small value to a form that JSON can hold, or raise TypeError."""
    if array is None:
        return None
    if "time" in array.dims or np.prod(array.shape) > _MOST_VALUES:
        raise TypeError
    entry = to_entry(xr.Variable(array.dims, array.values))
    return json.loads(json.dumps(entry))


def origins_of_setup(
    model: Model, given: Mapping[str, Any], swept: set[str], unswept: Mapping[str, Any]
) -> dict[str, str]:
    """Make the attribute for a setup that is `given` some inputs, and has some that were `swept`.

    `unswept` has, on the model's axes, what each swept input would be without the sweep.
    """
    inputs, chosen, entries = model._composition.inputs, {*map(input_name, given), *swept}, {}
    for name, array in unswept.items():
        with suppress(TypeError):
            entries[name] = _entry(array)
    facts = {
        "given": {name: digest(model, name) for name in sorted(chosen)},
        "beside_sweep": {n: digest_of_value(inputs[n], given[n]) for n in sorted(swept & {*given})},
        "unswept": entries,
        "model": not model._is_preset and digest_of_model(model),
        "matched": as_words({n: o & MATCHED for n, o in model._origins.items() if o & MATCHED}),
    }
    facts = {key: value for key, value in facts.items() if value}
    return {ORIGINS: json.dumps(facts)} if facts else {}


def origins_in(data: Any) -> dict[str, Any]:
    """Read that attribute. Earlier releases wrote none."""
    return (data if isinstance(data, Record) else Record(data)).fact_or("origins", {})


def with_origins(setup: xr.Dataset, **facts: Any) -> xr.Dataset:
    return setup.assign_attrs({ORIGINS: json.dumps(origins_in(setup) | facts)})


def unswept_value(entry: dict[str, Any] | None) -> xr.Variable:
    """Read one of the `unswept` values. It is NaN where the input was unset."""
    return xr.Variable((), np.nan) if entry is None else from_entry(entry)
