"""An indicator over that of a baseline, which is another result or a selection from this one."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsizespec._messages import listed, nearest
from xsizespec.engine.api import same_labels
from xsizespec.indicators.selections import latest
from xsizespec.plots.words import Words, is_numeric, values

Indicator = Callable[[xr.Dataset], xr.DataArray]
# One value of these cannot stand for the others, as one time or one member can.
_STRUCTURE = ("species", "size", "length", "age", "prey", "cause", "gear", "x", "y")


class Baseline(NamedTuple):
    values: xr.DataArray
    name: str
    place: dict[Any, int]  # where it lies in the result, if it does


def _position(labels: xr.DataArray, label: Any) -> int:
    numbered = labels.copy(data=np.arange(labels.size))
    found: Any = []
    if np.ndim(label) == 0 or isinstance(label, tuple):
        label = label.values[()] if isinstance(label, xr.DataArray) else label
        if not is_numeric(labels):
            try:
                found = np.atleast_1d(numbered.sel({labels.name: label}).values)
            except (KeyError, TypeError, ValueError):
                found = []
        elif is_numeric(np.asarray(label)):
            found = np.flatnonzero(np.isclose(labels.values, label, rtol=1e-9, atol=0))
    if len(found) != 1:
        raise ValueError(
            f"the baseline must be one of the labels of {labels.name!r}, which are "
            f"{listed(values(labels), 8)}, and not {label!r}"
        )
    return int(found[0])


def _selected(data: xr.DataArray, selection: Mapping[Any, Any], words: Words) -> Baseline:
    for dim in selection:
        if dim in data.coords and not data[dim].dims:
            raise ValueError(
                f"the baseline selects along {dim!r}, but only one {dim!r} is left in this result. "
                "Select less before plotting, or give a result as the baseline."
            )
        if dim not in data.dims:
            raise ValueError(
                f"the baseline selects along {dim!r}, which is not one of the dimensions "
                f"{data.dims}.{nearest(str(dim), list(map(str, data.dims)))}"
            )
    place = {dim: _position(data[dim], label) for dim, label in selection.items()}
    name = ", ".join(words.each(data[dim])[index] for dim, index in place.items())
    return Baseline(data.isel(place), name, place)


def _differ(what: Any, ours: xr.DataArray, theirs: xr.DataArray) -> ValueError:
    noun = {"size": "size classes", "time": "times", "length": "lengths"}.get(what, what)
    said = [f"{one.size} ({listed(values(one))})" for one in (ours, theirs)]
    advice = {
        "size": "Run both on one grid, or compare their biomass.",
        "time": "Select the same in both, or one time of the baseline, as in .isel(time=-1).",
    }.get(what, "Select the same in both.")
    return ValueError(
        f"the result and its baseline differ in their {noun}: the result has {said[0]}, and the "
        f"baseline has {said[1]}. {advice}"
    )


def _order(name: Any, ours: xr.DataArray, theirs: xr.DataArray) -> list[int]:
    """Where each of our labels is among theirs. Only their order may differ."""
    a, b = np.atleast_1d(ours.values), np.atleast_1d(theirs.values)
    if same_labels(a, b):
        return list(range(len(a)))
    if len(a) == len(b) == len(set(a.tolist())) and set(a.tolist()) == set(b.tolist()):
        return [b.tolist().index(label) for label in a.tolist()]
    raise _differ(name, ours, theirs)


def _matched(data: xr.DataArray, base: xr.DataArray) -> xr.DataArray:
    """Give the baseline the result's own labels, so that xarray has nothing to align."""
    if data.attrs.get("units") != base.attrs.get("units"):
        raise ValueError(
            f"the result is in {data.attrs.get('units')} and its baseline in "
            f"{base.attrs.get('units')}, so they cannot be compared"
        )
    for dim in dict.fromkeys([*base.dims, *_STRUCTURE]):
        ours, theirs = (dim in one.dims or dim in one.coords for one in (data, base))
        if ours and theirs and (dim != "length" or dim in base.dims):
            order = _order(dim, data[dim], base[dim])
            if dim in base.dims:
                base = base.isel({dim: order if dim in data.dims else order[0]})
        elif ours != theirs:
            raise ValueError(
                f"only the {'result' if ours else 'baseline'} has the dimension {dim!r}. Select "
                "from it first, or compare results of the same kind."
            )
    return base


def _squeezed(result: xr.Dataset, other: xr.Dataset, drawn: list[Any]) -> list[str]:
    """Drop a single label that both share, so that it does not matter which was squeezed."""
    return [
        dim
        for dim in ("species", "prey", "gear")
        if dim not in drawn
        and dim in result.coords
        and dim in other.coords
        and same_labels(*(np.atleast_1d(one[dim].values) for one in (result, other)))
    ]


def _other(
    data: xr.DataArray, result: xr.Dataset, other: xr.Dataset, of: Indicator, last: bool
) -> Baseline:
    # A sum over species would hide that they differ.
    if "species" in result.coords and "species" in other.coords:
        _order("species", result["species"], other["species"])
    try:
        base = of(other)
    except ValueError as error:
        raise ValueError(f"in the baseline, {error}") from None
    if "time" in data.dims and "time" in other.dims and "time" not in base.coords and not last:
        raise ValueError("the baseline saved this only at the end, and the result at every time")
    if last and "time" in base.dims:
        if "time" in data.coords:
            _order(
                "time",
                *(
                    one["time"].isel(time=[latest(one)], missing_dims="ignore")
                    for one in (data, base)
                ),
            )
        base = base.isel(time=latest(base), drop="time" in data.coords)
    words = Words(other)
    said = [p for p in words.selection(base) if p not in Words(result).selection(data)]
    name = "the baseline" + (f" ({', '.join(said)})" if said else "")
    squeezed = _squeezed(result, other, [*data.dims, *base.dims])
    data, base = (one.drop_vars(squeezed, errors="ignore") for one in (data, base))
    return Baseline(_matched(data, base), name, {})


def find(
    data: xr.DataArray, result: xr.Dataset, given: Any, of: Indicator, words: Words, last: bool
) -> Baseline:
    """Find the baseline of `data`, which is `of(result)`. With `last`, only for its last time."""
    if isinstance(given, xr.Dataset):
        return _other(data, result, given, of, last)
    if isinstance(given, Mapping) and given:
        found = _selected(data, given, words)
        if last and "time" in found.values.dims:
            return found._replace(values=found.values.isel(time=latest(found.values)))
        return found
    raise TypeError(
        "baseline must be another result, or a selection such as {'time': 0}, not "
        + (repr(given) if isinstance(given, Mapping) else f"a {type(given).__name__}")
    )


def divide(data: xr.DataArray, baseline: Baseline) -> tuple[xr.DataArray, list[str]]:
    """The ratio, and notes on where there is none."""
    noun = data.attrs.get("long_name", str(data.name)).partition(" per ")[0]
    base = baseline.values.variable.compute()
    ours, theirs = (one.coords.variables.get("length") for one in (data, baseline.values))
    if ours is not None and theirs is not None and (abs(ours / theirs - 1) > 1e-9).any():
        raise ValueError(
            "the result and its baseline differ in their length at a given mass, so compare them "
            "over mass"
        )
    if not (base > 0).any():
        raise ValueError(
            f"nothing can be relative to {baseline.name}, as it has no {noun} at all. Choose "
            "another baseline."
        )
    ratio = data.copy(data=(data.variable / base.where(base > 0)).transpose(*data.dims).data)
    ratio.attrs = {"long_name": f"{noun} relative to {baseline.name}"}
    notes = []
    for state, blank in {"is zero": base == 0, "has no value": base.isnull()}.items():
        # Sizes that a species never reaches are empty in both, and need no word.
        lost = (data > 0) & blank
        if lost.any():
            whose = ""
            if "species" in lost.dims:
                hit = lost.any([dim for dim in lost.dims if dim != "species"])
                whose = f" ({listed(lost['species'].values[hit.values])})"
            notes.append(f"Blank where the baseline {state}{whose}.")
    return ratio, notes
