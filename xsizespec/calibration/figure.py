"""Draws a calibration's report: a panel for each kind of observation, and two for parameters."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter

from xsizespec.calibration.findings import FAR
from xsizespec.plots.palette import BLUE, GREY, RED
from xsizespec.plots.words import literal, with_units

_COMPARED = {
    "biomass": "biomass",
    "number": "individuals",
    "age_mat": "age at maturity",
    "yield": "yield",
}
_CHECKED = {"growth_factor": "growth factor", "erepro": "reproductive efficiency"}


def _log_axis(ax: Any, label: str) -> None:
    ax.set(xscale="log", xlabel=label)
    low, high = ax.get_xlim()
    if high < 30 * low:
        middle = np.sqrt(low * high)
        ax.set_xlim(min(low, middle / 2.5), max(high, middle * 2.5))
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 10 * low else (1, 3)))
        plain = 1e-3 < middle < 1e3
        every = LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
        ax.xaxis.set_major_formatter("{x:g}" if plain else every)
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(axis="y", color="0.92")


def draw(report: xr.Dataset) -> Any:
    if "species" not in report.dims:
        report = report.expand_dims("species")
    compared = [n for n in _COMPARED if n == "biomass" or report[f"{n}_observed"].notnull().any()]
    checked = [name for name in _CHECKED if name in report]
    rows, count = np.arange(report.sizes["species"]), len(compared) + len(checked)
    figure, axes = plt.subplots(
        1,
        count,
        sharey=True,
        figsize=(1 + 2.2 * count, 1.6 + 0.25 * len(rows)),
        layout="constrained",
    )
    for ax, name in zip(axes, compared, strict=False):
        observed, modelled = report[f"{name}_observed"], report[name].where(report[name] > 0)
        ax.plot(observed, rows, "o", ms=9, mfc="none", color="black", label="observed")
        ax.plot(modelled, rows, "o", ms=4.5, color=BLUE, label="modelled")
        _log_axis(ax, literal(with_units(_COMPARED[name], report[name].attrs.get("units"))))
    for ax, name in zip(axes[len(compared) :], checked, strict=True):
        values = report[name].values
        odd = values > 1 if name == "erepro" else np.abs(np.log(values)) > np.log(FAR)
        ax.axvline(1, color=GREY, lw=1)
        ax.plot(values[~odd], rows[~odd], "o", ms=4.5, color=BLUE)
        ax.plot(values[odd], rows[odd], "X", ms=7, color=RED, label="implausible")
        _log_axis(ax, _CHECKED[name])
    labels = [
        f"{name}{' (assumed)' * bool(assumed)}"
        for name, assumed in zip(report["species"].values, report["assumed"].values, strict=True)
    ]
    axes[0].set_yticks(rows, labels, parse_math=False)
    axes[0].set_ylim(len(rows) - 0.5, -0.5)
    crosses = [ax.lines[-1] for ax in axes[len(compared) :] if len(ax.lines[-1].get_xdata())]
    handles = [*axes[0].lines, *crosses[:1]]
    figure.legend(handles=handles, loc="outside upper center", ncols=3, frameon=False)
    return figure
