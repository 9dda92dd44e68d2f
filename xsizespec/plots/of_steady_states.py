"""Draws a branch of steady states, and ranked elasticities."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from xsizespec.plots.palette import BLUE, COLOURS, RED, nth
from xsizespec.plots.panels import panels
from xsizespec.plots.words import literal, quantity

_MARKS = {"hopf": "o", "fold": "s", "extinction": "X"}


def _lines(values: xr.DataArray, along: str) -> dict[str, np.ndarray]:
    """Split values into one line for each label of their other dimension."""
    others = [dim for dim in values.dims if dim != along]
    if along not in values.dims or len(others) > 1:
        raise ValueError(
            f"this draws values along {along!r} and one more dimension, not {values.dims}"
        )
    if not others:
        return {"": values.values}
    return dict(
        zip(map(str, values[others[0]].values), values.transpose(..., along).values, strict=True)
    )


def branch(values: xr.DataArray, x: xr.DataArray, result: xr.Dataset, ax: Any) -> Any:
    lines, events, growth = (
        _lines(values, "point"),
        result["event"].values,
        result["eigenvalue"].values,
    )
    if ax is None and len(lines) > len(COLOURS):
        figure, axes = panels(list(lines))
    else:
        ax = ax or plt.subplots(layout="constrained")[1]
        figure, axes = ax.figure, [ax] * len(lines)
    is_one = axes[0] is axes[-1]
    # A stretch that ends at an event has the stability of its other end.
    rates = np.where(events == "", growth, 0.0)
    is_unstable = rates[1:] + rates[:-1] > 1e-7
    stretches = np.split(np.arange(len(is_unstable)), 1 + np.flatnonzero(np.diff(is_unstable)))
    key = []
    for k, ((label, y), own) in enumerate(zip(lines.items(), axes, strict=True)):
        colour = nth(k)[0] if is_one else BLUE
        for stretch in filter(len, stretches):
            part = slice(stretch[0], stretch[-1] + 2)
            own.plot(x[part], y[part], "--" if is_unstable[stretch[0]] else "-", color=colour)
        for event, mark in _MARKS.items():
            own.plot(x[events == event], y[events == event], mark, color=colour, mec="black", ms=6)
        key += [Line2D([], [], color=colour, label=literal(label))] * bool(label and is_one)
    key += [Line2D([], [], color="black", ls="--", label="unstable")] * bool(is_unstable.any())
    marks = {event: mark for event, mark in _MARKS.items() if event in events}
    key += [
        Line2D([], [], ls="", marker=m, color="white", mec="black", label=e)
        for e, m in marks.items()
    ]
    if is_one:
        axes[0].set(xlabel=quantity(x), ylabel=quantity(values))
    else:
        figure.supxlabel(quantity(x), fontsize="medium")
        figure.supylabel(quantity(values), fontsize="medium")
    if key and is_one:
        axes[0].legend(handles=key, frameon=False)
    elif key:
        figure.legend(handles=key, loc="outside upper center", ncols=len(key), frameon=False)
    return figure


def ranked(values: xr.DataArray, count: int) -> Any:
    lines, names = _lines(values, "parameter"), values["parameter"].values
    figure, axes = panels(list(lines))
    width, height = figure.get_size_inches()
    figure.set_size_inches(1.7 * width, height * max(1, min(count, len(names)) / 10))
    for elasticities, ax in zip(lines.values(), axes, strict=True):
        order = np.argsort(-np.nan_to_num(np.abs(elasticities), nan=-1))[:count]
        shown = elasticities[order]
        ax.barh(np.arange(len(order)), shown, color=np.where(shown < 0, RED, BLUE))
        ax.set_yticks(np.arange(len(order)), names[order], parse_math=False, fontsize="small")
        ax.axvline(0, color="black", lw=0.8)
        ax.invert_yaxis()
    figure.supxlabel(literal(values.attrs.get("long_name", "elasticity")), fontsize="medium")
    return figure
