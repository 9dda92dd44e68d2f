"""Finds where a result's data no longer fit its record.

A join keeps the global attributes of the first result alone. But a variable that only a later one
has keeps its own attributes, and these name its process.
"""

import json
import zlib
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from xsizespec.engine.results.format import PROCESS

_parsed = lru_cache(maxsize=512)(json.loads)


class Misfit(ValueError):
    """The data of a result do not fit its record."""


def of_other_models(name: str, has_it: bool) -> Misfit:
    return Misfit(
        f"this result was joined from runs of different models or outputs, and its record is that "
        f"of the first, which {'had' if has_it else 'had no'} {name}"
        f"{' where another has not' if has_it else ''}. Use each result by itself and join what "
        "you get, or run the models as variants in one sweep."
    )


def checksum(values: np.ndarray) -> int:
    values = values.astype("<f8")
    values[values != values] = np.nan  # NaN has many bit patterns
    return zlib.crc32(values.tobytes())


def has_no_input_left(data: xr.Dataset, sums: Mapping[str, Any]) -> bool:
    """Whether arithmetic has changed all the single numbers that a run was given.

    A join may change a few of them, and a mean only rounds them.
    """
    unchanging = [[checksum(np.array(x))] for x in (0, 1)]
    changed, variables = 0, data.data_vars.variables
    for name, was in sums.items():
        variable = variables.get(name) if was and was not in unchanging else None
        if variable is None or variable.dims or variable.dtype.kind not in "fi":
            continue
        value = float(variable.values)
        if value != value or any(
            checksum(np.array(x)) in was for x in (value, float(f"{value:.12g}"))
        ):
            return False
        changed += 1
    return changed > 2


def has_only_zero_inputs(data: xr.Dataset, sums: Mapping[str, Any]) -> bool:
    """Whether the single numbers that a run was given are all zero, as their spread is."""
    variables = (data.variables[name] for name in sums if name in data.data_vars)
    numbers = [v.values for v in variables if not v.dims and v.dtype.kind == "f"]
    return len(numbers) > 2 and not np.nan_to_num(numbers).any()


def foreign_variables(data: xr.Dataset, processes: Mapping[str, str]) -> dict[str, Any]:
    """Find the variables of processes that the run did not have.

    Each comes with its process's terms by group, or with None if it is too old to tell.
    """
    found = {}
    for key, variable in data.variables.items():
        name = str(key)
        role = name.partition("__")[0]
        # A join spreads the text of one result over all, so only numbers tell whose they are.
        is_ours = "__" in name and variable.dtype.kind in "fiub"
        if is_ours and PROCESS in variable.attrs:
            process = _parsed(variable.attrs[PROCESS])
            if process["role"] == role and process["class"] != processes.get(role):
                found[name] = process["groups"]
        elif is_ours and role not in processes and name in data.data_vars:
            found |= {name: None} if "description" in variable.attrs else {}  # or it is the user's
    return {name: groups for name, groups in found.items() if data[name].notnull().any()}


def lacked_by_a_member(
    data: xr.Dataset, names: Iterable[str], outputs: Collection[str], sweep: Collection[str]
) -> bool:
    """Whether these variables are all NaN in a member that has other results, as after a join."""
    variables = [data.variables[name] for name in names if name in data.variables]
    if not variables or "status" not in data.variables:
        return False
    members = data.variables["status"].dims
    if any(variable.chunks for variable in variables):
        if set(members) <= set(sweep):
            return False  # nothing suggests a join, so the result is not read for this
    elif not all(v.dtype.kind in "fO" and np.any(v.values != v.values) for v in variables):
        return False

    def blank(variable: xr.Variable) -> xr.Variable:
        own = [dim for dim in variable.dims if dim not in members]
        return variable.to_base_variable().isnull().all(own)

    lacks = blank(variables[0])
    for variable in variables[1:]:
        lacks = lacks & blank(variable)
    # Outputs without time are no evidence, as a rolling mean blanks only those with it.
    timed = any("time" in variable.dims for variable in variables)
    others = (data.variables[name] for name in outputs if name in data.variables)
    return bool(lacks.any()) and any(
        (lacks & ~blank(other)).any() for other in others if "time" in other.dims or not timed
    )
