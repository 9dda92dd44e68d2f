"""Whether and how a member depends on the time: through its rates, or through events."""

from collections.abc import Iterable

import numpy as np
from xsimlab.process import SimulationStage as Stage

from xsizespec.analysis.dynamics import Array, Dynamics
from xsizespec.engine.member import loop
from xsizespec.engine.member.simulation import Simulation

_CLOCK = {"step", "step_start", "step_end"}


def _reads_clock(simulation: Simulation, stage: Stage) -> bool:
    processes = simulation.instance.processes.values()
    executors = (p.__xsimlab_executor__.runtime_executors.get(stage) for p in processes)
    return any(executor and _CLOCK & set(executor.args) for executor in executors)


def shortest_period(year: Array) -> float:
    """Of a signal that repeats yearly, sampled evenly over one year: 1, 1/2, 1/3 and so on."""
    strengths = np.abs(np.fft.rfft(year))[1:]
    harmonics = 1 + np.flatnonzero(strengths > 0.01 * strengths.max(initial=0))
    return 1 / max(1, int(np.gcd.reduce(harmonics)))


class Seasons:
    def __init__(self, simulation: Simulation, dynamics: Dynamics, tolerance: float) -> None:
        self._clock, self._dynamics, self._tolerance = simulation.context.clock, dynamics, tolerance
        self._end = simulation.recipe.ticks[-1]
        self._in_rates = _reads_clock(simulation, Stage.RUN_STEP)
        self.has_events = _reads_clock(simulation, Stage.FINALIZE_STEP)
        dt = simulation.state[simulation.composition.solver, "dt"]
        self.steps = int(np.ceil((1 - 1e-9) / dt))  # in a year, as `run` takes them
        self._looks = min(max(self.steps, 366), 2000)

    def _change_at(self, time: float) -> Array:
        clock, length = self._clock, 1 / self._looks
        kept = clock.copy()
        clock[[loop.STEP_START, loop.STEP_END, loop.STEP_DELTA]] = time, time + length, length
        change = self._dynamics.change()
        clock[:] = kept
        return change

    def _first_unlike(self, time: float, others: Iterable[float]) -> float | None:
        """The first of other times at which the present state would have other rates."""
        rates = self._change_at(time)
        for other in others:
            gap = self._change_at(other) - rates
            if gap.any() and self._dynamics.relative(gap) > self._tolerance:
                return other
        return None

    def _year(self, now: float) -> Array:
        # Off the round shares of a year, at which seasons begin and rounding decides.
        return now + (np.arange(self._looks) + 0.37) / self._looks

    def are_absent(self, now: float) -> bool:
        """Whether the rates are the same on every day of the year, and in the years to come."""
        if not self._in_rates:
            return True
        later = now + np.geomspace(1, max(self._end - now, 1), 60)
        return self._first_unlike(now, [*self._year(now), *later]) is None

    def are_yearly(self, now: float) -> bool:
        """Whether the rates vary within the year, and alike in the next."""
        if not self._in_rates:
            return False
        year = self._year(now)
        other = self._first_unlike(year[0], year[1:])
        return other is not None and all(
            self._first_unlike(time, [time + 1]) is None for time in (year[0], other)
        )
