"""What a setup records of where its values came from, for `initial=` and `rebuild` to go by."""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xsizespec.engine.model.digest import digest_of
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.origin import MATCHED, Origin, as_words
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.format import ORIGINS
from xsizespec.engine.results.kept_inputs import from_entry, to_entry
from xsizespec.engine.results.record import Record
from xsizespec.engine.setup.edited_cells import cell_digests
from xsizespec.engine.setup.parts import input_name

if TYPE_CHECKING:
    from xsizespec.engine.setup.values import Values

_MOST_VALUES = 500  # of an input whose value without the sweep is recorded


def digest(model: Model, name: str) -> int:
    return digest_of(model.reference_inputs.get(name))


def edited_starts(model: Model) -> list[Variable]:
    return [v for v in model._composition.states if Origin.EDITED in model._origin(v.name)]


def _entry(array: Any) -> dict[str, Any] | None:
    """Convert a small value to a form that JSON can hold, or raise TypeError."""
    if array is None:
        return None
    if "time" in array.dims or np.prod(array.shape) > _MOST_VALUES:
        raise TypeError
    entry = to_entry(xr.Variable(array.dims, array.values))
    return json.loads(json.dumps(entry))


def origins_of_setup(
    values: "Values", given: Mapping[str, Any], swept: set[str], once_for_all: Collection[str]
) -> dict[str, str]:
    """Make the attribute for a setup that is `given` some inputs and has some that were `swept`.

    Of those, `once_for_all` had a case that was one number for all species or gears.
    """
    model, chosen, entries = values.resolved.own.model, {*map(input_name, given), *swept}, {}
    inputs = model._composition.inputs
    for name, array in values.unswept.items():
        with suppress(TypeError):
            entries[name] = _entry(array)
    facts = {
        "given": {name: digest(model, name) for name in sorted(chosen)},
        "own": {
            n: cell_digests(values.resolved, values.labels, n)
            for n in sorted(chosen)
            if not inputs[n].is_state
        },
        "beside_sweep": {n: digest_of(given[n]) for n in sorted(swept & {*given})},
        "unswept": entries,
        "forced": sorted({n for n, array in values.arrays.items() if "time" in array.dims} - swept),
        "once_for_all": sorted(once_for_all),
        "model": not model._is_preset and model._digest,
        "edited_starts": {
            v.name: cell_digests(values.resolved, values.labels, v.name)
            for v in edited_starts(model)
        },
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
