"""The engine's member: a model's processes, initialised and then joined to compiled code.

Setting one up takes milliseconds of Python, under the GIL. So a simulation can become another
member in the same memory, wherever that must give the same bits.
"""

from collections.abc import Collection, Mapping
from functools import partial
from math import ceil
from typing import Any

import numpy as np
from xsimlab.process import SimulationStage as Stage
from xsimlab.variable import VarType

from process_library.kit._hooks import chosen_kernel, hooked, note_doubts, with_own_states
from xsizespec.cf.clock import Clock
from xsizespec.engine.member.context import Context
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.member.interface import Array, Member, StateLayout, Stretch, Timing
from xsizespec.engine.member.program import Program
from xsizespec.engine.member.recipe import Recipe, step_counts
from xsizespec.engine.member.runtime_hooks import Hooks
from xsizespec.engine.member.snapshot import Snapshot
from xsizespec.engine.member.state_vector import StateVector
from xsizespec.engine.member.stepping import LoopArguments
from xsizespec.engine.member.updates import StartAfresh, Updater
from xsizespec.engine.model.variable import Key

_TIME_ARGUMENTS = {"step", "step_start", "step_end"}


def ignore_progress(now: float) -> None:
    pass


class Simulation(Member):
    """The processes of one model with their inputs. It is a `Member` once `start` is called.

    `number` is its place in a sweep. If it is `quiet`, it calls no runtime hooks.
    """

    def __init__(
        self, recipe: Recipe, inputs: Mapping[str, Any], number: int = -1, quiet: bool = False
    ) -> None:
        self.recipe, self.inputs, self._number, self._quiet = recipe, inputs, number, quiet
        self.composition, self.on_progress = recipe.model._composition, ignore_progress
        self._initialise()

    def _initialise(self) -> None:
        """Make and initialise every process anew."""
        recipe, first_inputs = self.recipe, self.recipe.at_first_tick(self.inputs)
        self._context = Context(recipe.clock.years, self._number, recipe.members)
        self.instance = Instance(self.composition, first_inputs)
        self.state = self.instance.state
        self._hooks = Hooks([] if self._quiet else recipe.hooks, self.instance.model, self._context)
        self._hooks.stops(Stage.INITIALIZE, "pre")
        around = partial(self._hooks.around_process, Stage.INITIALIZE)
        self.instance.initialize(self._context, around=around)
        can_update = not recipe.hooks and self.composition.is_repeatable
        self._updater = Updater(self.instance, first_inputs) if can_update else None
        self._compiled_for: tuple[Any, ...] | None = None
        self._vector: StateVector | None = None
        self._counted_for: tuple[Any, Any] = None, None  # the clock and the dt behind `steps`
        # The memory that `live` gave out, and what was in it.
        self._overwritten: dict[Key, tuple[Array, Array]] = {}
        # The processes that have changed since the snapshot was restored; None after `start`.
        self._revised: set[str] | None = set()

    def reinitialise(
        self, recipe: Recipe, inputs: Mapping[str, Any], number: int = -1, quiet: bool = False
    ) -> None:
        """Initialise again in the same memory, as a new `Simulation`. An error leaves it unusable.

        Within one recipe, an array that is the very one given before must not have been edited.
        """
        same_recipe = recipe is self.recipe
        self.recipe, self.inputs, self._number, self._quiet = recipe, inputs, number, quiet
        try:
            self.update(recipe.at_first_tick(inputs), assume_unedited=same_recipe)
        except StartAfresh:
            pass  # outside the handler, so that an error in the inputs comes without this one
        else:
            return
        self._initialise()

    def update(self, inputs: Mapping[str, Any], assume_unedited: bool = False) -> None:
        """Take these inputs as if just initialised, or raise `StartAfresh` and become unusable."""
        recipe = self.recipe
        if self._updater is None or recipe.hooks:
            raise StartAfresh
        if self._revised is None:
            while self._overwritten:
                np.copyto(*self._overwritten.popitem()[1])
            self._snapshot.restore()
            self._revised = set()
            for name in self.composition.finalized:
                note_doubts(self.instance.processes[name], [])
        self._context.restart(recipe.clock.years, self._number, recipe.members)
        redone, replaced = self._updater.update(inputs, self._context, assume_unedited)
        if self._compiled_for and not all(map(self._follow_process, redone)):
            raise StartAfresh
        self._revised.update(redone, (name for name, _ in replaced))

    def _follow_process(self, key: str) -> bool:
        """Point the kernels at a process that was initialised again. False if that cannot be."""
        return (
            key != self.composition.solver
            and not hooked(self.composition.classes[key], with_own_states)
            and chosen_kernel(self.instance.processes[key]) is self._chosen_kernels[key]
            and self.program.binder.repoint(key)
        )

    @property
    def can_update(self) -> bool:
        return self._updater is not None

    @property
    def initialised_from(self) -> dict[str, Any]:
        """The inputs at the first tick, as `update` was last given them."""
        assert self._updater
        return self._updater.inputs

    def start(self) -> "Simulation":
        """Join the processes to compiled code, if that is not done yet, and be ready to run."""
        recipe = self.recipe
        needed = recipe.timed, [*recipe.outputs], recipe.floats_for(self.inputs)
        if self._compiled_for not in (None, needed):
            self._initialise()
        self.state.floats = needed[-1]
        if self._counted_for[0] is not recipe.clock or self._counted_for[1] != self.step:
            self.steps = step_counts(recipe.clock, self.instance)
            self._counted_for = recipe.clock, self.step
        self._loads = [
            self._forcing_to_load(name, self.inputs[name]) for name in sorted(recipe.timed)
        ]
        if self._compiled_for:
            self._snapshot.take(self._revised or ())
        else:
            self._compile()
        self._compiled_for, self._revised = needed, None
        self._stretches: dict[Any, LoopArguments] = {}
        for key, name in self.composition.after_initialize:
            with self.instance.preparing(key):
                getattr(self.instance.processes[key], name)(self.program)
                self.program.binder.after_python(key)
        self._hooks.stops(Stage.INITIALIZE, "post")
        if self._vector and not self._vector.still_fits(self.program):
            self._vector = None
        self.outputs = {name: self._memory_of(name) for name in recipe.outputs}
        return self

    def _compile(self) -> None:
        recipe, processes = self.recipe, self.instance.processes
        self.program = Program(
            self.instance, self._context, self._hooks, recipe.kernels, recipe.outputs
        )
        self._chosen_kernels = {key: chosen_kernel(process) for key, process in processes.items()}
        if self._updater:
            self._snapshot = Snapshot(self.program)

    def _forcing_to_load(self, name: str, series: Array) -> tuple[Array, Array]:
        """Pair the memory of an input with its value at each tick."""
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

    def _memory_of(self, name: str) -> Array:
        key = self.composition.variables[name].key
        if key not in self.state and self.state.zeros(key) is None:
            self.program.evaluate()  # only its process knows its shape
        buffer = self.program.binder.buffer(key)
        if buffer is None:
            raise ValueError(f"{name} is not numeric, so it cannot be saved")
        return buffer

    @property
    def cost(self) -> float:
        """Steps times the numbers in the state: a rough measure of the work in a run."""
        return float(self.steps.sum()) * self.instance.cells

    @property
    def first_step(self) -> float:
        return float(np.diff(self.clock.years[:2])[0] / self.steps[0])

    @property
    def may_need_floats(self) -> bool:
        """Whether a plain Python process has a variable that is an integer so far."""
        pinned, plain = self.state.pinned.items(), self.program.interpreted
        return any(key[0] in plain and values.dtype.kind in "iu" for key, values in pinned)

    @property
    def clock(self) -> Clock:
        return self.recipe.clock

    @property
    def step(self) -> float:
        return self.state[self.composition.solver, "dt"]

    @property
    def labels(self) -> dict[str, Array]:
        return self.instance.labels()

    @property
    def timing(self) -> Timing:
        def reads_time(stage: Stage) -> bool:
            processes = self.instance.processes.values()
            executors = (p.__xsimlab_executor__.runtime_executors.get(stage) for p in processes)
            return any(executor and _TIME_ARGUMENTS & set(executor.args) for executor in executors)

        has_events = bool(self.program.finals)
        return Timing(reads_time(Stage.RUN_STEP), has_events, reads_time(Stage.FINALIZE_STEP))

    @property
    def _state_vector(self) -> StateVector:
        self._vector = self._vector or StateVector(self.program)
        return self._vector

    @property
    def layout(self) -> StateLayout:
        return self._state_vector.layout

    def set_inputs(self, changes: Mapping[str, Any]) -> None:
        # Copies, as the caller may edit an array and give it again.
        changes = {self.composition.input(name).name: np.array(x) for name, x in changes.items()}
        try:
            self.reinitialise(self.recipe, {**self.inputs, **changes}, self._number, self._quiet)
            self.start()
        except Exception:
            self._updater = None  # so that the next inputs start it afresh
            raise

    def get_state(self) -> Array:
        return self._state_vector.gathered(self._state_vector.memory)

    def set_state(self, state: Array) -> None:
        if np.shape(state) != self.layout.row.shape:
            raise ValueError(
                f"a state needs the shape {self.layout.row.shape}, not {np.shape(state)}"
            )
        self._state_vector.put(state)

    def evaluate(self) -> None:
        self.program.evaluate()

    def derivative(self, during: tuple[float, float] | None = None) -> Array:
        if during:
            with self._context.during(*during):
                return self.derivative()
        self.program.evaluate()
        return self._state_vector.change()

    def loss_rates(self) -> Array:
        return self._state_vector.loss_rates()

    def transport(self) -> Array:
        return self._state_vector.transport().reshape(3, -1)

    def advance(
        self, start: float, interval: float, count: int, step: float, record: Collection[str] = ()
    ) -> Stretch:
        vector, form = self._state_vector, (count, *record)
        if form not in self._stretches:
            wanted = vector.memory | {name: self._memory_of(name) for name in record}
            recipe = Recipe(
                self.recipe.model,
                Clock(np.zeros(count + 1)),
                outputs=dict.fromkeys(wanted, "time"),
                rows={"time": np.arange(count + 1)},
            )
            self._stretches[form] = LoopArguments(
                self.program, recipe, np.ones(count, np.int64), wanted
            )
        arguments = self._stretches[form]
        arguments.ticks[:] = start + interval * np.arange(count + 1)
        arguments.steps[:] = max(1, ceil(interval / step * (1 - 1e-9)))
        arguments.run(self.on_progress)
        flat = {name: arguments.records[name].reshape(count + 1, -1) for name in vector.memory}
        return Stretch(vector.gathered(flat), {name: arguments.records[name] for name in record})

    def _key(self, name: str) -> Key:
        return (self.composition.shared.get(name) or self.composition.variables[name]).key

    def value(self, name: str) -> Any:
        key = self._key(name)
        if self.composition.by_key[key].kind is VarType.ON_DEMAND:
            self.program.binder.push(key[0])
            return getattr(self.instance.processes[key[0]], key[1])
        return self.state[key]

    def terms(self, group: str) -> list[tuple[str, Array]]:
        return self.program.terms(group)

    def live(self, name: str) -> Array:
        key = self._key(name)
        memory = self._memory_of("__".join(key))
        self._overwritten.setdefault(key, (memory, memory.copy()))
        return memory

    def computed(self) -> dict[str, Array]:
        composition, pinned = self.composition, self.state.pinned
        keys = (key for process in composition.order for key in composition.written[process])
        return {"__".join(key): pinned[key].copy() for key in keys if key in pinned}

    def notes(self) -> list[str]:
        return self.instance.notes()

    def run(self) -> dict[str, Array]:
        recipe, program = self.recipe, self.program
        counted = [(program.last_saved, recipe.last_saved)] if program.keeps_means else []
        arguments = LoopArguments(program, recipe, self.steps, self.outputs, self._loads + counted)
        records = arguments.records
        if not arguments.run(self.on_progress):
            # A hook stopped the run at a tick: that tick is recorded, and later ones stay blank.
            for name, values in self._present_outputs().items():
                dim = recipe.outputs[name]
                if (row := recipe.rows[dim][self._context["step"]] if dim else 0) >= 0:
                    records[name][row] = values
        self.finalize()
        return {name: x if recipe.outputs[name] else x[0] for name, x in records.items()}

    def finish(self, with_tables: bool = True) -> dict[str, Array]:
        outputs = self._present_outputs(with_tables)
        self.finalize()
        return outputs

    def _present_outputs(self, with_tables: bool = True) -> dict[str, Array]:
        self.program.evaluate()
        for key in self.program.binder.on_demand:
            if with_tables or not self.composition.by_key[key].is_constant_table:
                self.program.compute(key)
        return {name: live.copy() for name, live in self.outputs.items()}

    def finalize(self) -> None:
        self._hooks.stops(Stage.FINALIZE, "pre")
        for key in self.composition.finalized:
            finalize = partial(self.program.interpret, key, Stage.FINALIZE)
            self._hooks.around_process(Stage.FINALIZE, finalize)
        self._hooks.stops(Stage.FINALIZE, "post")
