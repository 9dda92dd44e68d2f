"""The gears of a saved model: their names, selectivity, catchability and effort."""

import numpy as np
import pandas as pd
import xarray as xr

from process_library import fishing
from xsizespec.engine.api import LISTS_PAIRS
from xsizespec.io.mizer._draft import Draft
from xsizespec.io.mizer._params import Params
from xsizespec.io.mizer._ties import keep_above
from xsizespec.io.tables._observations import total_yields

_PAIRS = ("gear", "species")


def _gear_table(params: Params) -> pd.DataFrame:
    """Read a row for each gear and species. Before mizer 2 these were species columns."""
    if "gear_params" not in params.slots:
        return params.table.assign(species=params.names)
    columns = dict(params.entries("gear_params"))
    species = columns["species"].texts() if "species" in columns else []
    return params.slots["gear_params"].table(len(species)) if species else pd.DataFrame()


def _formulas(params: Params, gears: list[str]) -> dict[str, np.ndarray]:
    """The curves that the gear table describes, if they are all ones that `Gears` has."""
    table, shape = _gear_table(params), (len(gears), len(params.names))
    if not {"gear", "species", "sel_func"} <= set(table):
        return {}
    # A pair that is not listed is never caught.
    inputs = {"sel_func": np.full(shape, "", object), "knife_edge_size": np.full(shape, np.inf)}
    for row in table.to_dict("records"):
        kind = row["sel_func"]
        if kind not in fishing._CURVES or row["gear"] not in gears:
            return {}
        if row["species"] not in params.names:
            return {}
        pair = gears.index(row["gear"]), params.names.index(row["species"])
        inputs["sel_func"][pair] = kind
        for name in fishing._CURVES[kind]:
            if not (isinstance(value := row.get(name), float) and value >= 0):
                return {}
            inputs.setdefault(name, np.full(shape, np.nan))[pair] = value
    inputs["knife_edge_size"] = keep_above(inputs["knife_edge_size"], params.mass)
    return inputs


def initial_effort(params: Params, gears: list[str]) -> np.ndarray:
    """The effort in the order of these gears. One that a run changed has a row for each time."""
    effort = params.numbers("initial_effort")
    effort = effort.ravel() if params.effort_times is None else effort
    effort = np.where(np.isnan(effort), 0.0, effort)  # as in mizer
    if not effort.size:  # mizer 1 kept none
        return np.zeros(len(gears))
    named, count = params.effort_names, effort.shape[-1]
    if len(named) != count:
        if count not in (1, len(gears)):
            raise ValueError(f"it has {count} efforts for {len(gears)} gears")
        return effort + np.zeros(len(gears))
    if unknown := [name for name in named if name not in gears]:
        raise ValueError(f"it has an effort for {unknown[0]!r}, which is none of its gears")
    none = np.zeros(effort.shape[:-1])
    return np.stack([effort[..., named.index(g)] if g in named else none for g in gears], -1)


def _add_effort(draft: Draft, gears: list[str]) -> None:
    effort, times = initial_effort(draft.params, gears), draft.params.effort_times
    if times is None:
        draft.set("fishing__effort", effort, "gear")
        return
    labels = {"time": times, "gear": draft.labels["gear"]}
    draft.inputs["fishing__effort"] = xr.DataArray(effort, labels, ("time", "gear"))


def add_gears(draft: Draft) -> None:
    params = draft.params
    if not params.numbers("catchability").size:
        draft.processes["fishing"] = fishing.Unfished
        return
    catchability = params.array("catchability", (-1, len(params.names)))
    gears = params.slots["catchability"].dimnames(0)
    if len(gears) != len(catchability):
        gears = [f"gear {k + 1}" for k in range(len(catchability))]
    draft.labels["gear"] = np.array(gears, object)
    draft.inputs["fishing__name"] = gears
    draft.set("fishing__catchability", catchability, *_PAIRS)

    stored, formulas = params.by_size("selectivity", len(gears)), _formulas(params, gears)
    for name, values in formulas.items():
        marks = {LISTS_PAIRS: 1} if name == "sel_func" else {}
        draft.set(f"fishing__{name}", values, *_PAIRS, **marks)
    (process,) = draft.formulas("fishing") if formulas else [None]
    if draft.differs(stored, process and process.selectivity):
        # Sound formulas stay beside the curve, which `None` gives back to them.
        for name in () if process else formulas:
            del draft.inputs[f"fishing__{name}"]
        draft.set("fishing__curve", stored, "gear", "species", "size")
    _add_effort(draft, gears)  # last, as the formulas are tried without a clock


def add_yields(draft: Draft) -> np.ndarray:
    """Give the gears the yields that were observed for them, and return each species' total."""
    params, gears = draft.params, draft.inputs.get("fishing__name", [])
    landed = np.full((len(gears), len(params.names)), np.nan)
    stated = params.column("yield_observed")
    table = _gear_table(params) if "gear_params" in params.slots else pd.DataFrame()
    if {"gear", "yield_observed"} <= set(table):
        values = pd.to_numeric(table["yield_observed"], errors="coerce")
        for gear, species, value in zip(table["gear"], table["species"], values, strict=True):
            gear = gear if isinstance(gear, str) else f"{gear:.15g}"
            if value > 0 and gear in gears and species in params.names:
                landed[gears.index(gear), params.names.index(species)] = value
            elif value > 0 or value < 0:
                draft.notes.append(
                    f"the yield_observed of {species} in {gear}, {value:g}, is ignored, as it is "
                    "negative or the model has no such pair"
                )
    if not (landed > 0).any():
        return stated
    totals = total_yields(landed, draft.inputs["fishing__catchability"].values > 0)
    for s in np.flatnonzero((landed > 0).any(axis=0) & (stated > 0)):
        if not np.isclose(np.nansum(landed[:, s]), stated[s], 1e-3, 0):
            # Where both tables claim the whole yield, mizer 3.2 goes by the species table.
            is_whole = totals[s] > 0
            landed[:, s] = np.nan if is_whole else landed[:, s]
            draft.notes.append(
                f"the yield_observed of {params.names[s]} in its species table is not the sum of "
                f"those in its gear table. The {'species' if is_whole else 'gear'} table is used"
            )
    draft.set("fishing__yield_observed", landed, *_PAIRS)
    return np.where((landed > 0).any(axis=0), totals, stated)
