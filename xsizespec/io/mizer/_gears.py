"""The gears of a saved model: their names, selectivity, catchability and effort."""

import numpy as np
import pandas as pd

from process_library import fishing
from xsizespec.engine.api import LISTS_PAIRS
from xsizespec.io.mizer._draft import Draft
from xsizespec.io.mizer._params import Params
from xsizespec.io.mizer._ties import keep_above

_PAIRS = ("gear", "species")


def gear_table(params: Params) -> pd.DataFrame:
    """Read a row for each gear and species. Before mizer 2 these were species columns."""
    if "gear_params" not in params.slots:
        return params.table.assign(species=params.names)
    columns = dict(params.entries("gear_params"))
    species = columns["species"].texts() if "species" in columns else []
    return params.slots["gear_params"].table(len(species)) if species else pd.DataFrame()


def _formulas(params: Params, gears: list[str]) -> dict[str, np.ndarray]:
    """The curves that the gear table describes, if they are all ones that `Gears` has."""
    table, shape = gear_table(params), (len(gears), len(params.names))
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


def _effort(params: Params, gears: list[str]) -> np.ndarray:
    effort = params.numbers("initial_effort").ravel()
    effort = np.where(np.isnan(effort), 0.0, effort)  # as in mizer
    if not effort.size:  # mizer 1 kept none
        return np.zeros(len(gears))
    named = params.effort_names
    if len(named) != effort.size:
        if effort.size not in (1, len(gears)):
            raise ValueError(f"it has {effort.size} efforts for {len(gears)} gears")
        return np.broadcast_to(effort, len(gears))
    if unknown := [name for name in named if name not in gears]:
        raise ValueError(f"it has an effort for {unknown[0]!r}, which is none of its gears")
    return np.array([effort[named.index(gear)] if gear in named else 0.0 for gear in gears])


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
    draft.set("fishing__effort", _effort(params, gears), "gear")

    stored, formulas = params.by_size("selectivity", len(gears)), _formulas(params, gears)
    for name, values in formulas.items():
        marks = {LISTS_PAIRS: 1} if name == "sel_func" else {}
        draft.set(f"fishing__{name}", values, *_PAIRS, **marks)
    (process,) = draft.formulas("fishing") if formulas else [None]
    if draft.differs(stored, process and process.selectivity):
        for name in formulas:
            del draft.inputs[f"fishing__{name}"]
        draft.set("fishing__curve", stored, "gear", "species", "size")
