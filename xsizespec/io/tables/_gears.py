"""Reads which gear catches which species, and how selectively."""

from collections.abc import Collection
from os import PathLike

import numpy as np
import xarray as xr

from xsizespec._messages import nearest, warn_user
from xsizespec.engine.api import LISTS_PAIRS, with_assumed
from xsizespec.io.tables._files import Source
from xsizespec.io.tables._limits import check_shape
from xsizespec.io.tables._names import Names, folded
from xsizespec.io.tables._records import Records, header_with, read_records
from xsizespec.io.tables._schema import CURVES, GEARS, OBSERVATIONS, SELECTIVITY, TRAITS, Schema
from xsizespec.io.tables._table import Finder, load
from xsizespec.io.tables._unused import note_dropped, note_idle, note_unread_by_mizer

Pairs = list[tuple[str, int]]
_YIELDS: Schema = {"yield_observed": OBSERVATIONS["yield_observed"]}


def is_same_table(one: Source | None, other: Source | None) -> bool:
    """Whether one table was given both for the species and for the gears."""
    return one is other or (
        isinstance(one, str | PathLike)
        and isinstance(other, str | PathLike)
        and str(one) == str(other)
    )


def _texts(records: Records, name: str) -> list[str]:
    return records.texts.get(name, [""] * len(records.species))


def _curves(records: Records) -> list[str]:
    return [curve or "knife_edge" for curve in _texts(records, "sel_func")]


def _pairs(records: Records, species: Names) -> Pairs:
    """Each row's gear, and the position of its species."""
    rows: dict[tuple[str, int], int] = {}
    spellings: dict[str, str] = {}
    for row, (gear, name) in enumerate(zip(_texts(records, "gear"), records.species, strict=True)):
        if not (found := species.find(name)):
            cause = f"{name!r} is not in the species table.{nearest(name, species.names)}"
            raise records.error(cause, row, "species")
        if len(found) > 1:
            either = " or ".join(repr(species.names[k]) for k in found)
            raise records.error(f"{name!r} may be {either}.", row, "species")
        gear = gear or species.names[found[0]]
        if (other := spellings.setdefault(folded(gear), gear)) != gear:
            raise records.error(
                f"{gear!r} and {other!r} are too alike to be two gears.", row, "gear"
            )
        if (earlier := rows.setdefault((gear, found[0]), row)) != row:
            first = records.table.rows[earlier].label
            cause = f"duplicate of row {first}, which also has {gear!r} catch {name!r}."
            raise records.error(cause, row, "gear")
    return list(rows)


def _check_curves(records: Records) -> None:
    curves, columns = _curves(records), {name: records.get(name) for name in SELECTIVITY}
    for row, curve in enumerate(curves):
        values = {name: column[row] for name, column in columns.items()}
        given = [name for name, value in values.items() if not np.isnan(value)]
        needed = CURVES[curve]
        for name in needed:
            if name not in given:
                column = name if name in records.columns else "sel_func"
                raise records.lacks(f"{curve} needs {name}, which is missing.", row, column)
        for low, high in [("l25", "l50"), ("l50_right", "l25_right")]:
            if low in needed and values[low] >= values[high]:
                cause = f"{low} ({values[low]:g}) must be below {high} ({values[high]:g})."
                raise records.error(cause, row, low)
    unnamed = np.array(_texts(records, "sel_func")) == ""
    for name in SELECTIVITY:
        users = [curve for curve, needed in CURVES.items() if name in needed] or ["knife_edge"]
        idle = ~np.isin(curves, users)
        note_idle(records, name, idle & unnamed, "without a sel_func a new gear is a knife edge")
        note_idle(records, name, idle & ~unnamed, f"sel_func is not {' or '.join(users)}")


def _arrays(
    records: Records,
    pairs: Pairs,
    species: Names,
    lists_all: bool = True,
    further: Collection[str] = (),
) -> dict[str, xr.DataArray]:
    """Lay a table out by pair. A species table has room for only one gear of each species."""
    _check_curves(records)
    gears = list(dict.fromkeys(gear for gear, _ in pairs))
    origin = f"{records.table.place()}, with every gear set against every species,"
    check_shape(origin, len(gears), len(species.names))
    positions = {gear: g for g, gear in enumerate(gears)}
    where = [positions[gear] for gear, _ in pairs], [s for _, s in pairs]
    labels = np.array(gears, dtype=object)
    coords = {"gear": labels, "species": np.array(species.names, dtype=object)}

    def spread(values: object, unlisted: float | str) -> xr.DataArray:
        dtype = object if isinstance(unlisted, str) else float
        grid = np.full((len(gears), len(species.names)), unlisted, dtype=dtype)
        grid[where] = values
        return xr.DataArray(grid, coords, ("gear", "species"))

    # Where the table is silent, a model that has values of its own keeps those.
    given, unnamed = records.get("catchability"), np.array(_texts(records, "sel_func")) == ""
    catchability = spread(np.nan_to_num(given, nan=1.0), 0.0)
    catchability = with_assumed(catchability, spread(np.isnan(given), not lists_all).values > 0)
    curves = with_assumed(spread(_curves(records), ""), spread(unnamed, not lists_all).values > 0)
    return {
        "fishing__name": xr.DataArray(labels, {"gear": labels}, "gear"),
        "fishing__catchability": catchability,
        # Only an empty curve tells an unlisted pair from one listed with catchability 0.
        "fishing__sel_func": curves.assign_attrs({LISTS_PAIRS: 1}),
        **{
            f"fishing__{name}": spread(records.numbers[name], np.nan)
            for name in [*SELECTIVITY, *further]
            if name in records.numbers
        },
    }


def _note_overruled(own: Records, listed: Records, pairs: Pairs) -> None:
    """Warn if a species table repeats the gears, as mizer's do, but with other values."""
    theirs: dict[str, list] = {
        **{name: list(listed.get(name)) for name in SELECTIVITY},
        "catchability": list(np.nan_to_num(listed.get("catchability"), nan=1.0)),
        "sel_func": _curves(listed),
        "gear": [gear for gear, _ in pairs],
    }
    for name in GEARS:
        numbers = {s: v for s, v in enumerate(own.get(name)) if not np.isnan(v)}
        ours = numbers or {s: v for s, v in enumerate(_texts(own, name)) if v}
        known = {(s, value) for (_, s), value in zip(pairs, theirs[name], strict=True)}
        if differing := [s for s, value in ours.items() if (s, value) not in known]:
            cause = "the gear table says otherwise, and this column is ignored."
            own.table.note(cause, differing[0], own.columns[name])


def _gear_records(source: Source, schema: Schema = GEARS) -> Records:
    with_gears, with_traits = header_with(["species"], GEARS), header_with(["species"], TRAITS)
    finders: list[Finder] = [
        # In a workbook, prefer the sheet that is not the species table.
        lambda rows: with_gears(rows) if with_traits(rows) is None else None,
        with_gears,
        header_with(GEARS),
    ]
    table = load(source, "gear table", finders, "with 'species' and 'gear' or 'sel_func'")
    return read_records(table, schema)


def read_gear_table(
    source: Source, names: list[str], is_species_table: bool = False
) -> dict[str, xr.DataArray]:
    """Read a gear table for species that a model has, with the yields that its gears observed."""
    listed, species = _gear_records(source, GEARS | _YIELDS), Names(names)
    arrays = _arrays(listed, _pairs(listed, species), species, further=_YIELDS)
    if not is_species_table:
        note_dropped(listed)
    for note in listed.table.notes:
        warn_user(note)
    return arrays


def read_gears(own: Records, source: Source | None) -> dict[str, xr.DataArray]:
    """Read the gears from the gear table, or else from the species table's own columns."""
    species = Names(own.species)
    if source is None:
        if "gear" in own.texts or "sel_func" in own.texts:
            return _arrays(own, _pairs(own, species), species, lists_all=False)
        for name in GEARS:
            if not np.isnan(own.get(name)).all():
                cause = "this column is ignored, as there is no 'gear' or 'sel_func' column."
                own.table.note(cause, column=own.columns[name])
        return {}
    listed = _gear_records(source)
    table, pairs = listed.table, _pairs(listed, species)
    arrays = _arrays(listed, pairs, species)
    _note_overruled(own, listed, pairs)
    note_unread_by_mizer(listed)
    # One file may serve as both tables.
    if table.header != own.table.header:
        note_dropped(listed, matched=["yield_observed"])
    own.table.notes += table.notes
    return arrays
