"""Joins the state vectors of a sea's cells into one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from xsizespec.engine.member.interface import Array, StateLayout


def joined(layouts: Sequence[StateLayout], shares: Array) -> tuple[StateLayout, list[Array]]:
    """Return the sea's layout, and for each cell the places in it of that cell's own vector.

    A species is one row in the whole sea, and so is any other spectrum. So it dies out only if it
    does so everywhere. A single value has a row in each cell.
    """
    first, count = layouts[0], len(layouts)
    is_spread = np.bincount(first.row) > 1
    is_spread[next(iter(first.rows.values()))] = True
    starts = np.append(0, np.cumsum(np.where(is_spread, 1, count)))
    lengths = np.cumsum([0, *(len(layout.row) for layout in layouts)])
    row = np.concatenate([starts[x.row] + k * ~is_spread[x.row] for k, x in enumerate(layouts)])
    order = np.argsort(row, kind="stable")
    places = np.argsort(order)

    def of_all(name: str) -> Any:
        return np.concatenate([getattr(layout, name) for layout in layouts])[order]

    cell, carrier = np.repeat(np.arange(count), np.diff(lengths))[order], of_all("carrier")
    rows = {name: slice(starts[own.start], starts[own.stop]) for name, own in first.rows.items()}
    ends = {name: np.searchsorted(row[order], [own.start, own.stop]) for name, own in rows.items()}
    layout = replace(
        first,
        cells={name: slice(*span) for name, span in ends.items()},
        rows=rows,
        row=row[order],
        grams=of_all("grams") * shares[cell],
        carrier=np.where(carrier < 0, -1, places[lengths[cell] + carrier]),
        place=cell,
        places_in_row=np.where(is_spread, count, 1).repeat(np.diff(starts)),
        **{
            n: of_all(n)
            for n in ("weight", "inside", "signed", "is_own", "has_loss_rate", "default")
        },
    )
    return layout, [places[start:stop] for start, stop in pairwise(lengths)]
