"""Refuses a sweep or a clock that is far beyond any real one, before memory is spent on it."""

from collections.abc import Iterator, Mapping, Sized
from itertools import islice
from math import prod
from typing import Any

import xarray as xr

MOST_VALUES = 10**7  # in one list
MOST_MEMBERS = 10**8


def bounded(values: Any, what: str) -> Any:
    """Read values into a list, and refuse too many. An iterator may be endless."""
    if isinstance(values, Iterator):
        values = list(islice(values, MOST_VALUES + 1))
    if isinstance(values, Sized) and not isinstance(values, xr.DataArray | xr.Variable):
        try:
            too_many = getattr(values, "ndim", 1) and len(values) > MOST_VALUES
        except OverflowError:
            too_many = True
        if too_many:
            raise ValueError(f"{what} has more than the limit of {MOST_VALUES:,} values")
    return values


def check_members(sizes: Mapping[Any, int]) -> None:
    if (members := prod(sizes.values())) > MOST_MEMBERS:
        raise ValueError(
            f"the sweep has {members:.3g} members, and the limit is {MOST_MEMBERS:,}. Its lists "
            f"cross, with the sizes {dict(sizes)}; inputs that share a dimension are paired."
        )
