"""The arrays by size, each as a table with one column for each species."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from process_library import feeding, plankton
from xsizespec.io.mizer._writer.roles import DIFFUSIVE
from xsizespec.io.mizer._writer.source import Source

Table = list[tuple[str, Any]]  # headings and columns; a species may have the name of a heading


def by_species(source: Source, labels: Mapping[str, Any], values: np.ndarray) -> Table:
    return [*labels.items(), *zip(source.names, values.reshape(len(values), -1), strict=True)]


def _maximum_intake(source: Source) -> np.ndarray:
    """It is no output, and cannot be told from the intake of a fish that meets no food."""
    if source.cls("feeding") is feeding.Linear:
        return np.full_like(source.start, np.inf)
    h, n, curve = (source.value("feeding", x) for x in ("coefficient", "exponent", "curve"))
    return np.where(np.isnan(curve), h[:, None] * source.mass ** n[:, None], curve)


def diffusion(source: Source) -> np.ndarray:
    if source.cls("transport") in DIFFUSIVE:
        return source.value("transport", "variance")
    return np.zeros_like(source.start)


def fish_tables(source: Source) -> dict[str, Table]:
    arrays = {
        "initial_n": source.start / source.width,
        "search_vol": source.shared("search_volume"),
        "intake_max": _maximum_intake(source),
        "metab": source.total("metabolism"),
        "ext_mort": source.total("mortality"),
        "ext_encounter": source.shared("encounter"),
        "ext_diffusion": diffusion(source),
        "maturity": source.value("growth", "mature"),
        "psi": source.value("growth", "allocated"),
    }
    labels = {"w": source.mass[source.fish]}
    return {name: by_species(source, labels, x[:, source.fish]) for name, x in arrays.items()}


def kernel_table(source: Source) -> Table:
    """The preference by the ratio of the masses where that says all, as it is far shorter."""
    weights, mass = source.member.value("preference"), source.mass
    if weights.by_lag and not weights.values[:, : len(mass) - 1].any():
        return by_species(source, {"ppmr": mass / mass[0]}, weights.values[:, len(mass) - 1 :])
    predator, prey = np.meshgrid(mass[source.fish], mass, indexing="ij")
    labels = {"w_pred": predator.ravel(), "w_prey": prey.ravel()}
    return by_species(source, labels, source.value("preference", "by_size")[:, source.fish])


def regrows(source: Source) -> bool:
    return source.cls("plankton") in (plankton.SemiChemostat, plankton.Logistic)


def regrowth(source: Source) -> np.ndarray:
    """The plankton's rate of regrowth by class. NaN leaves the rate to mizer."""
    if not regrows(source):
        return np.full_like(source.mass, np.nan)
    if source.cls("plankton") is plankton.SemiChemostat:
        return source.shared("plankton_loss")
    source.member.live("plankton_abundance")[...] = 1.0  # logistic plankton gains r P
    source.member.evaluate()
    rate = source.shared("plankton_gain")
    source.member.live("plankton_abundance")[...] = 0.0
    source.member.evaluate()
    return rate


def capacity(source: Source) -> np.ndarray:
    """The plankton's capacity per gram. That of constant plankton is its start."""
    if not regrows(source):
        return source.plankton_start / source.width
    return source.value("plankton", "level") * source.shared("default_plankton") / source.width


def resource_table(source: Source) -> Table:
    return [
        ("w_full", source.mass),
        ("initial_n_pp", source.plankton_start / source.width),
        ("rate", regrowth(source)),
        ("capacity", capacity(source)),
    ]
