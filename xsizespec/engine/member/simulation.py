"""Runs one member from its inputs to its records."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from xsimlab.process import SimulationStage as Stage

from process_library.kit._hooks import chosen_kernel, hooked, note_doubts, with_own_states
from xsizespec.engine.errors import SimulationError
from xsizespec.engine.member import loop
from xsizespec.engine.member.context import Context
from xsizespec.engine.member.diagnosis import diagnosis
from xsizespec.engine.member.frames import Kernels, address
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.member.months import by_months
from xsizespec.engine.member.program import NO_COPIES, Program, Row
from xsizespec.engine.member.runtime_hooks import Hooks
from xsizespec.engine.member.snapshot import Snapshot
from xsizespec.engine.member.updates import StartAfresh, Updater
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.variable import Key

_MOST_WORK = 1e13  # steps times the numbers in the state: about a day on one core
_SLICE = 0.1  # seconds between returns to Python, for Ctrl-C and progress


@dataclass
class Recipe:
    """All that the members of a run have in common."""

    model: Model
    ticks: NDArray[np.float64]
    timed: frozenset[str]  # the inputs whose first axis runs along the ticks
    outputs: dict[str, str | None]  # the clock of each; None for the last tick alone
    rows: dict[str | None, NDArray[np.int64]]  # by clock, the record that a tick fills, or -1
    hooks: list[Callable[..., Any]]
    members: int = -1
    floats: frozenset[Key] = frozenset()
    kernels: Kernels = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "kernels": {}}

    @cached_property
    def record_rows(self) -> tuple[NDArray[np.int64], list[int]]:
        """`rows` as one table, and the number of records on each clock."""
        table = np.array(list(self.rows.values()), dtype=np.int64).reshape(-1, len(self.ticks))
        return table, (table.max(axis=1) + 1).tolist()

    @cached_property
    def last_saved(self) -> NDArray[np.int64]:
        """For each tick, the number of the last saved time."""
        return np.maximum.accumulate(self.rows.get("time", np.arange(len(self.ticks))))

    def start(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """A member's inputs at the first tick."""
        return {**inputs, **{name: inputs[name][0] for name in self.timed}}

    def floats_for(self, inputs: Mapping[str, Any]) -> frozenset[Key]:
        """What would start as an integer, but must hold a fraction later."""
        timed = map(self.model._composition.inputs.__getitem__, self.timed)
        return self.floats | {
            v.key
            for v in timed
            if (v.spec.integer or not v.from_kit)
            and (inputs[v.name] != np.floor(inputs[v.name])).any()
        }


class Course(NamedTuple):
    """All that the loop needs. It serves again, over its records, with ticks changed in place."""

    recipe: Recipe
    arguments: tuple[Any, ...]
    records: dict[str, NDArray[Any]]
    zeros: dict[str, NDArray[Any]]  # kept alive here, as the loop has only their addresses


def blank(dtype: np.dtype[Any]) -> Any:
    """What stands where nothing was computed. It is never zero, where the type allows."""
    if dtype.kind in "iu":
        return np.iinfo(dtype).min or np.iinfo(dtype).max
    return False if dtype.kind == "b" else np.nan


def step_counts(ticks: NDArray[np.float64], instance: Instance) -> NDArray[np.int64]:
    """The fewest equal steps of at most `dt`, give or take rounding, between successive ticks.

    Where `dt` is an even part of a month, a long month takes no more steps than a short one.
    """
    solver = instance.processes[instance.composition.solver]
    dt, steps = solver.dt, np.diff(ticks) / solver.dt
    if instance.composition.by_key[instance.composition.solver, "dt"].spec.whole_steps:
        off = ticks[np.abs(ticks / dt - np.round(ticks / dt)) > 1e-6]
        if off.size:
            raise ValueError(
                f"this model moves in whole steps of solver__dt = {dt:g}, and time {off[0]:g} is "
                "within one"
            )
        steps = np.round(steps)
    else:
        steps = by_months(ticks, dt)
    if steps.sum() * instance.cells > _MOST_WORK:
        raise ValueError(
            f"solver__dt = {dt:g} would take {steps.sum():.1e} steps, and the limit for a model of "
            f"this size is {_MOST_WORK / instance.cells:.1e}. Use a longer step or a shorter run."
        )
    return np.maximum(np.ceil(steps * (1 - 1e-9)), 1).astype(np.int64)


class Simulation:
    """A member, initialised and joined to compiled code."""

    def __init__(
        self, recipe: Recipe, inputs: Mapping[str, Any], member: int = -1, quiet: bool = False
    ) -> None:
        self.recipe, self.composition = recipe, recipe.model._composition
        self.context = Context(recipe.ticks, member, recipe.members)
        start, self._floats = recipe.start(inputs), recipe.floats_for(inputs)
        self.instance = Instance(self.composition, start, self._floats)
        self.state = self.instance.state
        self.hooks = Hooks([] if quiet else recipe.hooks, self.instance.model, self.context)
        self.hooks.stops(Stage.INITIALIZE, "pre")
        self.instance.initialize(
            self.context, around=partial(self.hooks.around_process, Stage.INITIALIZE)
        )
        self._updater = None
        if not recipe.hooks and self.composition.is_repeatable:
            self._updater = Updater(self.instance, start)
        self._counted: tuple[Any, Any] = None, None  # the ticks and the dt behind `steps`
        self._take_times(inputs)
        self.program = Program(
            self.instance, self.context, self.hooks, recipe.kernels, recipe.outputs
        )
        self._at_ticks: dict[Key, Row] = {}
        self._snapshot = Snapshot(self.program) if self._updater else None
        self._chosen = {key: chosen_kernel(p) for key, p in self.instance.processes.items()}
        # The processes that have changed since the snapshot was restored; None once it has begun.
        self._revised: set[str] | None = None
        self._begin()

    def _take_times(self, inputs: Mapping[str, Any]) -> None:
        dt = self.state[self.composition.solver, "dt"]
        if self._counted[0] is not self.recipe.ticks or self._counted[1] != dt:
            self.steps = step_counts(self.recipe.ticks, self.instance)
            self._counted = self.recipe.ticks, dt
        self._series = [self._forcing(name, inputs[name]) for name in sorted(self.recipe.timed)]

    def _begin(self) -> None:
        for key, name in self.composition.after_initialize:
            with self.instance.preparing(key):
                getattr(self.instance.processes[key], name)(self.program)
                self.program.binder.after_python(key)
        self.hooks.stops(Stage.INITIALIZE, "post")
        self.live = {name: self._output(name) for name in self.recipe.outputs}

    @property
    def can_restart(self) -> bool:
        return self._snapshot is not None

    def restart(self, recipe: Recipe, inputs: Mapping[str, Any], member: int = -1) -> None:
        """Become another member, or raise `StartAfresh` and be of no more use."""
        last, self.recipe = self.recipe, recipe
        alike = recipe is last or (recipe.timed, [*recipe.outputs]) == (last.timed, [*last.outputs])
        if not (self._updater and self._snapshot and alike) or recipe.hooks:
            raise StartAfresh
        if recipe.floats_for(inputs) != self._floats:
            raise StartAfresh
        self.revise(recipe.start(inputs), recipe.ticks, member, recipe.members, recipe is last)
        self._take_times(inputs)
        self._snapshot.take(self._revised or ())
        self._revised = None
        self._begin()

    def revise(
        self,
        start: Mapping[str, Any],
        ticks: NDArray[np.float64],
        member: int = -1,
        members: int = -1,
        trusting: bool = False,
    ) -> None:
        """The first half of `restart`: be as if just initialised from these inputs."""
        assert self._updater and self._snapshot
        if self._revised is None:
            self._snapshot.restore()
            self._revised = set()
            for key in self.composition.finalized:
                note_doubts(self.instance.processes[key], [])
        self.context.restart(ticks, member, members)
        redone, replaced = self._updater.update(start, self.context, trusting)
        for key in redone:
            laid_out = hooked(self.composition.classes[key], with_own_states)
            if laid_out or chosen_kernel(self.instance.processes[key]) is not self._chosen[key]:
                raise StartAfresh
            if key == self.composition.solver or not self.program.binder.repoint(key):
                raise StartAfresh
        self._revised.update(redone, (key for key, _ in replaced))

    def _forcing(self, name: str, series: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        variable = self.composition.inputs[name]
        if variable.field.converter:
            series = np.array([variable.field.converter(value) for value in series])
        live = self.state.pin(variable.key)
        assert live is not None  # the plan admits only numeric series
        if variable.field.validator:
            for value in series if series.ndim > 1 else series.astype(live.dtype).tolist():
                variable.field.validator(
                    self.instance.processes[variable.key[0]], variable.field, value
                )
        spread = np.empty((len(series), *live.shape), live.dtype)
        spread[...] = variable.spread(series, 1) if live.ndim >= series.ndim else series
        return live, spread

    def _output(self, name: str) -> NDArray[Any]:
        key = self.composition.variables[name].key
        if key not in self.state and self.state.zeros(key) is None:
            self.program.evaluate()  # only its process knows its shape
        buffer = self.program.binder.buffer(key)
        if buffer is None:
            raise ValueError(f"{name} is not numeric, so it cannot be saved")
        return buffer

    def _hook_rows(self) -> tuple[list[Row], list[Row]]:
        """Model-level hooks see one xarray-simlab step from each tick to the next."""
        if not self.hooks.watch("model", Stage.RUN_STEP, Stage.FINALIZE_STEP):
            return [], []
        cursor, ticks = self.context.cursor, self.recipe.ticks

        def call(back: int, *events: tuple[Stage, str]) -> bool:
            tick, clock = cursor[loop.TICK] - back, self.context.clock.copy()
            if not 0 <= tick < len(ticks) - 1:
                return False
            cursor[loop.TICK] = tick
            self.context.clock[:3] = ticks[tick], ticks[tick + 1], ticks[tick + 1] - ticks[tick]
            stop = any(self.hooks.stops(*event) for event in events)
            cursor[loop.TICK], self.context.clock[:] = tick + back, clock
            return stop

        row = partial(self.program.python, operation=loop.PYTHON_AT_TICK)
        before = row(
            lambda: call(1, (Stage.FINALIZE_STEP, "post")) or call(0, (Stage.RUN_STEP, "pre"))
        )
        return [before], [
            row(lambda: call(0, (Stage.RUN_STEP, "post"), (Stage.FINALIZE_STEP, "pre")))
        ]

    def run(self, pulse: Callable[[float], None] = lambda now: None) -> dict[str, NDArray[Any]]:
        """Step through the ticks, calling `pulse` with the model time every so often."""
        records = self.advance(self.course(self.recipe, self.live, self.steps), pulse)
        self.finalize()
        return records

    def course(
        self, recipe: Recipe, wanted: dict[str, NDArray[Any]], steps: NDArray[np.int64]
    ) -> Course:
        """Lay out the way through a recipe's ticks, on which the `wanted` memory is recorded."""
        program, cursor = self.program, self.context.cursor
        clocks = list(recipe.rows)
        rows, counts = recipe.record_rows
        records, copies = {}, []
        zeros = {s.name: np.zeros_like(s.values) for s in program.own_states if s.is_integral}
        for name, live in wanted.items():
            clock = clocks.index(recipe.outputs[name])
            records[name] = np.empty((counts[clock], *live.shape), live.dtype)
            if recipe.hooks:  # only those can end a run before all is recorded
                records[name].fill(blank(live.dtype))
            restart = address(zeros[name]) if name in zeros else 0
            copies.append((address(live), address(records[name]), live.nbytes, clock, restart))
        counted = [(program.last_saved, recipe.last_saved)] if program.keeps_means else []
        loads = [
            (address(live), address(series), live.nbytes, 0, 0)
            for live, series in self._series + counted
        ]
        before, after = self._hook_rows()
        for key in program.binder.on_demand.keys() - self._at_ticks.keys():
            self._at_ticks[key] = program.python(partial(program.compute, key), loop.PYTHON_AT_TICK)
        computed = [self._at_ticks[k] for k in program.binder.on_demand if "__".join(k) in wanted]
        table = program.stepping(before, computed + after)
        tables = [np.array(t, dtype=np.int64) if t else NO_COPIES for t in (loads, copies)]
        arguments = (
            table,
            cursor,
            self.context.clock,
            program.control,
            recipe.ticks,
            steps,
            *tables,
            rows,
        )
        return Course(recipe, arguments, records, zeros)

    def advance(self, course: Course, pulse: Callable[[float], None]) -> dict[str, NDArray[Any]]:
        """Go on from the present state along a course, and return its records."""
        recipe, arguments, records = course[:3]
        program, (table, cursor, *_) = self.program, arguments
        cursor[:] = 0
        cursor[loop.AT_TICK] = 1
        # A first guess that errs on the short side; later slices follow the measured speed.
        passes = max(1, 10**8 // self.instance.cells**2)
        began = time.perf_counter()
        while (outcome := program.loop(*arguments, passes)) != loop.DONE:
            if outcome in (loop.FAULTED, loop.STALLED):
                raise SimulationError(diagnosis(program, outcome))
            if outcome != loop.PAUSED and program.serve(outcome, table, cursor):
                self._record_early_end(records)
                break
            elapsed = time.perf_counter() - began
            if outcome == loop.PAUSED or elapsed > _SLICE:
                passes = max(1, int(passes * min(10.0, _SLICE / elapsed)))
                pulse(self.context["step_start"])
                began = time.perf_counter()
        return {
            name: values if recipe.outputs[name] else values[0] for name, values in records.items()
        }

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """The outputs for the present state."""
        self.program.evaluate()
        for key in self.program.binder.on_demand:
            self.program.compute(key)
        return {name: live.copy() for name, live in self.live.items()}

    def _record_early_end(self, records: dict[str, NDArray[Any]]) -> None:
        """A hook stopped the run at a tick: that tick is recorded, and later ones stay blank."""
        for name, values in self.snapshot().items():
            clock = self.recipe.outputs[name]
            row = self.recipe.rows[clock][self.context["step"]] if clock else 0
            if row >= 0:
                records[name][row] = values

    def finalize(self) -> None:
        self.hooks.stops(Stage.FINALIZE, "pre")
        for key in self.composition.finalized:
            self.hooks.around_process(
                Stage.FINALIZE, partial(self.program.interpret, key, Stage.FINALIZE)
            )
        self.hooks.stops(Stage.FINALIZE, "post")
