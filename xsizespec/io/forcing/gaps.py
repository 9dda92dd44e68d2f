"""Fills the gaps of a series along time. A cell without any value is land, and stays empty."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xsizespec.io.forcing.intervals import Intervals

METHODS = ("linear", "nearest", "previous", "climatology")


def _between(values: NDArray[Any], times: NDArray[Any], method: str) -> NDArray[Any]:
    known, count = ~np.isnan(values), len(times)
    before = np.maximum.accumulate(np.where(known, np.arange(count), -1), axis=1)
    after = np.minimum.accumulate(np.where(known, np.arange(count), count)[:, ::-1], axis=1)[
        :, ::-1
    ]
    # Beyond the first and the last value, those hold.
    before, after = np.where(before < 0, after, before), np.where(after == count, before, after)
    low, high = (np.take_along_axis(values, rows, 1) for rows in (before, after))
    if method == "previous":
        return low
    share = (times - times[before]) / np.where(after > before, times[after] - times[before], np.inf)
    return np.where(share > 0.5, high, low) if method == "nearest" else low + share * (high - low)


def _by_month(values: NDArray[Any], months: NDArray[Any]) -> NDArray[Any]:
    """Fill gaps from the same month in other years. A month without any value stays a gap."""
    means = np.empty_like(values)
    for month in np.unique(months):
        some = values[:, months == month]
        counts = (~np.isnan(some)).sum(axis=1)
        means[:, months == month] = (np.nansum(some, 1) / np.where(counts, counts, np.nan))[:, None]
    return means


def _filled(
    values: NDArray[Any], times: NDArray[Any], months: NDArray[Any], fill: Any
) -> NDArray[Any]:
    series = values.reshape(-1, len(times)).copy()
    gaps = np.isnan(series)
    cells = np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1))
    for some in np.array_split(cells, len(cells) * len(times) // 10**6 + 1):
        part = series[some]
        if fill == "climatology":
            guess = _by_month(part, months)
        else:
            guess = _between(part, times, fill) if fill in METHODS else fill
        series[some] = np.where(gaps[some], guess, part)
    return series.reshape(values.shape)


def filled(values: xr.Variable, spans: Intervals, fill: Any) -> xr.Variable:
    months = (spans.edges[1:] + spans.edges[:-1]) // 2 % 12
    if values.chunks:
        values = values.chunk({dim: -1 if dim == "time" else "auto" for dim in values.dims})
    return xr.apply_ufunc(
        _filled,
        values,
        kwargs={"times": spans.middles, "months": months, "fill": fill},
        input_core_dims=[["time"]],
        output_core_dims=[["time"]],
        dask="parallelized",
        output_dtypes=[values.dtype],
        keep_attrs=True,
    ).transpose(*values.dims)
