"""The calendar of the individual-based model."""

from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics import coupled, own_states
from process_library._numerics.control import FAULT, REMAINING, TAKEN
from process_library._numerics.coupled import AGAIN, AHEAD, FIRST, TOO_LONG
from process_library.kit._hooks import note_doubts, run_around_step, with_own_states
from process_library.kit._spec import specified
from process_library.solver import Solver

__all__ = ["HalfSteps"]


@xs.process
class HalfSteps(Solver, own_states.Rows):
    """Cuts each step into two feedings, in which the other processes change the schools.

    The step `dt` must be a year divided by a whole number from 1 to 12. Flows such as the catch
    and the deaths are mean rates since the last saved time, and are zero in the first record.
    """

    dt = kit.parameter(
        1.0, "time step (Δt)", "yr", static=True, strict=True, global_name="step_length"
    )
    dt = specified(dt, whole_steps=True)

    step = kit.output((), "steps since year 0", "1", global_name="step_count")
    half = kit.output(
        (), "0 in a step's first feeding, 1 in its second", "1", global_name="half_of_step"
    )
    keep = kit.output((), "weight of the past in a running mean", "1", global_name="mean_keep")
    per_year = kit.output(
        (), "weight of an event in a running mean rate", "yr-1", global_name="mean_per_year"
    )

    number = xs.global_ref("school_number")

    def initialize(self) -> None:
        super().initialize()
        steps = round(1 / self.dt)
        if not 1 <= steps <= 12 or abs(steps * self.dt - 1) > 1e-9:
            raise ValueError(
                f"dt must be a year divided by a whole number from 1 to 12, not {self.dt:g}"
            )
        self.step, self.half = np.int64(0), np.int64(0)
        self._tick: Any = np.int64(-1)
        self._feedings = 0.0

    @with_own_states
    def _take_on(self, states: list[own_states.OwnState]) -> None:
        own_states.lay_out(self, states, width=256)
        is_coupled = coupled.lay_out(self, states)
        run_around_step(self, [coupled.gather, coupled.try_again] * is_coupled, [])
        self._step = self._due = 0.0

    @xs.runtime(args=("step", "step_start"))
    @kit.kernel
    def finalize_step(self, tick: int, time: float) -> None:
        feeding = round(2 * time / self.dt)
        self.step, self.half = feeding // 2, feeding % 2
        taken = self.step_control[REMAINING] * (1.0 if self.half else 0.5)
        if not _follow_states(self, self._cells, taken):
            self.step_control[TAKEN] = 0.0
            return
        own_states.propose(self, self._own_rows, taken)
        self.step_control[FAULT] = own_states.fault(self, self._own_rows)
        own_states.accept(self, self._own_rows, 1.0)
        self._feedings = self._feedings + 1 if tick == self._tick else 1.0
        self._tick = tick
        self.keep, self.per_year = 1 - 1 / self._feedings, 2 / (self._feedings * self.dt)
        self.step_control[TAKEN] = taken

    def finalize(self) -> None:
        note_doubts(self, coupled.doubts(self))


def _follow_states(self: Any, cells: Any, span: float) -> bool:
    """Take the coupled states through a feeding, in parts if need be. False until that is done."""
    if cells is None:
        return True
    if self._phase == FIRST:
        self._step = self._due = span
    else:
        verdict = coupled.verdict(self, cells)
        if verdict == AGAIN:
            coupled.show(self, cells, True, True)
            return False
        coupled.show(self, cells, False, False)
        if verdict == TOO_LONG:
            self._step *= 0.5
        else:
            coupled.count_rough_step(self, self._is_rough)
            if self._step == self._due or own_states.fault(self, self._own_rows):
                self._phase = FIRST
                return True
            coupled.move_to_end(self)
            self._due -= self._step
            self._step = 2 * self._step if self._due > 2.001 * self._step else self._due
    coupled.begin(self)
    self._phase = AHEAD
    return False
