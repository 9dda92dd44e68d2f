"""Curves, with their colours, ranges, bands and key."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

from xsizespec.plots import frames, palette
from xsizespec.plots.content import Content
from xsizespec.plots.words import is_numeric, literal, quantity, values

_DECADES = 8  # below the highest amount, at which a class or a species counts as dying
_WIDEST_LINEAR = 4  # a ratio above this gets a log axis


def _values_in_range(content: Content, weights: Any) -> np.ndarray:
    """The values that the range should span. Dying ones may run off the plot."""
    importance = content.amounts * weights
    matters = (importance > importance.max() * 10.0**-_DECADES).variable
    found = np.array([a.variable.where(matters).values for a in (content.values, *content.edges)])
    return found[np.isfinite(found)]


def _scale(content: Content, defaults: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    found = _values_in_range(content, defaults.pop("weights", 1.0))
    if content.baseline:
        found = np.append(found, 1.0)
        defaults.pop("ylim", None)
        defaults["yscale"] = "log" if found.max() > _WIDEST_LINEAR else "linear"
    if (defaults | options).get("yscale") == "log":
        found = found[found > 0]
        if not found.size:
            return defaults | options | {"yscale": "linear"}
        low, high = found.min(), found.max()
        margin = 1.2 if content.baseline else 2
        if content.baseline and content.axes[0] in ("size", "length"):
            low = max(low, 0.01)  # fishing can empty the largest classes altogether
        defaults["ylim"] = low / margin, high * margin
    elif content.baseline:
        margin = max(0.05 * np.ptp(found), 1e-3)
        defaults["ylim"] = found.min() - margin, found.max() + margin
    return defaults | options


def _own_range(ax: Any) -> None:
    """Fit a panel to its own curves. What is dying stays below the range of all panels."""
    floor = ax.get_ylim()[0]
    ax.autoscale(axis="y")
    low, high = ax.get_ylim()
    if low < floor < high:
        ax.set_ylim(floor, high)


def _occupied(data: xr.DataArray, x: str) -> dict[str, slice]:
    """The sizes from the first to the last that have a value."""
    filled = np.flatnonzero(data.notnull().any([dim for dim in data.dims if dim != x]))
    return {x: slice(filled[0], filled[-1] + 1)} if x in ("size", "length") and filled.size else {}


def _line_style(line: Line2D) -> tuple[str, Any]:
    return to_hex(line.get_color()), line.get_linestyle()


def _unused_styles(
    styles: list[palette.Style], earlier: list[Line2D], alone: bool
) -> list[palette.Style]:
    """Choose styles that differ from the curves already on a plot: for a set of them, the dash."""
    taken = set(map(_line_style, earlier))
    if alone:
        colours = {colour for colour, _ in taken}
        free = [(colour, "-") for colour in palette.COLOURS if to_hex(colour) not in colours]
        if to_hex(styles[0][0]) in colours and free:
            return free[:1]
    for turn in range(len(palette.DASHES)):
        dashes = dict(zip(palette.DASHES, np.roll(palette.DASHES, -turn).tolist(), strict=True))
        turned = [(colour, dashes[dash]) for colour, dash in styles]
        if not any((to_hex(colour), dash) in taken for colour, dash in turned):
            return turned
    return styles


def _isolated_points(line: Line2D) -> np.ndarray:
    """The points that have no neighbour, and so no line or shading to be seen by."""
    held = np.pad(np.isfinite(line.get_ydata()), 1)
    return held[1:-1] & ~held[:-2] & ~held[2:]


def _restyle(
    lines: list[Line2D], styles: list[palette.Style], options: dict[str, Any], are_cases: bool
) -> None:
    for line, (colour, dash) in zip(lines, styles, strict=True):
        if not options.keys() & {"color", "args"}:
            line.set_color(colour)
        if not options.keys() & {"linestyle", "dashes", "args"}:
            line.set_linestyle("" if are_cases else dash)  # nothing lies between named cases
        if are_cases and "marker" not in options:
            line.set_marker(palette.MARKERS[dash])
        alone = _isolated_points(line)
        if alone.any() and line.get_marker() == "None" and "marker" not in options:
            line.set(marker=".", markevery=alone.tolist())


def _shade(ax: Any, lines: list[Line2D], edges: list[xr.DataArray], x: str) -> None:
    low, high = (edge.transpose(..., x).values.reshape(len(lines), -1) for edge in edges)
    for line, below, above in zip(lines, low, high, strict=True):
        along, colour = np.asarray(line.get_xdata()), line.get_color()
        bars = _isolated_points(line) | isinstance(along[0], str)
        if not bars.all():
            ax.fill_between(along, below, above, color=colour, alpha=0.22, linewidth=0)
        if bars.any():
            ax.vlines(along[bars], below[bars], above[bars], color=colour, alpha=0.4, linewidth=4)


def _colour_bar(figure: Any, where: Any, scale: Any, labels: xr.DataArray, title: str) -> Any:
    bar = figure.colorbar(scale, ax=where, label=literal(title, 36), aspect=30)
    if not is_numeric(labels):
        names = [name for name in values(labels) if name != "plankton"]
        ticks = range(0, len(names), -(-len(names) // 9))
        bar.set_ticks(ticks, labels=[literal(names[i]) for i in ticks])
    return bar


def _names(content: Content, drawn: xr.DataArray, given: Any) -> list[str]:
    """The key's entry for each curve. It says why a curve is missing."""
    hue = content.roles["hue"]
    if np.ndim(given):
        return list(given)
    others = [dim for dim in drawn.dims if dim != hue]
    why = np.where((content.values == 0).any(others), " (zero)", " (no value)")
    why = np.where(drawn.notnull().any(others), "", why)
    names = [literal(f"{a}{b}", 28) for a, b in zip(values(drawn[hue]), why, strict=True)]
    return [f"{name}, {given}" for name in names] if given is not None else names


def _key(ax: Any, title: str) -> None:
    """Collect the key of all named curves on the axes, whichever call drew them."""
    named = [line for line in ax.lines if not line.get_label().startswith("_child")]
    entries = {(line.get_label(), _line_style(line)): line for line in named}
    if ax.get_legend() and ax.get_legend().get_title().get_text().split() != literal(title).split():
        title = ""
    frames.key_beside(ax, list(entries.values()), [label for label, _ in entries], title)


def draw(content: Content, ax: Any, options: dict[str, Any], **defaults: Any) -> Any:
    """Draw curves as xarray's line plot does, which also takes `options`."""
    (dim,), hue, words = content.axes, content.roles.get("hue"), content.words
    x, has_range = content.shown(dim), "ylim" in options
    options = _scale(content, defaults, normalize_kwargs(options, Line2D))
    wants_key, cmap = options.pop("add_legend", True), options.pop("cmap", None)
    data = content.values
    if options.get("yscale") == "log":
        data = data.where(data > 0)
    data, *edges = (a.isel(_occupied(data, dim)) for a in (data, *content.edges))
    are_cases = data[dim].dtype.kind == "U"
    if are_cases:
        options.setdefault("xlim", (-0.5, data.sizes[dim] - 0.5))
    styles = palette.styles(data[hue], words.species, cmap) if hue else None
    if styles and styles.scale and (palette.PLANKTON, "--") in styles.each:
        content.notes.append("The dashed line is the plankton.")
    labels = words.axis(data[x]), quantity(data)

    def finish(ax: Any, lines: list[Line2D], place: dict[Any, Any], earlier: list[Line2D]) -> None:
        shown = data.loc[place]
        if styles:
            each = styles.each
            if styles.scale is None or hue == "species":
                for line, name in zip(
                    lines, _names(content, data, options.get("label")), strict=True
                ):
                    line.set_label(name)
        elif "species" in shown.coords and not shown["species"].dims:
            each = [(palette.styles(shown["species"], words.species).each[0][0], "-")]
        else:
            each = [palette.nth(0)]
        _restyle(lines, _unused_styles(each, earlier, not hue), options, are_cases)
        if edges:
            _shade(ax, lines, [edge.loc[place] for edge in edges], dim)
        if content.baseline:
            ax.axhline(1, color=palette.GREY, linewidth=0.8, zorder=1)
            if ax.get_yscale() == "log":
                frames.plain_log_ticks(ax.yaxis, *sorted(ax.get_ylim()))
        frames.whole_numbers(ax)

    where: dict[str, Any] = frames.canvas(content, ax, options) | {"x": x, "add_legend": False}
    if frames.has_panels(content):
        grid = frames.bare(data).plot.line(**where)
        drawn = [list(panel.lines) for panel, _ in frames.panels(grid)]
        for (panel, place), lines in zip(frames.panels(grid), drawn, strict=True):
            if options.get("sharey", True) is not True and not has_range:
                _own_range(panel)
            finish(panel, lines, place, [])
            if data.loc[place].isnull().all():
                frames.say_empty(panel)
        frames.describe_panels(grid, content, *labels)
        share = 1.0
        if styles and wants_key and styles.scale is None:
            names = [line.get_label() for line in drawn[0]]
            share = frames.key_beside_panels(grid, drawn[0], names, words.axis(data[hue]))
        grid.fig.tight_layout(rect=(0, 0, share, 1))
        if styles and wants_key and styles.scale is not None:
            axes = list(grid.axs.flat)
            grid.cbar = _colour_bar(grid.fig, axes, styles.scale, data[hue], words.axis(data[hue]))
        return grid

    is_new, ax = ax is None, where["ax"]
    earlier, title = list(ax.lines), frames.title_of(ax)
    if (
        earlier
        and not has_range
        and where.get("ylim")
        and ax.get_yscale() == where.get("yscale", "linear")
    ):
        limits = [*where["ylim"], *ax.get_ylim()]  # the earlier curves stay in view
        where["ylim"] = min(limits), max(limits)
    lines = frames.bare(data).plot.line(**where)
    finish(ax, lines, {}, earlier)
    if not earlier:  # for what the user draws next
        used = {colour for colour, _ in map(_line_style, lines)}
        ax.set_prop_cycle(color=sorted(palette.COLOURS, key=lambda c: to_hex(c) in used))
    if styles and wants_key and styles.scale is not None:
        _colour_bar(ax.figure, ax, styles.scale, data[hue], words.axis(data[hue]))
    elif styles and wants_key:
        _key(ax, words.axis(data[hue]))
        if is_new and not options.keys() & {"figsize", "size"}:
            frames.widen(ax.figure, ax.get_legend())
    frames.describe(ax, content, *labels, title)
    return lines
