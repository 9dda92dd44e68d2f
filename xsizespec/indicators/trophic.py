"""Trophic levels, from all that an individual has eaten on its way to its size."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xsizespec.engine.api import SPAN
from xsizespec.indicators import diets
from xsizespec.indicators.reading import (
    FISH,
    PLANKTON,
    group_variables,
    named,
    ratio,
    require_role,
    require_saved,
    require_whole_grid,
    resources,
    saved_beside,
)
from xsizespec.indicators.selections import constant

Array = NDArray[Any]
_PREFERENCE, _REACH = "preference__by_size", "preference__within_reach"
_MOST_PASSES, _TOLERANCE = 1000, 1e-11


def _levels(
    food: Array,  # species, size, prey: first the species, then other spectra, then the rest
    preference: Array,  # species, size, prey size
    fish: Array,  # biomass by species and size
    spectra: Array,  # biomass of the plankton and of each further resource
    eaten: Array,  # by an individual on its way through each class
    reach: Array | None = None,  # species, prey, prey size: the availability factors, if any
    *,
    plankton_level: Array,
    own_share: float,  # of a class's food, how much its members have already eaten
) -> Array:
    """Work out trophic levels up the size classes, repeating while prey can be larger."""
    if np.isnan(fish).any() or np.isnan(food).any():
        return np.full(fish.shape, np.nan)
    biomass = np.vstack([fish, spectra])
    count, sized = len(fish), len(biomass)
    food = np.maximum(food, 0)  # a negative extra food takes from all alike
    total = food.sum(axis=2, keepdims=True)
    shares = food / np.where(total > 0, total, 1)
    eaten = np.where(total[..., 0] > 0, eaten, 0)
    reached = biomass if reach is None else reach[:, :sized] * biomass
    offered = preference @ reached.swapaxes(-1, -2)
    weights = shares[..., :sized] / np.where(offered > 0, offered, 1)
    # Food without a size has the level 1. What lies below the grid has that of the first class.
    fixed = shares[..., sized:].sum(axis=2)
    fixed += plankton_level[0] * (shares[..., :sized] * (offered == 0)).sum(axis=2)

    levels = np.vstack([np.full(fish.shape, 2.0), np.broadcast_to(plankton_level, spectra.shape)])
    carried = biomass * levels
    classes = np.flatnonzero((total > 0).any(axis=(0, 2)))
    eats_larger = any(preference[:, i, i:].any() for i in classes)
    for _ in range(_MOST_PASSES):
        before = levels[:count].copy()
        mass, weighted = np.zeros(count), np.zeros(count)
        for i in classes:
            if reach is None:
                found = preference[:, i] @ carried.T
            else:
                found = np.einsum("sk,sjk,jk->sj", preference[:, i], reach[:, :sized], carried)
            prey = fixed[:, i] + (weights[:, i] * found).sum(axis=1)
            now = own_share * eaten[:, i]
            mean = np.divide(weighted + now * prey, mass + now, prey.copy(), where=mass + now > 0)
            levels[:count, i] = 1 + mean
            carried[:count, i] = fish[:, i] * (1 + mean)
            mass, weighted = mass + eaten[:, i], weighted + eaten[:, i] * prey
        if not eats_larger or np.abs(levels[:count] - before).max() < _TOLERANCE:
            has_eaten = np.cumsum(total[..., 0], axis=1) > 0
            return np.where(has_eaten & (fish > 0), levels[:count], np.nan)
    return np.full(fish.shape, np.nan)  # fish that live on each other alone have no level


def _reach_if_any(result: xr.Dataset) -> list[str]:
    return [_REACH] if group_variables(result, "availability_factor") else []


def _by_size(result: xr.Dataset, producer_mass: float, plankton_ratio: float) -> xr.DataArray:
    food = diets.by_prey(result)
    numbers, intake, *others = (
        saved_beside(result, name, food)
        for name in [
            "community__abundance",
            "feeding__intake",
            "plankton__abundance",
            *resources(result),
        ]
    )
    sources = len(others) + len(group_variables(result, "_resource_pool"))
    if numbers.sizes.get("species", 0) + sources != result.sizes["food_source"] or (
        "prey" in result.dims and not np.array_equal(result["prey"], result["species"])
    ):
        raise ValueError("the trophic level needs all species in their order. Select afterwards.")
    growth: Any = sum(
        saved_beside(result, name, food) for name in group_variables(result, "mass_gain")
    )
    mass = result["size"]
    spectra = xr.concat(others, "spectrum", coords="minimal", compat="override")
    plankton_level = 1 + np.log(mass.values / producer_mass).clip(0) / np.log(plankton_ratio)
    own_share = 0.5 if SPAN in result.coords else 1.0
    by_class = ["species", "size"]
    reach = [saved_beside(result, name, food) for name in _reach_if_any(result)]
    return xr.apply_ufunc(
        partial(_levels, plankton_level=plankton_level, own_share=own_share),
        food,
        constant(result[_PREFERENCE]),
        numbers * mass,
        spectra * mass,
        ratio(intake * result["width"], growth).fillna(0),
        *reach,
        input_core_dims=[
            [*by_class, "prey"],
            [*by_class, "prey_size"],
            by_class,
            ["spectrum", "size"],
            by_class,
            *[["species", "food_source", "prey_size"]] * len(reach),
        ],
        output_core_dims=[by_class],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )


def needs(result: xr.Dataset, **options: Any) -> list[str]:
    spectra = [FISH, PLANKTON, *resources(result)]
    rates = [_PREFERENCE, *_reach_if_any(result), "feeding__intake", "mass_gain"]
    return [*diets.needs(result), *rates, *spectra]


def trophic_level(
    result: xr.Dataset, by_size: bool, producer_mass: float, plankton_ratio: float
) -> xr.DataArray:
    if not 0 < producer_mass < np.inf:
        raise ValueError(f"producer_mass must be a positive mass in g, not {producer_mass!r}")
    if not plankton_ratio > 1:
        raise ValueError(f"plankton_ratio must be above 1, not {plankton_ratio!r}")
    require_role(result, "preference", "the trophic level")
    if not group_variables(result, "mass_gain"):
        raise ValueError("the trophic level needs a model with growth")
    require_saved(result, ["preference__diet", _PREFERENCE, "feeding__intake", "mass_gain"])
    require_whole_grid(result, "the trophic level")
    levels = _by_size(result, producer_mass, plankton_ratio)
    if not by_size:
        numbers, intake = (
            saved_beside(result, name, levels)
            for name in ("community__abundance", "feeding__intake")
        )
        eaten = numbers * intake
        weighted = (eaten * levels).where(eaten != 0, 0)
        levels = ratio(weighted.sum("size", skipna=False), eaten.sum("size", skipna=False))
    return named(levels, "trophic_level", "1")
