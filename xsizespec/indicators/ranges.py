"""Ranges of size, given as masses or as lengths, and the part of each class that lies in one."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from process_library.kit._masses import is_above, is_at_least, is_at_most, share_above
from xsizespec.engine.api import SPAN
from xsizespec.indicators.lengths import length_weight

Limit = float | None


class Range(NamedTuple):
    """A range in grams. A limit that was given as a length is a Variable, by species and member."""

    low: Any = None
    high: Any = None

    @property
    def is_plain(self) -> bool:
        return not any(isinstance(limit, xr.Variable) for limit in self)

    @property
    def ends(self) -> tuple[Any, Any]:
        return 0.0 if self.low is None else self.low, np.inf if self.high is None else self.high


class Limits(NamedTuple):
    """The ends of a range of sizes, as the user gave them."""

    min_mass: Limit = None
    max_mass: Limit = None
    min_length: Limit = None
    max_length: Limit = None

    def in_grams(self, result: xr.Dataset, of_fish: bool = True) -> Range:
        masses, lengths = self[:2], self[2:]
        if all(length is None for length in lengths):
            return Range(*masses)
        for end, mass, length in zip(("min", "max"), masses, lengths, strict=True):
            if length is not None and mass is not None:
                raise ValueError(f"give {end}_mass or {end}_length, not both")
            if length is not None and not (isinstance(length, Real) and length >= 0):
                raise ValueError(f"{end}_length must be one length in cm, not {length!r}")
        if None not in lengths and self.min_length > self.max_length:  # type: ignore[operator]
            raise ValueError(
                f"min_length ({self.min_length}) is above max_length ({self.max_length})"
            )
        a, b = (getattr(x, "variable", x) for x in length_weight(result, of_fish))
        a = a.to_base_variable() if isinstance(a, xr.Variable) else a
        pairs = zip(masses, lengths, strict=True)
        return Range(*(mass if cm is None else a * float(cm) ** b for mass, cm in pairs))


def _mass(values: xr.DataArray) -> xr.Variable:
    return values["size"].variable.to_base_variable()


def _checked(share: xr.Variable, sizes: Range) -> xr.Variable:
    """Refuse impossible limits. Those that are still lazy are not read for this."""
    if not share.chunks and (share == 0).all():
        low, high = np.min(sizes.ends[0]), np.max(sizes.ends[1])
        raise ValueError(f"no part of the grid lies between {float(low):g} and {float(high):g} g")
    return share


def is_inside(values: xr.DataArray, sizes: Range) -> xr.Variable:
    """Whether each class's mass is in a range, ends included."""
    mass, (low, high) = _mass(values), sizes.ends
    return is_at_least(mass, low) & is_at_most(mass, high)


def within(values: xr.DataArray, sizes: Range) -> xr.DataArray:
    """The classes in a range. The others are dropped, or are zero if it differs by species."""
    if sizes.low is None and sizes.high is None:
        return values
    mass, (low, high), inside = _mass(values), sizes.ends, is_inside(values, sizes)
    if not sizes.is_plain:
        return values * _checked(inside.where(low + high >= 0), sizes)  # NaN if a member failed
    if not (classes := np.flatnonzero(inside)).size:
        raise ValueError(
            f"no class lies between {low:g} and {high:g} g; they run from {mass.values.min():.3g} "
            f"to {mass.values.max():.3g} g"
        )
    adjoin = classes[-1] - classes[0] < len(classes)  # then a slice spares a copy
    return values.isel(size=slice(classes[0], classes[-1] + 1) if adjoin else classes)


def in_range(numbers: xr.DataArray, sizes: Range) -> xr.DataArray:
    """The individuals in a range. On an averaged grid that includes a share of the end classes."""
    if SPAN not in numbers.coords or (sizes.low is None and sizes.high is None):
        return within(numbers, sizes)
    low, high = (_share_above(numbers, end) for end in sizes.ends)
    return numbers * _checked((low - high).clip(min=0), sizes)


def _share_above(values: xr.DataArray, mass: Any) -> xr.Variable:
    """How much of each class is heavier than a mass."""
    if SPAN not in values.coords:
        return is_above(_mass(values), mass)
    return share_above(_mass(values), mass, values[SPAN].variable.to_base_variable())


def above(values: xr.DataArray, threshold: float, sizes: Range) -> xr.DataArray:
    """The part of what `in_range` has left that is heavier than a threshold."""
    if SPAN not in values.coords:
        return values * _share_above(values, threshold)
    low, high = sizes.ends
    beyond = _share_above(values, high)
    left, large = (_share_above(values, mass) - beyond for mass in (low, threshold))
    return values * (large / left.where(left > 0, 1)).clip(0, 1)
