"""Values for a part of an input, given under a name such as "species__beta[Cod]"."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import nearest, warn_user
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.format import LISTS_PAIRS, START, VALUES

Labels = Mapping[str, np.ndarray]


def input_name(name: str) -> str:
    """The input behind a name, which may be that of a part."""
    return name.partition("[")[0]


def _label(name: str) -> str:
    return name.partition("[")[2].removesuffix("]")


def sweep_dim(name: str, composition: Composition) -> str:
    """The dimension that a list of values makes."""
    if "[" not in name:
        # A state variable's own name is taken by its output.
        return f"{name}_case" if composition.inputs[name].is_state else name
    dim = f"{input_name(name)}_{_label(name)}"
    # Some labels would make it read as another variable, or as the values behind named cases.
    taken = any(dim.removesuffix(end) in composition.variables for end in (VALUES, START))
    return f"{dim}_" if taken else dim


def _choices(name: str, variable: Variable, labels: Labels) -> list[xr.DataArray]:
    """Yield each way to read a part's name, as a mask along one dim. The first one counts."""
    label, dims = _label(name), [dim for dim in variable.widest if dim in labels]
    known = {dim: np.array([str(item) for item in labels[dim]], dtype=object) for dim in dims}
    masks = [xr.DataArray(known[dim] == label, dims=dim) for dim in dims]
    dim, _, rest = label.partition("=")
    if dim in known:
        masks.append(xr.DataArray(known[dim] == rest, dims=dim))
    if found := [mask for mask in masks if mask.any()]:
        return found
    items = [item for dim in dims for item in known[dim]]
    advice = nearest(label, items) or f" It has {', '.join(items[:12]) or 'none'}."
    raise ValueError(f"{name}: {variable.name} has no label {label!r}.{advice}")


def cells_of(name: str, variable: Variable, labels: Labels) -> xr.DataArray:
    """Mark the cells of an input that a part covers."""
    return _choices(name, variable, labels)[0]


def values_of(name: str, whole: xr.DataArray, variable: Variable, labels: Labels) -> xr.DataArray:
    """A part's values, out of the whole input."""
    cells = cells_of(name, variable, labels)
    return whole.isel({cells.dims[0]: int(cells.values.argmax())}, drop=True)


def _listed_pairs(variable: Variable, arrays: Mapping[str, Any]) -> xr.DataArray | None:
    """The pairs that a table lists, for an input that applies to those alone."""
    listing = arrays.get(f"{variable.key[0]}__{variable.spec.listed_by}")
    if listing is not None and listing.attrs.get(LISTS_PAIRS):
        return xr.DataArray(listing != "")
    return None


def on_listed_pairs(variable: Variable, arrays: Mapping[str, Any]) -> xr.DataArray:
    """Confine an input that was given by species, by gear or as one number to a table's pairs."""
    array, listed = arrays[variable.name], _listed_pairs(variable, arrays)
    if listed is None or set(variable.widest) <= set(array.dims):
        return array
    return xr.where(listed, xr.DataArray(array), 0.0).transpose(..., *variable.widest)


def _pairs_in_use(variable: Variable, arrays: Mapping[str, Any], whole: xr.DataArray) -> Any:
    if not variable.spec.listed_by or not set(variable.widest) <= set(whole.dims):
        return None
    in_use = (whole != 0).any([dim for dim in whole.dims if dim not in variable.widest])
    listed = _listed_pairs(variable, arrays)
    return in_use if listed is None else in_use | listed


def with_parts(
    arrays: Mapping[str, Any],
    parts: Mapping[str, xr.DataArray],
    composition: Composition,
    labels: Labels,
) -> dict[str, xr.DataArray]:
    """Put the parts into the inputs that have some, and return those inputs."""
    changed: dict[str, xr.DataArray] = {}
    covered: dict[str, list[tuple[str, xr.DataArray]]] = {}
    for name, part in parts.items():
        variable = composition.inputs[input_name(name)]
        whole = xr.DataArray(arrays.get(variable.name, np.nan))
        if part.isnull().any():
            raise ValueError(f"{name} is NaN")
        cells, *others = _choices(name, variable, labels)
        if (pairs := _pairs_in_use(variable, arrays, whole)) is not None:
            cells = _within(name, cells, others, pairs, _listed_pairs(variable, arrays) is not None)
        for earlier, taken in covered.setdefault(variable.name, []):
            refines = not (cells & ~taken).any() and (taken & ~cells).any()
            if (taken & cells).any() and not refines:
                warn_user(f"{name} takes the place of {earlier} where they meet")
        covered[variable.name].append((name, cells))
        merged = xr.where(cells, part, changed.get(variable.name, whole))
        changed[variable.name] = merged.transpose(..., *variable.widest, missing_dims="ignore")
    return changed


def _within(
    name: str, cells: xr.DataArray, others: list[xr.DataArray], pairs: Any, from_table: bool
) -> xr.DataArray:
    """Keep a part to the pairs that are in use."""
    within = cells & pairs
    if not within.any():
        if from_table:
            raise ValueError(f"{name} would have no effect, as the gear table has no such pair")
        return cells  # the user is putting the first of them to use
    for other in others:
        if ((other & pairs) != within).any():
            meant = f"{input_name(name)}[{other.dims[0]}={_label(name)}]"
            warn_user(
                f"{name} sets the {cells.dims[0]} of that name. For the {other.dims[0]}, write "
                f"{meant!r}."
            )
    return within
