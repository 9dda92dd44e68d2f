"""Draws a calibration's report: a panel for each kind of observation, and two for parameters."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter

from xsizespec.calibration.findings import FAR

_COMPARED = {
    "biomass": "biomass",
    "number": "number",
    "age_mat": "age at maturity",
    "yield": "yield",
}
_BLUE, _RED, _GREY = "#0072B2", "#D55E00", "#999999"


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
    checked = [name for name in ("growth_factor", "erepro") if name in report]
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
        ax.plot(modelled, rows, "o", ms=4.5, color=_BLUE, label="modelled")
        units = modelled.attrs.get("units", "1")
        _log_axis(ax, _COMPARED[name] + ("" if units == "1" else f" [{units}]"))
    for ax, name in zip(axes[len(compared) :], checked, strict=True):
        values = report[name].values
        odd = values > 1 if name == "erepro" else np.abs(np.log(values)) > np.log(FAR)
        ax.axvline(1, color=_GREY, lw=1)
        ax.plot(values[~odd], rows[~odd], "o", ms=4.5, color=_BLUE)
        ax.plot(values[odd], rows[odd], "X", ms=7, color=_RED, label="implausible")
        _log_axis(ax, name.replace("_", " "))
    labels = [
        f"{name}{' (assumed)' * bool(assumed)}"
        for name, assumed in zip(report["species"].values, report["assumed"].values, strict=True)
    ]
    axes[0].set_yticks(rows, labels, parse_math=False)
    axes[0].set_ylim(len(rows) - 0.5, -0.5)
    handles = [*axes[0].lines, axes[-1].lines[-1]]
    figure.legend(handles=handles, loc="outside upper center", ncols=3, frameon=False)
    return figure
