"""Runs one member until it reaches a fixed point, loses species, cycles, or runs out of time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from process_library.solver import SemiImplicit
from xsizespec.analysis.dynamics import NEGLIGIBLE, Dynamics
from xsizespec.analysis.extrapolation import Extrapolation
from xsizespec.analysis.hidden_cycles import growing_oscillation
from xsizespec.analysis.linear import leading_eigenvalue, solve
from xsizespec.analysis.seasons import Seasons, shortest_period
from xsizespec.analysis.stretches import Stretches
from xsizespec.engine.errors import SimulationError
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.model.catalogue import declared_class
from xsizespec.engine.store.layout import SUCCESS

CYCLE, EXTINCTION, NOT_CONVERGED = 4, 5, 6

_SAMPLE = 0.3  # years; no divisor of a year, so that seasons show
_SAMPLES = 16  # between looks at the residual
_WINDOW = 10  # looks over which an oscillation is measured: about 50 years
_YEARS = 5  # between looks at a model with seasons or events
_PATIENCE = 60  # years in which a shortcut must halve the residual
_STRIDE = 2  # steps that a shortcut takes as one, where the solver allows
_SHORT = 0.02  # years: beside steps this short, a look costs little
_SAME = 1e-4  # of a row: fixed points that are closer count as one
_CLEAR = 1000  # times the tolerance: a swing that cannot be the last of the settling


def _strongest_period(series: NDArray[Any], spacing: float) -> float:
    # Padding gives a finer reading of the frequency.
    power = np.abs(
        np.fft.rfft((series - series.mean()) * np.hanning(len(series)), 16 * len(series))
    )
    cycles = power.argmax() / 16
    return len(series) * spacing / cycles if cycles >= 4 else np.nan


def _widest(signals: NDArray[Any]) -> NDArray[Any]:
    return signals[:, np.ptp(signals, axis=0).argmax()]


def _cycling_row(dynamics: Dynamics, history: list[NDArray[Any]]) -> NDArray[Any] | None:
    """The signal that swings most, if it swung alike in each of the last three windows.

    Windows lengthen with the run, so that slow cycles show too.
    """
    if len(history) < 4 * _WINDOW or len(history) % _WINDOW:
        return None
    series = _widest(dynamics.signals(np.concatenate(history[-3 * (len(history) // 4) :])))
    swings = np.ptp(series.reshape(3, -1), axis=1)
    alike = np.ptp(swings) < 0.03 * swings.max() and np.ptp(series) < 1.1 * swings.max()
    return series if alike and swings.min() > 1e-6 else None


class _Search:
    def __init__(self, simulation: Simulation, pulse: Callable[..., Any], tolerance: float) -> None:
        self.simulation, self.pulse, self.tolerance = simulation, pulse, tolerance
        self.dynamics = Dynamics(simulation)
        self._stretches = Stretches(simulation, self.dynamics.live, pulse)
        self.seasons, self.settled = Seasons(simulation, self.dynamics, tolerance), False
        self.dt = simulation.state[simulation.composition.solver, "dt"]
        self.now, self.drift, self.period = simulation.recipe.ticks[0], 0.0, np.nan
        self.extrapolation = Extrapolation(self.dynamics)
        self._tested: tuple[NDArray[Any], complex | None] | None = None
        # This solver's fixed points are the same at any step, and no step is too long for it.
        solver = declared_class(simulation.composition.classes[simulation.composition.solver])
        self._stride = _STRIDE if solver is SemiImplicit else 1
        # What a finalize_step remembers could neither be extrapolated nor put back.
        self._next_shortcut = np.inf if simulation.program.finals else self.now

    def _whole_steps(self, years: float) -> float:
        return np.ceil(years / self.dt - 1e-9) * self.dt

    def _records(self, spacing: float, samples: int, step: float) -> dict[str, NDArray[Any]]:
        start, self.now = self.now, self.now + spacing * samples
        return self._stretches.records(start, spacing, samples, step)

    def _advance(self, spacing: float, samples: int) -> NDArray[Any]:
        """The states along the way. Their totals are left in `totals`."""
        records = self._records(spacing, samples, self.dt)
        self.drift = self.dynamics.drift(records, spacing)
        self.pulse(self.now)
        states = self.dynamics.states(records)[1:]
        self.totals = self.dynamics.remember(states)
        return states

    @property
    def residual(self) -> float:
        return max(self.dynamics.residual(), self.drift)

    def _watch_a_year(self) -> tuple[float, float]:
        """How far the state strays within the coming year, and with what period. It is put back."""
        dynamics, count = self.dynamics, min(self.seasons.steps, 1000)
        kept = {name: values.copy() for name, values in dynamics.live.items()}
        start, now, drift = dynamics.state(), self.now, self.drift
        states = self._advance(1 / count, count)
        swing = max(dynamics.relative(np.abs(states - start).max(axis=0)), self.drift / count)
        period = shortest_period(_widest(dynamics.signals(dynamics.totals(states))))
        for name, values in kept.items():
            dynamics.live[name][...] = values
        self.now, self.drift = now, drift
        return swing, period

    def _is_fixed(self) -> bool:
        """Between two events, or out of season, a state may rest without being steady."""
        return (
            self.residual < self.tolerance
            and self.seasons.are_absent(self.now)
            and not (self.seasons.has_events and self._watch_a_year()[0] > _CLEAR * self.tolerance)
        )

    def _yearly_period(self, states: NDArray[Any], last_look: bool) -> float:
        """The period of a cycle that successive years' states repeat, or NaN."""

        def gap(lag: int) -> float:
            return self.dynamics.relative(np.abs(states[lag:] - states[:-lag]).max(axis=0))

        if len(states) < 2 * _YEARS:
            return np.nan
        repeats = max(gap(1), self.drift) < self.tolerance
        if repeats or last_look:
            swing, period = self._watch_a_year()
            if self.seasons.steps == 1:  # nothing shows within a year of one step
                swing = self.dynamics.residual()
            seen = swing > _CLEAR * max(self.tolerance, gap(1))
            if seen or (repeats and self.seasons.are_yearly(self.now)):
                return period
        if gap(1) > _CLEAR * self.tolerance:
            return next((lag for lag in range(2, _YEARS + 1) if gap(lag) < self.tolerance), np.nan)
        return np.nan

    def _look(self, spacing: float, samples: int, history: list[NDArray[Any]]) -> NDArray[Any]:
        """Go on for a while, remove what has died out, and see whether the rest has settled."""
        dynamics, states = self.dynamics, self._advance(spacing, samples)
        totals = self.totals
        history.append(totals)
        gone = (totals < NEGLIGIBLE * dynamics.highest).all(axis=0) & (totals[-1] < totals[0])
        gone &= ~dynamics.own_rows
        if gone.any():
            dynamics.put(dynamics.state() * ~gone[dynamics.row])
        self.settled = self._is_fixed()
        if not self.settled and (series := _cycling_row(dynamics, history)) is not None:
            self.period = _strongest_period(series, spacing)
        return states

    @property
    def _goes_on(self) -> bool:
        in_time = self.now < self.simulation.recipe.ticks[-1]
        return in_time and not self.settled and bool(np.isnan(self.period))

    def _quick_period(self) -> float:
        """Look closer: a cycle quicker than the samples shows as a slower one."""
        fine = self._whole_steps(_SAMPLE / 16)
        signals = self.dynamics.signals(self.dynamics.totals(self._advance(fine, 256)))
        return _strongest_period(_widest(signals), fine)

    def growing_oscillation(self) -> complex | None:
        """One that the equations have at this fixed point, whatever the step makes of it."""
        if not self.dynamics.has_equations:
            return None
        dynamics, state = self.dynamics, self.dynamics.state()
        # The plain run may have come to the very point that a shortcut found.
        if self._tested and dynamics.relative(state - self._tested[0]) < _SAME:
            return self._tested[1]

        def run(step: float, steps: int, samples: int) -> NDArray[Any]:
            return dynamics.states(self._stretches.records(self.now, step * steps, samples, step))

        self._tested = state, growing_oscillation(dynamics, self.extrapolation.moves, self.dt, run)
        return self._tested[1]

    def _shortcut(self, spacing: float) -> None:
        """Run and jump by turns. Unless that ends at a stable fixed point, it is all undone."""
        dynamics, (start, end) = self.dynamics, self.simulation.recipe.ticks[[0, -1]]
        state, now, plain = dynamics.state(), self.now, self.extrapolation
        # Only the plain run may decide whether a species dies out.
        if (limit := plain.limit(spacing)) is None or dynamics.has_rare_species():
            return
        samples = _SAMPLES if self.dt > _SHORT else 4
        if self._stride > 1:
            self.extrapolation = Extrapolation(dynamics)
        best, until = np.inf, now + _PATIENCE * self.seasons.are_absent(now)
        while self.now + spacing * samples <= min(until, end):
            if limit is not None:
                dynamics.put(limit)
            try:
                states = dynamics.states(self._records(spacing, samples, self._stride * self.dt))
            except SimulationError:
                break
            self.pulse(self.now)
            self.extrapolation.note(states)
            if dynamics.has_rare_species():
                break
            if (residual := self.residual) < self.tolerance:
                self.settled = self.seasons.are_absent(self.now)
                break
            # So near the end, any progress is quicker than starting again.
            if residual < (best if residual < 10 * self.tolerance else best / 2):
                best, until = residual, self.now + _PATIENCE
            limit = self.extrapolation.limit(spacing)
        if self.settled and not self.growing_oscillation():
            return
        # A point that proved unstable is not sought again: the run itself must show what it does.
        self._next_shortcut = np.inf if self.settled else now + max(now - start, self.now - now) / 2
        self.now, self.settled, self._stride, self.extrapolation = now, False, 1, plain
        dynamics.put(state)

    def run(self) -> None:
        spacing = self._whole_steps(_SAMPLE)
        history: list[NDArray[Any]] = []
        while self._goes_on:
            # Seasons may not show at first, as when nothing is old enough to spawn.
            if self.seasons.has_events or (
                len(history) in (0, 1, 4, 16) and self.seasons.are_yearly(self.now)
            ):
                return self._run_by_years()
            before = self.dynamics.state()
            states = self._look(spacing, _SAMPLES, history)
            self.extrapolation.note(np.concatenate([before[None], states[1::2]]))
            if self._goes_on and self.now >= self._next_shortcut:
                self._shortcut(2 * spacing)
        if self.period > 0 and (quick := self._quick_period()) < 2 * spacing:
            self.period = quick

    def _run_by_years(self) -> None:
        """Take the steps that `run` would, which fall alike in every year whatever the step."""
        start, end = self.simulation.recipe.ticks[[0, -1]]
        if rest := (start - self.now) % 1:
            self._advance(rest, 1)
            self.now = start + round(self.now - start)
        history: list[NDArray[Any]] = []
        recent = self.dynamics.state()[None]
        while self._goes_on:
            recent = np.concatenate([recent[-_YEARS:], self._look(1.0, _YEARS, history)])
            if self.period > 0:
                quick = self._quick_period()
                if quick < 2 and abs(1 / quick - round(1 / quick)) > 0.05:  # not the seasons
                    self.period = quick
            elif not self.settled:
                self.period = self._yearly_period(recent, self.now >= end)

    def newton(self) -> None:
        """Look for the fixed point from the mean state of a cycle."""
        dynamics, last, now = self.dynamics, self.dynamics.state(), self.now
        period = np.nan_to_num(self.period, nan=5.0)
        mean = self._advance(self._whole_steps(period / 32), 32).mean(axis=0)
        for years in (period / 8, period / 64, period):
            dynamics.put(mean)
            if solve(dynamics, self.tolerance, years, lambda: self.pulse(now)):
                self.now = now
                self.settled = self._is_fixed()
                break
        if not self.settled:
            dynamics.put(last)
        self.now = now


def settle(
    simulation: Simulation,
    pulse: Callable[..., Any],
    *,
    tolerance: float,
    newton: bool,
    stability: bool,
) -> dict[str, Any]:
    search = _Search(simulation, pulse, tolerance)
    dynamics = search.dynamics
    if stability:
        dynamics.require_equations()
    lived = dynamics.occupied()
    search.run()
    hidden = search.growing_oscillation() if search.settled and not newton else None
    if newton and not search.settled and search.seasons.are_absent(search.now):
        search.newton()
    extinct, years = (
        (lived & ~dynamics.occupied())[: dynamics.species],
        search.now - simulation.recipe.ticks[0],
    )
    found: dict[str, Any] = {
        "residual": search.residual,
        "years": years,
        "cycle_period": search.period,
        "extinct": extinct,
    }
    if search.settled:
        status = EXTINCTION if extinct.any() else SUCCESS
        if status == EXTINCTION:
            found["reason"] = (
                f"died out: {', '.join(simulation.instance.labels()['species'][extinct])}"
            )
        if hidden:
            status, found["cycle_period"] = CYCLE, 2 * np.pi / hidden.imag
            found["reason"] = (
                f"rests at solver__dt = {search.dt:g}, but on an unstable state: an oscillation "
                f"with a period of {found['cycle_period']:.3g} years grows by {hidden.real:.2g} a "
                "year in the equations. A shorter step shows the cycle"
            )
        if stability:
            value = leading_eigenvalue(dynamics)
            found |= {
                "eigenvalue": value.real,
                "period": 2 * np.pi / abs(value.imag) if value.imag else np.inf,
            }
    elif np.isnan(search.period):
        status, found["reason"] = (
            NOT_CONVERGED,
            f"still changing by {search.residual:.2g} a year after {years:.0f} years",
        )
    else:
        status, found["reason"] = CYCLE, f"cycles with a period of {search.period:.3g} years"
    outputs = simulation.snapshot()
    simulation.finalize()
    return {**outputs, **found, "status": np.int8(status)}
