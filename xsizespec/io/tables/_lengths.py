"""Turns the lengths in a species table into weights."""

from decimal import Decimal

import numpy as np

from xsizespec.io.tables._cells import text
from xsizespec.io.tables._names import listing
from xsizespec.io.tables._records import Records
from xsizespec.io.tables._schema import LARGEST, SIZES

# Allows for the rounding of a and b, whose last digits say little: 0.01 and 3 may be exact.
_SLACK = 1.01


def _rounding(value: float) -> float:
    """Half a unit in the last decimal place, or 0.5 for a whole number."""
    return 0.5 * 10.0 ** min(0, int(Decimal(text(float(value))).as_tuple().exponent))


def _agree(weight: float, length: float, a: float, b: float) -> bool:
    low, high = (a * (length + sign * _rounding(length)) ** b for sign in (-1, 1))
    return low / _SLACK - _rounding(weight) <= weight <= high * _SLACK + _rounding(weight)


def convert_lengths(records: Records) -> None:
    """Replace each l_ column by a l^b in its w_ column, where that has a gap."""
    a, b = records.get("a"), records.get("b")
    given = records.numbers.keys() | {f"w_{s}" for s in SIZES if f"l_{s}" in records.numbers}
    required = next((name for name in LARGEST if name in given), None)
    for size in SIZES:
        l_name, w_name = f"l_{size}", f"w_{size}"
        if (lengths := records.numbers.pop(l_name, None)) is None:
            continue
        weights = records.numbers[w_name] = records.get(w_name)
        records.columns.setdefault(w_name, records.columns[l_name])
        unused, contradicted = [], {}
        for row in map(int, np.flatnonzero(~np.isnan(lengths))):
            if np.isnan(a[row] + b[row]):
                if np.isnan(weights[row]):
                    unused.append(row)
                continue
            with np.errstate(over="ignore", under="ignore"):
                weight = a[row] * lengths[row] ** b[row]
            derived = f"{lengths[row]:g} cm gives a l^b = {weight:g} g"
            if not 0 < weight < np.inf:
                raise records.error(f"{derived}. Check a and b.", row, l_name)
            if np.isnan(weights[row]):
                weights[row] = weight
            elif not _agree(weights[row], lengths[row], a[row], b[row]):
                contradicted[row] = f"{derived}, which contradicts {w_name} = {weights[row]:g} g."
        if contradicted:
            first, species = min(contradicted), listing(records.species[k] for k in contradicted)
            cause = (
                f"{contradicted[first]} The length is ignored and {w_name} is kept for {species}."
            )
            records.table.note(cause, first, records.columns[l_name])
        cause = "a length gives a weight only with a and b in the same row"
        if unused and w_name == required:
            raise records.lacks(f"{cause}. Add them, or {w_name}.", unused[0], l_name)
        if unused:
            species = listing(records.species[row] for row in unused)
            records.table.note(
                f"{cause}, so it is ignored for {species}.", None, records.columns[l_name]
            )
