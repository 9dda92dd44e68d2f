"""A table under its header, which can say where a value came from."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from xsizespec.io.tables._cells import Cell, Notation, is_gap, is_number, text
from xsizespec.io.tables._files import Row, Sheet, Source, sheets
from xsizespec.io.tables._limits import check_shape
from xsizespec.io.tables._names import garbled, listing

Floats = NDArray[np.float64]
# Gives the position of the header among the rows, or -1 for a table that needs none.
Finder = Callable[[list[Row]], int | None]
_CHOOSE = "Save it alone, or pass pandas.read_excel(path, sheet_name=...) to choose."


@dataclass
class Table:
    sheet: Sheet
    header: list[str]
    rows: list[Row]
    short: bool = False  # the header was one cell short, as R writes it
    row_names: list[str] = field(default_factory=list)
    # Warnings wait until the table is read, so that none comes in the way of an error.
    notes: list[str] = field(default_factory=list)

    def place(self, row: int | None = None, column: int | None = None) -> str:
        parts = [self.sheet.origin]
        if row is not None:
            name = f" ({self.row_names[row]})" if self.row_names else ""
            parts.append(f"row {self.rows[row].label}{name}")
        if column is not None:
            parts.append(f"column {self.header[column] or column + 1!r}")
        return ", ".join(parts)

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> ValueError:
        return ValueError(f"{self.place(row, column)}: {cause}")

    def note(self, cause: str, row: int | None = None, column: int | None = None) -> None:
        self.notes.append(f"{self.place(row, column)}: {cause}")

    def cells(self, column: int) -> list[Cell]:
        return [row.cells[column] for row in self.rows]

    def holds_numbers(self, column: int) -> bool:
        return any(is_number(row.cells[column]) for row in self.rows)

    def counts_rows(self, column: int) -> bool:
        return all(text(cell) == str(k) for k, cell in enumerate(self.cells(column), 1))

    def shift_header(self) -> None:
        """Put right a short header that a spreadsheet has padded at the wrong end."""
        self.header, self.short = ["", *self.header[:-1]], True

    def name(self, cell: Cell, row: int | None, column: int | None) -> str:
        name = text(cell)
        if garbled(name, self.sheet.legacy):
            cause = f"the encoding of {name!r} is unclear. Save the file as UTF-8."
            raise self.error(cause, row, column)
        if re.match(r"#[^\W\d]|=", name):
            raise self.error(f"{name!r} is a comment, formula or error, not a name.", row, column)
        return name

    def texts(self, column: int) -> list[str]:
        cells = self.cells(column)
        return ["" if is_gap(c) else self.name(c, row, column) for row, c in enumerate(cells)]

    def numbers(self, columns: Sequence[int], notation: Notation | None = None) -> Floats:
        """Read numbers by row and column, with NaN for gaps.

        Without a `notation`, ask for all columns at once, as together they show the decimal mark.
        """
        cells = (cell for j in columns for cell in self.cells(j))
        notation = notation or Notation(cells, self.sheet.separator)
        values = np.empty((len(self.rows), len(columns)))
        for row, k in np.ndindex(values.shape):
            try:
                values[row, k] = notation.value(self.rows[row].cells[columns[k]])
            except ValueError as error:
                raise self.error(str(error), row, columns[k]) from None
        return values

    def amounts(self, columns: Sequence[int], what: str) -> Floats:
        """Numbers that must all be there, finite and not negative."""
        values = self.numbers(columns)
        for row, k in np.argwhere(np.isinf(values) | (values < 0)):
            cause = f"{what} must be finite and at least 0, not {values[row, k]:g}."
            raise self.error(cause, row, columns[k])
        gaps = np.isnan(values)
        for row, k in np.argwhere(gaps):
            cause = f"{what} is missing. Write 0 for none."
            if gaps.sum() > 1:
                each = (
                    f"{self.header[j] or j + 1!r} ({self._spans(gap)})"
                    for j, gap in zip(columns, gaps.T, strict=True)
                    if gap.any()
                )
                cause += f" All {gaps.sum()} gaps are in {listing(each)}."
            raise self.error(cause, row, columns[k])
        return values

    def _spans(self, chosen: NDArray[np.bool_]) -> str:
        """The chosen rows, with neighbours joined as in "1990 to 1995"."""
        names = self.row_names or [f"row {row.label}" for row in self.rows]
        edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
        return listing(
            names[a] if b == a + 1 else f"{names[a]} to {names[b - 1]}" for a, b in edges
        )


def filled(row: Row) -> list[Cell]:
    return [cell for cell in row.cells if cell != ""]


def _width(cells: Sequence[Cell]) -> int:
    return max((k + 1 for k, cell in enumerate(cells) if cell != ""), default=0)


def _is_comment(row: Row) -> bool:
    return bool(row.cells) and text(row.cells[0]).startswith("# ")


def _cut(sheet: Sheet, start: int) -> Table:
    rows = [row for row in sheet.rows[start + 1 :] if not _is_comment(row)]
    table = Table(sheet, [], rows)
    if not rows:
        raise table.error("there are no rows below the header.")
    for k, row in enumerate(rows):
        if row.fault:
            raise table.error(row.fault, k)
    widest = max(_width(row.cells) for row in rows)
    header = [text(cell) for cell in sheet.rows[start].cells] if start >= 0 else [""] * widest
    if header[:1] == ["#"] and widest == len(header) - 1:  # a header that is written as a comment
        del header[0]
    check_shape(sheet.origin, len(rows), len(header))
    if widest == len(header) + 1 and all(len(row.cells) >= widest for row in rows):
        header, table.short = ["", *header], True
    for k, row in enumerate(rows):
        counts = f"there are {len(row.cells)} cells under {len(header)} headings"
        if _width(row.cells) > len(header):
            raise table.error(f"{counts}. Is there a stray or unquoted {sheet.separator!r}?", k)
        if len(row.cells) < _width(header):
            table.note(f"{counts}, so the last columns are read as gaps.", k)
    padded = [row.cells + [""] * len(header) for row in rows]
    kept = [j for j, name in enumerate(header) if name or any(c[j] != "" for c in padded)]
    table.header = [header[j] for j in kept]
    table.rows = [
        Row(row.label, [cells[j] for j in kept]) for row, cells in zip(rows, padded, strict=True)
    ]
    return table


def load(
    source: Source,
    what: str,
    finders: Sequence[Finder],
    expected: str,
    is_rival: Callable[[Sheet], bool] = lambda sheet: False,
) -> Table:
    """The table whose header the earliest finder recognises, under any separator or sheet.

    The user is told of any other sheet that `is_rival`, as that may have been meant.
    """
    origin, candidates = sheets(source, what)
    if not any(sheet.rows for sheet in candidates):
        raise ValueError(f"{origin} is empty.")
    for find in finders:
        found = [(s, start) for s in candidates if s.rows and (start := find(s.rows)) is not None]
        if len(places := dict.fromkeys(sheet.origin for sheet, _ in found)) > 1:
            raise ValueError(f"{' and '.join(places)} could each be the {what}. {_CHOOSE}")
        if found:
            table = _cut(*found[0])
            if rivals := [s.origin for s in candidates if s.origin not in places and is_rival(s)]:
                table.note(f"this is read as the {what}, and not {listing(rivals)}. {_CHOOSE}")
            return table
    raise ValueError(f"{origin}: found no header row {expected}.")
