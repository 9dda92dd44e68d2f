"""Draws the report of `reference_points`: a yield curve for each species."""

from typing import Any

import numpy as np
import xarray as xr

from xsizespec.plots.palette import BLUE, GREY, RED
from xsizespec.plots.panels import panels
from xsizespec.plots.words import literal, with_units


def draw(report: xr.Dataset) -> Any:
    report = report if "species" in report.dims else report.expand_dims("species")
    figure, axes = panels(report["species"].values)
    for s, ax in enumerate(axes):
        one = report.isel(species=s).sortby("trial_f")
        curve = (np.append(0, one[name]) for name in ("trial_f", "trial_catch"))
        ax.plot(*curve, ".-", color=BLUE, label="with the others' F held")
        ax.plot(one["f_now"], one["catch_now"], "s", color=GREY, label="now")
        ax.plot(one["f"], one["catch"], "o", color=RED, label="reference point")
        ax.set_ylim(bottom=0)
    figure.supxlabel(literal(with_units("fishing mortality", "yr-1")), fontsize="medium")
    figure.supylabel(literal(with_units("yield", report["catch"].units)), fontsize="medium")
    figure.legend(handles=axes[0].lines, loc="outside upper center", ncols=3, frameon=False)
    return figure
