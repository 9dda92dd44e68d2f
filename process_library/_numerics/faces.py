"""Finds which cells of a map are neighbours, how far apart they are, and their borders."""

import re
from typing import Any, NamedTuple

import numpy as np

from process_library.kit._loops import Array

_RADIUS = 6371.0  # km
_UNITS = r"(k|kilo)?(m|metres?|meters?)"


class Faces(NamedTuple):
    """The borders across one axis. The other arrays have a value for each."""

    ends: Array  # the numbers of the two cells at sea, the lower first
    distance: Array  # km from the first to the second, negative if that is against the axis
    openness: Array  # km-1, for each end: the border's length over the cell's area


def _kind(coord: Any) -> str:
    name, units = str(coord.name).lower(), str(coord.attrs.get("units")).lower()
    for kind, word, way in [
        ("lat", "lat(itude)?", "n(orth)?"),
        ("lon", "lon(g|gitude)?", "e(ast)?"),
    ]:
        if re.fullmatch(f"(nav_|geo_?)?{word}s?", name) or re.fullmatch(f"degrees?_?{way}", units):
            return kind
    return ""


def _axis(cells: Any, dim: Any) -> str:
    """Whether a dim is "x" or "y", or "" if nothing tells."""
    attrs = cells[dim].attrs
    for text in (attrs.get("axis"), attrs.get("standard_name"), dim):
        for axis, way in ("x", "east"), ("y", "north"):
            if {axis, way, f"{way}ing"} & {*re.split(r"[\W_]", str(text).lower())}:
                return axis
    return {"lon": "x", "lat": "y"}.get(_kind(cells[dim]), "")


def knows_x(cells: Any) -> bool:
    """A line lies along x, unless it is known to be y."""
    return cells.ndim == 1 or len({_axis(cells, dim) for dim in cells.dims}) == 2


def _centres(cells: Any, dim: str) -> Array:
    """Positions along a dim, in radians or in km."""
    if dim not in cells.coords or cells[dim].dtype.kind not in "fiu":
        raise ValueError(
            f"the cells need positions along {dim!r}: degrees for lat and lon, or else km. Between "
            "named patches, use movement.Network"
        )
    values, units = cells[dim].values.astype(float), cells[dim].attrs.get("units", "km")
    if _kind(cells[dim]):
        values = np.unwrap(np.radians(values)) if _kind(cells[dim]) == "lon" else np.radians(values)
    elif found := re.fullmatch(_UNITS, str(units)):
        values = values if found[1] else values / 1e3
    else:
        raise ValueError(f"the cells' {dim!r} must be in km or m, not in {units}")
    if not ((np.diff(values) > 0).all() or (np.diff(values) < 0).all()):
        advice = ". Order it from west to east, as in 355, 0, 5" * (_kind(cells[dim]) == "lon")
        raise ValueError(f"the cells' {dim!r} must rise or fall throughout{advice}")
    return values


def _edges(centres: Array) -> Array:
    if len(centres) == 1:
        return centres + np.array([-1e-6, 1e-6])  # its width cancels
    middles = (centres[1:] + centres[:-1]) / 2
    return np.array([2 * centres[0] - middles[0], *middles, 2 * centres[-1] - middles[-1]])


def _as_map(cells: Any) -> tuple[Any, str, str]:
    """Give the cells two dims. Returns them, with the names of the y and the x."""
    kinds = {_kind(coord): name for name, coord in cells.coords.items() if _kind(coord)}
    if cells.ndim > 2 or any(cells[n].dims not in [(), (n,)] for n in kinds.values()):
        raise ValueError("the cells must lie on a regular grid, along lat and lon or along x and y")
    if {*kinds.values()} & {*cells.dims}:
        y, x = kinds.get("lat", "lat"), kinds.get("lon", "lon")
        if y not in cells.coords or not {*cells.dims} <= {y, x}:
            raise ValueError("the cells need a lat, and no other dims than lat and lon")
    else:
        dims = sorted(cells.dims, key=lambda dim: ["y", "", "x"].index(_axis(cells, dim)))
        if len(dims) == 1:
            dims = [*dims, "_across"] if _axis(cells, dims[0]) == "y" else ["_across", *dims]
        y, x = dims
    for dim in {y, x} - {*cells.dims}:
        cells = cells.expand_dims(dim if dim in cells.coords else {dim: [0.0]})
    return cells, y, x


def faces_of(cells: Any) -> list[Faces]:
    """Find the borders across x and across y, of labelled areas with NaN on land.

    A cell with less than its place on the grid has borders that are shorter in proportion.
    """
    cells, y_dim, x_dim = _as_map(cells)
    counted = np.where(cells.notnull(), cells.notnull().values.cumsum().reshape(cells.shape), 0)
    numbers, area = (
        x.transpose(y_dim, x_dim).values for x in (cells.copy(data=counted - 1), cells)
    )
    y, x = _centres(cells, y_dim), _centres(cells, x_dim)
    y_edges, widths, dx = _edges(y), np.abs(np.diff(_edges(x))), np.diff(x)
    scale, along, at_edges, tall = 1.0, np.ones(len(y)), np.ones(len(y) + 1), np.diff(y_edges)
    if is_sphere := bool(_kind(cells[y_dim])):
        y_edges = np.clip(y_edges, -np.pi / 2, np.pi / 2)
        scale, along, at_edges, tall = _RADIUS, np.cos(y), np.cos(y_edges), np.diff(np.sin(y_edges))
        if (along < 1e-9).any() or np.abs(y).max() > np.pi / 2:
            raise ValueError("the cells' latitudes must lie between the poles")
    is_ring = is_sphere and len(x) > 1 and abs(widths.sum() - 2 * np.pi) < 0.1 * widths.min()
    if is_sphere and widths.sum() > 2 * np.pi + 0.1 * widths.min():
        raise ValueError("the cells' longitudes go more than once round the globe")
    whole = scale**2 * np.abs(tall)[:, None] * widths
    filled = area / whole

    def borders(a: Any, b: Any, length: Array, distance: Array) -> Faces:
        ends = np.stack([numbers[a], numbers[b]], -1)
        length = scale * length * np.minimum(filled[a], filled[b])
        openness = np.stack([length / area[a], length / area[b]], -1)
        is_open, is_turned = (ends >= 0).all(-1), ends[..., 0] > ends[..., 1]
        distance = scale * distance * np.where(is_turned, -1.0, 1.0)
        openness = np.where(is_turned[..., None], openness[..., ::-1], openness)
        return Faces(np.sort(ends)[is_open], distance[is_open], openness[is_open])

    dx = np.append(dx, np.sign(dx[0]) * 2 * np.pi - dx.sum()) if is_ring else dx
    west, heights = np.arange(len(dx)), np.abs(np.diff(y_edges))[:, None]
    return [
        borders(np.s_[:, west], np.s_[:, (west + 1) % len(x)], heights, along[:, None] * dx),
        borders(np.s_[:-1], np.s_[1:], at_edges[1:-1, None] * widths, np.diff(y)[:, None]),
    ]
