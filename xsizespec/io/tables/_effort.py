"""Reads a history of fishing effort."""

import re
import warnings
from collections import Counter

import numpy as np
import xarray as xr

from xsizespec.io.tables._cells import Cell, is_gap, is_number, readings, text
from xsizespec.io.tables._files import Row, Source
from xsizespec.io.tables._limits import HEADER_WITHIN
from xsizespec.io.tables._names import SUMMARIES, folded
from xsizespec.io.tables._records import heading
from xsizespec.io.tables._schema import is_unit
from xsizespec.io.tables._table import Table, filled, load

_YEAR = frozenset(["year", "years", "yr", "time", "année", "año", "ano", "anno", "år", "jahr"])


def _is_units(row: Row) -> bool:
    cells = [text(cell) for cell in filled(row)]
    return not any(map(is_number, cells)) and all(
        is_unit(cell, "yr") or is_unit(cell, "1/yr") for cell in cells
    )


def _is_value(cell: Cell) -> bool:
    """A number, or what people write for the lack of one."""
    return is_number(cell) or is_gap(cell) or not re.search(r"[^\W_]", text(cell))


def _below(rows: list[Row], k: int) -> Row | None:
    return next((rows[j] for j in range(k + 1, len(rows)) if not _is_units(rows[j])), None)


def _named_header(rows: list[Row]) -> int | None:
    for k, row in enumerate(rows[:HEADER_WITHIN]):
        named = any(heading(cell)[0] in _YEAR for cell in row.cells) and not _is_units(row)
        if named and len(row.cells) > 1:
            # A line such as "Year,2024" above the table has no numbers below it.
            below = _below(rows, k)
            if not below or any(map(is_number, below.cells)):
                return k
    return None


def _header_over_numbers(rows: list[Row]) -> int | None:
    """The first row that spans the table and has numbers below it."""
    widths = [len(filled(row)) for row in rows]
    counts = Counter(widths)
    width = max(counts, key=lambda w: (counts[w], w))
    for k, row in enumerate(rows[:HEADER_WITHIN]):
        if widths[k] < width - 1 or _is_units(row) or not (other := _below(rows, k)):
            continue
        below = filled(other)
        numeric = any(map(is_number, below)) and 2 * sum(map(_is_value, below)) >= len(below)
        # The first year may stand alone, with empty cells for all its efforts.
        if numeric and len(other.cells) > 1 and (len(below) > 1 or row.cells[0] == ""):
            headless = widths[k] >= len(below) and all(map(_is_value, filled(row)))
            headless &= row.cells[0] != ""
            return None if headless else k
    return None


def _like_years(cells: list[Cell]) -> bool:
    values = [min(found.values()) for cell in cells if (found := readings(cell))]
    return bool(values) and all(value >= 1000 or value.is_integer() for value in values)


def _year_column(table: Table) -> int:
    last = len(table.header) - 1
    if table.counts_rows(0) and heading(table.header[0])[0] in _YEAR and not table.header[last]:
        calendar = all(readings(cell).get(".", 0) >= 1000 for cell in table.cells(1))
        if calendar and table.holds_numbers(last):
            table.shift_header()
    if named := [j for j, name in enumerate(table.header) if heading(name)[0] in _YEAR]:
        years = table.cells(named[0])
        for j in named[1:]:
            if table.cells(j) != years:
                raise table.error("an earlier column gives other years.", column=j)
        # A decimal comma in every row also gives one cell more than the header has.
        first = readings(table.cells(0)[0]).get(".", 0)
        if table.short and first >= 1000 and table.cells(0) != years:
            raise table.error("there is one cell more than in the header.", 0)
        return named[0]
    if not table.header[0]:
        return 0
    if not table.header[last] and table.holds_numbers(last):
        at_start, at_end = _like_years(table.cells(0)), _like_years(table.cells(last))
        if at_start == at_end:
            raise table.error("it is unclear which column has the years. Call it 'year'.")
        if at_end:
            return last
        table.shift_header()
    elif not _like_years(table.cells(0)):
        raise table.error("the first column must be the years. If it is, call it 'year'.", None, 0)
    return 0


def _gears(table: Table, years_at: int) -> dict[int, str]:
    gears: dict[int, str] = {}
    seen: dict[str, int] = {}
    for j, name in enumerate(table.header):
        if j == years_at or heading(name)[0] in _YEAR or not (name or j):
            continue
        if not table.holds_numbers(j) and not all(map(is_gap, table.cells(j))):
            written = [text(cell) for cell in table.cells(j) if cell != ""]
            if name and any(re.search(r"\d|^[#=]", c) or _is_value(c) for c in written):
                table.note("this column holds no plain numbers, so it is ignored.", column=j)
            continue
        if not name or name.lower() in SUMMARIES:
            raise table.error("this column needs the name of a gear.", column=j)
        if seen.setdefault(folded(name), j) != j:
            raise table.error(f"duplicate gear {name!r}.", column=j)
        gears[j] = table.name(name, None, j)
    if not gears:
        raise table.error("there is no column of effort beside the years.")
    return gears


def read_effort(table: Source) -> xr.DataArray:
    """Read fishing effort by year and gear.

    Parameters
    ----------
    table : path or pandas.DataFrame
        A CSV, TSV or xlsx file or a DataFrame. The years are in the column `year` or `time`, or
        else in the first column or the index, in rising order. Each other column of numbers is one
        gear's effort, without gaps.

    Returns
    -------
    xarray.DataArray
        The effort over `time` and `gear`, for the input `fishing__effort`.

    Examples
    --------
    >>> effort = xss.read_effort(pd.DataFrame({"year": [2000, 2001], "Trawl": [0.5, 0.8]}))
    >>> effort.sel(time=2001, gear="Trawl").item()
    0.8
    """
    finders = [_named_header, _header_over_numbers]
    found = load(table, "effort table", finders, "that names the gears, with numbers below it")
    if len(found.rows) > 1 and _is_units(found.rows[0]):
        del found.rows[0]
    years_at = _year_column(found)
    if not is_unit(unit := heading(found.header[years_at])[1], "yr"):
        raise found.error(f"times must be in years, not in {unit!r}.", column=years_at)
    gears = _gears(found, years_at)
    years = found.numbers([years_at, *gears])[:, 0]
    for row, year in enumerate(years):
        if not np.isfinite(year):
            raise found.error("the year is missing or infinite.", row, years_at)
        if row and year <= years[row - 1]:
            fault = "is repeated" if year in years[:row] else f"follows {years[row - 1]:g}"
            raise found.error(f"{year:g} {fault}, but years must rise.", row, years_at)
    found.row_names = [f"{year:g}" for year in years]
    effort = found.amounts(list(gears), "effort")
    for note in found.notes:
        warnings.warn(note, stacklevel=2)
    coords = {"time": years, "gear": np.array(list(gears.values()), dtype=object)}
    return xr.DataArray(effort, coords, ("time", "gear"), name="effort")
