"""The values and names that mizer would reject, change, or treat in another way."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from process_library import plankton, transport
from process_library.kit._masses import is_above, is_below
from xsizespec.io.mizer._writer.gears import Gear
from xsizespec.io.mizer._writer.rates import diffusion, regrowth
from xsizespec.io.mizer._writer.roles import DIFFUSIVE
from xsizespec.io.mizer._writer.source import Source

_FEWEST_CLASSES = 11


def _grid(source: Source) -> Iterator[str]:
    key, count = source.roles["grid"][0].key, len(source.mass[source.fish])
    if not source.shared("log_step"):
        yield f"{key}__masses are not in a constant ratio, as mizer's classes are"
    if not source.fish.start:
        yield f"{key!r} has no class below the smallest egg, which mizer needs for the resource"
    if count < _FEWEST_CLASSES:
        yield f"{key!r} has {count} classes for fish, and mizer needs {_FEWEST_CLASSES}"


def _species(source: Source, t: dict[str, np.ndarray]) -> Iterator[str]:
    low, high = source.mass[source.fish][[0, -1]]
    for wrong, cause in [
        (is_below(t["w_min"], low), "a w_min below the first class for fish"),
        (is_above(t["w_max"], high), "a w_max above the last class"),
        (t["w_mat25"] <= t["w_min"], "a w_mat25 that is not above w_min"),
        (t["w_mat"] >= t["w_max"], "a w_mat that is not below w_max"),
        (t["erepro"] == 0, "an erepro of 0"),
        (np.isnan(t["gamma"]) & (t["f0"] == 1), "an f0 of 1 without a gamma"),
    ]:
        if wrong.any():
            yield f"mizer does not take {cause}, as for {source.listed(wrong)}"


def _upper_end(source: Source) -> Iterator[str]:
    """Without diffusion mizer has no upper end but the grid's, so fish must stop by themselves."""
    cls = source.cls("transport")
    if cls is transport.DiffusiveFromFeeding or diffusion(source)[:, source.fish].any():
        return
    last = source.value("transport", "top") if cls in DIFFUSIVE else source.stop - 1
    index = np.arange(len(source.mass))
    largest = np.maximum((index * (source.start > 0)).max(axis=1), source.first)
    ahead = (index >= largest[:, None]) & (index <= last[:, None])
    stops = (ahead & (source.value("growth", "allocated") == 1)).any(axis=1)
    if (leaving := ~stops & (last < index[-1])).any():
        yield (
            f"{source.listed(leaving)} can grow beyond w_max, where they die here and would live "
            f"on in mizer (raise w_max, or let w_repro_max or {source.name('growth', 'allocation')}"
            " end their growth below it)"
        )


def _inputs(source: Source) -> Iterator[str]:
    if source.value("transport", "diffusion"):
        yield f"mizer lacks {source.name('transport', 'diffusion')} (use transport.Diffusive)"
    if source.cls("transport") is transport.DiffusiveFromFeeding:
        one, other = (source.name(role, "assimilation") for role in ("transport", "growth"))
        if (source.shared(one) != source.shared(other)).any():
            yield f"{one} differs from {other}, and mizer has one alpha for both"
    is_logistic = source.cls("plankton") is plankton.Logistic
    if is_logistic and source.plankton_start[regrowth(source) == 0].any():
        yield (
            f"{source.name('plankton', 'regrowth')} is 0 where there is plankton, which mizer's "
            "logistic resource then keeps from being eaten down"
        )


def _names(source: Source, gears: list[Gear]) -> Iterator[str]:
    names = [gear.name for gear in gears]
    for name in [*source.names, *names]:
        if not name or any(c == "\0" or "\ud800" <= c <= "\udfff" for c in name):
            yield f"R cannot use {name!r} as the name of a species or gear"
    rows = [f"{source.names[s]}, {gear.name}" for gear in gears for s in gear.rows]
    for what, labels in [("gears", names), ("rows of its gear table", rows)]:
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            yield f"mizer would have two {what} named {repeated[0]!r}"


def value_obstacles(source: Source, columns: dict[str, np.ndarray], gears: list[Gear]) -> list[str]:
    """Name all that is in the way. `columns` is the species table."""
    return [
        *_grid(source),
        *_species(source, columns),
        *_upper_end(source),
        *_inputs(source),
        *_names(source, gears),
    ]
