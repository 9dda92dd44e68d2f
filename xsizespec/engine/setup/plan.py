"""Reads a setup Dataset into what the engine needs: the clock, the members and their inputs."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from copy import copy
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xsizespec._shortcuts import array_in, coords_in, is_lazy, values_in
from xsizespec.cf.clock import TOLERANCE, Clock, Years, last_index_at_or_before, to_years
from xsizespec.engine.member.interface import Member
from xsizespec.engine.member.recipe import Recipe
from xsizespec.engine.member.sea_map import AREAS
from xsizespec.engine.member.updates import signature
from xsizespec.engine.model.amounts import true_units
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.origin import Origin
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.format import (
    FORCING_TIME,
    MARKS_LAND,
    PER,
    START,
    VALUES,
    same_labels,
)
from xsizespec.engine.results.outputs import Output, outputs_of
from xsizespec.engine.results.variants import Place, places
from xsizespec.engine.sea.starting import Started, first_started
from xsizespec.engine.setup.amounts import checked_per, with_amounts_per
from xsizespec.engine.setup.arrays import labelled_inputs
from xsizespec.engine.setup.checks import check_all, is_sound
from xsizespec.engine.setup.holders import arranged, holders_in, sweep_sizes
from xsizespec.engine.setup.initial import left_to_find
from xsizespec.engine.setup.origins import origins_in
from xsizespec.engine.setup.own import as_own
from xsizespec.engine.setup.sampling import Index
from xsizespec.engine.setup.schedule import listed_outputs, master_clock, rescheduled
from xsizespec.engine.setup.sea import Labeller, map_in
from xsizespec.engine.setup.sources import Source

_MOST_BYTES = 10**6  # of one variable, in a setup whose plan is remembered


class Plan:
    """A checked setup of one variant of a model. It is never changed once it is made.

    Values that are still lazy are checked only with `check_lazy`.
    """

    variant = ""  # its name, in a sweep over processes or grids
    place: Place = {}  # and where in that sweep it lies

    def __init__(self, setup: xr.Dataset, model: Model, check_lazy: bool = True) -> None:
        clock = master_clock(setup) if isinstance(setup, xr.Dataset) else None
        if clock is None:
            raise TypeError("setup must be a Dataset with a clock, as xss.create_setup returns")
        self.setup, self.model, self.composition = setup, model, model._composition
        variables = setup.variables
        self.clock_name, self.clock = clock, Clock.of(values_in(variables[clock]), clock)
        self.holders = dict(holders_in(setup, self.composition))
        given = {variable: variables[holder] for variable, holder in self.holders.items()}
        self.sweep = sweep_sizes(setup, given, self.composition, clock)
        self.shape = tuple(self.sweep.values())
        self.sea = map_in(setup, given, self.composition)
        cells = self.sea.sizes if self.sea else {}
        outer = [*self.sweep, *cells, clock]
        # Each input's values: the sweep's dims, then any cells', then the clock, and then its own.
        self.values = {v: arranged(v, x, self.composition, outer) for v, x in given.items()}
        self.sources = {v.name: Source.of(x, self.sweep) for v, x in self.values.items()}
        self.timed = frozenset(v.name for v, x in self.values.items() if clock in x.dims)
        doubtful = {
            v: x
            for v, x in self.values.items()
            if not is_sound(v, x, clock in x.dims) and (check_lazy or not is_lazy(x))
        }
        labels = {name: x for name, x in coords_in(setup).items() if name in x.dims}
        masks = [v for v, x in given.items() if x.attrs.get(MARKS_LAND) == v.name]
        known = self.sea.area.variable.isnull() if self.sea else None
        if self.sea and not masks:  # each member may be a region with a coast of its own
            masks = [
                v for v, x in given.items() if {*x.dims} & {*cells} and {*x.dims} & {*self.sweep}
            ]
        if not check_lazy and any(is_lazy(given[v]) for v in masks):
            masks, known = [], None  # where the land is will be known only once they are read
            doubtful = {v: x for v, x in doubtful.items() if not cells.keys() & {*x.dims}}
        self.skipped = land = check_all(doubtful, self.sweep | cells, labels, clock, masks, known)
        self.areas: xr.Variable | None = None  # of each member's cells
        if self.sea:
            self.areas = xr.Variable((*self.sweep, *cells), np.where(land, np.nan, self.sea.area))
            self.skipped = self.areas.isnull().all([*cells]).values
            self.sources[AREAS] = Source.of(self.areas, self.sweep)
        self._save(listed_outputs(setup))

    def _save(self, outputs: Mapping[str, str | None]) -> None:
        self.outputs = {
            name: outputs[name] for name in sorted(outputs) if self.composition.output(name)
        }
        clocks = list(self.outputs.values())
        if self.clock_name == FORCING_TIME and "time" in self.setup.dims:
            clocks.append("time")  # it marks the saved intervals, even if no output is on it
        self._rows = {clock: self._rows_on(clock) for clock in dict.fromkeys(clocks)}

    def _rows_on(self, clock: str | None) -> NDArray[np.int64]:
        """Find the record along a clock that each tick fills, or -1."""
        ticks = self.clock.years
        if clock == self.clock_name:
            return np.arange(len(ticks))
        rows = np.full(len(ticks), -1)
        if clock is None:
            rows[-1] = 0
            return rows
        times = to_years(self.setup.variables[clock].values, clock)
        places = last_index_at_or_before(times, ticks)
        if (np.abs(ticks[places] - times) > TOLERANCE).any():
            raise ValueError(f"the clock {clock!r} has times that are not on {self.clock_name!r}")
        rows[places] = np.arange(len(times))
        return rows

    @property
    def amounts_per(self) -> str:
        """The water that amounts are counted for, such as "m3", or "" for a whole sea."""
        return checked_per(self.setup.attrs.get(PER, self.model._amounts_per))

    @property
    def units(self) -> dict[str, str]:
        """By variable, the units that depend on that water."""
        return true_units(self.composition, self.amounts_per)

    @property
    def has_own_clocks(self) -> bool:
        """Whether its clocks are named as `create_setup` names them."""
        return self.clock_name in ("time", FORCING_TIME)

    def places(self, dims: Collection[str] | None = None) -> Iterator[Place]:
        """Yield the place of each member along the sweep's dims, or along some of them."""
        return places({dim: n for dim, n in self.sweep.items() if dims is None or dim in dims})

    def left_to_find(self) -> dict[str, str]:
        """Name the inputs that the model may find from its first rates, and the output of each."""
        return left_to_find(self.composition, [])

    def holder_in_result(self, variable: Variable) -> str:
        """Name an input as a result does, in which a state's own name may hold the output."""
        name = self.holders.get(variable, variable.name)
        return name + START * (name in self.outputs)

    def inputs(self, index: Index = ()) -> dict[str, Any]:
        """Return one member's inputs as plain arrays, which may be the setup's own memory."""
        return {name: source.at(index) for name, source in self.sources.items()}

    def inputs_of_cell(self, index: Index = ()) -> dict[str, Any]:
        """As `inputs`, but for only the first of any cells."""
        return self.sea.of_cell(self.inputs(index)) if self.sea else self.inputs(index)

    @property
    def labeller(self) -> Labeller:
        return Labeller(self.model, self.sea, self.timed)

    def refuse_cells(self, what: str, advice: str) -> None:
        if self.sea:
            raise ValueError(f"{what} does not take a setup with cells. {advice}")

    def recipe(self, hooks: Sequence[Callable[..., Any]] = ()) -> Recipe:
        members = prod(self.shape) if self.sweep else -1
        schedule = self.clock, self.timed, self.outputs, self._rows
        return Recipe(self.model, *schedule, hooks, members, self.sea)

    def require_length(self) -> None:
        if len(self.clock) < 2:
            raise ValueError("say how long to run, with years= or time= in create_setup")

    def start(self, changes: Mapping[str, Any] | None = None) -> Member:
        """Start the only member, perhaps with some inputs changed. It calls no runtime hooks."""
        inputs = {name: np.array(x) for name, x in (self.inputs() | dict(changes or {})).items()}
        member = first_started(self.recipe(), inputs, quiet=True)
        self.check_labels(member.labels)
        self.check_processes()
        return member

    def check_processes(self, index: Index = ()) -> None:
        """Try any processes of a user's on a scratch member, unless the model has been tried."""
        if self.composition.users_processes:
            from xsizespec.engine.checks.each import check_processes  # most models never need it

            check_processes(self.recipe(), partial(self.inputs_of_cell, index))

    def outputs_of(self, member: Member, has_time: bool = True) -> dict[str, Output]:
        """Lay out what a member of this plan saves."""
        assert isinstance(member, Started)
        return outputs_of(member, self.units, has_time)

    def check_labels(self, labels: Mapping[str, np.ndarray]) -> None:
        """Refuse a setup whose coordinates are not those that the model makes of its inputs."""
        coords = coords_in(self.setup)
        for name in labels.keys() & coords.keys():
            if name in coords[name].dims and not same_labels(values_in(coords[name]), labels[name]):
                raise ValueError(
                    f"the setup's {name!r} labels are not those of the model; make the setup anew"
                )

    def saving(self, outputs: Mapping[str, str | None]) -> "Plan":
        """Make the same plan with further outputs."""
        plan = copy(self)
        plan._save({**outputs, **self.outputs})
        return plan

    def rescheduled(
        self, outputs: Mapping[str, str | None], saved: Years, ticks: Years | None = None
    ) -> "Plan":
        """Make a plan that saves these outputs at these times.

        With `ticks`, which must include the plan's own and the saved times, it keeps its forcing
        and any calendar. Without them it must have no forcing, and counts plain years.
        """
        setup = self.setup
        if ticks is None:
            setup = setup.drop_vars(FORCING_TIME, errors="ignore")
        else:
            rows = last_index_at_or_before(ticks, self.clock.years)
            setup = setup.isel({self.clock_name: rows}).compute()
            setup = setup.assign_coords({self.clock_name: self.clock.labels_at(ticks)})
            saved = self.clock.labels_at(saved)
        plan = Plan(rescheduled(setup, outputs, saved), self.model)
        plan.variant, plan.place = self.variant, self.place
        return plan

    def spun_up(self, years: float) -> "Plan":
        """Make a plan of one member that starts so much earlier, and saves nothing of that time.

        Each forcing holds its first value meanwhile.
        """
        if not years:
            return self
        plan = copy(self)
        plan.clock = self.clock.starting_earlier(years)
        plan._rows = {clock: np.append(-1, rows) for clock, rows in self._rows.items()}
        plan.sources = self.sources | {
            v.name: Source(x.isel({self.clock_name: [0, *range(len(self.clock))]}).values, ())
            for v, x in self.values.items()
            if v.name in self.timed
        }
        return plan

    def setup_with(self, values: Mapping[str, xr.Variable], drop: Any = ()) -> xr.Dataset:
        """Make the setup with other values. A swept input's dimension keeps its labels."""
        setup = self.setup.drop_vars(drop, errors="ignore")
        return setup.assign({n + VALUES if n in setup.dims else n: v for n, v in values.items()})

    def require_one_member(self) -> None:
        if self.sweep:
            raise ValueError(
                f"the setup is a sweep over {', '.join(self.sweep)}; select one member"
            )

    def to_model(
        self,
        changes: Mapping[str, Any] | None = None,
        labels: Mapping[str, np.ndarray] | None = None,
        observations: pd.DataFrame | None = None,
    ) -> Model:
        """Make a model that has the only member's inputs as its own.

        Of a forcing that the setup gave, it has only the first value.
        `changes` has what calibration found, as plain values, and `labels` their coordinates.
        """
        self.require_one_member()
        variables, inputs, origins = self.setup.variables, dict[str, Any](), dict[str, Origin]()
        own_labels = {dim: variables[dim].values for dim in self.composition.dims & {*variables}}
        given = origins_in(self.setup).get("given", ())
        for variable, values in self.values.items():
            name = variable.name
            first = values.isel({self.clock_name: 0}) if name in self.timed else values
            inputs[name] = as_own(variable, first.compute(), own_labels)
            inputs[name] = self.sea.labelled(inputs[name]) if self.sea else inputs[name]
            if name in self.timed and name not in given:
                inputs[name] = self.model.reference_inputs.get(name, inputs[name])
            if self.model._origin(name) is Origin.FIRST:  # the new model is meant for this value
                origins[name] = Origin.SETUP
            if name in given or name not in self.model.reference_inputs:
                is_default = name not in given and not (values.dims or variable.may_be_unset)
                origins[name] = Origin.DEFAULT if is_default else Origin.SETUP
        inputs |= labelled_inputs(self.composition, changes or {}, labels or {})
        origins |= dict.fromkeys(changes or (), Origin.CALIBRATED)
        model = with_amounts_per(self.model, self.amounts_per)
        model = model._with_inputs(inputs, origins, observations)
        model._swapped = frozenset() if changes else None
        return model


def _contents(setup: xr.Dataset) -> list[Any] | None:
    """Copy all that a plan depends on, for a later comparison. None if that would take long."""
    found: list[Any] = [repr(setup.attrs), list(coords_in(setup))]
    for name, variable in setup.variables.items():
        is_index = type(variable) is xr.IndexVariable
        values = values_in(variable) if is_index else array_in(variable)
        if values is None or values.nbytes > _MOST_BYTES:
            return None
        # A plan shares its memory and attributes with the variables that it was made from.
        identity = repr(variable.attrs) if is_index else (id(variable), id(values))
        found.append((name, variable.dims, identity, signature(values)))
    return found


def remember(plan: Plan) -> None:
    """Let the next call on the same setup use this plan, unless the setup is edited meanwhile."""
    contents = _contents(plan.setup)
    plan.composition.last_plan = contents and (plan, contents)


def remembered(setup: xr.Dataset, model: Model) -> Plan | None:
    plan, contents = model._composition.last_plan or (None, None)
    is_same = plan and plan.setup is setup and plan.model is model and contents == _contents(setup)
    return plan if is_same else None
