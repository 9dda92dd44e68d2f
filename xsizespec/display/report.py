"""A Dataset that prints as a short table with advice."""

import textwrap
from collections.abc import Iterable
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsizespec._messages import listed
from xsizespec.display.markup import block, details, heading, table, tag

_WIDTH = 88
_TABLE_WIDTH = 100
_MOST_ROWS = 40


class _Summary(NamedTuple):
    title: str
    table: pd.DataFrame
    advice: list[str]


class Report(xr.Dataset):
    """A Dataset made by `report`, which prints as a table with advice.

    What is selected or computed from it prints as any other Dataset does, since the table and the
    advice describe only the whole.
    """

    __slots__ = ("_summary",)

    def _contents(self) -> str:
        return f"This is a Dataset, with the variables {listed(self.data_vars, 5)}."

    def __repr__(self) -> str:
        if not hasattr(self, "_summary"):
            return repr(xr.Dataset(self.data_vars, self.coords, self.attrs))
        title, cells, advice = self._summary
        points = [
            textwrap.fill(line, _WIDTH, initial_indent="- ", subsequent_indent="  ")
            for line in advice
        ]
        parts = [
            textwrap.fill(title, _WIDTH),
            "" if cells.empty else _text_table(cells),
            "\n".join(points),
            textwrap.fill(self._contents(), _WIDTH),
        ]
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        data = xr.Dataset(self.data_vars, self.coords, self.attrs)
        if not hasattr(self, "_summary"):
            return data._repr_html_()
        title, cells, advice = self._summary
        points = "".join(tag("li", line) for line in advice)
        # xarray's own HTML would be ten times the size of all the rest.
        variables = [
            [escape(str(name)), *(escape(str(fact)) for fact in _about(one))]
            for name, one in data.data_vars.items()
        ]
        return block(
            f"<p>{tag('b', title)}</p>",
            "" if cells.empty else _html_table(cells),
            f"<ul>{points}</ul>" if points else "",
            details(
                escape(self._contents()), table(["Variable", "Meaning", "Units", "By"], variables)
            ),
        )


def _about(variable: xr.DataArray) -> list[object]:
    facts = [variable.attrs.get(name, "") for name in ("long_name", "units")]
    return [*facts, ", ".join(map(str, variable.dims))]


def _text_table(cells: pd.DataFrame) -> str:
    # A table that is too wide goes on below, as a terminal would break each of its lines.
    text = cells.to_string(max_rows=_MOST_ROWS, line_width=_TABLE_WIDTH)
    return "\n".join(line.removesuffix("\\").rstrip() for line in text.splitlines())


def _html_table(cells: pd.DataFrame) -> str:
    """Write the cells as HTML. A column's label may have a second line, such as its units."""
    head = [heading(*name) if isinstance(name, tuple) else escape(str(name)) for name in cells]
    rows = [[escape(str(cell)) for cell in row] for row in cells.itertuples()]
    shown = table(["", *head], rows[:_MOST_ROWS], numbers=True)
    if rest := rows[_MOST_ROWS:]:
        shown += details(f"{len(rest)} more rows", table(["", *head], rest, numbers=True))
    return shown


def report(
    data: xr.Dataset,
    title: str,
    cells: pd.DataFrame,
    advice: Iterable[str],
    kind: type[Report] = Report,
) -> Report:
    """Make `data` print as a table of `cells`, which are text, and `advice`, in whole sentences.

    The advice is also the attribute "advice", one point a line, so that a saved file keeps it.
    """
    advice = list(advice)
    made = kind(data.data_vars, data.coords, data.attrs | {"advice": "\n".join(advice)})
    made._summary = _Summary(title, cells, advice)
    return made


def figures(value: float, count: int = 3) -> str:
    """A number for a table, to so many significant figures. NaN is a dash."""
    if np.isnan(value):
        return "-"
    text = f"{value:#.{count}g}"  # keeps zeros at the end, so that a column lines up
    if "e" not in text:
        return text.rstrip(".") if value else "0"
    mantissa, power = text.split("e")
    return f"{float(text):.0f}" if 0 < int(power) < 5 else f"{mantissa.rstrip('.')}e{int(power)}"


def percent(share: float) -> str:
    """A share for a table or a sentence, to about two figures. NaN is a dash."""
    if np.isnan(share):
        return "-"
    if abs(share) >= 100:
        return ">9999%" if share > 0 else "<-9999%"
    size = abs(100 * share)
    return f"{100 * share:.{0 if size >= 9.95 else 1 if size >= 0.995 else 2}f}%"
