"""The colours of every plot. People with any common colour blindness can tell them apart."""

from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from xsizespec.plots.words import is_numeric

# Okabe and Ito's, with Tol's wine for their yellow, which is too pale for a line.
BLUE, RED, GREY, PLANKTON = "#0072B2", "#D55E00", "#999999", "#009E73"
COLOURS = (BLUE, "#E69F00", "#CC79A7", "#56B4E9", RED, "#000000", "#882255", GREY)
DASHES = ("-", "--", ":", "-.")
MARKERS = dict(zip(DASHES, "os^D", strict=True))  # in place of the dashes, for points
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
_CAUSES = ["predation", "background", "starvation", "old_age", "fishing"]

Style = tuple[Any, Any]  # a colour and a dash


class Styles(NamedTuple):
    each: list[Style]
    scale: ScalarMappable | None = None  # where they are too many for a legend


def nth(place: int) -> Style:
    turn, colour = divmod(place, len(COLOURS))
    return COLOURS[colour], DASHES[turn % len(DASHES)]


def _named(labels: xr.DataArray, known: list[Any]) -> list[Style]:
    """Style each label by its place among those that are known; any others follow."""
    names = np.atleast_1d(labels.values).tolist()
    special = {"plankton": (PLANKTON, "-")} if labels.name in ("species", "prey") else {}
    order = [name for name in dict.fromkeys([*known, *names]) if name not in special]
    if len(order) > len(COLOURS) * len(DASHES):  # two would look the same
        order = [name for name in names if name not in special]
    return [special.get(name) or nth(order.index(name)) for name in names]


def _ordered(labels: xr.DataArray, cmap: Any) -> Styles:
    colours = mpl.colormaps.get_cmap(cmap or SEQUENTIAL)
    if cmap is None:  # its palest yellows vanish on white
        colours = ListedColormap(colours(np.linspace(0, 0.88, 256)))
    numbers = np.atleast_1d(labels.values) if is_numeric(labels) else np.arange(labels.size)
    if labels.size <= len(COLOURS):
        ranks = np.unique(numbers, return_inverse=True)[1]
        return Styles([(colours(rank / max(ranks.max(), 1)), "-") for rank in ranks])
    low, high = float(np.nanmin(numbers)), float(np.nanmax(numbers))
    is_geometric = low > 0 and high > 30 * low and np.median(numbers) < (low + high) / 4
    scale = ScalarMappable((LogNorm if is_geometric else Normalize)(low, high), colours)
    return Styles([(tuple(colour), "-") for colour in scale.to_rgba(numbers)], scale)


def styles(labels: xr.DataArray, species: list[Any], cmap: Any = None) -> Styles:
    """A colour and a dash for each label. `species` are all those of the model."""
    known = {"species": species, "prey": species, "cause": _CAUSES}.get(str(labels.name))
    is_ordered = known is None and (is_numeric(labels) or labels.name == "time")
    if cmap is not None or is_ordered:
        return _ordered(labels, cmap)
    others = np.flatnonzero(
        [label != "plankton" for label in np.atleast_1d(labels.values).tolist()]
    )
    if len(others) <= len(COLOURS) * len(DASHES):
        return Styles(_named(labels, known or []))
    each, scale = _ordered(labels[others], None)
    found = dict(zip(others.tolist(), each, strict=True))
    return Styles([found.get(i, (PLANKTON, "--")) for i in range(labels.size)], scale)
