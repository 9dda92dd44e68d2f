"""What a plot shows: an indicator at the right times, relative to any baseline, in its panels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsizespec.cf.calendars import is_dated
from xsizespec.indicators.selections import latest
from xsizespec.plots import baselines, members
from xsizespec.plots.words import Words, literal
from xsizespec.plots.words import values as texts

_HUE_FIRST = {"cause": 0, "prey": 0, "species": 1}
_MOST_PANELS = 30


@dataclass
class Content:
    values: xr.DataArray  # with a band, the median
    amounts: xr.DataArray  # the values before any division, which tell where a ratio matters
    axes: list[str]  # the dimensions along x and, for a mesh, y
    roles: dict[str, Any]  # the dimensions of the hue, the columns and the rows
    words: Words
    notes: list[str]
    baseline: str | None = None  # its name
    edges: tuple[xr.DataArray, ...] = ()  # of the band

    def shown(self, dim: str) -> str:
        """The coordinate on the axis of a dimension."""
        return "length" if dim == "size" and "length" in self.values.coords else dim


def _horizontal_dim(data: xr.DataArray, taken: list[Any]) -> str:
    """Choose the dim to draw along: time, or a sweep for a steady state, which has no time."""
    others = [str(dim) for dim in data.dims if dim not in ("species", "gear", *taken)]
    if not others:
        raise ValueError("there is neither time nor a sweep to draw along")
    return "time" if "time" in others else others[0]


def _filled(sizes: dict[Any, int], roles: dict[str, Any], one_ax: bool) -> dict[str, Any] | None:
    """Give each dimension one of the roles (hue, col, row) that the user left open."""
    spare = [dim for dim, size in sizes.items() if dim not in roles.values() and size != 1]
    spare.sort(key=lambda dim: _HUE_FIRST.get(dim, 2))
    roles = dict(roles)
    for role in roles:
        if roles[role] is None and spare and (not one_ax or role == "hue"):
            roles[role] = spare.pop(0)
    roles = {role: dim for role, dim in roles.items() if dim is not None}
    panels = np.prod([sizes[dim] for role, dim in roles.items() if role != "hue"])
    return None if spare or panels > _MOST_PANELS else roles


def _drawable(data: xr.DataArray, axes: list[str]) -> xr.DataArray:
    """Convert names to plain text, and dates to years unless matplotlib knows their calendar."""
    if "time" in axes and data["time"].dtype == object and is_dated(data["time"]):
        return data.assign_coords(
            time=("time", data["time"].dt.decimal_year.values, {"units": "yr"})
        )
    if axes[0] != "time" and data[axes[0]].dtype.kind in "OU":
        names = [literal(name, 14) for name in texts(data[axes[0]])]
        if axes[0] in data.indexes and data.indexes[axes[0]].nlevels > 1:
            data = data.reset_index(axes[0], drop=True)
        return data.assign_coords({axes[0]: names})
    return data


def content(
    result: xr.Dataset,
    of: baselines.Indicator,
    axes: list[str | None],
    roles: dict[str, Any],
    one_ax: bool,
    baseline: Any = None,
    band: Any = None,
    quantiles: Any = (0.05, 0.95),
) -> Content:
    """Prepare an indicator for drawing.

    An axis of None is time or else a sweep, and "size" is whichever size the indicator has.
    """
    words, data, over = Words(result), of(result), members.band_dims(band)
    sizes = [dim for dim in ("size", "length", "age") if dim in data.dims] or ["size"]
    along = [
        _horizontal_dim(data, [*roles.values(), *over])
        if axis is None
        else sizes[0]
        if axis == "size"
        else axis
        for axis in axes
    ]
    for dim in along:
        if dim not in data.dims:
            raise ValueError(f"there is no {dim} to draw along; the dimensions are {data.dims}")
    for role, dim in roles.items():
        if dim is not None and dim not in data.dims:
            raise ValueError(f"{role}={dim!r} is not one of the dimensions {data.dims}")
    members.check(data, over, quantiles, roles | {"the axis": along[0]})
    if "length" in data.coords and (mixed := [dim for dim in over if dim in data["length"].dims]):
        raise ValueError(f"lengths differ along {mixed[0]!r}, so draw that band over mass")
    named = [*along, *over, *roles.values()]
    last = "time" not in named
    base = None if baseline is None else baselines.find(data, result, baseline, of, words, last)
    if last and "time" in data.dims:
        data = data.isel(time=latest(data))
    notes = members.outcomes(result, data)
    if base and len(base.place) == 1:
        # The reference line stands for the baseline's own member.
        ((dim, index),) = base.place.items()
        if dim not in named and data.sizes.get(dim, 1) > 1:
            others = {dim: np.delete(np.arange(data.sizes[dim]), index)}
            data, result = data.isel(others), result.isel(others, missing_dims="ignore")

    left = {dim: size for dim, size in data.sizes.items() if dim not in (*along, *over)}
    if (filled := _filled(left, roles, one_ax)) is None:
        raise ValueError(
            f"too much to draw{' on one ax' * one_ax}: select from {dict(data.sizes)} first"
            + (", or draw a band over some with band=" if "hue" in roles else "")
        )
    values = amounts = data.compute()
    if base:
        values, blanks = baselines.divide(values, base)
        amounts = amounts.copy(data=np.fmax(amounts.variable, base.values.variable).data)
        notes += blanks
    edges: list[xr.DataArray] = []
    if over:
        names = [words.name(data[dim]) for dim in over]
        edges, said = members.band(result, values, along[0], over, quantiles, names)
        values, amounts, notes = edges.pop(1), amounts.max(over), [*said, *notes]
    single = [dim for dim in left if dim not in filled.values()]
    values, amounts, *edges = (
        _drawable(a.squeeze(single), along) for a in (values, amounts, *edges)
    )
    return Content(values, amounts, along, filled, words, notes, base and base.name, tuple(edges))
