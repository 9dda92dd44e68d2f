"""A small panel for each of some labels."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt

from xsizespec.plots.words import literal


def panels(titles: Sequence[Any] | Any) -> tuple[Any, list[Any]]:
    count = len(titles)
    columns = count if count <= 4 else 3 if count in (5, 6, 9) else 4
    rows = -(-count // columns)
    size = 1.2 + 2.6 * columns, 1.2 + 2.1 * rows
    figure, grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for ax in grid.flat[count:]:
        ax.remove()
    for ax, title in zip(grid.flat, titles, strict=False):
        ax.set_title(literal(title), fontsize="medium", loc="right")
    return figure, list(grid.flat[:count])
