"""What surrounds the data: the figure, its titles and notes, and its key."""

from collections.abc import Iterator
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from xsizespec.plots.content import Content
from xsizespec.plots.words import literal

_OURS = "xsizespec"  # marks the texts that a later plot on the same axes may change
_KEY_ROW = 0.2  # inches


def has_panels(content: Content) -> bool:
    return bool(content.roles.keys() & {"col", "row"})


def canvas(content: Content, ax: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The options that tell xarray where to draw."""
    where = content.roles | options
    if has_panels(content):
        if ax is not None:
            raise ValueError("col and row make a figure of their own, so they cannot go with ax")
        count = content.values.sizes.get(content.roles.get("col"), 0)
        if "row" not in content.roles and count > 4:
            where.setdefault("col_wrap", 3 if count in (5, 6, 9) else 4 if count <= 20 else 5)
        return where
    if ax is None:
        size, aspect = where.pop("size", None), where.pop("aspect", 1.5)
        figsize = where.pop("figsize", size and (size * aspect, size))
        ax = plt.subplots(figsize=figsize, layout="constrained")[1]
    return where | {"ax": ax}


def bare(data: xr.DataArray) -> Any:
    """Drop the coordinates that xarray would otherwise put in the title."""
    return data.drop_vars([n for n, c in data.coords.items() if not c.dims])


def panels(grid: Any) -> Iterator[tuple[Any, dict[Any, Any]]]:
    for ax, place in zip(grid.axs.flat, grid.name_dicts.flat, strict=True):
        if place is not None:
            yield ax, place


def whole_numbers(ax: Any) -> None:
    """Label a short run 2000.5, and not 0.5 with +2e3 in the corner."""
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Put ticks at 0.5, 1 and 2 on a log axis that is too short for powers of ten."""
    if low > 1e-5 and high < 1e5:
        subs: Any = (
            (1, 1.5, 2, 3, 5, 7) if high < 5 * low else (1, 2, 5) if high < 200 * low else (1, 3)
        )
        subs = subs if high < 5000 * low else (1,)
        axis.set_major_locator(LogLocator(subs=subs) if high > 2 * low else MaxNLocator(5))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def _characters(inches: float, per_inch: float = 12) -> int:
    return max(int(inches * per_inch), 18)


def _inches(ax: Any) -> tuple[float, float]:
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def _make_room(ax: Any, right: float = 0, below: float = 0) -> None:
    """Shrink the axes by so many pixels, in a figure that does not lay itself out."""
    if ax.get_figure(root=True).get_layout_engine() is None and (right > 0 or below > 0):
        box = ax.get_position()
        right = np.clip(right / ax.figure.bbox.width, 0, box.width / 2)
        below = np.clip(below / ax.figure.bbox.height, 0, box.height / 2)
        ax.set_position([box.x0, box.y0 + below, box.width - right, box.height - below])
        ax.set_in_layout(True)


def describe(ax: Any, content: Content, x: str, y: str, title: tuple[str, Any]) -> None:
    """Label one axes. `title` is the text and the mark of the title that it had before."""
    width, height = _inches(ax)
    ax.set(xlabel=literal(x, _characters(width)), ylabel=literal(y, _characters(height)))
    said = content.words.selection(content.values)
    text, mark = title
    if str(mark).startswith(_OURS):  # only what holds for every plot here
        said = [phrase for phrase in said if phrase in mark.split("\n")]
    if text and not str(mark).startswith(_OURS):
        ax.title.set_text(text)
    else:
        ax.title.set(text=literal(", ".join(said), _characters(width)), fontsize="medium")
        ax.title.set_gid("\n".join([_OURS, *said, ax.get_title()]))
    for old in [text for text in ax.texts if str(text.get_gid()).startswith(_OURS)]:
        content.notes[:0] = old.get_gid().split("\n")[1:]
        old.remove()
    if notes := list(dict.fromkeys(content.notes)):
        note = ax.annotate(
            literal(" ".join(notes), _characters(width, 13)),
            (0, 0),
            (0, -4),
            xycoords=("axes fraction", ax.xaxis.label),
            textcoords="offset points",
            va="top",
            fontsize="small",
            color="0.3",
            gid="\n".join([_OURS, *notes]),
        )
        if len(notes) == len(content.notes):
            _make_room(ax, below=note.get_window_extent().height + 6)


def title_of(ax: Any) -> tuple[str, Any]:
    """Read a title and our mark on it. One that has changed since we set it has no mark."""
    text, mark = ax.get_title(), ax.title.get_gid()
    return text, mark if str(mark).endswith("\n" + text) else None


def _clear_of_scale(axis: Any) -> None:
    """Move a label below a scale such as 1e-11, as a panel has no room for both in one line."""
    formatter = axis.get_major_formatter()
    formatter.set_locs(axis.get_majorticklocs())
    if formatter.get_offset():
        axis.labelpad += axis.get_offset_text().get_fontsize() + 2


def say_empty(ax: Any) -> None:
    ax.text(
        0.5,
        0.5,
        "nothing to show",
        transform=ax.transAxes,
        ha="center",
        va="center",
        fontsize="small",
        color="0.3",
    )


def describe_panels(grid: Any, content: Content, x: str, y: str) -> None:
    data, roles, words = content.values, content.roles, content.words
    inches = grid.fig.get_size_inches() / grid.axs.shape[::-1]
    across, up = (_characters(length, 10) for length in inches)
    grid.set_axis_labels(literal(x, across), literal(y, up))
    titles: dict[str, list[str]] = {
        r: words.each(data[roles[r]]) for r in ("col", "row") if r in roles
    }
    if len(titles) == 1:
        for (ax, _), text in zip(panels(grid), *titles.values(), strict=True):
            ax.title.set_text(literal(text, across))
    else:
        for labels, role, room in ((grid.col_labels, "col", across), (grid.row_labels, "row", up)):
            for label, text in zip(labels, titles[role], strict=True):
                label.set_text(literal(text, room))
    for above, ax in zip(grid.axs[:-1].flat, grid.axs[1:].flat, strict=True):
        if not ax.get_visible():  # the last row is short
            above.xaxis.set_tick_params(labelbottom=True)
            above.set_xlabel(literal(x, across), visible=True)
    for ax, _ in panels(grid):
        _clear_of_scale(ax.xaxis)
    room = _characters(grid.fig.get_figwidth())
    if said := words.selection(data):
        grid.fig.suptitle(literal(", ".join(said), room), fontsize="medium")
    if content.notes:
        grid.fig.supxlabel(literal(" ".join(content.notes), room), fontsize="small", color="0.3")


def _key_style(count: int, title: str, height: float) -> dict[str, Any]:
    title = literal(title, 22)
    rows = max(int(height / _KEY_ROW) - 1 - title.count("\n"), 4)
    return {
        "title": title,
        "ncols": -(-count // rows),
        "fontsize": "small",
        "title_fontsize": "small",
        "alignment": "left",
        "frameon": False,
        "columnspacing": 1,
        "labelspacing": 0.4,
    }


def key_beside(ax: Any, handles: list[Any], labels: list[str], title: str) -> None:
    """A legend to the right of the axes, where it covers nothing."""
    before = ax.get_legend().get_window_extent().width if ax.get_legend() else 0
    style = _key_style(len(handles), title, _inches(ax)[1])
    key = ax.legend(
        handles, labels, loc="upper left", bbox_to_anchor=(1, 1), borderaxespad=0.3, **style
    )
    _make_room(ax, right=key.get_window_extent().width - before)


def key_beside_panels(grid: Any, handles: list[Any], labels: list[str], title: str) -> float:
    """Widen the figure for a key, and return the share of the width that the panels keep."""
    figure = grid.fig
    style = _key_style(len(handles), title, figure.get_figheight() - 0.4)
    grid.figlegend = figure.legend(handles, labels, loc="center right", **style)
    return widen(figure, grid.figlegend)


def widen(figure: Any, key: Any) -> float:
    before = figure.get_figwidth()
    figure.set_figwidth(before + key.get_window_extent().width / figure.dpi + 0.1)
    return before / figure.get_figwidth()


def key_above(figure: Any, handles: list[Any]) -> None:
    """One key for all the panels of a figure that lays itself out."""
    labels = [handle.get_label() for handle in handles]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    most = max(int(figure.get_figwidth() / (0.6 + longest / 13)), 1)
    rows = -(-len(labels) // most)
    columns = -(-len(labels) // rows)
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)
