"""Lays a member's processes out as a program for the compiled loop, and runs such programs."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xsimlab.process import SimulationStage

from process_library.kit._hooks import (
    at_ticks,
    hooked,
    is_kernel,
    kernels_around_step,
    with_own_states,
)
from xsizespec.engine.compiler.bytecode import in_library
from xsizespec.engine.member import loop
from xsizespec.engine.member.context import Context
from xsizespec.engine.member.frames import Binder, Kernels
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.member.runtime_hooks import Hooks
from xsizespec.engine.member.seeding import seed_kernel
from xsizespec.engine.member.states import own_states
from xsizespec.engine.member.term_checks import term_checks
from xsizespec.engine.model.variable import Key

Row = tuple[int, int]
NO_COPIES = np.zeros((0, 5), dtype=np.int64)


class Program:
    """The rows of each stage, and the Python actions that some rows stand for."""

    def __init__(
        self,
        instance: Instance,
        context: Context,
        hooks: Hooks,
        kernels: Kernels,
        outputs: Collection[str],
    ) -> None:
        self.instance, self.context, self.hooks = instance, context, hooks
        self.binder = Binder(instance, kernels)
        self.loop = loop.compiled_loop()
        self.actions: list[Callable[[], Any]] = []
        self.interpreted: set[str] = set()  # the processes with a plain Python step
        self._kernels: dict[int, tuple[str, SimulationStage]] = {}
        self._at_ticks: dict[Key, Row] = {}
        solver = instance.composition.solver
        # A solver of whole steps keeps means over each `step`, which must be a saved interval.
        self.last_saved = np.array(0, dtype=np.int64)
        self.keeps_means = instance.composition.takes_whole_steps
        self._contexts = {solver: context.counting(self.last_saved)} if self.keeps_means else {}
        self.control = instance.state[solver, "step_control"]
        self.own_states = own_states(self.binder, outputs)
        if self.own_states and not hooked(instance.composition.classes[solver], with_own_states):
            raise ValueError(f"the solver cannot advance {self.own_states[0].name}")
        for key, process in instance.processes.items():
            for name in hooked(instance.composition.classes[key], with_own_states):
                instance.state.read.clear()
                getattr(process, name)(self.own_states)
                instance.reads[key] |= instance.state.read
        rates = {key: self._rows(key, SimulationStage.RUN_STEP) for key in instance.processes}
        finals = {key: self._rows(key, SimulationStage.FINALIZE_STEP) for key in instance.processes}
        for wanted in self.binder.on_demand:
            rates[wanted[0]].append(self.python(partial(self.compute, wanted)))
        self.rows_of = rates
        self._term_checks = dict(term_checks(self.binder, context))
        self.rates = [row for rows in [*rates.values(), self._term_checks] for row in rows]
        self._unvarying = self._run_only_at_ticks(rates, finals)
        self.varying = [row for row in self.rates if row not in self._unvarying]
        before, after = (
            [self.binder.bind(solver, kernel, {}) for kernel in chosen]
            for chosen in kernels_around_step(instance.processes[solver])
        )
        self.solver = [*before, *finals.pop(solver), *after]
        self.finals = [row for rows in finals.values() for row in rows]
        self.needs_python = bool(self.actions)  # in every step
        self._rates_alone = _table([*self.rates, (loop.STOP, 0)])

    def _run_only_at_ticks(
        self, rates: dict[str, list[Row]], finals: dict[str, list[Row]]
    ) -> list[Row]:
        """The library kernels that read only inputs, or only count, and so run only at ticks."""
        composition, binder = self.instance.composition, self.binder
        varying = {id(buffer) for buffer in binder.on_demand.values()}
        pure = {key for key in rates if not finals[key] and self.is_pure(key)}
        written = {target for key in rates.keys() - pure for target in composition.written[key]}
        for target, buffer in self.instance.state.pinned.items():
            if composition.by_key[target].is_state or target in written:
                varying.add(id(buffer))
        touched = binder.aliases.touched() if binder.aliases.names else set()
        varying |= touched
        hoisted = []
        for key, rows in rates.items():
            for row in rows if key in pure else ():
                census = hooked(composition.classes[key], at_ticks)
                if row[0] <= loop.STOP:
                    continue
                if census or not (
                    binder.reads[row[1]] & varying or binder.writes[row[1]] & touched
                ):
                    hoisted.append(row)
                else:
                    varying |= binder.writes[row[1]]
        return hoisted

    def settle(self, changing: Collection[Key]) -> list[Row]:
        """Run the rows whose results stay the same while only this memory changes. Return them."""
        changing, settled = {*changing}, []
        for row in self._unvarying:
            if changing.isdisjoint(uses := self.binder.uses[row[1]]):
                settled.append(row)
            else:
                changing.update(key for key, writes in uses.items() if writes)
        self._run(_table([*settled, (loop.STOP, 0)]))
        return settled

    def is_pure(self, key: str) -> bool:
        """Whether a process's run_step, if any, is a library kernel that ignores the time."""
        stage = SimulationStage.RUN_STEP
        executor = self.instance.processes[key].__xsimlab_executor__.runtime_executors.get(stage)
        if executor is None:
            return True
        library = in_library(executor.meth)
        return library and not executor.args and not self.hooks.watch("process", stage)

    def value(self, global_name: str) -> Any:
        """Read a shared variable. `kit.after_initialize` offers this, `terms` and `evaluate`."""
        return self.instance.state[self.instance.composition.shared[global_name].key]

    def terms(self, group: str) -> list[tuple[str, Any]]:
        """List a group's terms, each with the key of its process."""
        composition = self.instance.composition
        keys = (composition.variables[name].key for name in composition.groups.get(group, ()))
        return [(key[0], self.binder.buffer(key)) for key in keys]

    def python(self, action: Callable[[], Any], operation: int = loop.PYTHON) -> Row:
        self.actions.append(action)
        return operation, len(self.actions) - 1

    def computing_at_ticks(self, names: Collection[str]) -> list[Row]:
        """Return the rows that fill those of these variables which are computed on demand."""
        wanted = [key for key in self.binder.on_demand if "__".join(key) in names]
        for key in wanted:
            if key not in self._at_ticks:
                self._at_ticks[key] = self.python(partial(self.compute, key), loop.PYTHON_AT_TICK)
        return [self._at_ticks[key] for key in wanted]

    def compute(self, key: Key) -> None:
        """Fill the buffer of an on-demand variable."""
        self.binder.push(key[0])
        buffer, value = self.binder.on_demand[key], getattr(self.instance.processes[key[0]], key[1])
        if np.ma.is_masked(value):
            raise ValueError(f"{'__'.join(key)} has masked values; fill them")
        if buffer.dtype.kind in "iub" and np.any(np.mod(value, 1)):
            raise ValueError(f"{'__'.join(key)} was whole at first, and is not now; return floats")
        try:
            buffer[...] = value
        except ValueError:
            raise ValueError(
                f"{'__'.join(key)} has shape {np.shape(value)}, and needs {buffer.shape}"
            ) from None
        self.binder.pull(key[0])

    def _rows(self, key: str, stage: SimulationStage) -> list[Row]:
        process = self.instance.processes[key]
        executor = process.__xsimlab_executor__.runtime_executors.get(stage)
        if executor is None or key in self.instance.composition.exchanges:
            return []
        if not is_kernel(executor.meth):
            action = partial(self.interpret, key, stage)
            self.interpreted.add(key)
        else:
            cells = self._contexts.get(key, self.context).cells
            runtime = {name: cells[name] for name in executor.args}
            rows = [*self._seeding_row(key, stage), self.binder.bind(key, executor.meth, runtime)]
            self._kernels[rows[-1][1]] = key, stage
            if not self.hooks.watch("process", stage):
                return rows
            action = partial(self._run, _table([*rows, (loop.STOP, 0)]))
        return [self.python(partial(self.hooks.around_process, stage, action))]

    def _seeding_row(self, key: str, stage: SimulationStage) -> list[Row]:
        """The row, if any, that seeds the generators for a kernel."""
        stream, composition = self.instance.stream(key, stage), self.instance.composition
        if stream is None or composition.seed is None:
            return []
        # The schools' own seeding comes first in that stage, and covers all kernels after it.
        role = composition.classes[composition.seed[0]]
        if stage is SimulationStage.FINALIZE_STEP and hasattr(role, "finalize_step"):
            return []
        runtime = {"stream": np.array(stream), "time": self.context.clock[loop.BEGUN, ...]}
        return [self.binder.bind(composition.seed[0], seed_kernel, runtime)]  # type: ignore[arg-type]

    def interpret(self, key: str, stage: SimulationStage) -> Any:
        """Run a method as plain Python."""
        self.binder.push(key)
        try:
            signal = self.instance.execute(key, stage, self._contexts.get(key, self.context))
        except Exception as error:
            error.add_note(
                f"in {stage.value} of process {key!r}, at time {self.context['step_start']:g}"
            )
            raise
        self.binder.after_python(key)
        for cached in self.instance.model._od_vars:
            self.instance.state.pop(cached, None)
        return signal

    def serve(self, outcome: int, table: NDArray[Any], cursor: NDArray[Any]) -> Any:
        """Do what the loop came back for: run a Python action, or raise a kernel's error."""
        argument = table[cursor[loop.ROW] - 1, 1]
        if outcome == loop.WANTS_PYTHON:
            return self.actions[argument]()
        if report := self._term_checks.get(tuple(table[cursor[loop.ROW] - 1])):
            return report()
        # Compiled code leaves no traceback, so let Python meet the same error.
        key, stage = self._kernels[argument]
        self.interpret(key, stage)
        raise RuntimeError(f"the compiled {stage.value} of process {key!r} raised an exception")

    def outcome_of(self, table: NDArray[Any], cursor: NDArray[Any] | None = None) -> int:
        """Run some kernels and a STOP, until they end or the loop comes back."""
        cursor, clock = np.zeros(5, np.int64) if cursor is None else cursor, self.context.clock
        unused = (clock, cursor, NO_COPIES, NO_COPIES, NO_COPIES, 1)
        return self.loop(table, cursor, clock, self.control, *unused)

    def _run(self, table: NDArray[Any]) -> None:
        cursor = np.zeros(5, dtype=np.int64)
        while (outcome := self.outcome_of(table, cursor)) != loop.DONE:
            self.serve(outcome, table, cursor)

    def evaluate(self) -> None:
        """Compute every rate from the present state."""
        if self.instance.being_prepared:
            self.binder.pull(self.instance.being_prepared)
        self._run(self._rates_alone)

    def stepping(self, before: list[Row], after: list[Row], hoists: bool = True) -> NDArray[Any]:
        """Lay out the whole program, with extra rows around the rates.

        If it `hoists`, the rates that cannot change between ticks are computed only at those.
        """
        once = [*before, *self._unvarying * hoists]
        each_step = self.varying if hoists else self.rates
        start = [(loop.LOAD, len(once)), *once, *each_step, *after, (loop.RECORD, 0)]
        return _table([*start, *self.solver, (loop.CHECK, 0), *self.finals, (loop.NEXT, 0)])


def _table(rows: list[Row]) -> NDArray[Any]:
    return np.array(rows, dtype=np.int64)
