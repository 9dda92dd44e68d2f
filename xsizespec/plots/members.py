"""The members of a sweep on a plot: a band over them, and a word on those that failed."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import listed, nearest, warn_user

_LOST = {"not_finished": "did not finish", "failed": "failed", "skipped": "had no input"}
_UNSETTLED = ("cycle", "not_converged")


def _ended(result: xr.Dataset, data: xr.DataArray, outcomes: Any) -> xr.Variable:
    """Which of the members in `data` ended in one of these ways."""
    if "status" not in result or not set(result["status"].dims) <= set(data.dims):
        return xr.Variable((), False)
    status = result["status"]
    meanings = status.attrs.get("flag_meanings", "").split()
    flags = zip(status.attrs.get("flag_values", []), meanings, strict=False)
    return status.compute().isin([flag for flag, word in flags if word in outcomes]).variable


def outcomes(result: xr.Dataset, data: xr.DataArray) -> list[str]:
    """Notes on the members that did not end well."""
    kinds: dict[Any, str] = {(key,): words for key, words in _LOST.items()}
    kinds[_UNSETTLED] = "did not settle, so the last state is shown"
    found = {words: _ended(result, data, keys) for keys, words in kinds.items()}
    return [
        f"{int(ended.sum())} of {ended.size} runs {words}."
        if ended.size > 1
        else f"The run {words}."
        for words, ended in found.items()
        if ended.any()
    ]


def band_dims(band: Any) -> list[str]:
    dims = [] if band is None else [band] if isinstance(band, str) else band
    if not isinstance(dims, Sequence) or not all(isinstance(dim, str) for dim in dims):
        raise TypeError(f"band must name a dimension, or a list of them, not {band!r}")
    return list(dict.fromkeys(dims))


def check(data: xr.DataArray, dims: list[str], quantiles: Any, taken: dict[str, Any]) -> None:
    for dim in dims:
        if dim not in data.dims:
            raise ValueError(
                f"band={dim!r} is not one of the dimensions {data.dims}."
                + nearest(dim, list(map(str, data.dims)))
            )
        for role in (role for role, held in taken.items() if held == dim):
            raise ValueError(f"{dim!r} cannot be both the band and {role}")
    is_pair = np.shape(quantiles) == (2,) and all(isinstance(q, Real) for q in quantiles)
    if not (is_pair and 0 <= quantiles[0] <= 0.5 <= quantiles[1] <= 1):
        raise ValueError(
            "quantiles must be two shares on either side of 0.5, such as (0.05, 0.95), not "
            f"{quantiles!r}"
        )


def band(
    result: xr.Dataset,
    data: xr.DataArray,
    x: str,
    dims: list[str],
    quantiles: Any,
    names: list[str],
) -> tuple[list[xr.DataArray], list[str]]:
    """The lower edge, the median and the upper edge, and notes that say what they are."""
    low, high = quantiles
    held = data.variable.notnull()
    # Along a sweep each point is a run of its own. Otherwise a run is a whole curve.
    used = held if x in result.get("status", xr.DataArray()).dims else held.any(x)
    used = used & ~_ended(result, data, _LOST)
    if not used.any():
        raise ValueError(f"no member along {listed(dims)} has a value to draw; see status")
    some, complete = (held & used).any(dims), (held | ~used).all(dims)
    # Zeros stand in where no member has a value, as NumPy would warn of each such point.
    found = data.variable.where(used).where(some, 0).quantile([low, 0.5, high], dims)
    found = found.where(some & complete)
    like = data.isel(dict.fromkeys(dims, 0), drop=True)
    edges = [like.copy(data=found.isel(quantile=i).transpose(*like.dims).data) for i in range(3)]
    count, counts = int(np.prod([data.sizes[dim] for dim in dims])), used.sum(dims).values
    fewest, most = counts[counts > 0].min(), counts.max()
    among = f"{fewest} to {most}" if fewest < most else str(most)
    among += f" of {count}" if fewest < count else ""
    extent = "full range" if (low, high) == (0, 1) else f"{100 * low:g}% to {100 * high:g}% range"
    what = "saved times" if dims == ["time"] else f"members, varying {listed(names)}"
    notes = [f"Median and {extent} of {among} {what}."]
    if fewest < count:
        warn_user(
            f"the band leaves out {'up to ' * bool(fewest < most)}{count - fewest} of {count} "
            "members, which failed or have no value; see status"
        )
    if (some & ~complete).any():
        notes.append("Blank where only some of them have a value.")
    return edges, notes
