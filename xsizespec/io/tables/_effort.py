"""Reads a history of fishing effort."""

import re
import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

from xsizespec.io.tables._cells import is_gap, text
from xsizespec.io.tables._files import Source
from xsizespec.io.tables._names import SUMMARIES, folded
from xsizespec.io.tables._schema import is_unit
from xsizespec.io.tables._series import as_coords, is_value, load_series
from xsizespec.io.tables._table import Table
from xsizespec.io.tables._times import YEAR, time_columns


def _gears(table: Table, clocks: Collection[int]) -> dict[int, str]:
    gears: dict[int, str] = {}
    seen: dict[str, int] = {}
    for j, name in enumerate(table.header):
        if j in clocks or not (name or j) or (j == 0 and name == "index"):
            continue
        if not table.holds_numbers(j) and not all(map(is_gap, table.cells(j))):
            written = [text(cell) for cell in table.cells(j) if cell != ""]
            if name and any(re.search(r"\d|^[#=]", c) or is_value(c) for c in written):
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


def _note_odd_years(table: Table, years: np.ndarray, is_dated: bool) -> None:
    """Tell where a yearly series may not mean what a schedule of changes would."""
    steps = np.round(np.diff(years), 1)
    if len(steps) < 4 or np.mean(steps == 1) < 0.75:
        return
    for row in np.flatnonzero(steps > 1)[:1]:
        table.note(f"the year after {years[row]:.0f} is missing, so that effort holds on.")
    if not is_dated and (years % 1 == 0.5).all():
        table.note(
            f"each effort holds from mid-year on. For calendar years, write {years[0] // 1:g}."
        )


def read_effort(table: Source) -> xr.DataArray:
    """Read fishing effort by year and gear.

    Parameters
    ----------
    table : path or pandas.DataFrame
        A CSV, TSV, xlsx or rds file or a DataFrame. The years or dates are in the column `year`,
        `date` or `time`, or else in the first column or the index, in rising order. Each other
        column of numbers is one gear's effort, without gaps.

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
    # Here, as the forcings read their own tables through this package.
    from xsizespec.io.forcing import forcing
    from xsizespec.io.forcing.stamps import find_stamps

    stamps = None
    if isinstance(table, pd.DataFrame) and isinstance(table.index, pd.PeriodIndex):
        table, stamps = table.set_axis(table.index.to_timestamp()), "start"
    found, columns = load_series(table, "effort table")
    clocks = time_columns(columns, found.sheet.origin, any_heading=True)
    yearly = [j for j, c in clocks.items() if c.name in YEAR and c.is_numeric]
    years_at = next(iter(yearly or clocks))
    for j in yearly[1:]:
        if found.cells(j) != found.cells(years_at):
            raise found.error("an earlier column gives other years.", column=j)
    gears = _gears(found, clocks)
    for j in gears:
        if not (is_unit(unit := columns[j].units, "1/yr") or is_unit(unit, "yr")):
            raise found.error(f"effort must be a plain number, not in {unit!r}.", column=j)
    times = clocks[years_at].values
    if times.dtype.kind != "M" and not yearly:
        raise found.error("there is no column of years.")
    if len(clocks) > len(yearly) > 0:  # there are months or dates too
        joined = find_stamps(as_coords(clocks), found.sheet.origin, None, None, with_bounds=False)
        times = joined.labels if joined else times
    years = xr.DataArray(times).dt.decimal_year.values if times.dtype.kind == "M" else times
    for row, year in enumerate(years):
        if not np.isfinite(year):
            raise found.error("the year is missing or infinite.", row, years_at)
        if row and year <= years[row - 1]:
            fault = "is repeated" if year in years[:row] else f"follows {years[row - 1]:g}"
            raise found.error(f"{year:g} {fault}, but years must rise.", row, years_at)
    _note_odd_years(found, years, is_dated=times.dtype.kind == "M")
    found.row_names = [f"{year:g}" for year in years]
    effort = found.amounts(list(gears), "effort")
    for note in found.notes:
        warnings.warn(note, stacklevel=2)
    coords = {"time": times, "gear": np.array(list(gears.values()), dtype=object)}
    series = xr.DataArray(effort, coords, ("time", "gear"), name="effort")
    if times.dtype.kind != "M" or len(times) == 1:
        return series
    # A date may lie anywhere in the time that it covers.
    return forcing(series, fill="previous", stamps=stamps)
