"""Indicators made from saved rates: spawning, feeding and deaths."""

from typing import Any

import xarray as xr

from xsizespec._messages import warn_user
from xsizespec.engine.api import Record
from xsizespec.indicators.reading import (
    FISH,
    amount_units,
    causes,
    group_variables,
    input_of,
    named,
    process,
    ratio,
    require_role,
    require_same_times,
    require_saved,
    saved,
    saved_beside,
    table_if_any,
    trait,
)


def has_schools(result: xr.Dataset) -> bool:
    return "age" in result.coords and bool(process(result, "population"))


def saved_terms(result: xr.Dataset, group: str) -> list[xr.DataArray]:
    return [saved(result, name, group) for name in group_variables(result, group)]


def _where_fish(result: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    return values.where(saved_beside(result, FISH, values) > 0)


def _maturity(result: xr.Dataset) -> tuple[str, bool]:
    """Name the variable that tells who spawns, and whether it is the share that is mature."""
    if "growth__mature" in result and not Record(result).has("groups"):
        return "growth__mature", True
    if (shares := group_variables(result, "_maturity")) or "growth__mature" in result:
        return "growth__mature" if "growth__mature" in result else shares[0], True
    require_role(result, "reproduction", "spawning stock biomass")
    # Where reproduction has a rate of its own, it does not use the energy budget's.
    rates = sorted(
        group_variables(result, "_spawning"), key=lambda n: not n.startswith("reproduction__")
    )
    return next(iter(rates), "growth__spawning"), False


def ssb_needs(result: xr.Dataset) -> list[str]:
    return ["reproduction__ssb"] if has_schools(result) else [FISH, _maturity(result)[0]]


def ssb(result: xr.Dataset) -> xr.DataArray:
    units = amount_units(result, "g")
    if has_schools(result):
        return named(saved(result, "reproduction__ssb"), "ssb", units, "spawning stock biomass")
    name, is_share = _maturity(result)
    mature = saved(result, name) if is_share else saved(result, name) > 0
    biomass = saved(result, FISH) * result["size"] * mature
    return named(biomass.sum("size", skipna=False), "ssb", units, "spawning stock biomass")


def feeding_level(result: xr.Dataset) -> xr.DataArray:
    require_role(result, "feeding", "the feeding level")
    return named(_where_fish(result, saved(result, "feeding__level")), "feeding_level", "1")


def _share_for_maintenance(result: xr.Dataset, like: xr.DataArray) -> xr.DataArray:
    """Find the share of the food that can pay for maintenance, by the model's energy budget."""
    # A budget that allocates by maturity pays first, from all that it assimilates.
    pays_first = group_variables(result, "_maturity") == ["growth__mature"]
    factors = Record(result).formula("growth", "maintenance_share")
    budget = process(result, "growth").removeprefix("process_library.")
    if factors is None and pays_first:
        factors = ["assimilation"]
        warn_user(
            f"{budget} has code of its own. This critical feeding level is right only if it pays "
            "for maintenance from all the assimilated food, as growth.Allocation does."
        )
    if factors is None:
        raise ValueError(
            "the critical feeding level needs growth.Allocation, growth.KappaRule or "
            f"growth.FixedEfficiency, as it is not known how {budget} pays for maintenance"
        )
    share: Any = 1.0
    for name in (f"growth__{factor}" for factor in factors):
        values = input_of(result, name, like)
        if pays_first and (alpha := trait(result, "alpha")) is not None:
            values = alpha if values is None else values.fillna(alpha)
        if values is None:
            raise ValueError(f"the critical feeding level needs the input {name}, which is gone")
        share = share * values
    return share


def critical_feeding_level_needs(result: xr.Dataset) -> list[str]:
    return [FISH, "feeding__level", "feeding__intake", "maintenance", *table_if_any(result)]


def critical_feeding_level(result: xr.Dataset) -> xr.DataArray:
    require_role(result, "feeding", "the critical feeding level")
    require_saved(result, ["feeding__level", "feeding__intake", "maintenance"])
    level = saved(result, "feeding__level")
    intake = saved_beside(result, "feeding__intake", level)
    costs = [saved_beside(result, name, level) for name in group_variables(result, "maintenance")]
    # The maximum intake is the intake over the feeding level, whatever the functional response.
    income = intake * (_share_for_maintenance(result, level) if costs else 1.0)
    values = _where_fish(result, ratio(level * sum(costs), income))
    return named(values, "critical_feeding_level", "1")


def mortality_needs(result: xr.Dataset) -> list[str]:
    return ["deaths"] if has_schools(result) else [FISH, "mortality"]


def mortality(result: xr.Dataset) -> xr.DataArray:
    group = "deaths" if has_schools(result) else "mortality"
    terms = saved_terms(result, group)
    if not terms:
        raise ValueError("this model has no mortality")
    require_same_times(*terms)
    labels = causes(group_variables(result, group))
    by_cause = xr.concat(terms, "cause", coords="minimal", compat="override")
    if has_schools(result):
        labels[labels == "reproduction"] = "old_age"
        return named(by_cause.assign_coords(cause=labels), "deaths", amount_units(result, "yr-1"))
    return named(_where_fish(result, by_cause.assign_coords(cause=labels)), "mortality", "yr-1")
