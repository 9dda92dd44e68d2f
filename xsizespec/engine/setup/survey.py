"""Initialises a few members of a plan, to learn what holds for all of them."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xsizespec._shortcuts import is_lazy
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.member.spare import axes_of, initialised, release
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.format import same_labels
from xsizespec.engine.sea.starting import Started, first_started
from xsizespec.engine.setup.plan import Plan
from xsizespec.engine.setup.sampling import Index, first_that_works, spread_over

_MOST_PROBES = 50  # for each input; any other member that differs fails when it runs


class GridChange(ValueError):
    """Members differ in a coordinate along which an input lies."""

    def __init__(self, message: str, dims: list[str], names: list[str]) -> None:
        super().__init__(message)
        self.dims = dims  # of the sweep
        self.names = names  # of the inputs that lie along the coordinate


class Survey:
    """The coordinates of a member that can stand for all, and those in which others differ.

    With `hooks`, which may be empty, that member is also started, and is kept as `first`.
    """

    def __init__(self, plan: Plan, hooks: Sequence[Callable[..., Any]] | None = None) -> None:
        self.plan, self._recipe = plan, plan.recipe(hooks or ())
        make = self._initialised if hooks is None else self._started
        self.index, member = first_that_works(make, self._candidates())
        self.labels, self.notes = member.labels, member.instance.notes()
        self.unused = member.instance.unused()
        if hooks is None:
            release(member)
        else:
            self.first = member
        plan.check_labels(self.labels)
        plan.check_processes(self.index)
        # By coordinate, the first swept input that is seen to change it.
        self.changing: dict[str, Variable] = {}
        for variable, values in plan.values.items() if plan.sweep else ():
            is_shaping = variable.key[0] in plan.composition.shaping
            if is_shaping and not (variable.is_state or variable.name in plan.timed):
                self._probe(variable, values)
        self.notes = list(dict.fromkeys(self.notes))

    def _initialised(self, index: Index) -> Simulation:
        return initialised(self._recipe, self.plan.inputs_of_cell(index))

    def _started(self, index: Index) -> Started:
        # A sweep starts it again in its turn, and only then should hooks see it.
        in_sweep = bool(self.plan.sweep or self.plan.place)
        return first_started(self._recipe, self.plan.inputs(index), quiet=in_sweep)

    def first_inputs(self, index: Index) -> dict[str, Any]:
        """Return a member's inputs at the first tick."""
        return self._recipe.at_first_tick(self.plan.inputs_of_cell(index))

    def _probe(self, variable: Variable, values: xr.Variable) -> None:
        """See whether the extremes of a swept input change a coordinate."""
        for index in self._extremes(values, self.index):
            try:
                other = axes_of(self.plan.composition, self.first_inputs(index))
            except ValueError:
                continue  # it is flagged when it runs
            self.notes += other.notes
            for dim, labels in self.labels.items():
                if not same_labels(labels, other.labels[dim]):
                    self._refuse_inputs_along(dim, variable)
                    self.changing.setdefault(dim, variable)

    def _refuse_inputs_along(self, dim: str, swept: Variable) -> None:
        if names := [v.name for v, values in self.plan.values.items() if dim in values.dims]:
            raise GridChange(
                f"sweeping {swept.name} changes the {dim!r} axis, along which {names[0]} is given. "
                "Make a separate run for each value.",
                list(self._swept_shape(self.plan.values[swept])),
                names,
            )

    def require_one_grid(self) -> None:
        for dim, swept in self.changing.items():
            raise ValueError(
                f"sweeping {swept.name} changes the {dim!r} axis, which all members must share. "
                "Pass keep= to keep only what has one shape, or make a separate run for each value."
            )

    def _candidates(self) -> Iterator[Index]:
        """Yield members that might stand for all, the likeliest first."""
        if not self.plan.sweep:
            yield ()
            return
        if self.plan.skipped.any():
            start = tuple(map(int, np.unravel_index(self.plan.skipped.argmin(), self.plan.shape)))
        else:
            start = (0,) * len(self.plan.shape)
        # A user's whole number may be taken as an integer, and would give the outputs that type.
        for variable, values in self.plan.values.items():
            if not variable.from_kit and type(variable.default) is int and not is_lazy(values):
                table = self._by_member(values)
                if table.dtype.kind == "f" and (fractional := (table % 1 > 0).any(axis=1)).any():
                    start = self._moved(start, values, int(fractional.argmax()))
        extremes = (self._extremes(values, start) for values in self.plan.values.values())
        for index in chain([start], chain.from_iterable(extremes), spread_over(self.plan.shape)):
            if not self.plan.skipped[index]:
                yield index

    def _swept_shape(self, values: xr.Variable) -> dict[str, int]:
        return {dim: size for dim, size in self.plan.sweep.items() if dim in values.dims}

    def _by_member(self, values: xr.Variable) -> NDArray[Any]:
        return values.values.reshape(prod(self._swept_shape(values).values()), -1)

    def _moved(self, index: Index, values: xr.Variable, row: int) -> Index:
        """Move a member to a row of `_by_member` along the dims that those values have."""
        sizes = self._swept_shape(values)
        place = dict(zip(sizes, map(int, np.unravel_index(row, [*sizes.values()])), strict=True))
        return tuple(place.get(dim, i) for dim, i in zip(self.plan.sweep, index, strict=True))

    def _extremes(self, values: xr.Variable, start: Index) -> list[Index]:
        """Find the members with an input's least and greatest values, which differ most."""
        if not self._swept_shape(values) or (values.chunks and self.plan.clock_name in values.dims):
            return []
        table = self._by_member(values)
        if table.dtype.kind == "f":
            table = np.nan_to_num(table)
        rows = sorted({*table.argmin(axis=0), *table.argmax(axis=0)})[:_MOST_PROBES]
        members = (self._moved(start, values, row) for row in rows)
        return [index for index in members if not self.plan.skipped[index]]
