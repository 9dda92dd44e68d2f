"""The shape of a result that holds several variants of a model."""

import json
from collections.abc import Collection
from typing import Any

import xarray as xr

from xsizespec.engine.member.stepping import blank
from xsizespec.engine.results.format import FORMAT, FORMAT_KEY, SWEEP_ORDER
from xsizespec.engine.results.outputs import Output, storable
from xsizespec.engine.results.variants import (
    CLASS,
    VARIANT,
    as_names,
    class_variables,
    common_attrs,
    common_dims,
    common_dtype,
    join,
    note_form,
    stacked_dims,
    with_differences,
)


def _sizes(outputs: Collection[Output]) -> dict[str, int]:
    pairs = (pair for o in outputs for pair in zip(o.dims, o.shape, strict=True))
    return dict(sorted(pairs, key=lambda pair: pair[1]))


def _names_and_classes(setup: xr.Dataset) -> xr.Dataset:
    classes = {role + CLASS: as_names(v) for role, v in class_variables(setup).items()}
    names = setup[VARIANT]
    labels = {
        name: storable(v) for name, v in names.coords.variables.items() if "__" not in str(name)
    }
    return xr.Dataset({**classes, VARIANT: names.variable}, labels)


def joined_outputs(by_variant: list[dict[str, Output]]) -> dict[str, Output]:
    """Lay out outputs that can hold those of every variant, with NaN where one has none."""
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
        joined[name] = Output(
            dims, tuple(sizes[dim] for dim in dims), dtype, fill, attrs, found[0].shown_first
        )
    return joined


def joined_skeleton(
    setup: xr.Dataset,
    skeletons: list[xr.Dataset],
    by_variant: list[dict[str, Output]],
    outputs: dict[str, Output],
    sweep: Collection[Any],
) -> xr.Dataset:
    """Join the skeletons of a setup's variants, and note which outputs each has."""
    frame = _names_and_classes(setup.reset_index([d for d in stacked_dims(setup) if d in sweep]))
    for name in sorted(outputs.keys() & {name for one in skeletons for name in one.variables}):
        raise ValueError(f"{name} is an input of some variants and an output of others")
    joined, records = join(skeletons, frame)
    sizes = _sizes(outputs.values())
    for name, one, own in zip(frame[VARIANT].values.flat, skeletons, by_variant, strict=True):
        differences = records[name]
        for key, output in outputs.items():
            note_form(differences, key, own.get(key), output, (), cast=False)
        differences["sizes"] |= {d: n for d, n in _sizes(own.values()).items() if n < sizes[d]}
        differences["idle_dims"] = [dim for dim in sweep if dim not in one.dims]
    whole = {SWEEP_ORDER: json.dumps(list(sweep)), FORMAT_KEY: FORMAT}
    return with_differences(joined, records, **whole)
