"""Drives the compiled loop through a clock's ticks, loading forcings and recording outputs."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xsimlab.process import SimulationStage as Stage

from xsizespec.engine.errors import SimulationError
from xsizespec.engine.member import loop
from xsizespec.engine.member.diagnosis import diagnosis
from xsizespec.engine.member.frames import address
from xsizespec.engine.member.interface import Array
from xsizespec.engine.member.program import NO_COPIES, Program, Row
from xsizespec.engine.member.recipe import Recipe

_SLICE = 0.1  # seconds between returns to Python, for Ctrl-C and progress


def blank(dtype: np.dtype[Any]) -> Any:
    """Choose the value that stands where nothing was computed. It is never zero, if possible."""
    if dtype.kind in "iu":
        return np.iinfo(dtype).min or np.iinfo(dtype).max
    return False if dtype.kind == "b" else np.nan


def _hook_rows(program: Program, ticks: Array) -> tuple[list[Row], list[Row]]:
    """Make the rows that call model-level hooks, which see one step from each tick to the next."""
    hooks, context = program.hooks, program.context
    if not hooks.watch("model", Stage.RUN_STEP, Stage.FINALIZE_STEP):
        return [], []

    def call(back: int, *events: tuple[Stage, str]) -> bool:
        tick = context["step"] - back
        if not 0 <= tick < len(ticks) - 1:
            return False
        with context.during(ticks[tick], ticks[tick + 1], tick):
            return any(hooks.stops(*event) for event in events)

    row = partial(program.python, operation=loop.PYTHON_AT_TICK)
    before = row(lambda: call(1, (Stage.FINALIZE_STEP, "post")) or call(0, (Stage.RUN_STEP, "pre")))
    after = row(lambda: call(0, (Stage.RUN_STEP, "post"), (Stage.FINALIZE_STEP, "pre")))
    return [before], [after]


class LoopArguments:
    """The arrays that the compiled loop takes. Can be reused; each use overwrites `records`.

    `wanted` has the memory to record, and `loads` pairs memory with its value at each tick.
    """

    def __init__(
        self,
        program: Program,
        recipe: Recipe,
        steps: NDArray[np.int64],
        wanted: Mapping[str, Array],
        loads: Sequence[tuple[Array, Array]] = (),
    ) -> None:
        self._program, self.ticks, self.steps = program, recipe.clock.years, steps
        dims, (rows, counts) = list(recipe.rows), recipe.record_rows
        # Kept alive here, as the loop has only their addresses.
        self._zeros = {s.name: np.zeros_like(s.values) for s in program.own_states if s.is_integral}
        self.records, copies = {}, []
        for name, live in wanted.items():
            dim = dims.index(recipe.outputs[name])
            self.records[name] = record = np.empty((counts[dim], *live.shape), live.dtype)
            if recipe.hooks:  # only those can end a run before all is recorded
                record.fill(blank(live.dtype))
            restart = address(self._zeros[name]) if name in self._zeros else 0
            copies.append((address(live), address(record), live.nbytes, dim, restart))
        loaded = [(address(live), address(series), live.nbytes, 0, 0) for live, series in loads]
        before, after = _hook_rows(program, self.ticks)
        self._table = program.stepping(before, program.computing_at_ticks(wanted) + after)
        tables = [np.array(t, dtype=np.int64) if t else NO_COPIES for t in (loaded, copies)]
        cells = program.context.cursor, program.context.clock, program.control
        self._arguments = self._table, *cells, self.ticks, steps, *tables, rows

    def run(self, on_progress: Callable[[float], Any]) -> bool:
        """Go from the present state to the last tick. False if a hook stops the run before that."""
        program, context = self._program, self._program.context
        context.rewind()
        # A first guess that errs on the short side; later slices follow the measured speed.
        passes = max(1, 10**8 // program.instance.cells**2)
        began = time.perf_counter()
        while (outcome := program.loop(*self._arguments, passes)) != loop.DONE:
            if outcome in (loop.FAULTED, loop.STALLED):
                raise SimulationError(diagnosis(program, outcome))
            if outcome != loop.PAUSED and program.serve(outcome, self._table, context.cursor):
                return False
            elapsed = time.perf_counter() - began
            if outcome == loop.PAUSED or elapsed > _SLICE:
                passes = max(1, int(passes * min(10.0, _SLICE / elapsed)))
                on_progress(context["step_start"])
                began = time.perf_counter()
        return True
