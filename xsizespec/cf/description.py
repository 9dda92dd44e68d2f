"""Says of a result what the CF conventions ask of a file, for when xarray saves it."""

import numpy as np
import xarray as xr

from xsizespec._shortcuts import coords_in
from xsizespec.cf.calendars import calendar_of

_GLOBAL = {"title": "Result of a size-spectrum model", "history": "Computed by xsizespec"}
_REAL_CALENDARS = ("standard", "proleptic_gregorian", "julian")


def describe(result: xr.Dataset) -> None:
    """Add, in place, the attributes that a result lacks. A store holds these too."""
    for key, text in _GLOBAL.items():
        result.attrs.setdefault(key, text)
    for name, coord in coords_in(result).items():
        if coord.dims == (name,) and "standard_name" not in coord.attrs:
            coord.attrs.setdefault("long_name", str(name))
        # Years without a date are a duration, which the convention does not count as time.
        if name == "time" and coord.dtype.kind in "MO":
            coord.attrs["standard_name"] = "time"
            if calendar_of(np.ravel(coord.values)) in _REAL_CALENDARS:
                coord.attrs["units_metadata"] = "leap_seconds: none"


def encode(result: xr.Dataset) -> None:
    """Set, in place, what NetCDF needs and a zarr store cannot hold."""
    for name, variable in result.variables.items():
        if variable.dims == (name,):
            variable.attrs.pop("_FillValue", None)
            variable.encoding["_FillValue"] = None  # xarray would give one to labels of floats
        elif isinstance(variable.attrs.get("flag_values"), list) and variable.dtype.kind in "iu":
            variable.attrs["flag_values"] = np.array(variable.attrs["flag_values"], variable.dtype)
