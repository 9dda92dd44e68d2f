"""The order of a result's variables and attributes, which decides what xarray prints.

Of more than twelve variables or attributes, xarray prints the first six and the last six.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from xsizespec._shortcuts import reordered
from xsizespec.cf.description import describe, encode
from xsizespec.engine.results.format import PREFIX
from xsizespec.engine.results.outputs import Output
from xsizespec.engine.results.record import Record
from xsizespec.engine.results.text import text_as_coords

_SHOWN = 6


def in_order(
    result: xr.Dataset, outputs: Mapping[str, Output], inputs: Iterable[Any] = ()
) -> xr.Dataset:
    """Rearrange a result: outputs, then inputs, and last how each member ended.

    Text becomes coordinates. The attributes of JSON go between those that are in plain words.
    Every result passes here, and so gets what the CF conventions ask.
    """
    result = text_as_coords(result)
    variables = result.variables
    # What was kept has any name, and stays in the order that was asked for.
    is_whole = not Record(result).is_kept
    ending = [n for n in outputs if "__" not in n and (is_whole or n in ("reason", "status"))]
    ending.sort(key=lambda name: (name == "status", name == "reason"))
    leading = [name for name in outputs if name not in ending]
    if is_whole:
        leading.sort(
            key=lambda name: (not outputs[name].shown_first, "time" not in outputs[name].dims)
        )
    names = dict.fromkeys([*leading, *inputs, *variables])
    for name in ending:
        names[name] = names.pop(name)
    result = reordered(result, [name for name in names if name in variables])
    describe(result)
    encode(result)
    attrs = result.attrs
    plain = [key for key in attrs if not str(key).startswith(PREFIX)]
    coded = [key for key in attrs if str(key).startswith(PREFIX)]
    result.attrs = {key: attrs[key] for key in (*plain[:_SHOWN], *coded, *plain[_SHOWN:])}
    return result
