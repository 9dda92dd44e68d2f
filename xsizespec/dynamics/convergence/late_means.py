"""What `convergence` compares between runs: a few indicators, averaged over the late run."""

from typing import Any

import numpy as np
import xarray as xr

from xsizespec.cf.clock import TOLERANCE, to_years
from xsizespec.dynamics.run import run
from xsizespec.dynamics.settling import EXTINCTION
from xsizespec.dynamics.steady import steady_state
from xsizespec.engine.api import SUCCESS, Model, Record, rescheduled
from xsizespec.indicators.reading import fleets, ratio

COMPARED = ["biomass", "catch", "slope"]
_SHORTENED = "solver__shortened_steps"
_GONE = 1e-6  # of a species' own peak
_TRACE = 1e-15  # of the community, for a species that was already gone at the start


def late(years: np.ndarray) -> np.ndarray:
    """Which of the saved times are in the second half of the run."""
    return years > (years[0] + years[-1]) / 2 + TOLERANCE / 4


def _weights(years: np.ndarray) -> np.ndarray:
    """Taper the weights of a mean, so that it hardly depends on where a cycle is cut off."""
    ends = years[np.flatnonzero(late(years))[0] - 1 :]
    middles = ((ends[1:] + ends[:-1]) / 2 - ends[0]) / (ends[-1] - ends[0])
    weights = np.diff(ends) * np.sin(np.pi * middles) ** 2
    return weights / weights.sum()


def _summary(result: xr.Dataset) -> xr.Dataset:
    of = result.sizespec
    biomass = of.biomass()
    found = [biomass, of.catch() if fleets(result) else 0 * biomass, of.slope()]
    like = biomass.variable
    values = xr.Variable.concat([x.variable.set_dims(dict(like.sizes)) for x in found], "indicator")
    shortened = result.variables.get(_SHORTENED, xr.Variable((), 0.0))
    if "time" in like.dims:
        years = to_years(result["time"].values, "time")
        window = {"time": np.flatnonzero(late(years))}
        weights = xr.Variable("time", _weights(years))

        def mean(series: xr.Variable) -> xr.Variable:
            return (series * weights).sum("time", skipna=False)

        values, series = mean(values.isel(window)), like.isel(window)
        level, time = mean(series), xr.Variable("time", years).isel(window)
        time = time - mean(time)
        swing = series - level - time * mean(series * time) / max(float(mean(time**2)), 1e-300)
        cv = ratio(xr.DataArray(mean(swing**2) ** 0.5), xr.DataArray(level)).variable
        cv = cv.round(9)  # a steady run's is rounding error alone
        last = like.isel(time=-1)
        gone = series.isel(time=slice(series.sizes["time"] // 2, None)).max("time")
        extinct = (gone <= _GONE * like.max("time")) | (last <= _TRACE * last.sum("species"))
        shortened = shortened.isel(time=-1, missing_dims="ignore")
    else:
        cv, extinct = 0 * like, result.variables["extinct"]
    classes = 0 * shortened + result.sizes["size"]
    members = {dim: n for dim, n in cv.sizes.items() if dim != "species"}
    return xr.Dataset(
        {
            "value": values,
            "cv": cv,
            "extinct": extinct * 1.0,
            "shortened": shortened.set_dims(members),
            "classes": classes.set_dims(members),
        },
        {"indicator": COMPARED, "species": result.variables["species"]},
    )


def late_means(setup: xr.Dataset, model: Model, **options: Any) -> xr.Dataset:
    """Run a setup, or find its steady state if it has no length. NaN where a member has neither."""
    composition = model._composition
    catches = [name for name in composition.variables if name.endswith("__catch")]
    wanted = [
        *(name for name in catches if name not in composition.inputs),
        *composition.groups.get("catch", ()),
        *{"community__abundance", "plankton__abundance", _SHORTENED} & {*composition.variables},
    ]
    # Whatever else the setup saves would only fill memory on a fine grid.
    setup = rescheduled(setup, dict.fromkeys(sorted(wanted), "time"))
    method: Any = run if setup.sizes["time"] > 1 else steady_state
    kept = Record(method(setup, model, keep=_summary, **options)).plain()
    kept["value"] = kept["value"].where(kept["status"].isin([SUCCESS, EXTINCTION]))
    return kept
