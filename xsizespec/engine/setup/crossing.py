"""Pairs the cells of maps: finds one axis under two names, or with its labels in two orders."""

import re
from collections.abc import Container, Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from process_library.kit._exchange import DESTINATION
from xsizespec._messages import warn_user

# For each axis of a map: its names, its CF units, and the names of an index that runs along it.
_AXES = {
    "latitude": (
        r"(nav_|geo_?|[gnrtuxy])?lat(itude)?s?(_\w+|\d+)?",
        "n",
        r"n?[yj]|y[thu](_ocean)?",
    ),
    "longitude": (
        r"(nav_|geo_?|[gnrtux])?lon(g|gitude)?s?(_(?!term)\w+|\d+)?",
        "e",
        r"n?[xi]|x[thu](_ocean)?",
    ),
}
# Factors of an experiment share such labels by design.
_LEVELS = {"none", "low", "mid", "medium", "high", "min", "max", "base", "on", "off", "yes", "no"}


def _axis(key: Any, attrs: Mapping[Any, Any]) -> str | None:
    for axis, (names, direction, _) in _AXES.items():
        if (
            re.fullmatch(names, str(key).lower())
            or attrs.get("standard_name") == axis
            or re.fullmatch(rf"degrees?_?{direction}(orth|ast)?", str(attrs.get("units")).lower())
        ):
            return axis
    return None


class _Dimension:
    def __init__(self, dim: str, name: str, array: xr.DataArray) -> None:
        coords = array.coords.variables
        self.dim, self.name, self.array, self.coord = dim, name, array, coords.get(dim)
        self.attrs = {} if self.coord is None else self.coord.attrs
        self.axis = _axis(dim, self.attrs)
        indexed = {a for a, (*_, index) in _AXES.items() if re.fullmatch(index, dim.lower())}
        placed = {_axis(key, c.attrs) for key, c in coords.items() if dim in c.dims}
        self.likely_axes = ({self.axis} | (indexed or placed)) - {None}

    @property
    def telling_labels(self) -> np.ndarray | None:
        """Its labels, unless they only count, rank, or repeat the values that are swept."""
        if self.coord is None or self.coord.size < 2:
            return None
        labels = self.coord.values
        if labels.dtype.kind not in "fiu":
            words = np.sort(labels.astype(str))
            return None if {word.lower() for word in words} <= _LEVELS else words
        counts = labels[0] in (0, 1) and (np.diff(labels) == 1).all()
        own = self.array.ndim == 1 and not self.array.chunks and (self.array.values == labels).all()
        return None if counts or own else np.sort(labels)


def _why_same_axis(one: _Dimension, other: _Dimension) -> str | None:
    if shared := one.likely_axes & other.likely_axes:
        return f"both seem to follow {min(map(str, shared))}"
    if one.likely_axes and other.likely_axes:
        return None  # a square map has the same labels both ways
    if len({d.dim.lower().replace("_", "").removesuffix("s") for d in (one, other)}) == 1:
        return "their names are nearly the same"
    for key in ("standard_name", "axis"):
        if key in one.attrs and one.attrs[key] == other.attrs.get(key):
            return f"both have the {key} {one.attrs[key]!r}"
    first, second = one.telling_labels, other.telling_labels
    if first is None or second is None or first.shape != second.shape:
        return None
    numeric = first.dtype.kind in "fiu" and second.dtype.kind in "fiu"
    same = np.allclose(first, second, 1e-6, 0) if numeric else first.tolist() == second.tolist()
    return "they have the same labels" if same else None


def check_crossing(arrays: Mapping[str, xr.DataArray]) -> None:
    """Refuse two spellings of one dimension, which would cross where they were meant to pair."""
    shapes = {name: array.dims for name, array in arrays.items() if array.ndim}
    # A dimension named after its input comes from a list, which is meant to cross.
    owners = {str(d): name for name, dims in shapes.items() for d in dims if "__" not in str(d)}
    for dim in ("time", "species", "size", DESTINATION):
        owners.pop(dim, None)
    if len(set(owners.values())) < 2:
        return
    doubts = []
    for one, other in combinations([_Dimension(d, n, arrays[n]) for d, n in owners.items()], 2):
        if any(one.dim in dims and other.dim in dims for dims in shapes.values()):
            continue
        crossed = (
            f"{one.name} lies along {one.dim!r} and {other.name} along {other.dim!r}, so every "
            "cell of one would be run with every cell of the other"
        )
        several = min(d.array.sizes[d.dim] for d in (one, other)) > 1
        if one.axis and one.axis == other.axis and several:
            raise ValueError(f"{crossed}. Give them one name.")
        if likeness := _why_same_axis(one, other):
            doubts.append(f"{crossed}, though {likeness}. To pair them, give them one name.")
    if doubts:
        warn_user(doubts[0])


def in_one_order(
    arrays: Mapping[str, xr.DataArray], leaders: Iterable[xr.DataArray], own: Container[str]
) -> dict[str, xr.DataArray]:
    """Reorder arrays that have the same labels in another order, to follow the first."""
    orders = {dim: index for array in leaders for dim, index in array.indexes.items()}
    ordered = {}
    for name, array in arrays.items():
        for dim in array.dims:
            if dim == "time" or dim in own or dim not in array.xindexes:
                continue
            index = array.indexes[dim]
            first = orders.setdefault(dim, index)
            comparable = len(index) == len(first) and index.is_unique and first.is_unique
            if comparable and not index.equals(first):
                rows = index.get_indexer(first)
                if (rows >= 0).all():
                    # A slice leaves the chunks of a lazy map as they are.
                    flipped = (np.diff(rows) == -1).all()
                    array = array.isel({dim: slice(None, None, -1) if flipped else rows})
        ordered[name] = array
    return ordered
