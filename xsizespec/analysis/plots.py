"""Plots of indicators, in matplotlib."""

from typing import Any

import matplotlib.pyplot as plt
import xarray as xr


def lines(
    data: xr.DataArray, x: str, ax: Any, hue: str | None, col: str | None, **options: Any
) -> Any:
    spare = [str(d) for d in data.dims if d not in (x, hue, col)]
    hue = hue or (spare.pop() if spare else None)
    col = col or (spare.pop() if spare else None)
    if ax is None and col is None:
        ax = plt.subplots(layout="constrained")[1]
    return data.plot.line(x=x, ax=ax, hue=hue, col=col, **options)
