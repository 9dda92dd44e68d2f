"""What `keep=` asks for, as a function from a result to a Dataset that can be stored."""

import json
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from xsizespec._messages import nearest
from xsizespec._shortcuts import is_in_memory
from xsizespec.engine.compiler.contents import content_hash
from xsizespec.engine.results.outputs import storable
from xsizespec.engine.results.record import Record
from xsizespec.engine.results.text import marked, text_as_coords
from xsizespec.engine.results.variants import VARIANT_CODE, stacked_dims, to_json


class CannotKeep(ValueError):
    """What a function returns cannot be kept, whatever the members' results are."""


class Indicator(Protocol):
    """A function of a result that `keep` may ask for by name."""

    @property
    def synonyms(self) -> Collection[str]:
        """Other words under which users look for it."""

    @property
    def reads_all_times(self) -> bool: ...

    def __call__(self, result: xr.Dataset) -> xr.DataArray | xr.Dataset: ...

    def needs(self, skeleton: xr.Dataset) -> list[str]:
        """Name the outputs and groups that it reads, given a result that has no outputs yet."""


class Keep:
    """The argument `keep`: a function, or names of variables and of these `indicators`."""

    def __init__(self, given: Any, indicators: Mapping[str, Indicator]) -> None:
        self._indicators = indicators
        self.function = given if callable(given) else None
        # A partial has the function, and so its marks, in `func`.
        self._marked: Any = getattr(self.function, "func", self.function)
        self.names: list[str] = []
        if self.function is None:
            names = [given] if isinstance(given, str) else given
            listed = isinstance(names, Iterable) and not isinstance(names, dict)
            self.names = list(names) if listed else []
            if not self.names or not all(isinstance(name, str) for name in self.names):
                raise TypeError(
                    "keep must be a list of names, such as ['biomass', 'slope'], or a function "
                    f"from a result to a Dataset, not {given!r}"
                )

    @property
    def may_mix_members(self) -> bool:
        """Whether it is a function that our own tests have not shown to keep members apart."""
        return getattr(self._marked, "_keeps_apart", None) is not self._marked

    @property
    def is_by_time(self) -> bool:
        """Whether what it returns for a time depends only on that time and its neighbour."""
        if self.function is None:
            return not any(
                x.reads_all_times for n, x in self._indicators.items() if n in self.names
            )
        # functools.wraps would pass a library function's mark on to a user's.
        return getattr(self._marked, "by_time", False) in (True, self._marked)

    def needs(self, skeleton: Callable[[], xr.Dataset]) -> list[str]:
        """Name the outputs and groups that it says it reads. A function may have `needs` too."""
        if self.function:
            return list(getattr(self._marked, "needs", ()))
        indicators = [self._indicators[name] for name in self.names if name in self._indicators]
        result = skeleton() if indicators else xr.Dataset()
        return [need for indicator in indicators for need in indicator.needs(result)]

    def check_names(self, variables: Collection[str]) -> None:
        known = [*self._indicators, *variables, "status", "reason"]
        for name in self.names:
            if name not in known:
                meant = [
                    (word, key) for key, one in self._indicators.items() for word in one.synonyms
                ]
                hints = (f" The {word} is {key!r}." for word, key in meant if word in name.lower())
                hint = next(hints, "") or nearest(name, known)
                raise ValueError(
                    f"keep has {name!r}, which is neither an indicator nor a variable of the "
                    f"model.{hint}"
                )

    def description(self) -> str:
        """Say what is kept, as JSON, so that `resume` can tell if that has changed."""
        if self.function is None:
            return json.dumps({"names": sorted(set(self.names))})
        found = content_hash(self.function)
        name = getattr(self.function, "__qualname__", type(self.function).__name__)
        return json.dumps({"function": name, "code": found.digest, "unhashable": found.unchecked})

    def _named(self, result: xr.Dataset) -> xr.Dataset:
        kept: dict[Any, Any] = {}
        for name in self.names:
            if name not in result.variables and name in self._indicators:
                values = self._indicators[name](result)
                kept |= values.data_vars if isinstance(values, xr.Dataset) else {name: values}
            elif name in result.data_vars:
                kept[name] = result[name]
                if "size" in result[name].dims and "edge" in result.dims:
                    kept["edge"] = result["edge"]  # indicators of the spectrum need it
            elif name not in result.coords and not Record(result).has_variants:
                raise ValueError(f"keep has {name}, an input that was given no value")
        return xr.Dataset(kept)

    def _called(self, result: xr.Dataset) -> Any:
        if self.function is None:
            return self._named(result.copy())
        # Text is first shown as data, so that it is kept just if the function returns it.
        with suppress(TypeError, ValueError):
            return self.function(result.copy())
        kept = self.function(text_as_coords(result))  # it may compute with the whole Dataset
        if not isinstance(kept, xr.Dataset | xr.DataArray):
            return kept
        return kept.drop_vars([*marked(kept), VARIANT_CODE], errors="ignore")

    def __call__(self, result: xr.Dataset, sweep: Collection[Any]) -> xr.Dataset:
        """Reduce a result to variables that have all the sweep's dims, without their labels."""
        kept = self._called(result)
        if isinstance(kept, xr.DataArray) and kept.name is not None:
            kept = kept.to_dataset()
        if not isinstance(kept, xr.Dataset):
            raise CannotKeep(
                f"keep must return a Dataset or a named DataArray, not {type(kept).__name__}"
            )
        kept, result = _flat(kept), _flat(result)
        members = {dim: result.sizes[dim] for dim in sweep}
        variables, coords = {}, {}
        for name, variable in kept.variables.items():
            variable = variable.to_base_variable()
            given = result.variables.get(name)
            untouched = given is not None and given.to_base_variable().equals(variable)
            by_member = not members.keys().isdisjoint(variable.dims)
            if name in ("status", "reason", *members):
                if not untouched and (given is not None or name not in kept.coords):
                    raise CannotKeep(f"keep must leave {name!r} as it is")
            elif name in kept.coords and not by_member:
                coords[name] = _storable(name, variable)
            elif not (untouched and name in result.coords):
                if untouched:
                    variable = variable.set_dims({**members, **variable.sizes})
                _check_members(name, variable, members)
                variables[name] = _storable(name, variable).transpose(*members, ...)
                if variables[name].dtype.kind not in "fiub" and not _is_text(variables[name]):
                    raise CannotKeep(f"keep returned {name} as {variable.dtype}, not as numbers")
        return xr.Dataset(variables, coords)


def _flat(data: xr.Dataset) -> xr.Dataset:
    """Load a Dataset and drop its stacked indexes, skipping each slow step that is not needed."""
    if stacked := list(stacked_dims(data)):
        data = data.reset_index(stacked)
    return data if all(map(is_in_memory, data.variables.values())) else data.compute()


def _check_members(name: Any, variable: xr.Variable, members: dict[Any, int]) -> None:
    for dim, size in members.items():
        if variable.sizes.get(dim) != size:
            raise CannotKeep(
                f"keep returned {name} without the members along {dim!r}. It sees only a few "
                "members at a time, so combine them after the run."
            )


def _is_text(variable: xr.Variable) -> bool:
    return variable.dtype.kind == "O" and all(isinstance(x, str) for x in variable.values.flat)


def _storable(name: Any, variable: xr.Variable) -> xr.Variable:
    values = variable.values
    if values.dtype.kind == "O" and values.size and isinstance(values.flat[0], pd.Interval):
        values = values.astype(str)  # the bins of groupby_bins
    if _is_text(variable):
        values = values.astype(str).astype(object)  # xarray cannot store a mix of str and np.str_
    if not isinstance(name, str):
        raise CannotKeep(f"keep returned a variable named {name!r}, where text is needed")
    return storable(
        xr.Variable(variable.dims, np.asarray(values), json.loads(to_json(variable.attrs)))
    )
