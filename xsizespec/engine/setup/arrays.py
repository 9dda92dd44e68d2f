"""Turns the values that users pass to `create_setup` into labelled arrays."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from process_library.kit._masses import Masses
from process_library.kit._sized import sample_offsets
from xsizespec._messages import nearest, warn_user
from xsizespec._shortcuts import array_in, coords_in, new_variable, on_dask, values_in
from xsizespec.cf.packing import unpacked
from xsizespec.cf.time_axis import TIME_END, is_time, warn_of_swept_time, with_decoded_time
from xsizespec.cf.units import check_units, same_units
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Variable, is_size_dim
from xsizespec.engine.results.format import FORCING_TIME, NO_LABEL, SPAN, same_labels
from xsizespec.engine.results.record import Record
from xsizespec.engine.setup.amounts import also_accepted
from xsizespec.engine.setup.crossing import in_one_order


def flatten(given: Any, what: str) -> dict[str, Any]:
    """Accept xarray-simlab's three spellings: "a__b", ("a", "b") and {"a": {"b": ...}}."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(
            f"{what} must map names such as 'fishing__effort' to values, not be a "
            f"{type(given).__name__}. For a species table, pass xss.read_species(table)."
        )
    flat = {}
    for key, value in given.items():
        if isinstance(key, str) and "__" not in key and isinstance(value, Mapping):
            flat.update({f"{key}__{name}": inner for name, inner in value.items()})
        else:
            flat["__".join(key) if isinstance(key, tuple) else str(key)] = value
    return flat


def _array(name: str, value: Any) -> np.ndarray:
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        return np.array(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths") from None


def _has_true_units(variable: Variable, array: xr.DataArray) -> bool:
    units = also_accepted(variable.name)
    return units is not None and same_units(str(array.attrs["units"]), units)


def _decoded(variable: Variable, array: xr.DataArray) -> xr.DataArray:
    """Decode an array by its attributes and those of its time."""
    if "units" in array.attrs and not _has_true_units(variable, array):
        check_units(variable.name, array.attrs["units"], variable.attrs.get("units"))
    return with_decoded_time(variable.name, unpacked(variable.name, array))


def labelled_array(variable: Variable, value: Any) -> xr.DataArray:
    """Give one value of an input named dimensions."""
    if (
        isinstance(value, tuple)
        and len(value) == 2
        and isinstance(value[0], str | tuple)
        and np.ndim(value[1])
    ):
        value = xr.Variable(*value)
    if isinstance(value, xr.Variable | xr.DataArray):
        array = xr.DataArray(value)
        array.encoding = value.encoding
        return _decoded(variable, on_dask(array))
    if isinstance(value, Mapping):
        value = pd.Series(value)
    if isinstance(value, pd.Series | pd.DataFrame):
        named = [axis.name for axis in value.axes]
        own = next(
            (dims for dims in variable.dims if len(dims) == value.ndim - (named[0] == "time")), None
        )
        dims = named if None not in named else own and [*named[: value.ndim - len(own)], *own]
        if not dims:
            raise ValueError(
                f"{variable.name} takes {variable.shapes}. To vary it in time, name the index "
                "'time'."
            )
        labels = [axis.to_numpy() for axis in value.axes]
        return _decoded(variable, xr.DataArray(value.to_numpy(), labels, dims, attrs=value.attrs))
    plain = _array(variable.name, value)
    if plain.ndim not in map(len, variable.dims):
        raise ValueError(
            f"{variable.name} takes {variable.shapes}, not an array of shape {plain.shape}. To try "
            "several values use sweep=; to vary it in time give it a 'time' dimension."
        )
    return xr.DataArray(plain, dims=variable.dims_of(plain.ndim))


def sweep_array(variable: Variable, dim: str, value: Any, composition: Composition) -> xr.DataArray:
    """Label the values of a sweep. A list or a dict of cases runs along `dim`."""
    array = _cases(variable, dim, value, composition)
    warn_of_swept_time(variable.name, array)
    if isinstance(value, pd.Series):
        # Its index is lost in a sweep, but tells whether it was a series in time.
        for level, name in enumerate(value.index.names):
            labels, along = value.index.get_level_values(level).to_numpy(), str(name or "index")
            if name == "time" or is_time(xr.DataArray(labels, {along: labels}, along), along):
                warn_user(
                    f"the sweep of {variable.name} is a Series whose index looks like time, so "
                    "each of its values makes a separate run. For one run that follows it, name "
                    "the index 'time' and put it in inputs. For separate runs, pass its .values."
                )
                break
    return array


def _on_all_times(cases: list[xr.DataArray]) -> list[xr.DataArray]:
    """Give schedules that begin together a value at each other's times of change."""
    timed = [case for case in cases if "time" in case.indexes]
    times = [case.indexes["time"] for case in timed]
    is_plain = all(
        t.dtype.kind in "fi" and t.is_monotonic_increasing and t.is_unique for t in times
    )
    if not is_plain or any(TIME_END in case.coords for case in timed):
        return cases
    if len({t[0] for t in times}) != 1 or all(t.equals(times[0]) for t in times):
        return cases
    merged = np.unique(np.concatenate(times))
    return [c.reindex(time=merged, method="ffill") if "time" in c.indexes else c for c in cases]


def _cases(variable: Variable, dim: str, value: Any, composition: Composition) -> xr.DataArray:
    if isinstance(value, xr.Variable | xr.DataArray):
        array = labelled_array(variable, value)
        if not set(array.dims) - composition.dims - {"time"}:
            raise ValueError(
                f"the sweep of {variable.name} has no dimension to sweep along; put it in inputs"
            )
        return array
    if isinstance(value, str) or not np.iterable(value):
        raise ValueError(f"the sweep of {variable.name} must be a list of values, not {value!r}")
    cases = list(value.values() if isinstance(value, Mapping) else value)
    if not cases:
        raise ValueError(f"the sweep of {variable.name} is empty")
    for case in (case for case in cases if case is None or callable(case)):
        raise ValueError(
            f"the sweep of {variable.name} has {'None' if case is None else 'a function'} as a "
            "case. Make a model of each case with with_inputs, and sweep those under 'model'."
        )
    labels = list(value) if isinstance(value, Mapping) else None
    if all(np.isscalar(case) for case in cases):
        if len({isinstance(case, str) for case in cases}) > 1:
            raise ValueError(f"the sweep of {variable.name} mixes numbers and text")
        return xr.DataArray(np.array(cases), {dim: cases if labels is None else labels}, dim)
    by_place = {str(k): labelled_array(variable, case) for k, case in enumerate(cases)}
    arrays = _on_all_times(list(in_one_order(by_place, (), ()).values()))
    try:
        plain = [one.reset_coords(drop=True) for one in arrays]
        array = xr.concat(plain, dim, coords="minimal", join="exact")
    except xr.AlignmentError as error:
        raise ValueError(
            f"the cases in the sweep of {variable.name} differ in shape or labels"
        ) from error
    if ends := [one[TIME_END].variable for one in arrays if TIME_END in one.coords]:
        if not all(ends[0].equals(other) for other in ends) and "time" in array.dims:
            raise ValueError(f"the cases in the sweep of {variable.name} end at different times")
        array = array.assign_coords({TIME_END: ends[0]})
    return array.assign_coords({dim: np.arange(len(cases)) if labels is None else labels})


def _on_classes(function: Any, grids: Any, shape: tuple[int, ...], step: float) -> np.ndarray:
    """Evaluate a function at the class masses, or average it over classes `step` wide.

    The average is taken over its last argument.
    """
    grids = [grid.view(Masses) for grid in grids]
    if not step:
        return np.array(np.broadcast_to(function(*grids), shape))
    values = (function(*grids[:-1], grids[-1] * offset) for offset in sample_offsets(step))
    mean = np.zeros(shape)
    for count, value in enumerate(values, 1):  # a running mean keeps a constant exact
        mean = np.where(mean == value, mean, mean * (count - 1) / count + np.divide(value, count))
    return mean


def evaluate_on_grid(
    variable: Variable, function: Any, coordinates: Mapping[str, np.ndarray]
) -> xr.DataArray:
    """Evaluate a function of mass, with one argument for each of the input's size dimensions."""
    masses = {dim: coordinates.get(dim) for dim in variable.widest if is_size_dim(dim)}
    if not masses:
        raise ValueError(f"{variable.name} does not depend on size, so it cannot be a function")
    grids = np.meshgrid(
        *(coordinates["size"] if m is None else m for m in masses.values()),
        indexing="ij",
        sparse=True,
    )
    shape = np.broadcast_shapes(*(grid.shape for grid in grids))
    step = coordinates[SPAN][0] if SPAN in coordinates and "edge" not in masses else 0.0
    try:
        array = xr.DataArray(_on_classes(function, grids, shape, step), dims=list(masses))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{variable.name} must be a function of the arrays ({', '.join(masses)}): {error}"
        ) from error
    if array.dims in variable.dims:
        return array
    if unknown := [dim for dim in variable.widest if dim not in (*masses, *coordinates)]:
        raise ValueError(f"{variable.name} lies along {unknown[0]!r}, so it cannot be a function")
    others = {dim: len(coordinates[dim]) for dim in variable.widest if dim not in masses}
    return array.expand_dims(others).copy()


class Plain(NamedTuple):
    """A value in memory over an input's own dims alone, which is spared xarray's overhead."""

    dims: tuple[Any, ...]
    values: np.ndarray
    labels: Mapping[Any, np.ndarray]


def as_plain(variable: Variable, value: Any) -> Plain | None:
    """Wrap a value as `Plain`. None if it has time, a sweep, attributes or a mistake to explain."""
    if isinstance(value, xr.DataArray):
        array, coords = value.variable, coords_in(value)
        is_plain = array.dims in variable.dims and set(coords) <= set(array.dims)
        if (
            is_plain
            and not (array.attrs or array.encoding)
            and (data := array_in(array)) is not None
        ):
            return Plain(array.dims, data.copy(), {d: values_in(c) for d, c in coords.items()})
    elif type(value) in (float, int, str, list, np.ndarray) or isinstance(value, np.generic):
        values = _array(variable.name, value)
        is_gap = not values.ndim and values != values
        if values.dtype.kind in "fiuU" and values.ndim in map(len, variable.dims) and not is_gap:
            return Plain(variable.dims_of(values.ndim), values, {})
    return None


def single_array(variable: Variable, value: Any, cells: Iterable[Any] = ()) -> Any:
    """Read the value of a whole input that is not swept. A function is left for the grid."""
    if callable(value):
        return value
    if plain := as_plain(variable, value):
        return plain
    array, name = labelled_array(variable, value), variable.name
    known = ["time", *(dim for dims in variable.dims for dim in dims), *cells, *Record(array).cells]
    if extra := [str(dim) for dim in array.dims if dim not in known]:
        if extra[0] == FORCING_TIME or is_time(array, extra[0]):
            raise ValueError(
                f"{name} has the dimension {extra[0]!r}. Did you mean 'time'? To make it a "
                f"forcing, rename it: .rename({{{extra[0]!r}: 'time'}})."
            )
        raise ValueError(
            f"{name} has the dimension {extra[0]!r}, but takes {variable.shapes}."
            + (
                nearest(extra[0], known)
                or " To make a run for each of its values, pass it in sweep=. A map goes in the "
                "inputs of create_setup, with cells=."
            )
        )
    if variable.may_be_unset and not array.ndim and array.isnull():
        raise ValueError(f"{name} is NaN. For its default or its formula, give None.")
    return array


_SPECIES_AGAIN = " If it comes from initial=, give your species in inputs= again."
_OTHER_GRID = (
    " Values by size class hold only on the grid that they were made for, and so does a model "
    "that was calibrated, fitted or read from mizer. Choose the grid first, and then calibrate."
)


def _choices(labels: list[str]) -> str:
    return f" It has {', '.join(map(repr, labels[:8]))}{' and more' * (len(labels) > 8)}."


def _order(
    name: str, dim: str, labels: np.ndarray, model: np.ndarray, is_state: bool
) -> list[int] | None:
    """Where each of the model's labels is among an input's; None if each is in its place."""
    if model.dtype.kind == "f":
        if not same_labels(labels.astype(float), model):
            raise ValueError(
                f"{name} is labelled with another {dim!r} axis than the model's."
                + _OTHER_GRID * is_size_dim(dim)
            )
        return None
    given, wanted = list(map(str, labels.tolist())), list(map(str, model.tolist()))
    if given == wanted:
        return None
    if unknown := [label for label in given if label not in wanted]:
        raise ValueError(
            f"{name} has {dim} {unknown[0]!r}, which the model has "
            f"not.{nearest(unknown[0], wanted) or _choices(wanted)}"
            + _SPECIES_AGAIN
            * (is_state and dim == "species")
        )
    if wrong := [label for label in wanted if given.count(label) != 1]:
        raise ValueError(f"{name} needs exactly one value for {dim} {wrong[0]!r}")
    return [given.index(label) for label in wanted]


def align_to_model(
    name: str,
    array: xr.DataArray | Plain,
    coordinates: Mapping[str, np.ndarray],
    is_state: bool = False,
) -> Any:
    """Put an input's labels in the model's order, then drop them. `Plain` gives a Variable."""
    if isinstance(array, Plain):
        values = array.values
        for dim, labels in array.labels.items():
            if dim in coordinates and (
                order := _order(name, dim, labels, coordinates[dim], is_state)
            ):
                values = values.take(order, array.dims.index(dim))
        rest = {dim: labels for dim, labels in array.labels.items() if dim not in coordinates}
        variable = new_variable(array.dims, values)
        return xr.DataArray(variable, rest) if rest else variable
    for dim in [dim for dim in map(str, array.dims) if dim in coordinates and dim in array.coords]:
        if order := _order(name, dim, array[dim].values, coordinates[dim], is_state):
            array = array.isel({dim: order})
    stale = [
        key
        for key, coord in array.coords.variables.items()
        if not coord.dims or set(coord.dims) & set(coordinates)
    ]
    return array.drop_vars(stale) if stale else array


def coords_of(array: xr.DataArray | xr.Variable) -> Mapping[Any, xr.Variable]:
    """Return an array's labels, without any text that it brings along from a result."""
    coords = array.coords.variables if isinstance(array, xr.DataArray) else {}
    return {name: coord for name, coord in coords.items() if NO_LABEL not in coord.attrs}


def labelled_inputs(
    composition: Composition,
    plain: Mapping[str, Any],
    labels: Mapping[str, np.ndarray],
    outer: tuple[str, ...] = (),
) -> dict[str, Any]:
    """Label plain values of inputs, which have the `outer` dims before their own."""
    found: dict[str, Any] = {}
    first: dict[Any, xr.DataArray] = {}  # to copy one is ten times as quick as to make one
    for name, values in plain.items():
        if not (dims := outer + composition.inputs[name].dims_of(np.ndim(values) - len(outer))):
            found[name] = np.asarray(values).item()
            continue
        if dims not in first:
            first[dims] = xr.DataArray(values, {d: labels[d] for d in dims if d in labels}, dims)
        found[name] = first[dims].copy(deep=False, data=np.array(values))
    return found
