"""Reads a setup Dataset into what the engine needs: the clock, the members and their inputs."""

from collections.abc import Callable, Iterator
from itertools import chain
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xsimlab import SimlabAccessor

from xsizespec.engine.inputs.checks import check_all, is_sound
from xsizespec.engine.inputs.clock import TOLERANCE, holding, to_years
from xsizespec.engine.inputs.datasets import coords_in, is_lazy, values_in
from xsizespec.engine.inputs.members import Index, first_that_works, spread_over
from xsizespec.engine.inputs.notation import FORCING_TIME, same_labels
from xsizespec.engine.inputs.sources import Source
from xsizespec.engine.inputs.structure import structure_of
from xsizespec.engine.member.reuse import Preview, first_simulation, preview
from xsizespec.engine.member.simulation import Recipe, Simulation
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.variable import Variable

_MOST_PROBES = 50  # for each input; any other member that differs fails when it runs


class GridChange(ValueError):
    """Members differ in a coordinate along which an input lies."""

    def __init__(self, message: str, dims: list[str], names: list[str]) -> None:
        super().__init__(message)
        self.dims = dims  # of the sweep
        self.names = names  # of the inputs that lie along the coordinate


def _master_clock(setup: xr.Dataset) -> str | None:
    """As xarray-simlab's accessor finds it, without making a DataArray of each coordinate."""
    key = SimlabAccessor._master_clock_key
    return next((str(v.dims[0]) for v in coords_in(setup).values() if v.attrs.get(key)), None)


def _arranged(values: xr.Variable, dims: tuple[str, ...]) -> xr.Variable:
    if type(values) is xr.IndexVariable:
        return xr.Variable(dims, values.values)
    return values if values._dims == dims else values.transpose(*dims)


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
        ticks = to_years(values_in(setup.variables[clock]), clock)
        structure, variables = structure_of(setup, self.composition, clock), setup._variables
        self.holders, self.sweep = structure.holders, dict(structure.sweep)
        indexes = {dim: setup.indexes[dim] for dim in self.sweep if dim in setup._indexes}
        self.stacked = {dim: index.names for dim, index in indexes.items() if index.nlevels > 1}
        self.shape = tuple(self.sweep.values())
        self.arranged: dict[Variable, xr.Variable] = {}
        self.sources: dict[str, Source] = {}
        labels = {name: variables[name] for name in setup._indexes}
        doubtful = {}
        for variable, holder, dims, axes in structure.inputs:
            values = self.arranged[variable] = _arranged(variables[holder], dims)
            self.sources[variable.name] = Source(values.data, axes)
            if not is_sound(variable, values, clock in dims) and (thorough or not is_lazy(values)):
                doubtful[variable] = values
        self.skipped = check_all(doubtful, self.sweep, labels, self.clock)
        outputs = self._outputs()
        clocks = list(outputs.values())
        if self.clock == FORCING_TIME and "time" in setup.dims:
            clocks.append("time")  # it marks the saved intervals, even if no output is on it
        rows = {clock: self._rows(clock, ticks) for clock in dict.fromkeys(clocks)}
        self.recipe = Recipe(
            model,
            ticks,
            structure.timed,
            outputs,
            rows,
            hooks,
            prod(self.shape) if self.sweep else -1,
        )

    def _outputs(self) -> dict[str, str | None]:
        lists: dict[str | None, Any] = {
            str(name): coord.attrs
            for name, coord in coords_in(self.setup).items()
            if SimlabAccessor._clock_key in coord.attrs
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
        rows = np.full(len(ticks), -1)
        if clock is None:
            rows[-1] = 0
            return rows
        times = to_years(self.setup.variables[clock].values, clock)
        places = holding(times, ticks)
        if (np.abs(ticks[places] - times) > TOLERANCE).any():
            raise ValueError(f"the clock {clock!r} has times that are not on {self.clock!r}")
        rows[places] = np.arange(len(times))
        return rows

    def _candidates(self) -> Iterator[Index]:
        """Members that might stand for all, the likeliest first."""
        if not self.sweep:
            yield ()
            return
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
            if name in self.setup._indexes and not same_labels(
                values_in(self.setup._variables[name]), labels
            ):
                raise ValueError(
                    f"the setup's {name!r} labels are not those of the model; make the setup anew"
                )
        for variable, values in self.arranged.items() if self.sweep else ():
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
        if names := [v.name for v, values in self.arranged.items() if dim in values.dims]:
            raise GridChange(
                f"{change}, along which {names[0]} is given. Make a separate run for each value.",
                list(self._swept_shape(self.arranged[swept])),
                names,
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
