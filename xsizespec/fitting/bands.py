"""The band around a fitted series: of the model's value, or of an observation too."""

import numpy as np
import xarray as xr
from scipy.stats import t as student

from xsizespec.fitting.comparison import Comparison, Floats

_SHARES = 0.025, 0.5, 0.975


def band(
    one: Comparison, drawn: Floats, error: xr.DataArray, scatter: bool
) -> dict[str, xr.DataArray]:
    """Find the edges from the modelled series of each draw, and the report's `error`."""
    series, like = one.series, one.fitted(drawn[0]).reset_coords(drop=True)
    scale, freedom = (1, np.inf) if series.has_error else (error.item(), error.attrs["freedom"])
    noise = student.ppf(_SHARES[-1], freedom) * scale * one.spread(scatter)
    quantiles = np.quantile([one.fitted(values).values for values in drawn], _SHARES, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):  # where the model gives zero
        lower, middle, upper = one.scaled(quantiles)
        # Independent uncertainties add as squares. Unlike random noise, that keeps the band smooth.
        lower = middle - np.hypot(np.where(lower == middle, 0, middle - lower), noise)
        upper = np.fmax(middle + np.hypot(upper - middle, noise), upper + 0 * noise)
    edges = np.array([lower, upper])
    edges = np.maximum(np.exp(edges) - series.offset, 0) if series.log else edges
    what = "with the observations' scatter" if scatter else "of the model's value only"
    like.attrs = {"units": like.attrs["units"]} if "units" in like.attrs else {}
    like.attrs |= {"long_name": f"95% band {what}", "scatter": int(scatter)}
    return {
        f"{series.name}_{side}": like.copy(data=edge)
        for side, edge in zip(("lower", "upper"), edges, strict=True)
    }
