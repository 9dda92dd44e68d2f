"""Shows a result's outputs in a notebook, where xarray would fold so many variables away.

It uses IPython's registry of formatters, and leaves xarray and all other Datasets as they are.
"""

import re
import sys

import xarray as xr

from xsizespec.engine.api import Record


def html(data: xr.Dataset) -> str:
    """The outputs, and below them the inputs, which open on a click."""
    options = xr.get_options()
    is_default = (options["display_style"], options["display_expand_data_vars"]) == (
        "html",
        "default",
    )
    if type(data) is not xr.Dataset or not Record(data).is_result or not is_default:
        return data._repr_html_()
    inputs = Record(data).input_names()
    with xr.set_options(display_expand_data_vars=True, display_expand_coords=False):
        shown = data.drop_vars(inputs)._repr_html_()
        if inputs:
            folded = data[inputs].drop_attrs(deep=False)._repr_html_()
            summary = f"Inputs ({len(inputs)} more data variables)"
            shown += f"<details><summary>{summary}</summary>{folded}</details>"
    return f"<div class='xsizespec-result'>{_wide_names(shown)}{shown}</div>"


def _wide_names(shown: str) -> str:
    """A style under which xarray does not cut long names short."""
    found = re.search(r"grid-template-columns: 150px([^;]*);", shown)
    columns = f"grid-template-columns: max-content{found[1]};" if found else ""
    return f"<style>.xsizespec-result .xr-sections {{ {columns} }}</style>"


def install() -> None:
    """Have a notebook show results this way, unless the user has a formatter for Datasets."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is not None:
        formatter = shell.display_formatter.formatters["text/html"]
        if xr.Dataset not in formatter:
            formatter.for_type(xr.Dataset, html)
