"""Which value each input gets: the user's, an earlier result's, the preset's or its default."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from xsizespec.engine.inputs.clock import TOLERANCE, to_years
from xsizespec.engine.inputs.notation import SAVED_AT, VALUES
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.model import Model


def input_name(name: str) -> str:
    """The input behind a name such as "species__beta[Cod]"."""
    return name.partition("[")[0]


def default_values(model: Model, given: dict[str, Any]) -> dict[str, Any]:
    """The values of inputs that the user leaves alone."""
    inputs = model._composition.inputs
    defaults = {
        name: v.default for name, v in inputs.items() if v.has_default and not v.may_be_unset
    }
    # A preset's values by species are for its own species, not for those that the user names.
    renamed = {dim for name in given if name.endswith("__name") for dim in inputs[name].widest}
    return defaults | {
        name: value
        for name, value in model.reference_inputs.items()
        if callable(value) or not renamed.intersection(inputs[name].dims_of(np.ndim(value)))
    }


def check_all_have_effect(
    composition: Composition, given: dict[str, Any], tried: dict[str, Any]
) -> None:
    """Refuse inputs that would have no effect."""
    chosen = {composition.input(input_name(name)).name for name in [*given, *tried]}
    for name in sorted(given.keys() & tried.keys()):
        # A sweep may stand in for a column that came with a whole species table.
        if "species" not in getattr(given[name], "dims", ()):
            raise ValueError(f"{name} is in both inputs and sweep")
    replaced = set()
    for name in sorted(chosen):
        variable = composition.inputs[name]
        for other in (f"{variable.key[0]}__{short}" for short in variable.spec.replaces):
            replaced.add(other)
            if other in chosen:
                raise ValueError(f"{other} would be ignored, as {name} replaces it")
    if not composition.table:
        return
    table = composition.traits
    read = {
        v.spec.trait
        for n, v in composition.inputs.items()
        if v.derived and n not in replaced | given.keys() | tried.keys()
    }
    read |= {table.derived_from[trait] for trait in read & table.derived_from.keys()}
    idle = {f"{composition.table}__{trait}" for trait in table.names - table.foundations - read}
    if swept := sorted(idle & set(map(input_name, tried))):
        raise ValueError(
            f"the sweep of {swept[0]} would be ignored, as no process of this model reads that "
            "trait"
        )
    if unread := sorted(idle & chosen):
        warnings.warn(f"no process of this model reads {', '.join(unread)}", stacklevel=3)


def continuation(
    initial: Any, composition: Composition, given: dict[str, Any], tried: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The last time and state of an earlier result."""
    if initial is None:
        return None, {}
    if not isinstance(initial, xr.Dataset):
        raise TypeError(
            f"initial must be an earlier result, a Dataset, not {type(initial).__name__}"
        )
    last = initial.isel(time=-1) if "time" in initial.dims else initial
    carried = {}
    for name, variable in composition.inputs.items():
        if not variable.is_state:
            continue
        if name in given or name in tried:
            raise ValueError(f"{name} is given twice: by initial, and by inputs or sweep")
        if name in last:
            now = (
                to_years(last["time"].values[None], "time")[0] if "time" in last.coords else np.nan
            )
            if abs((saved := last[name].attrs.get(SAVED_AT, now)) - now) > TOLERANCE:
                raise ValueError(
                    f"initial ends at {now:g}, but has {name} only for {saved:g}. Add that to "
                    "outputs to keep it at every tick."
                )
            carried[name] = last[name].compute().drop_vars("time", errors="ignore")
        elif variable.spec.saved or not variable.has_default:
            raise ValueError(
                f"initial has no {name}. Keep that among the outputs of the earlier run."
            )
    # The members of an earlier sweep go on with the values that label them.
    for dim in {str(dim) for array in carried.values() for dim in array.dims} & set(
        composition.inputs
    ):
        if dim in given:
            raise ValueError(
                f"initial is a sweep over {dim}; select one member to give {dim} a new value"
            )
        carried[dim] = (
            last[dim + VALUES if dim + VALUES in last else dim]
            .compute()
            .drop_vars("time", errors="ignore")
        )
    return (last["time"].values[None] if "time" in last.coords else None), carried
