"""The mass budget: the terms that add up to each species' change in biomass."""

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


def _stored(result: xr.Dataset, name: str, budget: xr.DataArray) -> xr.DataArray:
    """The grams a year that a state gains in all."""
    facts = Record(result).states[name]
    change: Any = sum(saved_beside(result, term, budget) for term in facts["changes"])
    for rate in facts["loss_rates"]:
        change = change - saved_beside(result, rate, budget) * saved_beside(result, name, budget)
    if saved(result, name).attrs["units"].split()[0] != "g":
        change = change * result["size"]
    if "size" in change.dims or "size" in change.coords:
        require_whole_grid(result, f"the mass budget of {name}")
    own_dims = [dim for dim in change.dims if dim == "species" or dim not in budget.dims]
    return change.sum(own_dims, skipna=False)


def mass_budget_needs(result: xr.Dataset) -> list[str]:
    states = Record(result).states
    return ["balance__budget", *(name for name in states if states[name]["holds_mass"])]


def mass_budget(result: xr.Dataset) -> xr.DataArray:
    require_role(result, "balance", "the mass budget")
    Record(result).require_one_model()
    terms = saved(result, "balance__budget").rename(budget_term="term")
    deaths = group_variables(result, "mortality")
    budget = terms.assign_coords(term=np.array([*TERMS, *causes(deaths)], dtype=object))
    if holders := [name for name, facts in Record(result).states.items() if facts["holds_mass"]]:
        labels = budget["term"].values.copy()
        if "stored" in labels:
            labels[labels == "stored"] = next(n for n in deaths if n.startswith("stored__"))
        budget = extended(
            budget.assign_coords(term=labels),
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
