"""The mass budget: the terms that add up to each species' change in biomass."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from process_library._numerics.budget import TERMS
from xsizespec.engine.api import Record
from xsizespec.indicators.reading import (
    amount_units,
    causes,
    extended,
    group_variables,
    labels_beside,
    named,
    require_role,
    require_whole_grid,
    saved,
    saved_beside,
)


def _zeros(like: xr.DataArray) -> xr.DataArray:
    """Make zeros by species, with NaN where a member failed."""
    return 0 * abs(like)


def _flows_of(result: xr.Dataset, name: str) -> dict[str, Any]:
    flows = Record(result).fact_or("flows", {})
    return {
        flow: route for flow, route in flows.items() if name in (route["source"], route["target"])
    }


def _in_grams(result: xr.Dataset, name: str, change: xr.DataArray) -> xr.DataArray:
    return (
        change if saved(result, name).attrs["units"].split()[0] == "g" else change * result["size"]
    )


def _flowing_in(result: xr.Dataset, name: str, budget: xr.DataArray) -> Iterator[xr.DataArray]:
    """The grams a year that each flow brings to a state, or takes from it, cell by cell."""
    for flow, route in _flows_of(result, name).items():
        source, target, along = route["source"], route["target"], route["along"]
        moved = saved_beside(result, flow, budget) * saved_beside(result, source, budget)
        for stop in route["stops"]:
            classes = xr.DataArray(np.arange(result.sizes["size"]), dims="size")
            moved = moved * (classes < saved_beside(result, stop, budget))
        if along:
            step = -1 if route["backwards"] else 1
            last = moved.isel({along: [-1 if step > 0 else 0]})
            if name == source:
                leaving = moved - last.reindex_like(moved, fill_value=0.0) * (source == target)
                yield _in_grams(result, name, moved.shift({along: step}, 0.0) - leaving)
            else:
                yield _in_grams(result, source, last)
        else:
            yield _in_grams(result, source, moved if name == target else -moved)


def _stored(result: xr.Dataset, name: str, budget: xr.DataArray) -> xr.DataArray:
    """The grams a year that a state gains in all."""
    facts = Record(result).states[name]
    change: Any = sum(saved_beside(result, term, budget) for term in facts["changes"])
    for rate in facts["loss_rates"]:
        change = change - saved_beside(result, rate, budget) * saved_beside(result, name, budget)
    total: Any = 0
    declared = [_in_grams(result, name, change)] if facts["changes"] or facts["loss_rates"] else []
    for grams in (*declared, *_flowing_in(result, name, budget)):
        if "size" in grams.dims or "size" in grams.coords:
            require_whole_grid(result, f"the mass budget of {name}")
        own_dims = [dim for dim in grams.dims if dim == "species" or dim not in budget.dims]
        total = total + grams.sum(own_dims, skipna=False)
    return total


def mass_budget_needs(result: xr.Dataset) -> list[str]:
    states = Record(result).states
    holders = [name for name in states if states[name]["holds_mass"]]
    sources = (route["source"] for name in holders for route in _flows_of(result, name).values())
    return ["balance__budget", *dict.fromkeys([*holders, *sources])]


def _with_label_free(labels: np.ndarray, label: str, deaths: list[str]) -> np.ndarray:
    """Give its whole name to a cause of death whose process has this label as its key."""
    whole = next((name for name in deaths if name.startswith(f"{label}__")), label)
    return np.where(labels == label, whole, labels)


def mass_budget(result: xr.Dataset) -> xr.DataArray:
    require_role(result, "balance", "the mass budget")
    Record(result).require_one_model()
    terms = saved(result, "balance__budget").rename(budget_term="term")
    deaths = group_variables(result, "mortality")
    labels = np.array([*TERMS, *causes(deaths)], dtype=object)
    if Record(result).fact_or("groups", {}).get("arrivals"):
        labels = np.append(_with_label_free(labels, "arrivals", deaths), "arrivals")
    budget = terms.assign_coords(term=labels)
    if holders := [name for name, facts in Record(result).states.items() if facts["holds_mass"]]:
        budget = extended(
            budget.assign_coords(term=_with_label_free(labels, "stored", deaths)),
            "term",
            {"stored": _zeros(budget.isel(term=0, drop=True))},
        )
        if "species" in budget.dims:
            keys = labels_beside(budget["species"].values, holders)
            gains = [_stored(result, name, terms) for name in holders]
            rows = {
                label: gain.where(budget["term"] == "stored", _zeros(gain))
                for label, gain in zip(keys, gains, strict=True)
            }
            budget = extended(budget, "species", rows)
    return named(budget, "mass_budget", amount_units(result, "g yr-1"), "change in biomass")
