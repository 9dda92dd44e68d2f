"""Lays a member's processes out as a program for the compiled loop, and runs such programs."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xsimlab.process import SimulationStage

from xsizespec.engine.compiler.fingerprint import Fingerprint, in_library
from xsizespec.engine.member import loop
from xsizespec.engine.member.frames import Binder
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.member.runtime_hooks import Hooks
from xsizespec.engine.model.composition import Key

Row = tuple[int, int]
NO_COPIES = np.zeros((0, 4), dtype=np.int64)


class Context(Mapping[str, Any]):
    """xarray-simlab's runtime context, as a view of the loop's own clock."""

    def __init__(self, ticks: NDArray[Any], member: int = -1, members: int = -1) -> None:
        self.cursor = np.zeros(5, dtype=np.int64)
        self.clock = np.array([ticks[0], ticks[0], 0.0, ticks[0], 0.0])
        self.cells = {
            "batch": np.array(member),
            "batch_size": np.array(members),
            "sim_start": np.array(ticks[0]),
            "sim_end": np.array(ticks[-1]),
            "nsteps": np.array(len(ticks) - 1),
            "step": self.cursor[loop.TICK, ...],
            "step_start": self.clock[loop.STEP_START, ...],
            "step_end": self.clock[loop.STEP_END, ...],
            "step_delta": self.clock[loop.STEP_DELTA, ...],
        }

    def __getitem__(self, name: str) -> Any:
        return self.cells[name].item()

    def __iter__(self) -> Iterator[str]:
        return iter(self.cells)

    def __len__(self) -> int:
        return len(self.cells)


class Program:
    """The rows of each stage, and the Python actions that some rows stand for."""

    def __init__(
        self,
        instance: Instance,
        context: Context,
        hooks: Hooks,
        fingerprints: dict[FunctionType, Fingerprint],
    ) -> None:
        self.instance, self.context, self.hooks = instance, context, hooks
        self.binder = Binder(instance, fingerprints)
        self.loop = loop.compiled_loop()
        self.actions: list[Callable[[], Any]] = []
        self.interpreted: set[str] = set()  # the processes with a plain Python step
        self.evaluated = False
        self._kernels: dict[int, tuple[str, SimulationStage]] = {}
        solver = instance.composition.solver
        self.control = instance.state[solver, "step_control"]
        rates = {key: self._rows(key, SimulationStage.RUN_STEP) for key in instance.processes}
        finals = {key: self._rows(key, SimulationStage.FINALIZE_STEP) for key in instance.processes}
        for key in self.binder.on_demand:
            rates[key[0]].append(self.python(partial(self.compute, key)))
        self.rates = [row for rows in rates.values() for row in rows]
        self._unvarying = self._hoisted(rates, finals)
        self.varying = [row for row in self.rates if row not in self._unvarying]
        self.solver = finals.pop(solver)
        self.finals = [row for rows in finals.values() for row in rows]
        self._rates_alone = _table([*self.rates, (loop.STOP, 0)])

    def _hoisted(self, rates: dict[str, list[Row]], finals: dict[str, list[Row]]) -> list[Row]:
        """The library kernels that read only inputs, or only count, and so run only at ticks."""
        composition, binder = self.instance.composition, self.binder
        varying = {id(buffer) for buffer in binder.on_demand.values()}
        pure = {key for key in rates if not finals[key] and self._is_pure(key)}
        written = {target for key in rates.keys() - pure for target in composition.written[key]}
        for target, buffer in self.instance.state.pinned.items():
            if composition.by_key[target].is_state or target in written:
                varying.add(id(buffer))
        hoisted = []
        for key, rows in rates.items():
            for row in rows if key in pure else ():
                census = hasattr(composition.classes[key], "_at_ticks")
                if row[0] > loop.STOP and (census or not binder.reads[row[1]] & varying):
                    hoisted.append(row)
                elif row[0] > loop.STOP:
                    varying |= binder.writes[row[1]]
        return hoisted

    def _is_pure(self, key: str) -> bool:
        """Whether a process's run_step, if any, is a library kernel that ignores the time."""
        stage = SimulationStage.RUN_STEP
        executor = self.instance.processes[key].__xsimlab_executor__.runtime_executors.get(stage)
        if executor is None:
            return True
        library = in_library(executor.meth)
        return library and not executor.args and not self.hooks.watch("process", stage)

    def value(self, global_name: str) -> Any:
        """For a process's `_calibrate`, which may look at what comes after it."""
        variables = self.instance.composition.by_key.values()
        key = next(v.key for v in variables if v.field.metadata.get("global_name") == global_name)
        return self.instance.state[key]

    def terms(self, group: str) -> list[tuple[str, Any]]:
        """Likewise, a group's terms and the processes that own them."""
        variables = self.instance.composition.by_key.values()
        return [
            (v.key[0], self.binder.buffer(v.key))
            for v in variables
            if group in v.field.metadata["groups"]
        ]

    def python(self, action: Callable[[], Any], operation: int = loop.PYTHON) -> Row:
        self.actions.append(action)
        return operation, len(self.actions) - 1

    def compute(self, key: Key) -> None:
        """Fill the buffer of an on-demand variable."""
        self.binder.push(key[0])
        self.binder.on_demand[key][...] = getattr(self.instance.processes[key[0]], key[1])

    def _rows(self, key: str, stage: SimulationStage) -> list[Row]:
        process = self.instance.processes[key]
        executor = process.__xsimlab_executor__.runtime_executors.get(stage)
        if executor is None:
            return []
        if not getattr(executor.meth, "__xsizespec_kernel__", False):
            action = partial(self.interpret, key, stage)
            self.interpreted.add(key)
        else:
            runtime = {name: self.context.cells[name] for name in executor.args}
            # A library process may have chosen another way to the same result, such as an FFT.
            own = in_library(executor.meth) and stage is SimulationStage.RUN_STEP
            function = vars(process).get("_variant", executor.meth) if own else executor.meth
            row = self.binder.bind(key, function, runtime)
            self._kernels[row[1]] = key, stage
            if not self.hooks.watch("process", stage):
                return [row]
            action = partial(self._run, _table([row, (loop.STOP, 0)]))
        return [self.python(partial(self.hooks.around_process, stage, action))]

    def interpret(self, key: str, stage: SimulationStage) -> Any:
        """Run a method as plain Python."""
        self.binder.push(key)
        try:
            signal = self.instance.execute(key, stage, self.context)
        except Exception as error:
            error.add_note(
                f"in {stage.value} of process {key!r}, at time {self.context['step_start']:g}"
            )
            raise
        self.binder.pull(key)
        for cached in self.instance.model._od_vars:
            self.instance.state.pop(cached, None)
        return signal

    def serve(self, outcome: int, table: NDArray[Any], cursor: NDArray[Any]) -> Any:
        """Do what the loop came back for: run a Python action, or raise a kernel's error."""
        argument = table[cursor[loop.ROW] - 1, 1]
        if outcome == loop.WANTS_PYTHON:
            return self.actions[argument]()
        # Compiled code leaves no traceback, so let Python meet the same error.
        key, stage = self._kernels[argument]
        self.interpret(key, stage)
        raise RuntimeError(f"the compiled {stage.value} of process {key!r} raised an exception")

    def _run(self, table: NDArray[Any]) -> None:
        cursor, clock = np.zeros(5, dtype=np.int64), self.context.clock
        unused = (clock, cursor, NO_COPIES, NO_COPIES, NO_COPIES, 1)
        while (outcome := self.loop(table, cursor, clock, self.control, *unused)) != loop.DONE:
            self.serve(outcome, table, cursor)

    def evaluate(self) -> None:
        """Compute every rate from the present state."""
        self.evaluated = True
        self._run(self._rates_alone)

    def stepping(self, before: list[Row], after: list[Row]) -> NDArray[Any]:
        """The whole program, with extra rows around the rates."""
        at_ticks = [*before, *self._unvarying]
        start = [(loop.LOAD, len(at_ticks)), *at_ticks, *self.varying, *after, (loop.RECORD, 0)]
        return _table([*start, *self.solver, (loop.CHECK, 0), *self.finals, (loop.NEXT, 0)])


def _table(rows: list[Row]) -> NDArray[Any]:
    return np.array(rows, dtype=np.int64)
