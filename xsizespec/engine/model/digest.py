"""Checksums that tell whether a model's values are still the same."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsizespec._shortcuts import is_lazy


def digest_of(value: Any) -> int:
    """Sum up a value, alike in any order of its labels. It is 0 if there is none."""
    if value is None or callable(value) or (isinstance(value, xr.DataArray) and is_lazy(value)):
        return int(value is not None)
    if isinstance(value, tuple) and len(value) == 2 and np.ndim(value[1]) > np.ndim(value[0]):
        value = value[1]  # dims and values
    value = pd.Series(value) if isinstance(value, Mapping) else value
    value = xr.DataArray(value) if isinstance(value, pd.Series | pd.DataFrame) else value
    try:
        values = np.asarray(value)
    except ValueError:  # a setup will say what is wrong with it
        return 1
    for axis, dim in enumerate(value.dims if isinstance(value, xr.DataArray) else ()):
        if dim in value.coords and dim != "time" and value.coords[dim].dtype.kind in "OU":
            values = values.take(np.argsort(value.coords[dim].values.astype(str)), axis)
    if values.dtype.kind in "fiub":
        return zlib.crc32(np.where(values == values, values, np.nan).astype("<f8").tobytes())
    return zlib.crc32(json.dumps(list(map(str, values.flat))).encode())


def digest_of_all(classes: Mapping[str, str], values: Mapping[str, Any]) -> int:
    digests = {name: digest_of(value) for name, value in values.items()}
    return zlib.crc32(json.dumps([classes, digests], sort_keys=True).encode())
