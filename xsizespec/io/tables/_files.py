"""Turns a file, a DataFrame or an array into rows of cells."""

import codecs
import csv
import io
import os
import re
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias
from zipfile import BadZipFile

import charset_normalizer
import pandas as pd

from xsizespec.io.tables._cells import Cell, clean
from xsizespec.io.tables._limits import (
    TooLargeError,
    check_count,
    check_shape,
    check_text,
    check_workbook,
    read_limited,
)

Source: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame

# UTF-32 comes first, as its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Commas come late, as they also occur within numbers.
_SEPARATORS = "\t;,|"
# The marks of gzip, bzip2, xz and Zstandard.
_COMPRESSED = re.compile(rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd")
_R_DATA = re.compile(rb"(RDX[23]\n)?X\n\0")


class Row(NamedTuple):
    label: str
    cells: list[Cell]
    fault: str = ""  # which matters only below the header


@dataclass
class Sheet:
    """A worksheet, a DataFrame, or a text as split by one separator. It has no empty rows."""

    origin: str
    rows: list[Row]
    separator: str = ""
    legacy: bool = False  # the code page is assumed

    def __post_init__(self) -> None:
        self.rows = [row for row in self.rows if row.fault or any(c != "" for c in row.cells)]


def _decode(data: bytes, origin: str) -> tuple[str, bool]:
    """The text, and whether it was taken for Windows-1252.

    Bad bytes become U+FFFD, which does no harm in a note and is refused in a name or number.
    """
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, "replace"), False
    if data.count(0) > len(data) / 4:
        wide = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]
        match = charset_normalizer.from_bytes(data, cp_isolation=wide, threshold=1.0).best()
        if match is None:
            raise ValueError(f"{origin} is neither text nor an xlsx workbook.")
        return str(match), False
    # Detection cannot tell code pages apart by a few accents, so names are checked instead.
    if not data.isascii() and data.decode("utf-8", "ignore").isascii():
        return data.decode("cp1252", "replace"), True
    return data.decode("utf-8", "replace"), False


def _without_empty_end(content: str) -> str:
    """Drop the empty rows below a table, of which a spreadsheet may save a million."""
    end = re.compile(r"[\r\n]|\Z").search(content, len(content.rstrip(_SEPARATORS + " \r\n")))
    return content[: end.end()] if end else content


def _split(content: str, separator: str) -> list[Row]:
    content = re.sub(rf'" +(?=[{separator}\r\n]|\Z)', '"', content)
    lines = io.StringIO(content, newline=None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows: list[Row] = []
    while True:
        label = str(reader.line_num + 1)
        try:
            cells = next(reader)
        except StopIteration:
            return rows
        except csv.Error as error:
            rows.append(Row(label, [], f"a quotation mark is unmatched or misplaced ({error})."))
            continue
        # Two stray quotation marks make valid CSV, in which one cell holds the rows between.
        swallowed = separator != " " and any(
            line.count(separator) >= max(2, len(cells) - 1)
            for cell in cells
            for line in cell.split("\n")[1:]
        )
        fault = "a quotation mark opens a cell that takes in the next row." if swallowed else ""
        if not (cells and cells[0].startswith("```")):
            rows.append(Row(label, [clean(cell) for cell in cells], fault))


def _worksheet(values: Any, formulas: Any, origin: str) -> Sheet:
    grid = {}
    # iter_rows would make every empty cell up to the farthest one, which may be billions.
    for cell in formulas._cells.values():
        if cell.value is not None:
            saved = values.cell(cell.row, cell.column)
            # A formula that was never calculated must not pass for a gap.
            unsaved = saved.value is None and saved.data_type == "n"
            value = getattr(cell.value, "text", cell.value) if unsaved else saved.value
            grid[cell.row, cell.column] = clean(value)
    for merged in values.merged_cells.ranges:
        value = grid.get((merged.min_row, merged.min_col), "")
        for r, c in merged.cells:
            # Text across columns is a title, and stays a single cell.
            if c == merged.min_col or not isinstance(value, str):
                grid[r, c] = value
    rows, columns = sorted({r for r, _ in grid}), sorted({c for _, c in grid})
    check_shape(origin, len(rows), len(columns))
    return Sheet(origin, [Row(str(r), [grid.get((r, c), "") for c in columns]) for r in rows])


def _workbook(data: bytes, origin: str) -> list[Sheet]:
    import openpyxl  # slow to import, and most tables are text

    try:
        check_workbook(origin, data)
        with warnings.catch_warnings():
            # It warns of styles and extensions that it could not write back.
            warnings.filterwarnings("ignore", module="openpyxl")
            values = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data))
    except TooLargeError:
        raise
    except (
        BadZipFile,
        KeyError,
        OSError,
        RuntimeError,
        SyntaxError,
        TypeError,
        ValueError,
        zlib.error,
    ) as error:
        raise ValueError(
            f"{origin} is damaged, or not an xlsx workbook. Save it as xlsx or CSV."
        ) from error
    return [
        _worksheet(sheet, formulas[sheet.title], f"{origin}, sheet {sheet.title!r}")
        for sheet in values.worksheets
        if sheet.sheet_state == "visible"
    ]


def _frame(frame: pd.DataFrame, origin: str) -> Sheet:
    check_shape(origin, *frame.shape)
    index = frame.index
    counted = index.names == [None] and list(index) == list(range(len(index)))
    names = [] if counted else list(index.names)
    # Of several header rows the last names the columns. pandas calls blank ones "Unnamed: 0".
    header = [
        "" if str(name).startswith("Unnamed: ") else clean(name)
        for name in [*names, *frame.columns.get_level_values(-1)]
    ]
    rows = [Row("header", header)]
    for label, *values in frame.itertuples(name=None):
        cells = [clean(value) for value in values]
        labels = list(label) if len(names) > 1 else [label] * len(names)
        # An empty row keeps its number when a frame is filtered.
        if any(cell != "" for cell in cells) or names != [None] or not isinstance(label, int):
            rows.append(Row(str(label), [*map(clean, labels), *cells]))
    return Sheet(origin, rows)


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | io.IOBase)


def sheets(source: Source, what: str) -> tuple[str, list[Sheet]]:
    """The source's name, and every way in which it may hold the table."""
    if isinstance(source, pd.DataFrame):
        return f"the {what}", [_frame(source, f"the {what}")]
    if isinstance(source, str | os.PathLike):
        origin = os.fspath(source)
        with Path(source).expanduser().open("rb") as stream:
            data = read_limited(stream, origin)
    elif hasattr(source, "read"):
        origin = str(getattr(source, "name", "") or f"the {what}")
        data = read_limited(source, origin)
    else:
        raise TypeError(f"the {what} must be a path or a DataFrame, not {type(source).__name__}")
    if _COMPRESSED.match(data) or _R_DATA.match(data):
        from xsizespec.io.rdata.frames import frames  # slow to import

        if (found := frames(data, origin)) is None:
            raise ValueError(f"{origin} is compressed. Unpack it first.")
        return origin, [_frame(frame, place) for place, frame in found.items()]
    if data.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        raise ValueError(f"{origin} is a NetCDF file, not a table. Open it with xr.open_dataset.")
    if data.startswith(b"PK\x03\x04"):
        return origin, _workbook(data, origin)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{origin} is an xls or encrypted workbook. Save it as xlsx or CSV.")
    content, legacy = _decode(data, origin)
    content = _without_empty_end(content)
    check_text(origin, content, _SEPARATORS)
    present = [s for s in _SEPARATORS if s in content] or _SEPARATORS[:1]
    splits = [Sheet(origin, _split(content, s), s, legacy) for s in present]
    # Spaces, as in R's write.table, are a last resort: they would also split titles and names.
    if all(2 * sum(len(row.cells) > 1 for row in s.rows) <= len(s.rows) for s in splits):
        check_count(origin, re.subn(" +", "", content)[1], "cells")
        splits.append(Sheet(origin, _split(content, " "), " ", legacy))
    widest = max((len(row.cells) for s in splits for row in s.rows), default=0)
    check_count(origin, widest, "columns")
    return origin, splits
