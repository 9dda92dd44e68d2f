"""Spectra in their many units, and what is fitted to them or summed from them."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from process_library.kit._masses import count_at_most, snapped, steps_in
from xsizespec.indicators.lengths import shared_length_weight
from xsizespec.indicators.ranges import Limits, above, in_range, is_inside, within
from xsizespec.indicators.reading import (
    FISH,
    PLANKTON,
    amount_units,
    choice,
    labels_beside,
    named,
    ratio,
    require_same_times,
    resources,
    saved,
    table_if_any,
)


def over_species(values: xr.DataArray) -> xr.DataArray:
    return values.sum("species", skipna=False) if "species" in values.dims else values


def _besides_fish(result: xr.Dataset, numbers: xr.DataArray) -> list[xr.DataArray]:
    """The plankton, and any further resources that have sizes."""
    others = [saved(result, name) for name in ("plankton__abundance", *resources(result))]
    require_same_times(numbers, *others)
    return others


def individuals(result: xr.Dataset, plankton: bool, by_species: bool) -> xr.DataArray:
    numbers = saved(result, "community__abundance")
    others = _besides_fish(result, numbers) if plankton else []
    if not by_species:
        return sum(others, over_species(numbers))
    if not others:
        return numbers
    taken = np.atleast_1d(numbers.coords.get("species", []))
    labels = labels_beside(taken, [str(values.name) for values in others])
    rows = [
        values.expand_dims(species=np.array([label], dtype=object))
        for label, values in zip(labels, others, strict=True)
    ]
    joined = xr.concat([numbers, *rows], "species", coords="minimal", compat="override")
    return joined.transpose(*numbers.dims, ...)


def spectrum(
    result: xr.Dataset,
    quantity: str,
    per: str,
    plankton: bool,
    by_species: bool,
    energy_content: float,
    condition: float,
) -> xr.DataArray:
    values = individuals(result, plankton, by_species)
    mass, width = result["size"], result["width"]
    amounts: dict[str, Any] = {
        "numbers": (1, "individuals", ""),
        "biomass": (mass, "biomass", "g"),
        "energy": (energy_content * mass, "energy", "J"),
    }
    a, b = shared_length_weight(result, condition) if per == "cm" else (1.0, 3.0)
    length = named((mass / a) ** (1 / b), "length", "cm")
    spans: dict[str, Any] = {
        "class": (1, "class", ""),
        "ln_mass": (width / mass, "unit ln mass", ""),
        "g": (width, "g", "g-1"),
        "kg": (width / 1000, "kg", "kg-1"),
        "cm": (length * width / (b * mass), "cm", "cm-1"),
    }
    amount, noun, unit = amounts[choice("quantity", quantity, amounts)]
    span, span_noun, span_unit = spans[choice("per", per, spans)]
    if (quantity, per) != ("numbers", "class"):
        values = values * (amount / span)
    if per == "cm":
        values = values.assign_coords(length=length.variable).swap_dims(size="length")
    units = amount_units(result, f"{unit} {span_unit}".strip() or "1")
    return named(values, "spectrum", units, f"{noun} per {span_noun}")


def _fit(density: NDArray[Any], x: NDArray[Any], term: str) -> NDArray[Any]:
    """One term of a least-squares polynomial over the last axis, by orthogonal polynomials."""
    used = density > 0
    count = used.sum(-1)

    def mean(values: NDArray[Any]) -> NDArray[Any]:
        return (np.where(used, values, 0).sum(-1) / count)[..., None]

    with np.errstate(all="ignore"):
        y, centre = np.log(density), mean(x)
        basis = x - centre
        if term == "curvature":
            basis = basis**2 - mean(basis**2) - basis * mean(basis**3) / mean(basis**2)
        value = mean(basis * y) / mean(basis**2)
        if term == "r_squared":
            value = value**2 * mean(basis**2) / mean((y - mean(y)) ** 2)
        if term == "intercept":
            value = mean(y) - value * centre
    return np.where(count > (2 if term == "curvature" else 1), value[..., 0], np.nan)


def _to_fit(result: xr.Dataset, limits: Limits, plankton: bool) -> xr.DataArray:
    """All individuals in the whole classes of a range."""
    sizes = limits.in_grams(result)
    if sizes.is_plain:
        return within(individuals(result, plankton, False), sizes)
    numbers = saved(result, "community__abundance")
    total = over_species(within(numbers, sizes))
    for values in _besides_fish(result, numbers) if plankton else ():
        total = total + values * is_inside(values, limits.in_grams(result, of_fish=False))
    return total


def fitted(result: xr.Dataset, term: str, limits: Limits, plankton: bool) -> xr.DataArray:
    numbers = _to_fit(result, limits, plankton)
    mass = numbers["size"].values
    per_ln_mass = mass / numbers["width"].values
    values = xr.apply_ufunc(
        lambda n: _fit(n * per_ln_mass, np.log(mass), term),
        numbers,
        input_core_dims=[["size"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    noun = "r² of the spectrum's slope" if term == "r_squared" else f"{term} of the spectrum"
    return named(values, term, "1", noun)


def amount(result: xr.Dataset, power: int, limits: Limits) -> xr.DataArray:
    """Σ n w^power over a size range, by species."""
    numbers = in_range(saved(result, "community__abundance"), limits.in_grams(result))
    return (numbers * numbers["size"] if power else numbers).sum("size", skipna=False)


def large_share(result: xr.Dataset, threshold: float, limits: Limits) -> xr.DataArray:
    sizes = limits.in_grams(result)
    numbers = in_range(individuals(result, False, not sizes.is_plain), sizes)
    biomass = numbers * numbers["size"]
    parts = above(biomass, threshold, sizes), biomass
    return ratio(*(over_species(part.sum("size", skipna=False)) for part in parts))


def rebin(result: xr.Dataset, values: xr.DataArray, edges: Any) -> xr.DataArray:
    """Share each class among the bins that it overlaps, evenly in ln mass where the grid allows."""
    grid = np.unique(result.coords.get("edge", []))
    below = count_at_most(grid, values["size"].values) - 1
    inside = below.min() >= 0 and below.max() < len(grid) - 1
    if not (inside and np.allclose(np.diff(grid)[below], values["width"], rtol=1e-6, atol=0)):
        raise ValueError("rebin needs the edges of its classes. Select or merge sizes afterwards.")
    lower, upper = grid[below], grid[below + 1]
    if isinstance(edges, str):
        choice("edges", edges, ["decades"])
        low, high = (steps_in(end, np.log(10)) for end in (lower.min() or upper.min(), upper.max()))
        edges = np.append(
            [0.0] if lower.min() == 0 else [],
            10.0 ** np.arange(np.floor(low), np.ceil(high) + 1),
        )
    edges = np.asarray(edges, dtype=float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ValueError("edges must be 'decades', or at least two masses in rising order")
    scale: Any = np.log if grid[0] > 0 else np.asarray
    cuts = np.clip(snapped(edges, grid)[:, None], lower, upper)
    shares = np.diff(scale(cuts), axis=0) / (scale(upper) - scale(lower))
    weights = xr.DataArray(shares, dims=("bin", "size"))
    attrs = {"long_name": "lower edge of the bin", "units": "g"}
    binned = xr.dot(values.drop_vars("width"), weights, dim="size")
    binned = binned.assign_coords(
        bin=("bin", edges[:-1], attrs),
        bin_end=("bin", edges[1:], {**attrs, "long_name": "upper edge of the bin"}),
    )
    return named(
        binned, "spectrum", values.attrs["units"], values.attrs["long_name"].replace("class", "bin")
    )


def needs(result: xr.Dataset, plankton: bool = True, **options: Any) -> list[str]:
    """Name what the whole spectrum is read from, and what turns any limits into masses."""
    return fish_needs(result, **options) + ([PLANKTON, *resources(result)] if plankton else [])


def fish_needs(result: xr.Dataset, **options: Any) -> list[str]:
    has_lengths = any(options.get(end) is not None for end in ("min_length", "max_length"))
    has_lengths |= options.get("per") == "cm"
    return [FISH, *table_if_any(result) * has_lengths]
