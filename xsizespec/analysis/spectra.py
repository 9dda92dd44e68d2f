"""Spectra in their many units, and what is fitted to them or summed from them."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xsizespec.engine.errors import nearest


def saved(result: xr.Dataset, name: str) -> xr.DataArray:
    if name not in result:
        raise ValueError(
            f"this needs {name}, which was not saved. Add {name!r} to outputs in create_setup."
        )
    return result[name]


def named(
    values: xr.DataArray, name: str, units: str, long_name: str | None = None
) -> xr.DataArray:
    values = values.rename(name)
    values.attrs = {"long_name": long_name or name.replace("_", " "), "units": units}
    return values


def choice(name: str, value: Any, options: Any) -> Any:
    if value not in options:
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, options))}, not "
            f"{value!r}.{nearest(str(value), options)}"
        )
    return value


def individuals(result: xr.Dataset, plankton: bool, by_species: bool) -> xr.DataArray:
    numbers = saved(result, "community__abundance")
    if not plankton:
        return numbers if by_species else numbers.sum("species", skipna=False)
    resource = saved(result, "plankton__abundance")
    if not by_species:
        return numbers.sum("species", skipna=False) + resource
    resource = resource.expand_dims(species=np.array(["plankton"], dtype=object))
    return xr.concat([numbers, resource], "species", coords="minimal", compat="override").transpose(
        *numbers.dims
    )


def spectrum(
    result: xr.Dataset,
    quantity: str,
    per: str,
    plankton: bool,
    by_species: bool,
    energy_content: float,
    condition: float,
) -> xr.DataArray:
    mass, width = result["size"], result["width"]
    amounts: dict[str, Any] = {
        "numbers": (1, "individuals", ""),
        "biomass": (mass, "biomass", "g"),
        "energy": (energy_content * mass, "energy", "J"),
    }
    length = named((mass / condition) ** (1 / 3), "length", "cm")
    spans: dict[str, Any] = {
        "class": (1, "class", ""),
        "ln_mass": (width / mass, "unit ln mass", ""),
        "g": (width, "g", "g-1"),
        "kg": (width / 1000, "kg", "kg-1"),
        "cm": (length * width / (3 * mass), "cm", "cm-1"),
    }
    amount, noun, unit = amounts[choice("quantity", quantity, amounts)]
    span, span_noun, span_unit = spans[choice("per", per, spans)]
    values = individuals(result, plankton, by_species)
    if (quantity, per) != ("numbers", "class"):
        values = values * (amount / span)
    if per == "cm":
        values = values.assign_coords(length=length.variable).swap_dims(size="length")
    return named(
        values, "spectrum", f"{unit} {span_unit}".strip() or "1", f"{noun} per {span_noun}"
    )


def within(values: xr.DataArray, min_mass: float | None, max_mass: float | None) -> xr.DataArray:
    """The classes whose mass lies in a range, ends included whichever way the grid was rounded."""
    if min_mass is None and max_mass is None:
        return values
    mass = values["size"].values
    low, high = 0 if min_mass is None else min_mass, np.inf if max_mass is None else max_mass
    inside = np.flatnonzero((mass >= low * (1 - 1e-12)) & (mass <= high * (1 + 1e-12)))
    if not inside.size:
        raise ValueError(
            f"no class lies between {low:g} and {high:g} g; they run from {mass[0]:.3g} to "
            f"{mass[-1]:.3g} g"
        )
    return values.isel(size=slice(inside[0], inside[-1] + 1))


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
        if term == "intercept":
            value = mean(y) - value * centre
    return np.where(count > (2 if term == "curvature" else 1), value[..., 0], np.nan)


def fitted(
    result: xr.Dataset, term: str, min_mass: float | None, max_mass: float | None, plankton: bool
) -> xr.DataArray:
    numbers = within(individuals(result, plankton, False), min_mass, max_mass)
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
    return named(values, term, "1", f"{term} of the spectrum")
