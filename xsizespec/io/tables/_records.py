"""Reads a table that has a species in each row and a known quantity in each column."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from xsizespec._messages import nearest
from xsizespec.io.tables._cells import Cell, is_gap, is_number, text
from xsizespec.io.tables._files import Row
from xsizespec.io.tables._limits import HEADER_WITHIN
from xsizespec.io.tables._names import SUMMARIES, key, listing, misspelt
from xsizespec.io.tables._schema import Number, Schema, Text, is_unit
from xsizespec.io.tables._table import Finder, Floats, Table


def heading(cell: Cell) -> tuple[str, str]:
    """The column's name, and the unit in brackets after it."""
    match = re.fullmatch(r"(.+?) ?[(\[](.*)[)\]]", text(cell))
    return (key(match[1]), match[2]) if match else (key(text(cell)), "")


def header_with(*groups: Collection[str]) -> Finder:
    """Finds the first row that has a column from each group."""

    def find(rows: list[Row]) -> int | None:
        for k, row in enumerate(rows[:HEADER_WITHIN]):
            names = {heading(cell)[0] for cell in row.cells}
            if len(row.cells) > 1 and all(names.intersection(group) for group in groups):
                return k
        return None

    return find


@dataclass
class Records:
    table: Table
    species: list[str]
    columns: dict[str, int]
    hints: list[str]
    unread: list[int] = field(default_factory=list)  # columns of which nothing was said yet
    numbers: dict[str, Floats] = field(default_factory=dict)
    texts: dict[str, list[str]] = field(default_factory=dict)

    def error(self, cause: str, row: int, name: str) -> ValueError:
        return self.table.error(cause, row, self.columns.get(name))

    def lacks(self, cause: str, row: int | None = None, name: str = "") -> ValueError:
        """An error about something missing, which a misspelt column may explain."""
        return self.table.error(" ".join([cause, *self.hints]), row, self.columns.get(name))

    def get(self, name: str) -> Floats:
        return self.numbers.get(name, np.full(len(self.species), np.nan))


def _mend_padded_header(table: Table) -> None:
    names = [heading(cell)[0] for cell in table.header]
    if names[-1] or not names[0] or "species" not in names:
        return
    first, beside = table.cells(0), table.cells(names.index("species") + 1)
    row_names = table.counts_rows(0) or first == beside
    if row_names and not any(is_gap(c) or is_number(c) for c in beside):
        table.shift_header()


def _species_column(table: Table, names: list[str]) -> int:
    for name in ("species", "species_name", "name"):
        if name in names:
            return names.index(name)
    for j, name in enumerate(names):
        if misspelt(name, ["species"]):
            raise table.error("no column is named 'species'. Is it this one?", column=j)
    # Row numbers are no names.
    if not names[0] and not all(map(is_number, table.cells(0))):
        return 0
    raise table.error("there is no 'species' column.")


def _take_units(table: Table, names_at: int) -> list[str]:
    """Remove a row of units below the header, and return it."""
    cells = [text(cell) for cell in table.rows[0].cells]
    unnamed = cells[names_at].lower() in ("", "-", "unit", "units")
    if not unnamed or len(table.rows) == 1 or any(map(is_number, cells)):
        return [""] * len(cells)
    del table.rows[0]
    return ["" if is_gap(cell) else cell for cell in cells]


def _species(table: Table, column: int) -> list[str]:
    species = table.texts(column)
    for row, name in enumerate(species):
        if not name:
            raise table.error("the species' name is missing.", row, column)
        if name.lower().rstrip(":") in SUMMARIES:
            raise table.error(f"{name!r} is a summary, not a species. Remove it.", row, column)
    if table.short:
        # A decimal comma or a two-word name in every row also gives one cell too many.
        labels = map(text, table.cells(0))
        like_r = all(a.isdigit() or b in a for a, b in zip(labels, species, strict=True))
        if not like_r and (table.sheet.separator == " " or any(map(is_number, species))):
            cause = "there is one cell more than in the header, and the first is no row name."
            raise table.error(f"{cause} Is there an unquoted {table.sheet.separator!r}?", 0)
    return species


def _warn_of_left_out(
    records: Records, names: list[str], schema: Schema, others: Collection[str]
) -> None:
    """Warn of the columns that are left out, where they seem to matter."""
    table = records.table
    for j, name in enumerate(names):
        if not name and j and table.holds_numbers(j) and any(names[:j]):
            row = next(k for k, cell in enumerate(table.cells(j)) if is_number(cell))
            raise table.error("there is a number under no heading.", row, j)
        if name in schema or j == records.columns["species"]:
            continue
        if name in others:
            records.unread.append(j)
            continue
        meant = "interaction_resource" if name == "interaction_p" else None
        meant = meant or misspelt(name, [*schema, *others])
        # w_inf_sd beside w_inf is no slip.
        if meant and not (meant in names and name.startswith(f"{meant}_")):
            records.hints.append(f"Is {table.header[j]!r} meant to be {meant!r}?")
            table.note(f"this column is ignored. Did you mean {meant!r}?", column=j)
        else:
            records.unread.append(j)


def _merge(records: Records, name: str, found: dict[int, list], gap: float | str) -> list:
    """One column from all those that bear the name."""
    table, merged = records.table, []
    for row in range(len(table.rows)):
        given = [j for j in found if not is_gap(table.rows[row].cells[j])]
        for j in given[1:]:
            if found[j][row] != found[given[0]][row]:
                ours, theirs = (text(table.rows[row].cells[k]) for k in (j, given[0]))
                other = table.header[given[0]]
                cause = f"{ours} contradicts {theirs} in {other!r}, which also gives {name}."
                raise table.error(cause, row, j)
        merged.append(found[given[0]][row] if given else gap)
    return merged


def _options(table: Table, column: int, kind: Text) -> list[str]:
    values = table.texts(column)
    if not kind.choices:
        return values
    for row, value in enumerate(values):
        if value and key(value) not in kind.choices:
            cause = f"{value!r} is none of {', '.join(kind.choices)}."
            raise table.error(cause + nearest(key(value), kind.choices), row, column)
    return [key(value) for value in values]


def _check(table: Table, column: int, kind: Number, values: Floats, units: list[str]) -> None:
    for unit in units:
        if not is_unit(unit, kind.unit):
            wanted = f"in {kind.unit}" if kind.unit else "plain numbers"
            raise table.error(f"values must be {wanted}, not in {unit!r}.", column=column)
    for row, value in enumerate(values):
        if fault := kind.fault(value):
            raise table.error(f"must be {fault}, not {text(float(value))}.", row, column)


def read_records(
    table: Table, schema: Schema, others: Collection[str] = (), skipped: Collection[str] = ()
) -> Records:
    """Read the schema's columns, but for the headings `skipped`. The `others` are known too."""
    schema = {"species": Text(), **schema}
    _mend_padded_header(table)
    names = [heading(cell)[0] for cell in table.header]
    for j, cell in enumerate(table.header):
        # R and pandas rename a repeated w_inf to w_inf.1.
        if (repeat := re.fullmatch(r"(.+)\.\d", cell)) and repeat[1] in table.header:
            names[j] = heading(repeat[1])[0]
        if cell in skipped:
            names[j] = cell
    names_at = _species_column(table, names)
    units = _take_units(table, names_at)
    table.row_names = _species(table, names_at)
    records = Records(table, table.row_names, {"species": names_at}, [])
    _warn_of_left_out(records, names, schema, others)
    numeric = [j for j, name in enumerate(names) if isinstance(schema.get(name), Number)]
    values = dict(zip(numeric, table.numbers(numeric).T, strict=True))
    for name, kind in schema.items():
        if not (columns := [j for j, other in enumerate(names) if other == name]):
            continue
        records.columns[name] = columns[0]
        if isinstance(kind, Text):
            options = {j: _options(table, j, kind) for j in columns}
            records.texts[name] = _merge(records, name, options, "")
            continue
        for j in columns:
            if kind.zero_is_gap and len(zeros := np.flatnonzero(values[j] == 0)):
                values[j][zeros] = np.nan
                species = listing(records.species[row] for row in zeros)
                table.note(f"{name} cannot be 0, so it is read as a gap for {species}.", column=j)
            _check(table, j, kind, values[j], [heading(table.header[j])[1], units[j]])
        found = {j: list(values[j]) for j in columns}
        records.numbers[name] = np.array(_merge(records, name, found, np.nan))
    records.texts.pop("species", None)
    return records
