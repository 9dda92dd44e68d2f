"""What one cell says: a gap, a text, or a number in either decimal convention."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import pandas as pd

# A cell that was stored as a number stays one, so that no notation has to be guessed for it.
Cell = str | float

# A dash is no gap, as spreadsheets also show zero that way.
_GAPS = frozenset(["", "na", "n/a", "#n/a", "<na>", "nan", "null"])
_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\u00ad\u200b\u200e\u200f\ufeff"))
_SIGNS = str.maketrans("\u2212\uff0d\uff0e\uff0c\u2019", "--.,'")
_NOTATIONS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)"
        rf"(?:\d*|(?!0)\d{{1,3}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*(?!.*e))"
        rf"(?:[{mark}]\d*)?(?:e[+-]?\d{{1,4}})?"
    )
    for mark, other in (".,", ",.")
}


def clean(value: Any) -> Cell:
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return "" if math.isnan(value) else float(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    return " ".join(unicodedata.normalize("NFC", str(value).translate(_INVISIBLE)).split())


def text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def is_gap(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _GAPS


def readings(cell: Cell) -> dict[str, float]:
    """The cell's value with a decimal point and with a decimal comma, where it has one."""
    if not isinstance(cell, str):
        return dict.fromkeys(_NOTATIONS, cell)
    written = cell.translate(_SIGNS).lower().replace("\u221e", "inf")
    if re.fullmatch(r"[+-]?inf(inity)?", written):
        return dict.fromkeys(_NOTATIONS, float(written))
    found = {}
    for mark, notation in _NOTATIONS.items():
        if match := notation.fullmatch(written):
            plain = written.replace(match["group"] or " ", "").replace(mark, ".")
            value = float(plain)
            if math.isfinite(value) and (value or not Decimal(plain)):  # within a float's range
                found[mark] = value
    return found


def is_number(cell: Cell) -> bool:
    return bool(readings(cell))


class Notation:
    """Settles whether 1.234 or 1,234 is a fraction or thousands, from the other numbers."""

    def __init__(self, cells: Iterable[Cell], separator: str) -> None:
        self._separator, self._marks, self._grouped = separator, set[str](), False
        for cell in cells:
            if len(found := readings(cell)) == 1:
                self._marks.update(found)
                self._grouped |= ("," if "." in found else ".") in text(cell)

    def _decimal_mark(self, written: str) -> str | None:
        if self._separator == "," and written == "." and self._marks != {","}:
            return "."
        if not self._marks:
            usual = "," if self._separator == ";" else "."
            return usual if written == usual else None
        if len(self._marks) > 1:
            return None
        (mark,) = self._marks
        # A lone 1.234 among decimal commas may as well be a slip of the hand.
        sure = mark == written or self._grouped or (self._separator, mark) == (",", ".")
        return mark if sure else None

    def value(self, cell: Cell) -> float:
        if is_gap(cell):
            return math.nan
        found, written = readings(cell), text(cell)
        if not found and written.startswith("="):
            raise ValueError(
                f"the formula {written} has no saved result. Save the file from a spreadsheet."
            )
        if not found:
            raise ValueError(f"{written!r} is not a number.")
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if mark := self._decimal_mark("," if "," in written.translate(_SIGNS) else "."):
            return found[mark]
        small, large = sorted(found.values())
        raise ValueError(
            f"{written!r} may be {small:g} or {large:g}. Write {written}0 or {large:g}."
        )
