"""How large a table may be. A wrong file must be refused before it fills the memory."""

import io
import re
from typing import IO, Any
from zipfile import ZipFile

MAX_BYTES = 50_000_000
HEADER_WITHIN = 1000  # rows, so that a long file without a header fails quickly
_MOST = {"rows": 100_000, "columns": 10_000, "cells": 2_000_000}
_CELL = re.compile(rb"<(?:\w+:)?c[ />]")
_RANGE = re.compile(rb"""<(?:\w+:)?(?:mergeCell|hyperlink)\s[^<>]*?\bref=["']([\w$]+:[\w$]+)""")


class TooLargeError(ValueError):
    """A table is over a limit."""


def check_count(origin: str, count: int, what: str) -> None:
    if count > _MOST[what]:
        raise TooLargeError(
            f"{origin} is too large: it has {count:,} {what}, and the limit is {_MOST[what]:,}."
        )


def check_shape(origin: str, rows: int, columns: int) -> None:
    check_count(origin, rows, "rows")
    check_count(origin, columns, "columns")
    check_count(origin, rows * columns, "cells")


def _check_bytes(origin: str, size: int, verb: str) -> None:
    if size > MAX_BYTES:
        raise TooLargeError(
            f"{origin} is too large: it {verb} more than the limit of {MAX_BYTES / 1e6:g} MB."
        )


def read_limited(stream: IO[Any], origin: str) -> bytes:
    """All that a stream holds, which may be endless, or unpacked as it is read."""
    data = io.BytesIO()
    while part := stream.read(2**20):
        data.write(part.encode(errors="replace") if isinstance(part, str) else part)
        _check_bytes(origin, data.tell(), "holds")
    return data.getvalue()


def check_text(origin: str, content: str, separators: str) -> None:
    """Refuse a text with too many cells. It counts separators, also within quotation marks."""
    lines = max(content.count("\n"), content.count("\r"))
    check_count(origin, lines, "rows")
    check_count(origin, lines + max(map(content.count, separators)), "cells")


def check_workbook(origin: str, data: bytes) -> None:
    from openpyxl.worksheet.cell_range import CellRange

    with ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        _check_bytes(origin, sum(part.file_size for part in parts), "unpacks to")
        cells = 0
        for part in parts:
            with archive.open(part) as stream:
                xml = read_limited(stream, origin)
            cells += len(_CELL.findall(xml))
            # openpyxl makes an object of each cell in a merged or linked range.
            for written in _RANGE.findall(xml):
                size = CellRange(written.decode()).size
                cells += size["rows"] * size["columns"]
        check_count(origin, cells, "cells")
