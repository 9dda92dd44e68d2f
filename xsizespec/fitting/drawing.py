"""Draws the fitted beside the observed series."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsizespec.cf.clock import to_years
from xsizespec.plots.frames import whole_numbers
from xsizespec.plots.palette import BLUE
from xsizespec.plots.panels import grid_of
from xsizespec.plots.words import Words, literal, spaced, with_units

_MOST_PANELS = 60
_AXES = ("size", "length", "age", "bin", "time")  # the first that a series has is drawn along
Panel = tuple[str, str, Any, xr.DataArray, xr.DataArray, list[xr.DataArray]]


def _panels(report: xr.Dataset) -> Iterator[Panel]:
    for key in map(str, report.data_vars):
        if key.endswith("_observed"):
            name = key.removesuffix("_observed")
            observed, fitted = report[key], report[f"{name}_fitted"]
            edges = [report[k] for k in (f"{name}_lower", f"{name}_upper") if k in report]
            axes = [dim for dim in _AXES if dim in observed.dims]
            along = next(iter([*axes, *observed.dims]), None)
            others = [dim for dim in observed.dims if dim != along]
            for index in np.ndindex(*(observed.sizes[dim] for dim in others)):
                place = dict(zip(others, index, strict=True))
                if observed[place].notnull().any():
                    which = [Words(report).each(observed[dim])[i] for dim, i in place.items()]
                    title = ", ".join([spaced(name), *which])
                    band = [edge[place] for edge in edges]
                    yield spaced(name), title, along, observed[place], fitted[place], band


def panels(report: xr.Dataset) -> Any:
    found = list(_panels(report))
    if not 0 < len(found) <= _MOST_PANELS:
        raise ValueError(
            f"this would be {len(found)} panels, and there is room for 1 to {_MOST_PANELS}. Select "
            "some, as in report.sel(species=['Cod']).plot()."
        )
    figure, axes = grid_of(len(found))
    for ax, (name, title, along, observed, fitted, band) in zip(axes, found, strict=True):
        x = observed[along].values if along else np.array([""])
        x = to_years(x, "time") if along == "time" else x
        y, points = np.atleast_1d(fitted.values), np.atleast_1d(observed.values)
        is_line = x.dtype.kind in "fiu" and np.isfinite(y).sum() > 1
        # A band of no width, as around a catch of zero, would tear its shape on a log scale.
        edges = [np.atleast_1d(edge.where(band[0] < band[-1]).values) for edge in band]
        if fitted.attrs.get("log") and not any((v == 0).any() for v in [points, *edges]):
            ax.set_yscale("log", nonpositive="mask")
        if along in ("size", "bin"):
            ax.set_xscale("log")
        ax.plot(
            x[np.isfinite(y)],
            y[np.isfinite(y)],
            "-" if is_line else "_",
            color=BLUE,
            label="fitted",
        )
        ax.plot(x, points, "o", color="black", markersize=3, label="observed")
        if len(edges) == 2:
            lower, upper = (edge[np.isfinite(y)] for edge in edges)
            shade = ax.fill_between if is_line else partial(ax.vlines, linewidth=6)
            label = band[0].attrs.get("long_name")
            shade(x[np.isfinite(y)], lower, upper, color=BLUE, alpha=0.25, zorder=1, label=label)
        whole_numbers(ax)
        across = (
            "time [yr]" if along == "time" else Words(report).axis(observed[along]) if along else ""
        )
        ax.set_xlabel(literal(across, 32))
        ax.set_ylabel(literal(with_units(name, fitted.attrs.get("units")), 22))
        ax.set_title(literal(title, 34), fontsize="medium")
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3 if len(found) > 2 else 2,
        frameon=False,
    )
    return figure
