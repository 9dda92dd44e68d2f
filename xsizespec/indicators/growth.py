"""Mass at age, from the growth rates of one saved time."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from process_library.kit._masses import is_above, is_below
from xsizespec.engine.api import SPAN
from xsizespec.indicators.rates import has_schools, saved_terms
from xsizespec.indicators.reading import (
    FISH,
    TABLE,
    has_table,
    named,
    ratio,
    require_same_times,
    require_whole_grid,
    saved,
    saved_beside,
    table_if_any,
)
from xsizespec.indicators.selections import constant


def _mass_at(
    growth: NDArray[Any],
    moving: NDArray[Any],
    limit: float,
    mass: NDArray[Any],
    span: float,
    ages: NDArray[Any],
) -> NDArray[Any]:
    """Integrate dm/dt = g(m) from the egg class, with g linear in m between classes.

    If no class above the mass `limit` grows, growth ends there, and not at the next class.
    """
    if np.isnan(growth).any() or not moving.any():
        return np.full(len(ages), np.nan)
    egg = moving.argmax()
    mass, growth = mass[egg:], growth[egg:]
    below = is_below(mass, limit)
    # On an averaged grid, the class that holds the limit still grows below it.
    beyond = is_above(mass, limit * np.exp(span / 2))
    if below[0] and not below[-1] and (growth[beyond] <= 0).all():
        at_limit = min(np.interp(limit, mass, growth), 0.0)
        mass, growth = np.append(mass[below], limit), np.append(growth[below], at_limit)
    if growth[0] <= 0:
        return np.full(len(ages), mass[0])
    if len(mass) == 1:
        return np.where(ages == 0, mass[0], np.nan)
    # The stretch in which growth falls to zero is approached, but never crossed.
    count = (growth <= 0).argmax() if (growth <= 0).any() else len(growth) - 1
    slopes = np.diff(growth[: count + 1]) / np.diff(mass[: count + 1])
    slopes = np.where(np.abs(slopes) < 1e-100, 1e-100, slopes)
    with np.errstate(divide="ignore"):
        crossing = (
            np.log1p(np.maximum(slopes * np.diff(mass[: count + 1]) / growth[:count], -1)) / slopes
        )
    if growth[count] <= 0:
        crossing[-1] = np.inf
    reached = np.append(0, np.cumsum(crossing))
    k = np.minimum(np.searchsorted(reached, ages, "right") - 1, count - 1)
    curve = (
        mass[k]
        + growth[k] * np.expm1(slopes[k] * (np.minimum(ages, reached[-1]) - reached[k])) / slopes[k]
    )
    return np.where(ages <= reached[-1], np.minimum(curve, mass[count]), np.nan)


def _largest_mass(result: xr.Dataset) -> Any:
    """Where each species stops growing, by its traits."""
    if not has_table(result) or "trait" not in (table := saved(result, TABLE)).dims:
        return np.inf
    limits = constant(table.isel(trait=table["trait"].isin(["w_repro_max"]).values))
    if not limits.sizes["trait"]:
        return np.inf
    return limits.fillna(np.inf).min("trait")


def growth_curve_needs(result: xr.Dataset, **options: Any) -> list[str]:
    if has_schools(result):
        return ["community__biomass", "community__numbers"]
    return [FISH, "mass_gain", "mass_loss", *table_if_any(result)]


def growth_curve(result: xr.Dataset, ages: Any) -> xr.DataArray:
    if has_schools(result):
        curve = ratio(saved(result, "community__biomass"), saved(result, "community__numbers"))
        return named(curve if ages is None else curve.sel(age=ages), "mass", "g", "mass at age")
    ages = np.linspace(0, 20, 101) if ages is None else np.atleast_1d(np.asarray(ages, dtype=float))
    if not (ages >= 0).all():
        raise ValueError("ages must be zero or more")
    gains, losses = saved_terms(result, "mass_gain"), saved_terms(result, "mass_loss")
    if not gains:
        raise ValueError("this model has no growth")
    require_same_times(*gains, *losses)
    require_whole_grid(result, "the growth curve", to_the_top=False)
    span = result[SPAN].values[0] if SPAN in result.coords else 0.0
    curve = xr.apply_ufunc(
        partial(_mass_at, mass=result["size"].values, span=span, ages=ages),
        sum(gains) - sum(losses),
        sum(gains) + sum(losses) + saved_beside(result, FISH, gains[0]) > 0,
        _largest_mass(result),
        input_core_dims=[["size"], ["size"], []],
        output_core_dims=[["age"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"age": len(ages)}, "allow_rechunk": True},
    )
    return named(
        curve.assign_coords(age=("age", ages, {"long_name": "age", "units": "yr"})),
        "mass",
        "g",
        "mass at age",
    )
