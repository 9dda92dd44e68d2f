"""Each prey's share of the diet: species, plankton, further resources, and food from outside."""

import numpy as np
import xarray as xr

from xsizespec.engine.api import Record
from xsizespec.indicators.rates import has_schools
from xsizespec.indicators.reading import (
    FISH,
    TABLE,
    extended,
    group_variables,
    labels_beside,
    named,
    ratio,
    require_role,
    saved,
    saved_beside,
)
from xsizespec.indicators.selections import at_last_time

_VOLUME = "encounter__search_volume"
_EXTERNAL = "external__from_encounter"  # shown as "external", unless something else has that name
# The inputs of encounter.WithExternalFood, and the traits that stand in for them.
_TRAITS = {"coefficient": "gamma", "exponent": "q", "external": "e_ext", "external_exponent": "n"}


def _forms(result: xr.Dataset, name: str) -> list[str]:
    """The variables that hold an input: itself, or sweeps of one species or with labels."""
    Record(result).input(name)  # refuses one that a kept result has lost
    return [
        held
        for held in map(str, result.variables)
        if held.partition("[")[0] in Record.holder_names(name)
    ]


def _has_external_food(result: xr.Dataset) -> bool:
    if Record(result).formula("encounter", "external_food") == "none":
        return False
    given = (
        result[held]
        for n in ("encounter__external", "species__e_ext")
        for held in _forms(result, n)
    )
    return any((values > 0).any() for values in given if values.dtype.kind in "fiu")


def _follows_formulas(result: xr.Dataset, will_have_table: bool = False) -> bool:
    """Whether the inputs tell how external food compares with the search volume."""
    power = "encounter__temperature_power"
    return (
        Record(result).formula("encounter", "external_food") == "power law"
        and (TABLE in result or will_have_table)
        and not (group_variables(result, "search_factor") or group_variables(result, "extra_food"))
        and not _forms(result, "encounter__curve")
        and all(_forms(result, n) in ([], [n]) for n in (f"encounter__{n}" for n in _TRAITS))
        # At the power 1, a factor on all rates cancels.
        and not (
            group_variables(result, "rate_factor")
            and any((result[held] != 1).any() for held in _forms(result, power))
        )
    )


def _from_formulas(result: xr.Dataset, food: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The search volume and the external food, both without any factor on all rates."""
    traits = {f"encounter__{n}": result[TABLE].sel(trait=t, drop=True) for n, t in _TRAITS.items()}
    # In a join, an input that only one run was given is NaN in the others.
    values = (result[n].fillna(t) if n in result else t for n, t in traits.items())
    gamma, q, external, n = (v if "time" in food.dims else at_last_time(v) for v in values)
    return gamma * result["size"] ** q, external * result["size"] ** n


def _encountered(
    result: xr.Dataset, food: xr.DataArray
) -> tuple[xr.DataArray, dict[str, xr.DataArray]]:
    """The food that is searched for, and in the same units each food that is not."""
    others = {
        name: saved_beside(result, name, food) for name in group_variables(result, "extra_food")
    }
    external = _has_external_food(result)
    if not (others or external):
        return food, {}
    if external and _follows_formulas(result):
        volume, others[_EXTERNAL] = _from_formulas(result, food)
    else:
        volume = saved_beside(result, _VOLUME, food)
        if external:
            known = sum(others.values(), volume * food.sum("prey", skipna=False))
            rest = saved_beside(result, "encounter__rate", food) - known
            others[_EXTERNAL] = rest.clip(min=0)  # rounding alone makes it negative
    # A process may fill classes that its species never reaches.
    eats = (food > 0).any("prey") | (saved_beside(result, "community__abundance", food) > 0)
    return food * volume, {name: values.where(eats, 0.0) for name, values in others.items()}


def by_prey(result: xr.Dataset) -> xr.DataArray:
    """The food from each source, in units that differ from class to class."""
    require_role(result, "preference", "the diet")
    food = saved(result, "preference__diet").rename(food_source="prey")
    species = np.atleast_1d(result["prey" if "prey" in result.coords else "species"].values)
    names = ["plankton__abundance"]
    names += [
        n for group in ("spectrum", "pool") for n in group_variables(result, f"_resource_{group}")
    ]
    # The saved food has no labels of its own, so it was not sorted with the others.
    in_order = Record(result).axis("species").get("labels", list(species)) == list(species)
    if not in_order or len(species) + len(names) != food.sizes["prey"]:
        raise ValueError(
            "the diet needs the names of all prey, in the order of the run. Select, sort or join "
            "afterwards."
        )
    food, others = _encountered(result, food)
    sources = [*names, *others]
    labels = labels_beside(species, sources)
    food = food.assign_coords(prey=np.array([*species, *labels[: len(names)]], dtype=object))
    return extended(food, "prey", dict(zip(labels[len(names) :], others.values(), strict=True)))


def needs(result: xr.Dataset) -> list[str]:
    if has_schools(result):
        return ["predation__diet"]
    names, external = (
        ["preference__diet", *group_variables(result, "extra_food")],
        _has_external_food(result),
    )
    if external and _follows_formulas(result, TABLE in Record(result).outputs):
        return [*names, FISH]
    if external or len(names) > 1:
        return [*names, FISH, _VOLUME, *["encounter__rate"] * external]
    return names


def shares(result: xr.Dataset) -> xr.DataArray:
    food = saved(result, "predation__diet") if has_schools(result) else by_prey(result)
    return named(ratio(food, food.sum("prey", skipna=False)), "diet", "1", "share of the diet")
