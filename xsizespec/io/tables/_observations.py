"""Reads what was observed of each species, from a species table and perhaps a gear table."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xsizespec._messages import nearest, warn_user
from xsizespec.io.tables._files import Source
from xsizespec.io.tables._names import Names, key, misspelt
from xsizespec.io.tables._records import Records, header_with, heading, read_records
from xsizespec.io.tables._schema import GEARS, OBSERVATIONS, TRAITS, Schema, Text
from xsizespec.io.tables._table import Floats, load
from xsizespec.io.tables._unused import note_dropped

_GROWTH: Schema = {name: TRAITS[name] for name in ("age_mat", "k_vb", "t0")}
_BY_SPECIES: Schema = OBSERVATIONS | _GROWTH
_BY_GEAR: Schema = {"gear": Text(), "yield_observed": OBSERVATIONS["yield_observed"]}
_SYNONYMS = {"catch": "yield", "landings": "yield", "abundance": "number", "numbers": "number"}
_UNQUALIFIED = re.compile(
    rf"(?:obs_|observed_)?(biomass|number|yield|{'|'.join(_SYNONYMS)})(?:_obs|_observed)?"
)


class GearYield(NamedTuple):
    gear: int
    species: int
    value: float


def _position(records: Records, row: int, column: str, label: str, names: Names) -> int:
    found = names.find(label)
    if len(found) > 1:
        either = " or ".join(repr(names.names[k]) for k in found)
        raise records.error(f"{label!r} may be {either}.", row, column)
    if not found:
        cause = f"the model has no {column} {label!r}.{nearest(label, names.names)}"
        raise records.error(cause, row, column)
    return found[0]


def _refuse_repeats(records: Records, keys: Sequence[object]) -> None:
    seen: dict[object, int] = {}
    for row, entry in enumerate(keys):
        if (first := seen.setdefault(entry, row)) != row:
            raise records.error(
                f"duplicate of row {records.table.rows[first].label}.", row, "species"
            )


def _read(source: Source, what: str, schema: Schema, read_elsewhere: Collection[str]) -> Records:
    observed = [name for name in schema if name.endswith("_observed")]
    finders = [
        # In a workbook, the sheet that has the most telling columns.
        *(
            header_with(["species"], schema.keys() & {"gear"} or [name], [name])
            for name in observed
        ),
        header_with(["species"], schema),
        header_with(observed),
        header_with(["species"]),
    ]
    table = load(source, what, finders, f"with 'species' and {observed[0]!r}")
    # A slip in a trait is for `read_species` to judge, but one here would lose an observation.
    others = {heading(cell)[0] for cell in table.header} - schema.keys()
    slips = {name for name in others - {*TRAITS, *GEARS, *OBSERVATIONS} if misspelt(name, schema)}
    records = read_records(table, schema, others - slips)
    for j in list(records.unread):
        if match := _UNQUALIFIED.fullmatch(heading(table.header[j])[0]):
            meant = f"{_SYNONYMS.get(match[1], match[1])}_observed"
            if meant not in map(key, table.header):
                table.note(f"this column is ignored. Did you mean {meant!r}?", column=j)
                records.unread.remove(j)
    note_dropped(records, read_elsewhere, task="calibration")
    for note in table.notes:
        warn_user(note)
    for name in observed:
        if name in records.numbers:
            records.numbers[name][records.numbers[name] == 0] = np.nan  # as mizer reads it
    return records


def read_observations(source: Source, species: Sequence[str]) -> dict[str, Floats]:
    """Each column in the order of `species`, with NaN for what was not observed."""
    records, names = (
        _read(source, "table of observations", _BY_SPECIES, TRAITS | GEARS),
        Names(species),
    )
    if not records.numbers:
        raise records.lacks(f"there is none of the columns {', '.join(_BY_SPECIES)}.")
    rows = [_position(records, k, "species", name, names) for k, name in enumerate(records.species)]
    _refuse_repeats(records, rows)
    columns = {name: np.full(len(species), np.nan) for name in _BY_SPECIES}
    for name, values in records.numbers.items():
        columns[name][rows] = values
    return columns


def read_gear_yields(
    source: Source, gears: Sequence[str], species: Sequence[str], is_species_table: bool = False
) -> list[GearYield]:
    """The rows of a gear table that have a `yield_observed`."""
    records = _read(
        source, "gear table", _BY_GEAR, TRAITS | GEARS | OBSERVATIONS if is_species_table else GEARS
    )
    if "yield_observed" not in records.numbers:
        raise records.lacks("there is no column 'yield_observed'.")
    labels = records.texts.get("gear", [""] * len(records.species))
    gear_names, names, pairs = Names(gears), Names(species), []
    for row, (gear, name) in enumerate(zip(labels, records.species, strict=True)):
        s = _position(records, row, "species", name, names)
        # As in `read_species`, a gear without a name is named after its species.
        pairs.append((_position(records, row, "gear", gear or species[s], gear_names), s))
    _refuse_repeats(records, pairs)
    values = zip(pairs, records.numbers["yield_observed"], strict=True)
    return [GearYield(*pair, value) for pair, value in values if value > 0]


def total_yields(landed: Floats, catches: NDArray[np.bool_]) -> Floats:
    """Add up yields by gear and species. NaN for a species that a gear catches unobserved."""
    known = landed > 0
    is_whole = known.any(axis=0) & (known | ~catches).all(axis=0)
    return np.where(is_whole, np.nansum(landed, axis=0), np.nan)
