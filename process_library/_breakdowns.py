"""The outputs that split a rate into parts, and what those parts must add up to."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Breakdown(NamedTuple):
    total: str  # a shared variable
    beside: str  # a shared variable of the process that has the output
    output: str
    # From the rates, as `kit.after_initialize` gets them, and the process that gives the total:
    # the totals, and the parts along a last dim.
    sides: Callable[[Any, Any], tuple[list[Any], Any]]
    advice: str  # for when they differ
    as_shares: bool = False  # users see only each part's share


def _in_own_classes(rates: Any, spectra: Any) -> Any:
    first, stop = rates.value("first_class"), rates.value("stop_class")
    index = np.arange(spectra.shape[1])
    return np.where((index >= first[:, None]) & (index < stop[:, None]), spectra, 0.0)


def _biomass_change(rates: Any, balance: Any) -> tuple[list[Any], Any]:
    """Explicit solvers use the change, and implicit ones the source and the loss."""
    value, n = rates.value, rates.value("abundance")
    grown = np.roll(_in_own_classes(rates, value("rising") * n), 1, axis=1)
    grown[np.arange(len(n)), value("first_class")] = 0.0
    implicit = value("source") + value("blend_weight") * grown - value("loss") * n
    totals = [_in_own_classes(rates, x) @ value("mass") for x in (value("change"), implicit)]
    return totals, balance.budget


def _available_food(rates: Any, preference: Any) -> tuple[list[Any], Any]:
    return [_in_own_classes(rates, rates.value("food"))], preference.diet


def _encountered_food(rates: Any, encounter: Any) -> tuple[list[Any], Any]:
    """Only a surplus is food of another kind. With external food, `diet()` counts it as that."""
    found = rates.value("search_volume") * rates.value("food")
    known = _in_own_classes(rates, sum((term for _, term in rates.terms("extra_food")), found))
    total = np.maximum(_in_own_classes(rates, rates.value("encounter")), known)
    return [known if np.any(getattr(encounter, "external", 0)) else total], known[..., None]


_MISSED_FLUX = "mass_budget() misses a flux. Give that as a kit.term of 'mortality' or 'arrivals'."
_MISSED_FOOD = (
    "diet() does not show what was eaten. Give a kit.term of 'availability_factor' or 'extra_food'."
)
BREAKDOWNS = (
    Breakdown("change", "change", "budget", _biomass_change, _MISSED_FLUX),
    Breakdown("food", "food", "diet", _available_food, _MISSED_FOOD, as_shares=True),
    Breakdown("encounter", "food", "diet", _encountered_food, _MISSED_FOOD, as_shares=True),
)
