"""Applies what a file's attributes say of its numbers: which are missing, and how they scale.

xarray keeps attributes through arithmetic, so they may describe numbers that are gone. Where the
numbers contradict them, the numbers stand and the user is warned.
"""

from collections.abc import Mapping
from functools import partial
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


def _meant_type(stored: np.dtype[Any], attrs: Mapping[Any, Any]) -> np.dtype[Any]:
    """The type that stored numbers stand for, as classic NetCDF has no unsigned integers."""
    kind = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower())
    return np.dtype(f"{kind}{stored.itemsize}") if kind and stored.kind in "iu" else stored


def _without_fills(name: str, array: xr.DataArray) -> Any:
    fills = np.concatenate([_numbers(name, array.attrs, key) for key in _FILLS])
    if array.dtype.kind == "f":
        # 1e20 is another number in single precision, which the values may once have had.
        with np.errstate(over="ignore"):
            single = fills.astype(np.float32)
        fills = np.append(fills, single[np.isfinite(single)])
    data, fills = array.data, fills[~np.isnan(fills)]
    missing = np.isin(data, fills)
    if (meant := _meant_type(array.dtype, array.attrs)) != array.dtype:
        data = data.astype(meant)
        missing = missing | np.isin(data, fills)
    return np.where(missing, np.nan, data) if fills.size else data


def _valid_range(name: str, attrs: Mapping[Any, Any]) -> np.ndarray:
    ends = [_numbers(name, attrs, "valid_min", -np.inf), _numbers(name, attrs, "valid_max", np.inf)]
    limits = _numbers(name, attrs, "valid_range", ends[0][0], ends[1][0])
    if len(limits) != 2:
        raise ValueError(f"the valid_range of {name} must be two numbers, not {limits}")
    return limits


def _unpacked_range(name: str, limits: np.ndarray, packing: Mapping[Any, Any]) -> np.ndarray:
    stored = np.dtype(packing["dtype"])
    if (meant := _meant_type(stored, packing)) != stored:
        span, count = np.iinfo(meant), 256.0**stored.itemsize
        limits = limits + count * (limits < span.min) - count * (limits > span.max)
    scale, offset = _scaling(name, packing)
    # Half a step either way, as unpacking in single precision rounds the values at the limits.
    return np.sort(
        (np.sort(limits) + np.array([-0.5, 0.5]) * (stored.kind in "iu")) * scale + offset
    )


def _between(data: Any, limits: np.ndarray, slack: float = 2e-7) -> Any:
    # The slack keeps a value at a limit that was rounded to single precision.
    low, high = limits * (1 + slack * np.sign(limits) * [-1, 1])
    return (data >= low) & (data <= high)


def _valid_in_packing(data: np.ndarray, limits: np.ndarray, packing: Mapping[Any, Any]) -> Any:
    """Mark the valid values of one block. If it was packed on another scale, they all are.

    xarray keeps only the first file's scale when it joins files, and a block is from one file.
    """
    slack, (scale, offset) = 2e-7 * (data.dtype == np.float32), _scaling("", packing)
    steps = (data.astype(float) - offset) / scale
    span = np.iinfo(_meant_type(np.dtype(packing["dtype"]), packing))
    off = np.abs(steps - np.clip(np.round(steps), span.min, span.max))
    rounding = 2 * slack * (np.abs(data) + abs(offset)) / abs(scale) + 0.02
    return _between(data, limits, slack) | ((scale, offset) != (1, 0) and (off > rounding).any())


def _within_range(name: str, array: xr.DataArray, data: Any, packing: Mapping[Any, Any]) -> Any:
    """Mask unpacked values by a range that is one of packed values, as the convention says."""
    given = _valid_range(name, array.attrs)
    limits = _unpacked_range(name, given, packing)
    has_steps = np.dtype(packing["dtype"]).kind in "iu"
    valid = _between(data, limits)
    if has_steps:
        check = partial(_valid_in_packing, limits=limits, packing=packing)
        valid = data.map_blocks(check, dtype=bool) if hasattr(data, "blocks") else check(data)
    # Some files give the range of packed integers in floats, and then mostly mean it unpacked.
    if has_steps and all(np.asarray(array.attrs.get(k, 0.0)).dtype.kind == "f" for k in _RANGES):
        as_given = _between(data, given)
        if (
            _scaling(name, packing) == (1, 0)
            or (given != np.floor(given)).any()
            or _anywhere(as_given)
        ):
            limits, valid = given, as_given
    if "source" in array.encoding or _anywhere(valid) or not _anywhere(~np.isnan(data)):
        return np.where(valid, data, np.nan)
    warn_user(
        f"no value of {name} is in its declared valid range, {limits[0]:g} to {limits[1]:g}. The "
        "range is taken to date from before a change of units, and is ignored. Drop it from the "
        "attributes."
    )
    return data


def _is_still_packed(name: str, array: xr.DataArray, data: Any) -> bool:
    if _scaling(name, array.attrs) == (1, 0):
        return False
    if array.dtype.kind != "f" or "source" in array.encoding:
        return True
    done = _anywhere(data % 1 > 0)
    warn_user(
        f"{name} has a scale_factor or add_offset, but its values are not stored as integers. "
        f"They are taken to be {'unpacked already' if done else 'packed, and are scaled'}. "
        "Open the file with mask_and_scale=True, or drop those attributes."
    )
    return not done


def unpacked(name: str, array: xr.DataArray) -> xr.DataArray:
    """Apply the scale and offset, with NaN for missing values. A lazy array stays lazy."""
    if not _KEYS.isdisjoint(array.attrs) and array.dtype.kind in "fiu":
        data = _without_fills(name, array)
        # xarray moves to the encoding what it has applied, but leaves a range as it was.
        packing = {"dtype": array.dtype, "_Unsigned": array.attrs.get("_Unsigned")} | array.encoding
        if _is_still_packed(name, array, data):
            packing |= array.attrs
            scale, offset = _scaling(name, array.attrs)
            data = data.astype(float) * scale + offset
        if any(key in array.attrs for key in _RANGES):
            data = _within_range(name, array, data, packing)
        attrs = {key: value for key, value in array.attrs.items() if key not in _KEYS}
        array = xr.DataArray(data, array.coords, array.dims, attrs=attrs)
    if array.dtype == np.float32 and not array.chunks and np.isin(array.data, _USUAL_FILLS).any():
        warn_user(
            f"{name} holds 1e20 or 9.97e36, which files use for a missing value, but no attribute "
            "says so, and it is used as a number. Mask it with .where(values < 1e19)."
        )
    return array
