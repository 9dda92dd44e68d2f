"""Reads a species table, with its interaction matrix and gears, into model inputs."""

import numpy as np
import pandas as pd
import xarray as xr

from process_library.species._limits import MAX_SPECIES
from xsizespec._messages import warn_user
from xsizespec.io.tables._files import Source
from xsizespec.io.tables._gears import read_gears
from xsizespec.io.tables._interaction import Matrix, read_interaction
from xsizespec.io.tables._lengths import convert_lengths
from xsizespec.io.tables._names import folded
from xsizespec.io.tables._records import Records, header_with, heading, read_records
from xsizespec.io.tables._schema import (
    GEARS,
    LARGEST,
    OBSERVATIONS,
    SCHOOLS,
    SCHOOLS_REQUIRED,
    TRAITS,
    Schema,
)
from xsizespec.io.tables._table import Table, load
from xsizespec.io.tables._unused import (
    note_dropped,
    note_idle_traits,
    note_other_symbols,
    note_unread_by_mizer,
    other_symbols,
)

_SCHOOLS = "a table with a 'fecundity' column is for the individual-based model"
_SIZES = [*LARGEST, *(f"l{name[1:]}" for name in LARGEST)]


def _refuse_duplicates(records: Records) -> None:
    seen: dict[str, int] = {}
    for row, name in enumerate(records.species):
        if (first := seen.setdefault(folded(name), row)) != row:
            cause = f"duplicate species: {name!r} is also in row {records.table.rows[first].label}."
            raise records.error(cause, row, "species")


def _refuse_gaps(records: Records, name: str) -> None:
    for row in np.flatnonzero(np.isnan(records.numbers[name])):
        raise records.lacks(f"{name} is missing, and every species needs it.", int(row), name)


def _schools(table: Table) -> Records:
    records = read_records(table, SCHOOLS, TRAITS | GEARS)
    for name in SCHOOLS_REQUIRED:
        if name not in records.numbers:
            raise records.lacks(f"{_SCHOOLS}, which needs the column {name!r}.")
        _refuse_gaps(records, name)
    for j, cell in enumerate(table.header):
        if heading(cell)[0] in (TRAITS | GEARS).keys() - SCHOOLS.keys():
            table.note(f"{_SCHOOLS}, which ignores this column.", column=j)
    note_dropped(records, TRAITS | GEARS)
    return records


def _traits(table: Table, further: Schema) -> Records:
    records = read_records(table, TRAITS | GEARS | further, SCHOOLS, other_symbols(table))
    note_unread_by_mizer(records, _SIZES)
    note_other_symbols(records)
    convert_lengths(records)
    largest = next((name for name in LARGEST if name in records.numbers), None)
    if largest is None:
        raise records.lacks("one of w_inf, w_repro_max and w_max, or its length, is needed.")
    _refuse_gaps(records, largest)
    for row in np.flatnonzero(np.nan_to_num(records.numbers.pop("d_ext", np.zeros(0)))):
        raise records.error(
            "growth diffusion is not supported: D_ext must be 0.", int(row), "d_ext"
        )
    for row in np.flatnonzero(records.get("ppmr_min") >= records.get("ppmr_max")):
        raise records.error("ppmr_min must be below ppmr_max.", int(row), "ppmr_min")
    for row in np.flatnonzero(records.get("temp_min") >= records.get("temp_max")):
        raise records.error("temp_min must be below temp_max.", int(row), "temp_min")
    note_dropped(records, matched=OBSERVATIONS)
    note_idle_traits(records)
    return records


def read_species(
    species: Source, interaction: Matrix | None = None, gears: Source | None = None
) -> dict[str, xr.DataArray]:
    """Read a species table, and optionally its interaction matrix and gears, as inputs.

    Each table is a CSV, TSV or xlsx file or a DataFrame, with mizer's column names.

    Parameters
    ----------
    species : path or pandas.DataFrame
        One row for each species. It needs the column `species`, and one of `w_inf`, `w_repro_max`
        and `w_max` or the matching length. A table with a `fecundity` column is for the
        individual-based model, and takes neither of the other tables.
    interaction : path, pandas.DataFrame or array, optional
        Predators in rows and prey in columns. They are matched by name, or by position in a plain
        array.
    gears : path or pandas.DataFrame, optional
        One row for each gear and a species that it catches.

    Returns
    -------
    dict
        The `inputs` of `create_setup`. They hold only what the tables give, with NaN or "" for
        gaps, which the model fills.

    Raises
    ------
    ValueError
        If anything is wrong or ambiguous. The message names the file, row and column.

    Examples
    --------
    >>> table = pd.DataFrame({"species": ["Sprat", "Cod"], "w_inf": [33, 40000]})
    >>> inputs = xss.read_species(table)
    >>> setup = xss.create_setup(xss.models.multispecies, years=10, inputs=inputs)
    >>> setup["species"].values.tolist()
    ['Sprat', 'Cod']
    """
    return _read(species, interaction, gears, {})


def read_with_observations(species: Source) -> tuple[dict[str, xr.DataArray], pd.DataFrame]:
    """Read a species table as inputs, and its observations by species."""
    inputs = _read(species, None, None, OBSERVATIONS)
    observed = {n: inputs.pop(f"species__{n}") for n in OBSERVATIONS if f"species__{n}" in inputs}
    frame = pd.DataFrame(observed, pd.Index(inputs["species__name"].values, name="species"))
    return inputs, frame.where(frame != 0).dropna(axis=1, how="all")  # as mizer reads a 0


def _read(
    species: Source, interaction: Matrix | None, gears: Source | None, further: Schema
) -> dict[str, xr.DataArray]:
    finders = [
        header_with(["species"], _SIZES),
        header_with(_SIZES),
        header_with(["species"], TRAITS | SCHOOLS),
        header_with(["species"]),
    ]
    table = load(species, "species table", finders, "with 'species' and 'w_inf'")
    if len(table.rows) > MAX_SPECIES:
        raise table.error(
            f"there are {len(table.rows):,} rows, and the limit is {MAX_SPECIES:,} species."
        )
    schools = any(heading(cell)[0] == "fecundity" for cell in table.header)
    if schools and not (interaction is None and gears is None):
        raise table.error(f"{_SCHOOLS}, which takes no interaction or gear table.")
    records = _schools(table) if schools else _traits(table, further)
    _refuse_duplicates(records)

    names = np.array(records.species, dtype=object)
    texts = {name: np.array(values, dtype=object) for name, values in records.texts.items()}
    inputs = {
        f"species__{name}": xr.DataArray(values, {"species": names}, "species")
        for name, values in {"name": names, **records.numbers, **texts}.items()
        if name not in GEARS
    }
    if interaction is not None:
        matrix, notes = read_interaction(interaction, records.species)
        coords = {"species": names, "prey": names}
        inputs["species__interaction"] = xr.DataArray(matrix, coords, ("species", "prey"))
        table.notes += notes
    inputs |= read_gears(records, gears)
    for note in table.notes:
        warn_user(note)
    return inputs
