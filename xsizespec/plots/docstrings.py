"""The parts of their docstrings that the plot methods share."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Method = TypeVar("Method", bound=Callable[..., Any])

_AX = """\
ax : matplotlib.axes.Axes, optional
    The axes to draw on. By default a new figure is made."""
_BASELINE = """\
baseline : xarray.Dataset or dict, optional
    Draw the ratio to another result, or to a selection from this one, such as
    `{"fishing__effort": 0}` or `{"time": 0}`. The ratio is blank where the baseline is zero."""
_PARTS = {
    "{length}": """\
length : bool, default False
    Show length in place of mass, by each species' own `a` and `b` in w = a L^b.""",
    "{lines}": f"""\
{_AX}
hue, col : str, optional
    The dimension that the colours show, and the one that the columns of panels show.
    Dimensions that you leave open become the hue, then the columns, then the rows.
{_BASELINE}
band : str or list of str, optional
    Draw the median over these dimensions, with a shaded range. Members that failed are left
    out with a warning, and counted under the plot.
quantiles : (float, float), default (0.05, 0.95)
    The edges of the band. Use `(0, 1)` for the full range.
**options
    `row`, `cmap`, and any option of xarray's line plot, such as `yscale` or `color`.

Returns
-------
list of matplotlib.lines.Line2D, or xarray.plot.FacetGrid
    The curves, or the grid if there are several panels.""",
    "{mesh}": f"""\
{_AX}
col : str, optional
    The dimension that the columns of panels show. Dimensions that you leave open become the
    columns, then the rows.
{_BASELINE}
**options
    `row`, and any option of xarray's `pcolormesh`, such as `norm` or `cmap`.

Returns
-------
matplotlib.collections.QuadMesh or xarray.plot.FacetGrid
    The mesh, or the grid if there are several panels.""",
}


def with_shared_docs(method: Method) -> Method:
    text = inspect.cleandoc(method.__doc__ or "")
    for mark, part in _PARTS.items():
        text = text.replace(mark, part)
    method.__doc__ = text
    return method
