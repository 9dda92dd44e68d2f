"""The gear table, the effort and the selectivity."""

from typing import Any, NamedTuple

import numpy as np

from process_library import fishing
from xsizespec.io.mizer._writer.rates import Table, by_species
from xsizespec.io.mizer._writer.source import Source


class Gear(NamedTuple):
    name: str
    effort: float
    selectivity: np.ndarray  # by species and class
    rows: dict[int, dict[str, Any]]  # of mizer's gear table, by species


def _curve(source: Source, s: int, kind: str, given: dict[str, float]) -> dict[str, Any]:
    """A pair's formula. Where mizer has none, the default holds the place of the stored curve."""
    values = {name: given[name] for name in fishing._CURVES.get(kind or "knife_edge", ())}
    is_usable = not np.isnan(list(values.values())).any()
    if "l25" in values:
        is_usable &= 0 < values["l25"] < values["l50"]
    if "l25_right" in values:
        is_usable &= values["l50_right"] < values["l25_right"]
    if kind == "knife_edge_length" and is_usable:  # which mizer has only from 3.3 on
        size = source.traits["a"][s] * values[kind] ** source.traits["b"][s]
        return {"sel_func": "knife_edge", "knife_edge_size": size}
    if values and is_usable:
        return {"sel_func": kind or "knife_edge", **values}
    return {"sel_func": "knife_edge", "knife_edge_size": source.traits["w_mat"][s]}


def _named_gears(source: Source, key: str) -> list[Gear]:
    selectivity = source.shared(f"{key}__selectivity")

    def by_pair(name: str) -> np.ndarray:
        return np.broadcast_to(source.shared(f"{key}__{name}"), selectivity.shape[:2])

    catchability, kinds, landed = map(by_pair, ["catchability", "sel_func", "yield_observed"])
    given = {name: by_pair(name) for names in fishing._CURVES.values() for name in names}
    stored = np.broadcast_to(source.shared(f"{key}__curve"), selectivity.shape)
    # mizer's table lists only the species that a gear is meant for, and no gear without any.
    listed = (catchability > 0) | (kinds != "") | (stored[..., source.fish] > 0).any(axis=2)
    listed |= landed > 0
    listed[~listed.any(axis=1)] = True
    gears = []
    for g, name in enumerate(source.shared(f"{key}__gear")):
        rows = {
            s: {"catchability": catchability[g, s]}
            | _curve(source, s, str(kinds[g, s]), {n: x[g, s] for n, x in given.items()})
            | ({"yield_observed": landed[g, s]} if landed[g, s] > 0 else {})
            for s in np.flatnonzero(listed[g]).tolist()
        }
        selected = selectivity[g] * listed[g, :, None]
        gears.append(Gear(str(name), source.efforts[key][g], selected, rows))
    return gears


def _pattern_as_gear(source: Source, key: str) -> Gear:
    """A pattern of fishing mortality, as one gear that has the name of its process."""
    pattern = source.shared(f"{key}__mortality")
    most = pattern.max()
    rows = {
        s: {"catchability": most, "sel_func": "knife_edge", "knife_edge_size": size}
        for s, size in enumerate(source.mass[(pattern > 0).argmax(axis=1)])
    }
    return Gear(key, float(source.efforts[key]), pattern / (most or 1.0), rows)


def find_gears(source: Source) -> list[Gear]:
    gears = []
    for key, cls in source.roles["fishing"]:
        has_names = cls is fishing.Gears
        gears += _named_gears(source, key) if has_names else [_pattern_as_gear(source, key)]
    return gears


def gear_tables(source: Source, gears: list[Gear], yields: Any) -> dict[str, Table]:
    """`yields` are those observed, by species. One goes to its gear if only one can catch it."""
    catching = [s for gear in gears for s, row in gear.rows.items() if row["catchability"]]
    by_gear = {s for gear in gears for s, row in gear.rows.items() if "yield_observed" in row}
    rows = []
    for gear in gears:
        for s, row in gear.rows.items():
            rows.append({"gear": gear.name, "species": source.names[s], **row})
            is_only = row["catchability"] and catching.count(s) == 1 and s not in by_gear
            if is_only and not np.isnan(yields[s]):
                rows[-1]["yield_observed"] = yields[s]
    headings = dict.fromkeys(["gear", "species", *(name for row in rows for name in row)])
    names, mass = [gear.name for gear in gears], source.mass[source.fish]
    labels = {"gear": [name for name in names for _ in mass], "w": np.tile(mass, len(gears))}
    selectivity = np.reshape([gear.selectivity for gear in gears], (-1, *source.start.shape))
    return {
        "gear_params": [(name, [row.get(name, np.nan) for row in rows]) for name in headings],
        "effort": [("gear", names), ("effort", [gear.effort for gear in gears])],
        "selectivity": by_species(source, labels, selectivity[..., source.fish].swapaxes(0, 1)),
    }
