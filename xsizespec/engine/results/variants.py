"""Joins the Datasets of several variants of a model into one, and takes them apart again.

A variant is one choice of classes for the roles that are swept, or one grid. What all variants
share is held once. What differs lies along the variants' dimensions, broadcast and padded to one
shape. An attribute records how to undo that.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsizespec.engine.model.catalogue import class_name, library_classes
from xsizespec.engine.results.format import PROCESS

VARIANT = "xsizespec_variant"  # a variable: the name of each variant
VARIANT_CODE = "xsizespec_variant_code"  # a variable: a checksum of that name
VARIANTS = "xsizespec_variants"  # an attribute: by that name, how each differs from the whole
CLASS = "__class"  # ends the name of the variable that holds a role's classes
RAGGED = "_by_variant"  # ends the name of a coordinate whose labels differ
OWN_ORDER = "_in_variant"  # ends their dim, where another has the labels of all variants

Place = dict[Any, int]
Differences = dict[str, Any]  # how one variant differs from the joined Dataset


def to_json(value: Any) -> str:
    return json.dumps(value, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x))


def places(sizes: Mapping[Any, int]) -> Iterator[Place]:
    return (dict(zip(sizes, index, strict=True)) for index in np.ndindex(*sizes.values()))


def stacked_dims(dataset: xr.Dataset) -> dict[Any, Any]:
    """The levels of each MultiIndex."""
    indexes = {dim: dataset.indexes[dim] for dim in dataset.dims if dim in dataset.xindexes}
    return {dim: index.names for dim, index in indexes.items() if index.nlevels > 1}


def common_dims(all_dims: Sequence[tuple[Any, ...]]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(d for dims in sorted(all_dims, key=len)[::-1] for d in dims))


def common_dtype(name: Any, dtypes: Sequence[np.dtype[Any]], gaps: bool) -> np.dtype[Any]:
    """Find a type that holds all of these, and NaN too if there are `gaps`."""
    numeric = [dtype.kind in "fiubc" for dtype in dtypes]
    if all(numeric):
        return np.result_type(*dtypes, *[float] * gaps)
    if any(numeric):
        raise ValueError(f"{name} is a number in some variants and not in others. Rename one.")
    return dtypes[0] if dtypes[0].kind == "M" else np.dtype(object)


def common_attrs(all_attrs: Sequence[Mapping[Any, Any]]) -> dict[Any, Any]:
    units = {attrs.get("units") for attrs in all_attrs}
    return {key: value for key, value in all_attrs[0].items() if key != "units" or len(units) == 1}


def _gap(like: xr.Variable, dtype: np.dtype[Any]) -> Any:
    if dtype.kind in "fc":
        return np.nan
    # Dates of other calendars have no missing value.
    example = like.values.flat[0]
    return "" if isinstance(example, str) else example


def _stacked(
    name: Any, found: list[xr.Variable | None], sizes: Mapping[Any, int], along: Mapping[Any, int]
) -> xr.Variable:
    """One variable of every variant, along those of the variants' dims that matter to it."""
    given = [v for v in found if v is not None]
    dims = common_dims([tuple(d for d in v.dims if d not in along) for v in given])
    padded = any(v.sizes[d] < sizes[d] for v in given for d in v.dims if d not in along)
    dtype = common_dtype(name, [v.dtype for v in given], padded or len(given) < len(found))
    shape = tuple(sizes[dim] for dim in dims)
    values = np.full((len(found), *shape), _gap(given[0], dtype), dtype)
    for row, variable in enumerate(found):
        if variable is not None:
            own = variable.to_base_variable().isel(dict.fromkeys(along, 0), missing_dims="ignore")
            cut = tuple(slice(own.sizes.get(dim)) for dim in dims)
            values[row, ...][(*cut, ...)] = own.set_dims(dims).values
    joined = xr.Variable((*along, *dims), values.reshape(*along.values(), *shape))
    for dim in along:
        if dim not in given[0].dims and joined.broadcast_equals(first := joined.isel({dim: 0})):
            joined = first
    joined.attrs = common_attrs([v.attrs for v in given])
    return joined


def _same(found: Sequence[xr.Variable]) -> bool:
    first = found[0].to_base_variable()
    return all(
        first.dtype == other.dtype and first.equals(other.to_base_variable()) for other in found[1:]
    )


def note_form(
    differences: Differences, name: Any, own: Any, joined: Any, along: Any, cast: bool = True
) -> None:
    """Record how a variant's variable, or the lack of it, differs from the joined one."""
    if own is None:
        differences.setdefault("lacks", []).append(name)
        return
    if extra := [dim for dim in joined.dims if dim not in own.dims and dim not in along]:
        differences.setdefault("spread_over", {})[name] = extra
    if cast and own.dtype != joined.dtype and own.dtype.kind in "iubf":
        differences.setdefault("types", {})[name] = own.dtype.str
    if to_json(own.attrs) != to_json(joined.attrs):
        differences.setdefault("attrs", {})[name] = own.attrs


def join(
    datasets: Sequence[xr.Dataset], frame: xr.Dataset
) -> tuple[xr.Dataset, dict[str, Differences]]:
    """Join Datasets, and note how each differs. `frame` has `VARIANT`, in their order."""
    along = dict(frame.variables[VARIANT].sizes)
    by_name: list[Differences] = [{} for _ in datasets]
    sizes = {
        dim: max(ds.sizes.get(dim, 0) for ds in datasets) for one in datasets for dim in one.dims
    }
    variables: dict[Any, xr.Variable] = {}
    coords: dict[Any, xr.Variable] = {}
    for name in dict.fromkeys(name for ds in datasets for name in ds.variables):
        found = [ds.variables.get(name) for ds in datasets]
        given = [v for v in found if v is not None]
        is_coord = any(name in ds.coords for ds in datasets)
        fits = all(dim not in along and n == sizes[dim] for dim, n in given[0].sizes.items())
        if fits and _same(given):
            joined, key = given[0].to_base_variable(), name
            joined.attrs = common_attrs([v.attrs for v in given])
        else:
            joined = _stacked(name, found, sizes, along)
            ragged = is_coord and not set(joined.dims) <= along.keys()
            key = f"{name}{RAGGED}" if ragged else name
        (coords if is_coord and key == name else variables)[key] = joined
        for differences, own in zip(by_name, found, strict=True):
            note_form(differences, key, own, joined, along)
            if own is not None and not along.keys().isdisjoint(own.dims):
                differences.setdefault("along", {})[key] = [dim for dim in own.dims if dim in along]
    shared = {
        key: value
        for key, value in datasets[0].attrs.items()
        if all(to_json(ds.attrs.get(key)) == to_json(value) for ds in datasets)
    }
    for differences, ds in zip(by_name, datasets, strict=True):
        differences["sizes"] = {
            d: n for d, n in ds.sizes.items() if n < sizes[d] and d not in along
        }
        differences["global"] = {key: value for key, value in ds.attrs.items() if key not in shared}
    for name, variable in frame.variables.items():
        (coords if name in frame.coords else variables)[name] = variable
    names = frame.variables[VARIANT].values.flat
    return xr.Dataset(variables, coords, shared), dict(zip(names, by_name, strict=True))


def with_differences(
    joined: xr.Dataset, by_name: dict[str, Differences], **whole: Any
) -> xr.Dataset:
    """Finish a joined Dataset. `whole` has attributes of the whole, unlike those of a variant."""
    for key in sorted(whole.keys() & joined.attrs.keys()):
        for differences in by_name.values():
            differences["global"][key] = joined.attrs[key]
    return joined.assign_attrs(whole | {VARIANTS: to_json(by_name)})


def has_variants(dataset: Any) -> bool:
    return isinstance(dataset, xr.Dataset) and VARIANTS in dataset.attrs


def differences_of(joined: xr.Dataset) -> dict[str, Differences]:
    return json.loads(joined.attrs[VARIANTS])


def variant_attrs(joined: xr.Dataset, differences: Differences) -> dict[Any, Any]:
    shared = {key: value for key, value in joined.attrs.items() if key != VARIANTS}
    return shared | differences["global"]


def _matched_by_label(one: xr.Dataset, dim: str, size: int | None, place: Place) -> xr.Dataset:
    """Keep those labels of a shared dim that a variant has, and put its inputs in their order."""
    own = one.variables[dim + RAGGED].isel(place, missing_dims="ignore").values[:size].tolist()
    shared = np.atleast_1d(one[dim].values).tolist()
    rows = [own.index(label) for label in shared if label in own]
    if not rows:
        raise ValueError(f"this variant has no {dim} among {shared}")
    order = xr.Variable(dim, rows) if dim in one.dims else rows[0]
    one = one.drop_vars(dim + RAGGED).isel({dim: np.isin(shared, own)}, missing_dims="ignore")
    return one.isel({dim + OWN_ORDER: order}, missing_dims="ignore")


def _unpadded(one: xr.Dataset, differences: Differences, place: Place) -> xr.Dataset:
    """Cut a joined Dataset down to the coordinates of one of its variants."""
    sizes = dict(differences["sizes"])
    for dim in [str(d).removesuffix(OWN_ORDER) for d in one.dims if str(d).endswith(OWN_ORDER)]:
        one = _matched_by_label(one, dim, sizes.pop(dim, None), place)
    one = one.isel({dim: slice(n) for dim, n in sizes.items()}, missing_dims="ignore")
    ragged = [name for name in map(str, one.variables) if name.endswith(RAGGED)]
    coords = {}
    for name in set(ragged) - set(differences.get("lacks", ())):
        labels = one.variables[name].isel(place, missing_dims="ignore").compute()
        coords[name.removesuffix(RAGGED)] = _restored(name, labels, differences)
    return one.drop_vars(ragged).assign_coords(coords)


def _restored(name: Any, variable: xr.Variable, differences: Differences) -> xr.Variable:
    variable = variable.copy(deep=False)
    if name in differences.get("types", {}):
        variable = variable.astype(differences["types"][name])
    variable.attrs = differences.get("attrs", {}).get(name, variable.attrs)
    return variable


def variant_at(joined: xr.Dataset, place: Place, differences: Differences) -> xr.Dataset:
    """Take one variant's Dataset out. Its outputs keep any of the sweep's dims that it ignores."""
    stacked = stacked_dims(joined)
    one = joined.reset_index(list(stacked)) if stacked else joined
    one = _unpadded(one, differences, place).isel(
        {dim: slice(i, i + 1) for dim, i in place.items()}
    )
    variables = {}
    for name, variable in one.variables.items():
        is_label = name in one.coords and "__" not in str(name) and set(variable.dims) & set(place)
        own = differences.get("along", {}).get(name, ())
        if is_variant_label(name) or (is_label and not own):
            continue
        extra = [
            *(d for d in place if d not in own),
            *differences.get("spread_over", {}).get(name, ()),
        ]
        variable = variable.to_base_variable().isel(dict.fromkeys(extra, 0), missing_dims="ignore")
        variables[name] = variable
    lacking = {
        name: variables.pop(name) for name in differences.get("lacks", ()) if name in variables
    }
    used = {dim for variable in variables.values() for dim in variable.dims}
    variables = {
        name: _restored(name, variable, differences) for name, variable in variables.items()
    }
    for name, labels in lacking.items():
        if name in one.coords and labels.dims and used.issuperset(labels.dims):
            variables[name] = labels.copy(deep=False)
            variables[name].attrs.pop(PROCESS, None)  # here it is no input, but only labels
    coords = {name: variables.pop(name) for name in one.coords if name in variables}
    one = xr.Dataset(variables, coords, variant_attrs(joined, differences))
    return one.set_index({dim: levels for dim, levels in stacked.items() if dim in one.dims})


def split(joined: xr.Dataset, members_too: bool = True) -> Iterator[tuple[Place, xr.Dataset]]:
    """Yield each variant. Without `members_too`, leave out those that repeat another member."""
    if VARIANT not in joined.variables:
        raise ValueError(
            f"this is part of a sweep over processes, and without {VARIANT!r} it is not known "
            "which variant each member is"
        )
    by_name, names = differences_of(joined), joined.variables[VARIANT].compute()
    for place in places(names.sizes):
        differences = by_name[names.isel(place).values.item()]
        idle = (
            {}
            if members_too
            else {d: 0 for d in differences.get("idle_dims", ()) if d not in place}
        )
        some = joined.isel(idle, drop=True, missing_dims="ignore")
        yield place, variant_at(some, place, differences)


def storable_class(cls: type | None) -> Any:
    """A class as a setup holds it: by name if it is the library's, so that it can be saved."""
    if cls is None:
        return ""
    return class_name(cls) if library_classes().get(class_name(cls)) is cls else cls


def as_names(classes: xr.Variable) -> xr.Variable:
    names = [cls if isinstance(cls, str) else class_name(cls) for cls in classes.values.flat]
    return classes.copy(data=np.array(names, dtype=object).reshape(classes.shape))


def class_variables(dataset: xr.Dataset) -> dict[str, xr.Variable]:
    """Find, by role, the variables that hold each variant's class."""
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    return {n.removesuffix(CLASS): v for n, v in variables.items() if n.endswith(CLASS)}


def class_for_role(role: str, cls: Any) -> type | None:
    if not isinstance(cls, str):
        return cls
    if cls and cls not in library_classes():
        raise ValueError(
            f"a case of {role!r} was {cls}, which is not in the library. Give the classes of "
            f"{role!r} again in sweep."
        )
    return library_classes().get(cls)


def is_variant_label(name: Any) -> bool:
    """Whether a variable holds the variants' names, or the classes that they have in a role."""
    return name == VARIANT or str(name).endswith(CLASS)


def axes_that_differ(joined: xr.Dataset) -> list[str]:
    """Name the coordinates that are not the same in all variants."""
    names = map(str, joined.data_vars) if has_variants(joined) else ()
    return [name.removesuffix(RAGGED) for name in names if name.endswith(RAGGED)]


def named_variants(data: xr.Dataset) -> Iterator[tuple[str, Place, xr.Dataset]]:
    """Yield the name, place and Dataset of each variant. Without variants there is one, unnamed."""
    if not has_variants(data):
        yield "", {}, data
        return
    for place, one in split(data):
        yield data.variables[VARIANT].isel(place).values.item(), place, one


def with_coordinates_of(joined: xr.Dataset, name: str, place: Place) -> xr.Dataset:
    """Give a joined Dataset one variant's coordinates, for showing `keep` its members.

    The places of the other variants stay, so that all labels are found by their place in the sweep.
    """
    if not has_variants(joined):
        return joined
    by_name = differences_of(joined)
    unsized: Any = {other: differences | {"sizes": {}} for other, differences in by_name.items()}
    return _unpadded(joined, by_name[name], place).assign_attrs({VARIANTS: to_json(unsized)})
