"""Reads a setup Dataset into what the engine needs: the clock, the members and their inputs."""

import json
from collections.abc import Callable, Iterator
from itertools import chain
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xsimlab import SimlabAccessor

from xsizespec.engine.inputs.checks import check_gaps, check_values
from xsizespec.engine.inputs.clock import TOLERANCE, holding, to_years
from xsizespec.engine.inputs.datasets import is_lazy
from xsizespec.engine.inputs.limits import check_members
from xsizespec.engine.inputs.members import Index, first_that_works, spread_over
from xsizespec.engine.inputs.notation import FORCING_TIME, SWEEP_ORDER, VALUES, same_labels
from xsizespec.engine.inputs.sources import Source
from xsizespec.engine.member.reuse import Preview, first_simulation, preview
from xsizespec.engine.member.simulation import Recipe, Simulation
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.variable import Variable

_MOST_PROBES = 50  # for each input; any other member that differs fails when it runs


class GridChange(ValueError):
    """Members differ in a coordinate along which an input lies."""

    def __init__(self, message: str, dims: list[str]) -> None:
        super().__init__(message)
        self.dims = dims  # of the sweep


def _master_clock(setup: xr.Dataset) -> str | None:
    """As xarray-simlab's accessor finds it, without making a DataArray of each coordinate."""
    key, variables = SimlabAccessor._master_clock_key, setup.variables
    marked = (variables[name] for name in setup.coords if variables[name].attrs.get(key))
    return next((str(clock.dims[0]) for clock in marked), None)


class Plan:
    """A checked setup. Values that are still lazy are checked only if `thorough`.

    Without `one_grid`, a sweep may change coordinates, which are then listed in `free_dims`.
    """

    def __init__(
        self,
        setup: xr.Dataset,
        model: Model,
        hooks: list[Callable[..., Any]],
        thorough: bool = True,
        one_grid: bool = True,
    ) -> None:
        clock = _master_clock(setup) if isinstance(setup, xr.Dataset) else None
        if clock is None:
            raise TypeError("setup must be a Dataset with a clock, as xss.create_setup returns")
        self.setup, self.composition = setup, model._composition
        self.one_grid = one_grid
        self.free_dims: set[str] = set()
        self.clock: str = clock
        ticks = to_years(setup.variables[self.clock].values, self.clock)
        self.holders = dict(self._holders())
        given = {variable: setup.variables[holder] for variable, holder in self.holders.items()}
        used = {dim for values in given.values() for dim in values.dims}
        if self.clock == FORCING_TIME and "time" in used:
            name = next(v.name for v, values in given.items() if "time" in values.dims)
            raise ValueError(
                f"{name} lies along 'time', but this setup's forcings lie along {FORCING_TIME!r}. "
                "Give it to create_setup instead."
            )
        own = {self.clock, *self.composition.dims}
        # A Dataset's own order of dimensions does not survive being edited or saved.
        order = [*json.loads(setup.attrs.get(SWEEP_ORDER, "[]")), *map(str, setup.dims)]
        self.sweep = {dim: setup.sizes[dim] for dim in order if dim in used and dim not in own}
        if 0 in self.sweep.values():
            raise ValueError(f"the sweep has no members: its sizes are {self.sweep}")
        check_members(self.sweep)
        indexes = {dim: setup.indexes[dim] for dim in self.sweep if dim in setup.xindexes}
        self.stacked = {dim: index.names for dim, index in indexes.items() if index.nlevels > 1}
        self.shape = tuple(self.sweep.values())
        self.arranged = {
            variable: self._arrange(variable, values) for variable, values in given.items()
        }
        checked = {v: x for v, x in self.arranged.items() if thorough or not is_lazy(x)}
        labels = {name: setup.variables[name] for name in setup.xindexes}
        for variable, values in checked.items():
            check_values(variable, values, labels)
        self.skipped = check_gaps(checked, self.sweep, labels, self.clock)
        self.sources = {
            v.name: Source(
                x.data, tuple(axis for axis, dim in enumerate(self.sweep) if dim in x.dims)
            )
            for v, x in self.arranged.items()
        }
        timed = frozenset(v.name for v, x in self.arranged.items() if self.clock in x.dims)
        outputs = self._outputs()
        clocks = list(outputs.values())
        if self.clock == FORCING_TIME and "time" in setup.dims:
            clocks.append("time")  # it marks the saved intervals, even if no output is on it
        rows = {clock: self._rows(clock, ticks) for clock in dict.fromkeys(clocks)}
        self.recipe = Recipe(
            model, ticks, timed, outputs, rows, hooks, prod(self.shape) if self.sweep else -1
        )

    def _holders(self) -> Iterator[tuple[Variable, str]]:
        """Each input that has values, and the variable of the setup that holds them."""
        variables, inputs = self.setup.variables, self.composition.inputs
        for name in map(str, variables):
            if (
                "__" in name
                and name not in self.setup.dims
                and name.removesuffix(VALUES) not in inputs
                and name not in inputs
            ):
                try:
                    self.composition.input(name)
                except ValueError as error:
                    raise ValueError(f"{error} Was the setup made for another model?") from None
        for name, variable in inputs.items():
            holder = (
                name + VALUES
                if name + VALUES in variables and name + VALUES not in inputs
                else name
            )
            if holder in variables:
                values = variables[holder]
                if not (variable.may_be_unset and values.ndim == 0 and pd.isna(values.values)):
                    yield variable, holder
            elif not variable.may_be_unset:
                raise ValueError(
                    f"the setup has no value for {name}. Was it made for another model?"
                )

    def _arrange(self, variable: Variable, values: xr.Variable) -> xr.Variable:
        outer = [dim for dim in (*self.sweep, self.clock) if dim in values.dims]
        own = {dim for dim in values.dims if dim not in outer}
        dims = next((dims for dims in variable.dims if set(dims) == own), None)
        if dims is None:
            raise ValueError(
                f"{variable.name} has dims {tuple(sorted(map(str, own)))}, but takes "
                f"{variable.shapes}"
            )
        if self.clock in outer:
            if not self.composition.follows_time(variable):
                raise ValueError(
                    f"{variable.name} is read once, at the start, so it cannot vary along "
                    f"{self.clock}"
                )
            if values.dtype.kind not in "fiub":
                raise ValueError(
                    f"{variable.name} varies along {self.clock}, so it must be numeric"
                )
        order = (*outer, *dims)
        if isinstance(values, xr.IndexVariable):
            return xr.Variable(order, values.values)
        return values if values.dims == order else values.transpose(*order)

    def _outputs(self) -> dict[str, str | None]:
        variables = self.setup.variables
        lists: dict[str | None, Any] = {
            str(name): variables[name].attrs
            for name in self.setup.coords
            if SimlabAccessor._clock_key in variables[name].attrs
        }
        outputs = {
            name: clock
            for clock, attrs in (lists | {None: self.setup.attrs}).items()
            for name in attrs.get(SimlabAccessor._output_vars_key, "").split(",")
            if name
        }
        return {name: outputs[name] for name in sorted(outputs) if self.composition.output(name)}

    def _rows(self, clock: str | None, ticks: NDArray[np.float64]) -> NDArray[np.int64]:
        if clock == self.clock:
            return np.arange(len(ticks))
        times = ticks[-1:] if clock is None else to_years(self.setup.variables[clock].values, clock)
        places = holding(times, ticks)
        if (np.abs(ticks[places] - times) > TOLERANCE).any():
            raise ValueError(f"the clock {clock!r} has times that are not on {self.clock!r}")
        rows = np.full(len(ticks), -1)
        rows[places] = np.arange(len(times))
        return rows

    def _candidates(self) -> Iterator[Index]:
        """Members that might stand for all, the likeliest first."""
        if self.skipped.any():
            start = tuple(map(int, np.unravel_index(self.skipped.argmin(), self.shape)))
        else:
            start = (0,) * len(self.shape)
        # A user's whole number may be taken as an integer, and would give the outputs that type.
        for variable, values in self.arranged.items():
            if not variable.from_kit and type(variable.default) is int and not is_lazy(values):
                table = self._by_member(values)
                if table.dtype.kind == "f" and (fractional := (table % 1 > 0).any(axis=1)).any():
                    start = self._moved(start, values, int(fractional.argmax()))
        extremes = (self._extremes(values, start) for values in self.arranged.values())
        for index in chain([start], chain.from_iterable(extremes), spread_over(self.shape)):
            if not self.skipped[index]:
                yield index

    def preview(self) -> Preview:
        """What a member shows once it is initialised, without anything being compiled."""
        self.first_index, first = first_that_works(self._preview, self._candidates())
        self.check_coordinates(first)
        return first

    def inputs(self, index: tuple[int, ...]) -> dict[str, Any]:
        return {name: source.at(index) for name, source in self.sources.items()}

    def _preview(self, index: Index, shaping_only: bool = False) -> Preview:
        start = self.recipe.start(self.inputs(index))
        return preview(self.composition, start, self.recipe.ticks, shaping_only)

    def first_simulation(self, quiet: bool = False) -> Simulation:
        """A member that is ready to run, and that shows the shape of all results."""
        self.first_index, first = first_that_works(
            lambda index: first_simulation(
                self.recipe, self.inputs(index), quiet or bool(self.sweep)
            ),
            self._candidates(),
        )
        self.check_coordinates(Preview.of(first.instance))
        return first

    def check_coordinates(self, first: Preview) -> None:
        """All members share one set of coordinates, and the setup's labels must be those.

        Sets `notes` to those of the members that it looked at.
        """
        coordinates, notes = first.labels, list(first.notes)
        for name, labels in coordinates.items():
            if name in self.setup.xindexes and not same_labels(
                self.setup.variables[name].values, labels
            ):
                raise ValueError(
                    f"the setup's {name!r} labels are not those of the model; make the setup anew"
                )
        for variable, values in self.arranged.items():
            swept = [dim for dim in self.sweep if dim in values.dims]
            if (
                swept
                and variable.key[0] in self.composition.shaping
                and not variable.is_state
                and self.clock not in values.dims
            ):
                for index in self._extremes(values, self.first_index):
                    try:
                        other = self._preview(index, shaping_only=True)
                    except ValueError:
                        continue  # it is flagged when it runs
                    notes += other.notes
                    for name, labels in coordinates.items():
                        if not same_labels(labels, other.labels[name]):
                            self._free(name, variable)
        self.notes = list(dict.fromkeys(notes))

    def _free(self, dim: str, swept: Variable) -> None:
        """Let members differ along `dim`, if they may."""
        change = f"sweeping {swept.name} changes the {dim!r} axis"
        for variable, values in self.arranged.items():
            if dim in values.dims:
                raise GridChange(
                    f"{change}, along which {variable.name} is given. Make a separate run for "
                    "each value.",
                    list(self._swept_shape(self.arranged[swept])),
                )
        if self.one_grid:
            raise ValueError(
                f"{change}, which all members must share. Pass keep= to keep only what has one "
                "shape, or make a separate run for each value."
            )
        self.free_dims.add(dim)

    def _swept_shape(self, values: xr.Variable) -> dict[str, int]:
        return {dim: size for dim, size in self.sweep.items() if dim in values.dims}

    def _by_member(self, values: xr.Variable) -> NDArray[Any]:
        return values.values.reshape(prod(self._swept_shape(values).values()), -1)

    def _moved(self, index: Index, values: xr.Variable, row: int) -> Index:
        """A member, moved to a row of `_by_member` along the dims that those values have."""
        sizes = self._swept_shape(values)
        place = dict(zip(sizes, map(int, np.unravel_index(row, [*sizes.values()])), strict=True))
        return tuple(place.get(dim, i) for dim, i in zip(self.sweep, index, strict=True))

    def _extremes(self, values: xr.Variable, start: Index) -> list[Index]:
        """The members with an input's least and greatest values: the likeliest to differ."""
        if not self._swept_shape(values) or (values.chunks and self.clock in values.dims):
            return []
        table = self._by_member(values)
        if table.dtype.kind == "f":
            table = np.nan_to_num(table)
        rows = sorted({*table.argmin(axis=0), *table.argmax(axis=0)})[:_MOST_PROBES]
        members = (self._moved(start, values, row) for row in rows)
        return [index for index in members if not self.skipped[index]]
