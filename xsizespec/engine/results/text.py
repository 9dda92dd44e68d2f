"""Holds a result's text as coordinates, which xarray's reductions and arithmetic leave alone.

Such coordinates are marked, so that the library can read them as the data variables that they are.
"""

import zlib
from collections.abc import Container
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._shortcuts import coords_in
from xsizespec.engine.results.format import KEEP, NO_LABEL
from xsizespec.engine.results.variants import VARIANT, VARIANT_CODE, VARIANTS, differences_of


def is_no_number(name: Any, dtype: np.dtype[Any], attrs: Container[Any]) -> bool:
    """Whether a variable of a result with these attributes is held as a coordinate."""
    # NumPy cannot subtract a method's flags. Those of a process or of `keep` are the user's choice.
    is_flag = dtype.kind == "b" and "__" not in str(name) and KEEP not in attrs
    return is_flag or dtype.kind in "OSTUM"


def _code(name: str) -> int:
    return zlib.crc32(name.encode()) % 2**31


def text_as_coords(result: xr.Dataset) -> xr.Dataset:
    coords = coords_in(result)
    names = [
        name
        for name, variable in result.variables.items()
        if name not in coords and is_no_number(name, variable.dtype, result.attrs)
    ]
    result = result.set_coords(names)  # this copies the attributes
    for name in names:
        result.variables[name].attrs[NO_LABEL] = 1
    if VARIANT in names:  # a selection with drop=True drops coordinates, but leaves this
        variants = result.variables[VARIANT]
        codes = np.vectorize(_code, [int])(variants.values)
        result[VARIANT_CODE] = variants.dims, codes, {"long_name": "checksum of the variant's name"}
    return result


def _without_codes(result: xr.Dataset) -> xr.Dataset:
    codes, result = result.variables[VARIANT_CODE], result.drop_vars(VARIANT_CODE)
    if VARIANT in result.variables or VARIANTS not in result.attrs:
        return result
    by_code = {_code(name): name for name in differences_of(result)}
    names = np.vectorize(by_code.get, [object])(codes.values)
    return result.assign({VARIANT: (codes.dims, names)}) if names.any() else result


def marked(data: xr.Dataset | xr.DataArray) -> list[Any]:
    """Name the coordinates that are not labels, but stand for data variables."""
    found = [name for name, coord in coords_in(data).items() if NO_LABEL in coord.attrs]
    return [name for name in found if name not in data.xindexes]


def text_as_data(result: xr.Dataset) -> xr.Dataset:
    if VARIANT_CODE in result.variables:
        result = _without_codes(result)
    if not (names := marked(result)):
        return result
    result = result.reset_coords(names)  # this copies the attributes
    for name in names:
        del result.variables[name].attrs[NO_LABEL]
    return result
