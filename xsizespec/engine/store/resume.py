"""Decides whether a store was made by the very run that is asked to resume it."""

import numpy as np
import xarray as xr

from xsizespec.engine.store.layout import Output
from xsizespec.engine.store.provenance import code_difference, recorded


def _brief(variable: xr.Variable) -> str:
    return np.array2string(np.asarray(variable.data), threshold=6, separator=", ")


def _in_model(stored: xr.Dataset, wanted: xr.Dataset) -> str | None:
    was, now = (recorded(result.attrs, "versions") for result in (stored, wanted))
    if was["xsizespec"] != now["xsizespec"]:
        return f"it was made by xsizespec {was['xsizespec']}, and this is {now['xsizespec']}"
    for fact, noun in [("processes", "process"), ("outputs", "output")]:
        old, new = (recorded(result.attrs, fact) for result in (stored, wanted))
        for key in sorted(old.keys() | new.keys()):
            before, after = old.get(key, "absent"), new.get(key, "absent")
            if before != after:
                return f"{noun} {key!r} is {before} in the store and {after} here"
    if found := code_difference(stored.attrs, wanted.attrs):
        return found
    old, new = (recorded(result.attrs, "sweep") for result in (stored, wanted))
    return None if old == new else f"the sweep's dimensions are {old} in the store and {new} here"


def difference(stored: xr.Dataset, wanted: xr.Dataset, outputs: dict[str, Output]) -> str | None:
    """The first thing in which they differ, in words."""
    if found := _in_model(stored, wanted):
        return found
    # Scalar inputs first: a difference in them explains those in the coordinates.
    names = {str(name) for name in (*stored.variables, *wanted.variables)} - set(outputs)
    for name in sorted(names, key=lambda name: ("__" not in name, name)):
        old, new = stored.variables.get(name), wanted.variables.get(name)
        if old is None or new is None:
            return f"{name} is set only {'here' if old is None else 'in the store'}"
        if not old.to_base_variable().equals(new.to_base_variable()):
            values = (
                f": {_brief(old)} in the store, {_brief(new)} here"
                if max(old.size, new.size) <= 20
                else ""
            )
            return f"{name} differs{values}"
    return None
