"""The shape of a result that holds several variants of a model."""

import json
from collections.abc import Collection
from typing import Any

import xarray as xr

from xsizespec.engine.inputs.notation import SWEEP_ORDER
from xsizespec.engine.inputs.variants import (
    VARIANT,
    common_attrs,
    common_dims,
    common_dtype,
    join,
    note_form,
    with_records,
)
from xsizespec.engine.member.simulation import blank
from xsizespec.engine.store.layout import Output
from xsizespec.engine.store.provenance import FORMAT, FORMAT_KEY


def _sizes(outputs: Collection[Output]) -> dict[str, int]:
    pairs = (pair for o in outputs for pair in zip(o.dims, o.shape, strict=True))
    return dict(sorted(pairs, key=lambda pair: pair[1]))


def joined_outputs(by_variant: list[dict[str, Output]]) -> dict[str, Output]:
    """Outputs that can hold those of every variant, and NaN where a variant has none."""
    sizes = _sizes([output for outputs in by_variant for output in outputs.values()])
    names = dict.fromkeys(name for outputs in by_variant for name in outputs)
    joined = {}
    for name in sorted(names, key=lambda name: (name == "status", name == "reason")):
        found = [outputs[name] for outputs in by_variant if name in outputs]
        dims = common_dims([output.dims for output in found])
        padded = any(n < sizes[d] for o in found for d, n in zip(o.dims, o.shape, strict=True))
        gaps = padded or len(found) < len(by_variant)
        if len({"time" in output.dims for output in found}) > 1:
            raise ValueError(
                f"some variants save {name} at every time, and others only at the end. Say which "
                "you want in outputs."
            )
        dtype = common_dtype(name, [output.dtype for output in found], gaps)
        fill = found[0].fill if dtype == found[0].dtype else blank(dtype)
        attrs = common_attrs([output.attrs for output in found])
        joined[name] = Output(dims, tuple(sizes[dim] for dim in dims), dtype, fill, attrs)
    return joined


def joined_result(
    described: list[xr.Dataset],
    frame: xr.Dataset,
    by_variant: list[dict[str, Output]],
    outputs: dict[str, Output],
    sweep: Collection[Any],
) -> xr.Dataset:
    """The inputs and provenance of all variants, with a record of the outputs that each has."""
    for name in sorted(outputs.keys() & {name for one in described for name in one.variables}):
        raise ValueError(f"{name} is an input of some variants and an output of others")
    joined, records = join(described, frame)
    sizes = _sizes(outputs.values())
    for name, one, own in zip(frame[VARIANT].values.flat, described, by_variant, strict=True):
        record = records[name]
        for key, output in outputs.items():
            note_form(record, key, own.get(key), output, (), cast=False)
        record["sizes"] |= {d: n for d, n in _sizes(own.values()).items() if n < sizes[d]}
        record["idle_dims"] = [dim for dim in sweep if dim not in one.dims]
    whole = {SWEEP_ORDER: json.dumps(list(sweep)), FORMAT_KEY: FORMAT}
    return with_records(joined, records, **whole)
