"""How indicators are drawn: lines and meshes, with panels, colours and ranges chosen for them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from cycler import cycler
from matplotlib.colors import LogNorm
from matplotlib.ticker import ScalarFormatter

from xsizespec.engine.inputs.calendars import is_dated

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
_COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999999"]
_DISTINCT = cycler(linestyle=["-", "--", ":", "-."]) * cycler(color=_COLOURS)
_HUE_FIRST = {"cause": 0, "prey": 0, "species": 1}
_MOST_PANELS, _MOST_LINES = 24, 32
DECADES = 8  # below the highest value that a log range covers


def last(data: Any, *kept: str | None) -> Any:
    return data if "time" in kept else data.isel(time=-1, missing_dims="ignore")


def _arranged(
    data: xr.DataArray, axes: list[str], ax: Any, roles: dict[str, Any]
) -> tuple[xr.DataArray, dict[str, Any]]:
    """Give each remaining dimension one of the roles (hue, col, row) that the user left open."""
    for role, dim in roles.items():
        if dim is not None and dim not in data.dims:
            raise ValueError(f"{role}={dim!r} is not one of the dimensions {data.dims}")
    spare = [dim for dim in data.dims if dim not in (*axes, *roles.values())]
    data = data.squeeze([dim for dim in spare if data.sizes[dim] == 1], drop=True)
    spare = sorted(
        (dim for dim in spare if dim in data.dims), key=lambda dim: _HUE_FIRST.get(str(dim), 2)
    )
    for role in roles:
        if roles[role] is None and spare and (ax is None or role == "hue"):
            roles[role] = spare.pop(0)
    roles = {role: dim for role, dim in roles.items() if dim is not None}
    panels = np.prod([data.sizes[dim] for role, dim in roles.items() if role != "hue"])
    if spare or panels > _MOST_PANELS:
        raise ValueError(
            f"too much to draw{'' if ax is None else ' on one ax'}: select from {dict(data.sizes)} "
            "first"
        )
    if "col" in roles and "row" not in roles and panels > 4:
        roles["col_wrap"] = 4 if panels != 6 else 3
    data = data.reset_coords(drop=True).compute()
    for dim in data.dims:
        if dim in data.coords and dim not in axes:
            # Legends and titles would otherwise show whole descriptions.
            data = data.assign_coords({dim: data[dim].drop_attrs()})
    if "time" in data.coords and data["time"].dtype == object and is_dated(data["time"]):
        data = data.assign_coords(time=_drawable(data["time"], "time" in axes))
    return data, roles


def _drawable(dates: xr.DataArray, on_axis: bool) -> Any:
    """Matplotlib knows the dates of one calendar only, so others become years, or text."""
    if on_axis:
        return "time", dates.dt.decimal_year.values, {"long_name": "year"}
    return [str(date).removesuffix(" 00:00:00") for date in dates.values]


def _styles(data: xr.DataArray, hue: str | None) -> Any:
    count = data.sizes.get(hue, 1)
    if count > len(_COLOURS) and data[hue].dtype.kind in "fiu":
        return cycler(color=plt.get_cmap("viridis")(np.linspace(0, 0.9, count)))
    return _DISTINCT


@contextmanager
def _styled(styles: Any) -> Iterator[None]:
    # Not plt.rc_context: a notebook's first figure turns interactive mode on, and undoing that
    # would hide every later figure.
    new = {"axes.prop_cycle": styles, "legend.fontsize": "small", "legend.title_fontsize": "small"}
    settings: Any = plt.rcParams
    old = {key: settings[key] for key in new}
    settings.update(new)
    try:
        yield
    finally:
        settings.update(old)


def _with_whole_years(drawn: Any, x: str) -> Any:
    """Label a short run 2000.5, and not 0.5 with +2e3 in the corner."""
    first = drawn[0] if isinstance(drawn, list) and drawn else drawn
    for ax in np.ravel(first.axs if hasattr(first, "axs") else first.axes) if x == "time" else ():
        if isinstance(formatter := ax.xaxis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
    return drawn


def log_range(
    data: xr.DataArray, importance: xr.DataArray | None = None
) -> tuple[float, float] | None:
    """Limits that span the values that matter, and let dying ones run off the bottom."""
    importance = data if importance is None else importance
    kept = data.where((importance > importance.max() * 10.0**-DECADES) & (data > 0))
    return (float(kept.min()) / 2, float(kept.max()) * 2) if kept.notnull().any() else None


def lines(
    data: xr.DataArray,
    x: str,
    ax: Any,
    hue: str | None,
    col: str | None,
    options: dict[str, Any],
    **defaults: Any,
) -> Any:
    """As xarray's line plot, which also takes `options`."""
    options = defaults | options
    data, roles = _arranged(
        data, [x], ax, {"hue": hue, "col": col, "row": options.pop("row", None)}
    )
    flat = options.pop("flatten", 1.0)
    if options.get("yscale") == "log":
        limits = log_range(data, data * flat)
        data = data.where(data > 0)
        options = {"ylim": limits} | options | ({} if limits else {"yscale": "linear"})
    if (
        x in ("size", "length")
        and (filled := data[x][data.notnull().any([d for d in data.dims if d != x])]).size
    ):
        data = data.sel({x: slice(filled[0], filled[-1])})
    options.setdefault("add_legend", data.sizes.get(roles.get("hue"), 1) <= _MOST_LINES)
    styles = _styles(data, roles.get("hue"))
    with _styled(styles):
        if roles.keys() & {"col", "row"} and ax is None:
            return _with_whole_years(data.plot.line(x=x, **(roles | options)), x)
        ax = ax or plt.subplots(layout="constrained")[1]
        if not ax.lines:
            ax.set_prop_cycle(styles)
        return _with_whole_years(data.plot.line(x=x, ax=ax, **(roles | options)), x)


def mesh(
    data: xr.DataArray,
    x: str,
    y: str,
    ax: Any,
    col: str | None,
    options: dict[str, Any],
    *,
    decades: int,
    **defaults: Any,
) -> Any:
    """As xarray's pcolormesh, in log colours that go `decades` below the highest value."""
    options = defaults | options
    data, roles = _arranged(data, [x, y], ax, {"col": col, "row": options.pop("row", None)})
    data = data.where(data > 0)
    if data.notnull().any() and not options.keys() & {"norm", "vmin", "vmax"}:
        options["norm"] = LogNorm(
            max(float(data.min()), float(data.max()) * 10.0**-decades), float(data.max())
        )
    if not roles:
        options["ax"] = ax or plt.subplots(layout="constrained")[1]
    return _with_whole_years(data.plot.pcolormesh(x=x, y=y, **(roles | options)), x)
