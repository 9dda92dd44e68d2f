"""Indicators with length in place of mass, by each species' own relation w = a L^b."""

import xarray as xr

from xsizespec.engine.api import Record
from xsizespec.indicators.combined import Indicators
from xsizespec.indicators.lengths import length_weight, lengths
from xsizespec.indicators.reading import named


def _a_and_b(result: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    a = Record(result).apply(lambda one: xr.DataArray(length_weight(one)[0]))
    b = Record(result).apply(lambda one: xr.DataArray(length_weight(one)[1]))
    return a, b


def _where_it_varies(values: xr.DataArray, data: xr.DataArray) -> xr.Variable:
    """Drop the dimensions along which nothing changes. Members that failed do not count."""
    variable = values.variable.compute()
    for dim in set(variable.dims) - {"size"}:
        highest = variable.max([dim])
        if not (abs(variable / highest - 1) > 1e-9).any():
            variable = highest
    if "species" in variable.dims and "species" not in data.dims:
        raise ValueError(
            "the species differ in their length at a given mass, so their sum has no length. "
            "Select one species, or draw the spectrum with by_species=True."
        )
    return variable


def with_lengths(result: xr.Dataset, data: xr.DataArray) -> xr.DataArray:
    """Adds the coordinate "length", which may differ between species and between members."""
    if "size" not in data.dims:
        raise ValueError(f"length=True needs size classes, and this has the dimensions {data.dims}")
    length = _where_it_varies(lengths(result), data)
    return data.assign_coords(length=(length.dims, length.values, {"units": "cm"}))


def spectrum(result: xr.Dataset, quantity: str, per: str, by_species: bool) -> xr.DataArray:
    """Compute the consumers' spectrum by length. The plankton has no length."""

    def of(per: str) -> xr.DataArray:
        # Only the labels of "cm" are used, so any condition will do.
        return Indicators(result).spectrum(
            quantity, per, by_species=by_species, plankton=False, condition=0.01
        )

    data = with_lengths(result, of("g" if per == "cm" else per))
    if per != "cm":
        return data
    b = _where_it_varies(_a_and_b(result)[1], data)
    grams_per_cm = b * data["size"].variable / data["length"].variable
    data = data.copy(data=(data.variable * grams_per_cm).data)
    return data.assign_attrs(of("cm").attrs)


def at_age(result: xr.Dataset, mass: xr.DataArray) -> xr.DataArray:
    a, b = (_where_it_varies(trait, mass) for trait in _a_and_b(result))
    return named((mass / a) ** (1 / b), "length", "cm", "length at age")
