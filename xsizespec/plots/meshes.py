"""Colours over two axes."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from xsizespec.plots import frames, palette
from xsizespec.plots.content import Content
from xsizespec.plots.words import literal, quantity


def _colours(content: Content, decades: int) -> dict[str, Any]:
    """Log colours that go `decades` below the highest amount. Those of a ratio centre on 1."""
    data, amounts = content.values, content.amounts
    floor = float(amounts.max()) * 10.0**-decades
    found = data.values[(data.values > 0) & (amounts.values >= floor)]
    if not found.size:
        return {}
    if content.baseline:
        widest = float(np.clip(max(found.max(), 1 / found.min()), 1.01, 100))
        return {"norm": LogNorm(1 / widest, widest)}
    return {"norm": LogNorm(max(float(data.where(data > 0).min()), floor), found.max())}


def draw(content: Content, ax: Any, options: dict[str, Any], decades: int, **defaults: Any) -> Any:
    """Draw colours as xarray's pcolormesh does, which also takes `options`."""
    (x, y), words = content.axes, content.words
    y = content.shown(y)
    # A ratio of zero is a loss, and no blank. The logarithm needs it a little higher.
    data = content.values
    data = data.clip(min=1e-300) if content.baseline else data.where(data > 0)
    if y == "length" and data.notnull().any():  # the grid goes on down through the plankton
        held = data[y].where(data.notnull())
        defaults["ylim"] = float(held.min()), float(held.max())
    if not options.keys() & {"norm", "vmin", "vmax"}:
        defaults |= _colours(content, decades)
    if "colors" not in options:
        defaults["cmap"] = palette.DIVERGING if content.baseline else palette.SEQUENTIAL
    options = defaults | options
    bar = {"label": literal(quantity(content.values), 32)} | options.pop("cbar_kwargs", {})
    labels = words.axis(data[x]), words.axis(data[y])
    has_labels, has_bar = options.pop("add_labels", True), options.get("add_colorbar", True)
    where = frames.canvas(content, ax, options) | {"x": x, "y": y}
    if frames.has_panels(content):
        drawn = frames.bare(data).plot.pcolormesh(**where | {"add_colorbar": False})
        axes = [panel for panel, _ in frames.panels(drawn)]
        frames.describe_panels(drawn, content, *labels)
        drawn.fig.tight_layout()
        if has_bar:
            drawn.add_colorbar(**bar)
        colour_bar = drawn.cbar
    else:
        axes, title = [where["ax"]], frames.title_of(where["ax"])
        where |= {"add_labels": False} | ({"cbar_kwargs": bar} if has_bar else {})
        drawn = frames.bare(data).plot.pcolormesh(**where)
        if has_labels:
            frames.describe(axes[0], content, *labels, title)
        colour_bar = drawn.colorbar
    if content.baseline and colour_bar and "ticks" not in bar and "norm" in defaults:
        frames.plain_log_ticks(colour_bar.long_axis, colour_bar.vmin, colour_bar.vmax)
    for panel in axes:
        frames.whole_numbers(panel)
        if content.baseline:
            panel.set_facecolor("0.75")  # white would read as no change
    return drawn
