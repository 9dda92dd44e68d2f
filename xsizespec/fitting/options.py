"""Reads the dicts of options that describe a parameter or a series."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from xsizespec._messages import nearest


def refuse_unknown(name: str, options: Mapping[str, Any], known: Collection[str]) -> None:
    for key in options:
        if key not in known:
            advice = nearest(str(key), known) or f" It takes {', '.join(known)}."
            raise ValueError(f"{name} has the unknown option {key!r}.{advice}")


def switch(name: str, options: Mapping[str, Any], key: str, default: bool = False) -> bool:
    value = options.get(key, default)
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{key} of {name} must be True or False, not {value!r}")
    return bool(value)


def pair(what: str, value: Any, form: str) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise ValueError(f"{what} must be a pair, {form}, not {value!r}")
    return value[0], value[1]
