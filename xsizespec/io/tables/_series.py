"""Reads a table that has a time in each row: effort, a forcing, or observations."""

import re
from collections import Counter
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xsizespec._messages import warn_user
from xsizespec.cf.time_axis import TIME_END
from xsizespec.io.tables._cells import Cell, Notation, clean, is_gap, is_number, readings, text
from xsizespec.io.tables._files import Row, Sheet, Source
from xsizespec.io.tables._limits import HEADER_WITHIN
from xsizespec.io.tables._records import heading
from xsizespec.io.tables._schema import is_unit
from xsizespec.io.tables._table import Table, filled, load
from xsizespec.io.tables._times import DATE, YEAR, Column, like_calendar, time_columns


def _is_yearly_units(row: Row) -> bool:
    cells = [text(cell) for cell in filled(row)]
    return not any(map(is_number, cells)) and all(
        is_unit(cell, "yr") or is_unit(cell, "1/yr") for cell in cells
    )


def is_value(cell: Cell) -> bool:
    """A number, or what people write for the lack of one."""
    return is_number(cell) or is_gap(cell) or not re.search(r"[^\W_]", text(cell))


def _is_units(row: Row) -> bool:
    """Whether a row that follows the header is no row of data, as it has no time."""
    return not any(is_number(cell) or re.search(r"\d{4}", text(cell)) for cell in row.cells)


def _below(rows: list[Row], k: int) -> Row | None:
    return next((rows[j] for j in range(k + 1, len(rows)) if not _is_yearly_units(rows[j])), None)


def _named_header(rows: list[Row]) -> int | None:
    for k, row in enumerate(rows[:HEADER_WITHIN]):
        named = any(heading(cell)[0] in YEAR | DATE for cell in row.cells) and not _is_yearly_units(
            row
        )
        if named and len(row.cells) > 1:
            # A line such as "Year,2024" above the table has no numbers below it.
            below = _below(rows, k)
            if below and not any(map(is_number, row.cells)) and _is_units(below):
                below = _below(rows, rows.index(below))
            if not below or any(map(is_number, below.cells)):
                return k
    return None


def _header_over_numbers(rows: list[Row]) -> int | None:
    """The first row that spans the table and has numbers below it."""
    widths = [len(filled(row)) for row in rows]
    counts = Counter(widths)
    width = max(counts, key=lambda w: (counts[w], w))
    for k, row in enumerate(rows[:HEADER_WITHIN]):
        if widths[k] < width - 1 or _is_yearly_units(row) or not (other := _below(rows, k)):
            continue
        below = filled(other)
        numeric = any(map(is_number, below)) and 2 * sum(map(is_value, below)) >= len(below)
        # The first year may stand alone, with empty cells for all its efforts.
        if numeric and len(other.cells) > 1 and (len(below) > 1 or row.cells[0] == ""):
            headless = widths[k] >= len(below) and all(map(is_value, filled(row)))
            headless &= row.cells[0] != ""
            return None if headless else k
    return None


def _has_years(sheet: Sheet) -> bool:
    """Whether years or dates stand in the headings or the first column of a table of numbers."""
    if not sheet.rows or (start := _header_over_numbers(sheet.rows)) is None:
        return False
    lines = sheet.rows[start].cells[1:], [row.cells[0] for row in sheet.rows[start + 1 :]]
    return any(
        cells and all(re.match(r"X?(1[5-9]|2[0-3])\d\d(?!\d)", text(cell)) for cell in cells)
        for cells in ([cell for cell in line if cell != ""] for line in lines)
    )


def _mend_header(table: Table) -> None:
    """Put right R's short header, if a spreadsheet has padded it at the wrong end."""

    def like_years(column: int) -> bool:
        values = [min(found.values()) for cell in table.cells(column) if (found := readings(cell))]
        return bool(values) and all(value >= 1000 or value.is_integer() for value in values)

    names, last = [heading(cell)[0] for cell in table.header], len(table.header) - 1
    named = [j for j, name in enumerate(names) if name in YEAR]
    if names[0] and not names[last] and table.holds_numbers(last):
        if named:
            calendar = all(readings(cell).get(".", 0) >= 1000 for cell in table.cells(1))
            if named[0] == 0 and table.counts_rows(0) and calendar:
                table.shift_header()
        elif like_years(0) == like_years(last):
            raise table.error("it is unclear which column has the years. Call it 'year'.")
        elif like_years(0):
            table.shift_header()
    # A decimal comma in every row also gives one cell more than the header has.
    is_shifted = table.short and named and not names[0] and table.cells(0) != table.cells(named[0])
    if is_shifted and readings(table.cells(0)[0]).get(".", 0) >= 1000:
        raise table.error("there is one cell more than in the header.", 0)


def load_series(source: Source, what: str) -> tuple[Table, list[Column]]:
    """The table, and its columns. Those that are mostly numbers are read as such."""
    finders = [_named_header, _header_over_numbers]
    table = load(source, what, finders, "that names the columns, with numbers below it", _has_years)
    has_units = len(table.rows) > 1 and _is_units(table.rows[0])
    units = table.rows.pop(0).cells if has_units else [""] * len(table.header)
    _mend_header(table)
    given = [[c for c in table.cells(j) if not is_gap(c)] for j in range(len(units))]
    numeric = [j for j, cells in enumerate(given) if 2 * sum(map(is_number, cells)) >= len(cells)]
    notation = Notation((c for j in numeric for c in given[j]), table.sheet.separator)
    columns = []
    for j, label in enumerate(table.header):
        cells = np.array(["" if is_gap(c) else text(c) for c in table.cells(j)], object)
        column = Column(
            table.name(label, None, j), cells, "" if is_gap(units[j]) else text(units[j])
        )
        try:
            column = column._replace(values=table.numbers([j], notation)[:, 0])
        except ValueError as error:
            column = column._replace(fault=error if any(map(is_number, given[j])) else None)
        columns.append(column)
    return table, columns


def _plain(column: Any) -> NDArray[Any]:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = pd.PeriodIndex(column).to_timestamp()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = pd.DatetimeIndex(column).tz_localize(None)
    if pd.api.types.infer_dtype(column) == "date":
        column = pd.to_datetime(column)
    is_nullable = column.dtype.kind in "fiu" and column.hasnans
    return column.to_numpy(float, na_value=np.nan) if is_nullable else column.to_numpy()


def _ends(column: Any) -> NDArray[Any] | None:
    is_periods = isinstance(column.dtype, pd.PeriodDtype)
    return (pd.PeriodIndex(column) + 1).to_timestamp().to_numpy() if is_periods else None


def _tidy_columns(frame: pd.DataFrame) -> list[Column] | None:
    """A DataFrame's index and columns as they are, or None if it has numbers among its text."""
    index = frame.index
    parts = [(index.names[k] or "", index.get_level_values(k)) for k in range(index.nlevels)]
    for label, values in frame.set_axis(frame.columns.get_level_values(-1), axis=1).items():
        parts.append(("" if str(label).startswith("Unnamed: ") else label, values))
    columns = [Column(label, _plain(values), ends=_ends(values)) for label, values in parts]
    texts = (column.values[:HEADER_WITHIN] for column in columns if column.values.dtype.kind == "O")
    return None if any(is_number(clean(x)) for values in texts for x in values) else columns


def _turned(columns: list[Column]) -> list[Column]:
    """Give a table a row for each time, if it has a column for each."""
    names = [column for column in columns if not column.is_numeric and not column.fault]
    units = next((c.values for c in names if c.name in ("unit", "units")), repeat(""))
    names = [column for column in names if column.name not in ("unit", "units")]
    rest = [c for c in columns if (c.is_numeric or c.fault) and c.label != ""]
    if len(names) != 1 or not rest or like_calendar(names[0].values):
        return columns
    labels = [column.label for column in rest]
    years = [re.fullmatch(r"X?(\d{4}(\.\d+)?)", str(label)) for label in labels]
    times = np.array([float(y[1]) for y in years if y]) if all(years) else _plain(pd.Index(labels))
    if times.dtype.kind not in "fi" and not like_calendar(times):
        return columns
    for column in rest:
        if column.fault:
            raise column.fault
    rows = np.column_stack([column.values for column in rest])
    return [Column("time", times), *map(Column, names[0].values, rows, units)]


def read_series(
    source: Source, what: str, time: str | None = None, any_index: bool = False
) -> tuple[xr.Dataset, list[Column]]:
    """The columns that tell the time, as coordinates along `time`, and the other columns.

    With `any_index`, a DataFrame's index is the last resort for the time, whatever its name.
    """
    columns = _tidy_columns(source) if isinstance(source, pd.DataFrame) else None
    origin, notes, has_index = f"the {what}", [], columns is not None
    if columns is None:
        table, columns = load_series(source, what)
        origin, notes = table.sheet.origin, table.notes
    if not len(columns[0].values):
        raise ValueError(f"{origin} has no times")
    columns = _turned(columns)
    clocks = time_columns(columns, origin, time, has_index, any_index and has_index)
    others = [c for j, c in enumerate(columns) if j not in clocks and c.label != ""]
    for j, column in enumerate(columns):
        is_lost = j and j not in clocks and column.label == "" and not column.counts_rows
        if is_lost and column.is_numeric and not pd.isnull(column.values).all():
            raise ValueError(f"{origin} has a column of numbers without a heading.")
    for label, count in Counter(c.label for c in (*clocks.values(), *others)).items():
        if count > 1:
            raise ValueError(f"{origin} has two columns named {label!r}.")
    for note in notes:
        warn_user(note)
    return as_coords(clocks, time), others


def as_coords(clocks: dict[int, Column], time: str | None = None) -> xr.Dataset:
    coords = {}
    for column in clocks.values():
        is_year = column.name in YEAR - {"time"} and column.label != time
        coords["year" if is_year else str(column.label)] = "time", column.values
        if column.ends is not None:
            coords[TIME_END] = "time", column.ends
    return xr.Dataset(coords=coords)
