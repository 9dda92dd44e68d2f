"""Reading variables out of a result, and labelling what is made of them."""

from typing import Any

import numpy as np
import xarray as xr

from process_library.kit._masses import count_at_most
from xsizespec._messages import nearest
from xsizespec.engine.api import NotSaved, Record, units_per
from xsizespec.indicators.selections import at_last_time, constant, require_end, require_one_grid

FISH, PLANKTON, TABLE = "community__abundance", "plankton__abundance", "species__table"


def saved(result: xr.Dataset, name: str, add: str | None = None) -> xr.DataArray:
    if name not in result:
        Record(result).require_in_whole_sea(name)
        error = NotSaved(
            f"this needs {name}, which was not kept. Add it, or the indicator, to keep."
            if Record(result).is_kept
            else f"this needs {name}, which was not saved. Add {add or name!r} to outputs in "
            "create_setup."
        )
        error.name, error.outputs = name, [add or name]
        raise error
    require_end(result, name)
    if name == FISH or "size" in result.variables[name].dims:
        require_one_grid(result)
    return result[name]


def require_saved(result: xr.Dataset, wanted: list[str]) -> None:
    """Name all the variables and groups that are lacking at once, as each costs a new run."""
    lacking = {
        add: name
        for add in wanted
        for name in ([add] if "__" in add else group_variables(result, add))
        if name not in result
    }
    if lacking:
        Record(result).require_in_whole_sea(next(iter(lacking.values())))
        names, first = ", ".join(map(repr, lacking)), next(iter(lacking.values()))
        error = NotSaved(
            f"this needs {names}, which were not kept. Add the indicator to keep."
            if Record(result).is_kept
            else f"this needs outputs that were not saved. Add {names} to outputs in create_setup."
        )
        error.name, error.outputs = first, list(lacking)
        raise error


def input_of(
    result: xr.Dataset, name: str, like: xr.DataArray | None = None
) -> xr.DataArray | None:
    """Return an input's values, or None if it had none. It has time only if `like` has."""
    values = Record(result).input(name)
    if values is None or (like is not None and "time" in like.dims):
        return values
    return at_last_time(values)


def has_table(result: xr.Dataset) -> bool:
    """Whether the model had a species table, which may not have been saved."""
    return TABLE in result or "trait" in result.coords or TABLE in Record(result).outputs


def table_if_any(result: xr.Dataset) -> list[str]:
    return [TABLE] * has_table(result)


def trait(result: xr.Dataset, name: str) -> xr.DataArray | None:
    """A column of the species table, or None if the model has no table."""
    if not has_table(result):
        return None
    values = saved(result, TABLE)
    if name not in np.atleast_1d(values.coords.get("trait", [])):
        raise ValueError(f"this needs the trait {name!r}, so do not select traits before it")
    return constant(values.sel(trait=name, drop=True) if "trait" in values.dims else values)


def saved_beside(result: xr.Dataset, name: str, other: xr.DataArray) -> xr.DataArray:
    """A variable at the times of another. Either may have been saved only at the end."""
    values = saved(result, name)
    if "time" in other.dims and "time" not in values.dims:
        raise ValueError(
            f"this needs {name} at every time, and it was saved only at the end. Add {name!r} to "
            "outputs in create_setup."
        )
    if "time" in values.dims and "time" not in other.dims:
        return at_last_time(values)
    return values


def require_same_times(*arrays: xr.DataArray) -> None:
    """Refuse to spread a variable's last value over the times of the others."""
    at_the_end = [array.name for array in arrays if "time" not in array.dims]
    if 0 < len(at_the_end) < len(arrays):
        raise ValueError(
            f"{at_the_end[0]} was saved only at the end, unlike the variables that it goes with. "
            f"Add {at_the_end[0]!r} to outputs in create_setup."
        )


def require_whole_grid(result: xr.Dataset, indicator: str, *, to_the_top: bool = True) -> None:
    """Refuse a selection of sizes, for what follows individuals or mass through all of them."""
    if "edge" not in result.dims:
        return
    classes = count_at_most(result["edge"].values, np.atleast_1d(result["size"])) - 1
    count = result.sizes["edge"] - 1 if to_the_top else len(classes)
    if not np.array_equal(classes, np.arange(count)):
        raise ValueError(f"{indicator} needs every size class, so do not select sizes before it")


def group_variables(result: xr.Dataset, group: str) -> list[str]:
    """Name the variables of a group in the model that made the result."""
    return Record(result).group(group)


def resources(result: xr.Dataset) -> list[str]:
    """The abundances of any further resources that have sizes."""
    every = Record(result).by_variant().values() or [Record(result)]
    if all(record.has("groups") for record in every):
        group = "_resource_spectrum"
        has_any = any(record.group(group) for record in every)
        return group_variables(result, group) if has_any else []
    # Without the attributes, only their names tell.
    names = (name for name in map(str, result.data_vars) if name.endswith("__abundance"))
    others = (name for name in names if not name.startswith(("community__", "plankton__")))
    return [name for name in others if "size" in result[name].dims]


def fleets(result: xr.Dataset) -> list[str]:
    """The outputs named `catch` and the group "catch", saved or not.

    Without the attributes there is no group, and inputs cannot be told from outputs.
    """
    record = Record(result)
    outputs = record.outputs if record.knows("outputs") else result
    held = outputs if record.is_kept else result
    names = [name for name in map(str, held) if name.endswith("__catch") and name in outputs]
    if record.knows("groups"):
        names += record.group("catch") + record.named_like("catch")
    return list(dict.fromkeys(names))


def process(result: xr.Dataset, role: str) -> str:
    """The class that filled a role, or "" if none did."""
    return Record(result).process(role)


def require_role(result: xr.Dataset, role: str, indicator: str) -> None:
    if not process(result, role):
        raise ValueError(f"{indicator} needs a model with a {role!r} process, which this has not")


def causes(names: list[str]) -> np.ndarray:
    """Short labels for terms: the key of the process, unless it has several."""
    keys = [name.partition("__")[0] for name in names]
    keys = ["background" if key == "mortality" else key for key in keys]
    return np.array(
        [key if keys.count(key) == 1 else name for key, name in zip(keys, names, strict=True)],
        dtype=object,
    )


def labels_beside(taken: Any, names: list[str]) -> list[str]:
    """For each variable the key of its process, or its whole name if that would be ambiguous."""
    keys = [name.partition("__")[0] for name in names]
    every = [*taken, *keys]
    return [key if every.count(key) == 1 else name for key, name in zip(keys, names, strict=True)]


def extended(values: xr.DataArray, dim: str, more: dict[str, xr.DataArray]) -> xr.DataArray:
    """An array with further labels along one of its dimensions."""
    if not more:
        return values
    like = values.isel({dim: 0}, drop=True)
    added = [
        array.broadcast_like(like).expand_dims({dim: np.array([label], dtype=object)})
        for label, array in more.items()
    ]
    joined = xr.concat([values, *added], dim, coords="minimal", compat="override", join="exact")
    return joined.transpose(*values.dims)


def named(
    values: xr.DataArray, name: str, units: str, long_name: str | None = None
) -> xr.DataArray:
    values = values.rename(name)
    values.attrs = {"long_name": long_name or name.replace("_", " "), "units": units}
    return values


def amount_units(result: xr.Dataset, units: str) -> str:
    """Add the model's water to units, as in "g m-3" for "g" if it stands for a cubic metre."""
    return units_per(True, units, Record(result).amounts_per)


def choice(name: str, value: Any, options: Any) -> Any:
    if value not in options:
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, options))}, not "
            f"{value!r}.{nearest(str(value), options)}"
        )
    return value


def ratio(top: xr.DataArray, bottom: xr.DataArray) -> xr.DataArray:
    """Divide, with NaN and no warning where there is nothing to divide by."""
    return top / bottom.where(bottom > 0)
