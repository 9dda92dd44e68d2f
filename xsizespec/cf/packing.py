"""Applies what a file's attributes say of its numbers: which are missing, and how they scale.

xarray keeps attributes through arithmetic, so they may describe numbers that are gone. Where the
numbers contradict them, the numbers stand and the user is warned.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import warn_user

_FILLS = ("_FillValue", "missing_value")
_RANGES = ("valid_range", "valid_min", "valid_max")
_KEYS = frozenset([*_FILLS, *_RANGES, "scale_factor", "add_offset", "_Unsigned"])
_USUAL_FILLS = np.array([1e20, 9.96921e36], np.float32)  # CMIP's, and NetCDF's default


def _numbers(name: str, attrs: Mapping[Any, Any], key: str, *default: float) -> np.ndarray:
    try:
        return np.ravel(default if attrs.get(key) is None else attrs[key]).astype(float)
    except (TypeError, ValueError):
        raise ValueError(f"the {key} of {name} must be a number, not {attrs[key]!r}") from None


def _scaling(name: str, attrs: Mapping[Any, Any]) -> tuple[float, float]:
    return _numbers(name, attrs, "scale_factor", 1)[0], _numbers(name, attrs, "add_offset", 0)[0]


def _anywhere(mask: Any) -> bool:
    """Whether a mask is true anywhere. The first block of a lazy one is tried first."""
    first = mask.blocks[(0,) * mask.ndim] if hasattr(mask, "blocks") else mask
    return bool(first.any() or mask.any())


def _without_fills(name: str, array: xr.DataArray) -> Any:
    fills = np.concatenate([_numbers(name, array.attrs, key) for key in _FILLS])
    if array.dtype.kind == "f":
        # 1e20 is another number in single precision, which the values may once have had.
        with np.errstate(over="ignore"):
            single = fills.astype(np.float32)
        fills = np.append(fills, single[np.isfinite(single)])
    data, fills = array.data, fills[~np.isnan(fills)]
    missing = np.isin(data, fills)
    if array.dtype.kind == "i" and str(array.attrs.get("_Unsigned")).lower() == "true":
        data = data.astype(f"u{array.dtype.itemsize}")
    return np.where(missing, np.nan, data) if fills.size else data


def _valid_range(name: str, array: xr.DataArray) -> np.ndarray:
    attrs = array.attrs
    ends = [_numbers(name, attrs, "valid_min", -np.inf), _numbers(name, attrs, "valid_max", np.inf)]
    limits = _numbers(name, attrs, "valid_range", ends[0][0], ends[1][0])
    if len(limits) != 2:
        raise ValueError(f"the valid_range of {name} must be two numbers, not {limits}")
    # xarray unpacks the values, but leaves a range of packed integers as it was.
    if any(np.asarray(attrs[key]).dtype.kind in "iu" for key in _RANGES if key in attrs):
        scale, offset = _scaling(name, array.encoding)
        limits = np.sort(limits * scale + offset)
    return limits


def _within_range(name: str, array: xr.DataArray, data: Any) -> Any:
    low, high = _valid_range(name, array)
    # The slack keeps a value at a limit that was rounded to single precision.
    valid = (data >= low - 2e-7 * abs(low)) & (data <= high + 2e-7 * abs(high))
    if "source" in array.encoding or _anywhere(valid) or not _anywhere(~np.isnan(data)):
        return np.where(valid, data, np.nan)
    warn_user(
        f"no value of {name} is in its declared valid range, {low:g} to {high:g}. The range is "
        "taken to date from before a change of units, and is ignored. Drop it from the attributes."
    )
    return data


def _scaled(name: str, array: xr.DataArray, data: Any) -> Any:
    scale, offset = _scaling(name, array.attrs)
    if (scale, offset) == (1, 0):
        return data
    if array.dtype.kind == "f" and "source" not in array.encoding:
        done = _anywhere(data % 1 > 0)
        warn_user(
            f"{name} has a scale_factor or add_offset, but its values are not stored as integers. "
            f"They are taken to be {'unpacked already' if done else 'packed, and are scaled'}. "
            "Open the file with mask_and_scale=True, or drop those attributes."
        )
        if done:
            return data
    return data.astype(float) * scale + offset


def unpacked(name: str, array: xr.DataArray) -> xr.DataArray:
    """Apply the scale and offset, with NaN for missing values. A lazy array stays lazy."""
    if not _KEYS.isdisjoint(array.attrs) and array.dtype.kind in "fiu":
        data = _without_fills(name, array)
        if any(key in array.attrs for key in _RANGES):
            data = _within_range(name, array, data)
        attrs = {key: value for key, value in array.attrs.items() if key not in _KEYS}
        array = xr.DataArray(_scaled(name, array, data), array.coords, array.dims, attrs=attrs)
    if array.dtype == np.float32 and not array.chunks and np.isin(array.data, _USUAL_FILLS).any():
        warn_user(
            f"{name} holds 1e20 or 9.97e36, which files use for a missing value, but no attribute "
            "says so, and it is used as a number. Mask it with .where(values < 1e19)."
        )
    return array
