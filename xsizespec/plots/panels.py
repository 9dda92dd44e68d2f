"""A small panel for each of some labels."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt

from xsizespec.plots.words import literal


def grid_of(count: int) -> tuple[Any, list[Any]]:
    columns = count if count <= 4 else 3 if count in (5, 6, 9) else 4
    rows = -(-count // columns)
    size = max(5.0, 0.6 + 2.9 * columns), 0.9 + 2.2 * rows
    figure, grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for ax in grid.flat[count:]:
        ax.remove()
    return figure, list(grid.flat[:count])


def panels(titles: Sequence[Any] | Any) -> tuple[Any, list[Any]]:
    figure, axes = grid_of(len(titles))
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(literal(title), fontsize="medium", loc="right")
    return figure, axes
