"""A Dataset that prints as a short table with advice."""

import textwrap
from collections.abc import Iterable
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

_WIDTH = 88
_MOST_ROWS = 40


class _Summary(NamedTuple):
    title: str
    table: pd.DataFrame
    advice: list[str]


class Report(xr.Dataset):
    """Made by `report`. What is selected or computed from it prints as any other Dataset does,
    since the table and the advice describe only the whole.
    """

    __slots__ = ("_summary",)

    def _contents(self) -> str:
        return f"This is a Dataset, with the variables {listed(self.data_vars, 5)}."

    def __repr__(self) -> str:
        if not hasattr(self, "_summary"):
            return repr(xr.Dataset(self.data_vars, self.coords, self.attrs))
        title, table, advice = self._summary
        points = [
            textwrap.fill(line, _WIDTH, initial_indent="- ", subsequent_indent="  ")
            for line in advice
        ]
        parts = [
            textwrap.fill(title, _WIDTH),
            "" if table.empty else table.to_string(max_rows=_MOST_ROWS),
            "\n".join(points),
            textwrap.fill(self._contents(), _WIDTH),
        ]
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        data = xr.Dataset(self.data_vars, self.coords, self.attrs)._repr_html_()
        if not hasattr(self, "_summary"):
            return data
        title, table, advice = self._summary
        rows = "" if table.empty else table.to_html(max_rows=_MOST_ROWS, border=0)
        points = "".join(f"<li>{escape(line)}</li>" for line in advice)
        return (
            f"<div><p><b>{escape(title)}</b></p>{rows}<ul>{points}</ul>"
            f"<details><summary>{escape(self._contents())}</summary>{data}</details></div>"
        )


def report(
    data: xr.Dataset,
    title: str,
    table: pd.DataFrame,
    advice: Iterable[str],
    kind: type[Report] = Report,
) -> Report:
    """`data`, shown as `table`, whose cells are text, and as `advice`, in whole sentences.

    The advice is also the attribute "advice", one point a line, so that a saved file keeps it.
    """
    advice = list(advice)
    made = kind(data.data_vars, data.coords, data.attrs | {"advice": "\n".join(advice)})
    made._summary = _Summary(title, table, advice)
    return made


def percent(share: float) -> str:
    """A share for a table or a sentence, to about two figures. NaN is a dash."""
    if np.isnan(share):
        return "-"
    if abs(share) >= 100:
        return ">9999%" if share > 0 else "<-9999%"
    size = abs(100 * share)
    return f"{100 * share:.{0 if size >= 9.95 else 1 if size >= 0.995 else 2}f}%"


def listed(names: Iterable[object], most: int = 4) -> str:
    """Names for a sentence: "Cod, Sole and Dab", or "Cod, Sole, Dab and 5 more"."""
    words = list(map(str, names))
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
