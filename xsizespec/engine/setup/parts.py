"""Values for a part of an input, given under a name such as "species__beta[Cod]"."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import nearest, warn_user
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Variable, is_size_dim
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


def _masks(label: str, known: Labels) -> list[xr.DataArray]:
    """Find the cells that a label means, or several labels in the order of the dims."""
    masks = [xr.DataArray(items == label, dims=dim) for dim, items in known.items()]
    named, _, rest = label.partition("=")
    if named in known:
        masks.append(xr.DataArray(known[named] == rest, dims=named))
    if found := [mask for mask in masks if mask.any()]:
        return found
    dims = list(known)
    for comma in (k for k, letter in enumerate(label) if letter == ","):  # a name may have one too
        head, tail = label[:comma].strip(), label[comma + 1 :].strip()
        for first in _masks(head, known)[:1]:
            after = dims if "=" in head else dims[dims.index(str(first.dims[0])) + 1 :]
            others = {dim: known[dim] for dim in after if dim not in first.dims}
            if found := _masks(tail, others):
                return [first & found[0]]
    return []


def _choices(name: str, variable: Variable, labels: Labels) -> list[xr.DataArray]:
    """List each way to read a part's name, as a mask along its dims. The first one counts."""
    label, dims = _label(name), [dim for dim in variable.widest if dim in labels]
    known = {dim: np.array([str(item) for item in labels[dim]], dtype=object) for dim in dims}
    if found := _masks(label, known):
        return found
    items = [item for dim in dims for item in known[dim]]
    if "," in label and not any("," in item for item in items):
        unknown = (word.strip() for word in label.split(",") if not _masks(word.strip(), known))
        if not (label := next(unknown, "")):
            order = ", ".join(dim for dim in dims if not is_size_dim(dim))
            raise ValueError(f"{name}: the labels of {variable.name} go in the order [{order}]")
    advice = nearest(label, items) or f" It has {', '.join(items[:12]) or 'none'}."
    raise ValueError(f"{name}: {variable.name} has no label {label!r}.{advice}")


def cells_of(name: str, variable: Variable, labels: Labels) -> xr.DataArray:
    """Mark the cells of an input that a part covers."""
    return _choices(name, variable, labels)[0]


def values_of(name: str, whole: xr.DataArray, variable: Variable, labels: Labels) -> xr.DataArray:
    """A part's values, out of the whole input."""
    cells = cells_of(name, variable, labels)
    place = np.unravel_index(cells.values.argmax(), cells.shape)
    return whole.isel(dict(zip(cells.dims, map(int, place), strict=True)), drop=True)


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
    parts: Mapping[str, xr.DataArray | None],
    composition: Composition,
    labels: Labels,
    is_land: Any = False,
) -> dict[str, xr.DataArray]:
    """Put the parts into the inputs that have some, and return those inputs.

    A part that is None takes the default. An input that is then unset everywhere is a single NaN.
    """
    changed: dict[str, xr.DataArray] = {}
    covered: dict[str, list[tuple[str, xr.DataArray]]] = {}
    for name, part in parts.items():
        variable = composition.inputs[input_name(name)]
        whole = xr.DataArray(arrays.get(variable.name, np.nan))
        if part is not None and variable.spec.gaps and part.notnull().any() and whole.dims:
            part = part.where(part.notnull(), whole) if part.isnull().any() else part
        elif part is not None and (part.isnull().variable > is_land).any():
            raise ValueError(f"{name} is NaN. For its default or its formula, give None.")
        cells, *others = _choices(name, variable, labels)
        if (pairs := _pairs_in_use(variable, arrays, whole)) is not None:
            cells = _within(name, cells, others, pairs, _listed_pairs(variable, arrays) is not None)
        for earlier, taken in covered.setdefault(variable.name, []):
            refines = not (cells & ~taken).any() and (taken & ~cells).any()
            if (taken & cells).any() and not refines:
                warn_user(f"{name} takes the place of {earlier} where they meet")
        covered[variable.name].append((name, cells))
        value = _default_of_part(name, variable, whole) if part is None else part
        merged = xr.where(cells, value, changed.get(variable.name, whole))
        merged.attrs = {key: whole.attrs[key] for key in [LISTS_PAIRS] if key in whole.attrs}
        is_unset = part is None and variable.may_be_unset and merged.isnull().all()
        changed[variable.name] = (
            xr.DataArray(np.nan) if is_unset else _in_shape(variable, merged, labels)
        )
    return changed


def _default_of_part(name: str, variable: Variable, whole: xr.DataArray) -> Any:
    has_gaps = variable.spec.gaps or variable.derived
    if not variable.has_default or (
        variable.may_be_unset and not has_gaps and whole.notnull().any()
    ):
        raise ValueError(f"{name} cannot be None, as {variable.name} has no default for a part")
    return variable.default


def _in_shape(variable: Variable, array: xr.DataArray, labels: Labels) -> xr.DataArray:
    """Repeat values along as few further dims as make a shape that the input may have."""
    own = {*array.dims} & {*variable.widest}
    dims = min((dims for dims in variable.dims if own <= {*dims}), key=len)
    more = {dim: len(labels[dim]) for dim in dims if dim not in own and dim in labels}
    array = array.expand_dims(more).copy() if more else array
    return array.transpose(..., *variable.widest, missing_dims="ignore")


def _within(
    name: str, cells: xr.DataArray, others: list[xr.DataArray], pairs: Any, from_table: bool
) -> xr.DataArray:
    """Keep a part to the pairs that are in use."""
    within = cells & pairs
    if not within.any():
        if from_table:
            raise ValueError(
                f"{name} would have no effect, as the gear table has no such pair. "
                "Add it with model.add_gears."
            )
        return cells  # the user is putting the first of them to use
    for other in others:
        if ((other & pairs) != within).any():
            meant = f"{input_name(name)}[{other.dims[0]}={_label(name)}]"
            warn_user(
                f"{name} sets the {cells.dims[0]} of that name. For the {other.dims[0]}, write "
                f"{meant!r}."
            )
    return within
