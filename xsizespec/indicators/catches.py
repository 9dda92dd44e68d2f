"""The catch of all fleets, as a rate, over each saved interval, and as a mortality."""

import xarray as xr

from xsizespec.indicators.ranges import Limits, in_range
from xsizespec.indicators.reading import (
    FISH,
    amount_units,
    extended,
    fleets,
    group_variables,
    labels_beside,
    named,
    ratio,
    require_same_times,
    require_saved,
    require_whole_grid,
    saved,
    saved_beside,
    table_if_any,
)
from xsizespec.indicators.selections import has_fewer_gears

_FISHING = "fishing__catch"


def _total(catches: list[xr.DataArray]) -> xr.DataArray:
    require_same_times(*catches)
    return sum(catches[1:], catches[0])


def rate_needs(result: xr.Dataset, by_gear: bool = False) -> list[str]:
    return ["fishing__gear_catch"] if by_gear else fleets(result) or [_FISHING]


def interval_needs(result: xr.Dataset, by_gear: bool = False) -> list[str]:
    names = fleets(result) or [_FISHING]
    if by_gear:
        names = ["fishing__gear_catch", *(name for name in names if name != _FISHING)]
    return [name.replace("__", "__interval_", 1) for name in names]


def _of_selected_gears(result: xr.Dataset, by_gear: xr.DataArray) -> xr.DataArray:
    if others := set(fleets(result)) - {_FISHING}:
        raise ValueError(
            f"gears were selected, and {min(others)} belongs to none. Pass by_gear=True, or take "
            "the catch of the whole result."
        )
    return by_gear.sum("gear", skipna=False, keep_attrs=True) if "gear" in by_gear.dims else by_gear


def rate(result: xr.Dataset, by_gear: bool) -> xr.DataArray:
    if not by_gear and has_fewer_gears(result):
        return _of_selected_gears(result, rate(result, True))
    values = _total([saved(result, name) for name in rate_needs(result, by_gear)])
    return named(values, "catch", amount_units(result, "g yr-1"), "yield")


def _integral(result: xr.Dataset, name: str) -> xr.DataArray:
    key, _, short = name.partition("__")
    integral = f"{key}__interval_{short}"
    if integral in result:
        return saved(result, integral)
    if "residual" in result and "time" not in result.coords:
        raise ValueError("a steady state has no intervals. Use catch(), the yearly rate.")
    try:
        return saved(result, integral)
    except ValueError as error:
        if key == "fishing" and short in ("catch", "gear_catch"):
            raise
        raise ValueError(
            f"{error} If {key!r} has no such output, declare interval_{short} = "
            f"kit.integral_of({short!r}, ...) in it."
        ) from None


def over_intervals(result: xr.Dataset, by_gear: bool) -> xr.DataArray:
    names = fleets(result) or [_FISHING]
    if not by_gear and has_fewer_gears(result):
        values = _of_selected_gears(result, _integral(result, "fishing__gear_catch"))
    elif not by_gear:
        values = _total([_integral(result, name) for name in names])
    elif "gear" not in result.dims:
        raise ValueError("the catch by gear needs a result with the dimension 'gear'")
    else:
        gears = _integral(result, "fishing__gear_catch")
        names = [name for name in names if name != _FISHING]
        others = [_integral(result, name) for name in names]
        require_same_times(gears, *others)
        labels = labels_beside(gears["gear"].values, names)
        values = extended(gears, "gear", dict(zip(labels, others, strict=True)))
    return named(
        values, "interval_catch", amount_units(result, "g"), "catch since the last saved time"
    )


def _fishing_deaths(result: xr.Dataset) -> list[str]:
    """Name the terms of mortality of the processes that report a catch."""
    terms, found = group_variables(result, "mortality"), []
    for key in dict.fromkeys(name.partition("__")[0] for name in fleets(result) or [_FISHING]):
        if not (own := [name for name in terms if name.startswith(f"{key}__")]):
            raise ValueError(f"mean F needs a mortality by size from {key!r}, which gives none")
        found += own
    return found


def mean_f_needs(result: xr.Dataset, **limits: float | None) -> list[str]:
    return [FISH, *_fishing_deaths(result), *table_if_any(result)]


def _f_of_selected_gears(result: xr.Dataset) -> xr.DataArray:
    """Find each gear's mortality from its yield, whatever has set its effort."""
    require_whole_grid(result, "the mean F of some gears")
    catch = rate(result, True)
    selectivity = saved(result, "fishing__selectivity")
    biomass = saved_beside(result, FISH, catch) * result["size"]
    within_reach = (selectivity * biomass).sum("size", skipna=False)
    return _of_selected_gears(result, selectivity * catch / within_reach.where(catch != 0, 1))


def mean_f(result: xr.Dataset, limits: Limits) -> xr.DataArray:
    if has_fewer_gears(result):
        f = _f_of_selected_gears(result)
    else:
        require_saved(result, names := _fishing_deaths(result))
        f = _total([saved(result, name) for name in names])
    biomass = in_range(saved_beside(result, FISH, f) * result["size"], limits.in_grams(result))
    values = ratio(*(x.sum("size", skipna=False) for x in (biomass * f, biomass)))
    return named(values, "mean_f", "yr-1", "mean fishing mortality")
