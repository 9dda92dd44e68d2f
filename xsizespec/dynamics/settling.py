"""Runs one member until it reaches a fixed point, loses species, cycles, or runs out of time."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsizespec.dynamics import direct
from xsizespec.dynamics.accelerators.extrapolation import Extrapolation
from xsizespec.dynamics.equations import NEGLIGIBLE, Dynamics
from xsizespec.dynamics.hidden_cycles import fastest, growing_oscillation
from xsizespec.dynamics.modes import Modes, is_slow
from xsizespec.dynamics.newton import leading_eigenvalue, living_cells, solve
from xsizespec.dynamics.time_dependence import TimeDependence, shortest_period
from xsizespec.engine.api import SUCCESS, Member, SimulationError, Stretch

CYCLE, EXTINCTION, NOT_CONVERGED = 4, 5, 6
MOST_YEARS = 2000  # for which a method that needs a fixed point will wait

_SAMPLE = 0.3  # years; no divisor of a year, so that seasons show
_SAMPLES = 16  # between looks at the residual
_WINDOW = 10  # looks over which an oscillation is measured: about 50 years
_YEARS = 5  # between looks at a model with seasons or events
_RETURN = 20  # years in which a species that was removed may show that it grows again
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
    def __init__(self, member: Member, tolerance: float, is_tested: bool, end: float) -> None:
        self._is_tested = is_tested
        self.member, self.tolerance, self.dt = member, tolerance, member.step
        self.dynamics, timing = Dynamics(member), member.timing
        self.in_time, self.settled = TimeDependence(self.dynamics, tolerance), False
        self._has_timed_events = timing.events_read_time
        self.start, self.end = member.clock.start, end
        self.now, self.drift, self.period = self.start, 0.0, np.nan
        self.extrapolation = Extrapolation(self.dynamics)
        self._tested: tuple[NDArray[Any], complex | None] | None = None
        self.modes: Modes | None = None  # of the state that was tested last
        # The last fish of the species that were taken to have died out, and those that came back.
        self._removed = np.zeros_like(self.dynamics.state())
        self._has_returned = np.zeros(len(self.dynamics.highest), bool)
        solver = member.composition.facts(member.composition.solver)
        self._stride = _STRIDE if solver.takes_any_step else 1
        # What a finalize_step remembers could neither be extrapolated nor put back.
        self._next_shortcut = np.inf if timing.has_events else self.now
        is_plain = direct.applies(self.dynamics) and solver.takes_any_step and not timing.has_events
        self._destination = direct.Destination(self.dynamics, tolerance) if is_plain else None

    @property
    def has_constant_rates(self) -> bool:
        return self.in_time.first_change(self.now, self.end) is None

    def _whole_steps(self, years: float) -> float:
        return np.ceil(years / self.dt - 1e-9) * self.dt

    def _stretch(self, spacing: float, samples: int, step: float) -> Stretch:
        start, self.now = self.now, self.now + spacing * samples
        stretch = self.member.advance(start, spacing, samples, step, self.dynamics.events)
        self.member.on_progress(self.now)
        return stretch

    def _advance(self, spacing: float, samples: int) -> NDArray[Any]:
        """Go on, and return the states along the way. Their totals are left in `totals`."""
        stretch = self._stretch(spacing, samples, self.dt)
        self.drift, states = self.dynamics.drift(stretch.recorded, spacing), stretch.states[1:]
        self.totals = self.dynamics.remember(states)
        return states

    @property
    def residual(self) -> float:
        return max(self.dynamics.residual(), self.drift)

    def _watch_a_year(self) -> tuple[float, float]:
        """How far the state strays within the coming year, and with what period. It is put back."""
        dynamics, count = self.dynamics, min(self.in_time.steps, 1000)
        kept = {name: self.member.live(name).copy() for name in dynamics.events}
        start, now, drift = dynamics.state(), self.now, self.drift
        states = self._advance(1 / count, count)
        swing = max(dynamics.relative(np.abs(states - start).max(axis=0)), self.drift / count)
        period = shortest_period(_widest(dynamics.signals(dynamics.totals(states))))
        for name, values in kept.items():
            self.member.live(name)[...] = values
        dynamics.put(start)
        self.now, self.drift = now, drift
        return swing, period

    def _is_fixed(self) -> bool:
        """Whether the state is steady all year, and not only resting between events or seasons."""
        return (
            self.residual < self.tolerance
            and self.has_constant_rates
            and not (self._has_timed_events and self._watch_a_year()[0] > _CLEAR * self.tolerance)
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
            if self.in_time.steps == 1:  # nothing shows within a year of one step
                swing = self.dynamics.residual()
            seen = swing > _CLEAR * max(self.tolerance, gap(1))
            if seen or (repeats and self.in_time.is_yearly(self.now)):
                return period
        if gap(1) > _CLEAR * self.tolerance:
            return next((lag for lag in range(2, _YEARS + 1) if gap(lag) < self.tolerance), np.nan)
        return np.nan

    def _run_and_check(
        self, spacing: float, samples: int, history: list[NDArray[Any]]
    ) -> NDArray[Any]:
        """Go on for a while, remove what has died out, and see whether the rest has settled."""
        dynamics, states = self.dynamics, self._advance(spacing, samples)
        totals = self.totals
        history.append(totals)
        gone = (totals < NEGLIGIBLE * dynamics.highest).all(axis=0) & (totals[-1] < totals[0])
        gone &= dynamics.totals(dynamics.signed) == 0
        # Own states that fade with a species go too, or they might fill it again.
        if (gone & ~dynamics.own_rows).any():
            self._removed += dynamics.state() * (gone & ~self._has_returned)[dynamics.row]
            dynamics.put(dynamics.state() * ~gone[dynamics.row])
        self.settled = self._is_fixed()
        if not self.settled and (series := _cycling_row(dynamics, history)) is not None:
            self.period = _strongest_period(series, spacing)
        return states

    @property
    def _is_undecided(self) -> bool:
        return self.now < self.end and not self.settled and bool(np.isnan(self.period))

    def _quick_period(self) -> float:
        """Sample more finely for the period, as a cycle quicker than the samples looks slower."""
        fine = self._whole_steps(_SAMPLE / 16)
        period = self._sampled_period(fine)
        # Own states may take steps of their own, and so swing within one of the solver's.
        if self.dynamics.own_rows.any() and (quicker := self._sampled_period(fine / 32)) < 2 * fine:
            return quicker
        return period

    def _sampled_period(self, spacing: float) -> float:
        signals = self.dynamics.signals(self.dynamics.totals(self._advance(spacing, 256)))
        return _strongest_period(_widest(signals), spacing)

    def growing_oscillation(self) -> complex | None:
        """Find an oscillation that grows in the equations here, even if the step damps it."""
        if not (self.dynamics.has_equations and self._is_tested):
            return None
        dynamics, state = self.dynamics, self.dynamics.state()
        # The plain run may have come to the very point that a shortcut found.
        if self._tested and dynamics.relative(state - self._tested[0]) < _SAME:
            return self._tested[1]

        def run(step: float, steps: int, samples: int) -> NDArray[Any]:
            return self.member.advance(self.now, step * steps, samples, step).states

        self.modes = Modes(dynamics) if is_slow(dynamics) else None
        if self.modes and (mode := self.modes.leading(1e-4, above=0.0)):
            self._tested = state, fastest(np.array([mode.value]))
            if mode.value.real <= 0 or self._tested[1]:
                return self._tested[1]
        self._tested = state, growing_oscillation(dynamics, self.extrapolation.moves, self.dt, run)
        return self._tested[1]

    def _go_to_destination(self, states: NDArray[Any], before: NDArray[Any]) -> None:
        """Move to the fixed point that the run is bound for, if that is known and stable."""
        if self._destination is None:
            return
        dynamics, state = self.dynamics, self.dynamics.state()
        if (point := self._destination.reached(self.now - self.start, states, before)) is None:
            return
        dynamics.put(point)
        self.settled = self._is_fixed() and not self.growing_oscillation()
        if not self.settled:  # the run itself must show what it does
            self._destination, self._next_shortcut = None, np.inf
            dynamics.put(state)

    def _extrapolate(self, spacing: float) -> None:
        """Run and jump ahead by turns. Unless that ends at a stable fixed point, undo it all."""
        dynamics, start, end = self.dynamics, self.start, self.end
        state, now, plain = dynamics.state(), self.now, self.extrapolation
        # Only the plain run may decide whether a species dies out.
        if (limit := plain.limit(spacing)) is None or dynamics.has_rare_species():
            return
        samples = _SAMPLES if self.dt > _SHORT else 4
        if self._stride > 1:
            self.extrapolation = Extrapolation(dynamics)
        best, until = np.inf, now + _PATIENCE * self.has_constant_rates
        while self.now + spacing * samples <= min(until, end):
            if limit is not None:
                dynamics.put(limit)
            try:
                states = self._stretch(spacing, samples, self._stride * self.dt).states
            except SimulationError:
                break
            self.extrapolation.note(states)
            if dynamics.has_rare_species():
                break
            if (residual := self.residual) < self.tolerance:
                self.settled = self.has_constant_rates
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
        while self._is_undecided:
            # Seasons may not show at first, as when nothing is old enough to spawn.
            if self._has_timed_events or (
                len(history) in (0, 1, 4, 16) and self.in_time.is_yearly(self.now)
            ):
                return self._run_by_years()
            before = self.dynamics.state()
            states = self._run_and_check(spacing, _SAMPLES, history)
            self.extrapolation.note(np.concatenate([before[None], states[1::2]]))
            if self._is_undecided and len(history) > 1:
                self._go_to_destination(states, history[-2])
            is_awaited = self._destination and self.now - self.start < _PATIENCE
            if self._is_undecided and self.now >= self._next_shortcut and not is_awaited:
                self._extrapolate(2 * spacing)
        if self.period > 0 and (quick := self._quick_period()) < 2 * spacing:
            self.period = quick

    def bring_back(self) -> bool:
        """Put back any species that was removed, but would grow again where the others rest."""
        if not (self.settled and self._removed.any()) or self.member.timing.has_events:
            return False
        dynamics, state, removed = self.dynamics, self.dynamics.state(), self._removed
        dynamics.put(state + removed)
        states = self.member.advance(self.now, self._whole_steps(_RETURN / 4), 4, self.dt).states
        totals = dynamics.totals(states)
        grows = (dynamics.totals(removed) > 0) & (totals[-1] > totals[-2])
        self._removed, self._has_returned = 0 * removed, self._has_returned | grows
        dynamics.put(np.where(grows[dynamics.row], states[-1], state))
        if grows.any():
            self.settled, self.extrapolation = False, Extrapolation(dynamics)
        return bool(grows.any())

    def _run_by_years(self) -> None:
        """Take the steps that `run` would, which fall alike in every year whatever the step."""
        start, end = self.start, self.end
        if rest := (start - self.now) % 1:
            self._advance(rest, 1)
            self.now = start + round(self.now - start)
        history: list[NDArray[Any]] = []
        recent = self.dynamics.state()[None]
        while self._is_undecided:
            recent = np.concatenate([recent[-_YEARS:], self._run_and_check(1.0, _YEARS, history)])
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
        waiting = partial(self.member.on_progress, now)
        if direct.applies(dynamics):
            solver = direct.DirectSolver(dynamics, mean)
            found = solver.solve(solver.unknowns(mean), self.tolerance / 100)
            self.now = now
            self.settled = (
                found is not None and solver.levels(found).min() >= 0 and self._is_fixed()
            )
        for years in () if self.settled else (period / 8, period / 64, period):
            dynamics.put(mean)
            free = living_cells(dynamics)
            if not solve(dynamics, free, years, tolerance=self.tolerance, on_step=waiting).size:
                self.now = now
                self.settled = self._is_fixed()
                break
        if not self.settled:
            dynamics.put(last)
        self.now = now

    def complete(self, newton: bool) -> None:
        self.run()
        while self.bring_back():
            self.run()
        if newton and not self.settled and self.has_constant_rates:
            self.newton()


def come_to_rest(member: Member, is_tested: bool = True) -> bool | None:
    """Leave a member at the fixed point that it reaches, or else at the one within its cycle.

    Returns whether that is stable, or None if there is no fixed point. Unless it `is_tested`, any
    point that the run is closing in on counts as stable.
    """
    search = _Search(member, 1e-8, is_tested, member.clock.start + MOST_YEARS)
    search.complete(newton=True)
    return not search.growing_oscillation() if search.settled else None


def stability_of(value: complex) -> dict[str, float]:
    period = 2 * np.pi / abs(value.imag) if value.imag else np.inf
    return {"eigenvalue": value.real, "period": period}


def settle(member: Member, *, tolerance: float, newton: bool, stability: bool) -> dict[str, Any]:
    """Search for a member's steady state, and return its outputs there with what was found."""
    search = _Search(member, tolerance, True, member.clock.end)
    dynamics = search.dynamics
    if stability:
        dynamics.require_equations()
    lived = dynamics.occupied()
    search.complete(newton)
    hidden = search.growing_oscillation() if search.settled and not newton else None
    species = member.layout.rows[member.composition.shared["abundance"].name]
    extinct, years = (lived & ~dynamics.occupied())[species], search.now - search.start
    found: dict[str, Any] = {
        "residual": search.residual,
        "years": years,
        "cycle_period": search.period,
        "extinct": extinct,
    }
    if search.settled:
        status = EXTINCTION if extinct.any() else SUCCESS
        if status == EXTINCTION:
            found["reason"] = f"died out: {', '.join(member.labels['species'][extinct])}"
        if hidden:
            status, found["cycle_period"] = CYCLE, 2 * np.pi / hidden.imag
            found["reason"] = (
                f"rests at solver__dt = {search.dt:g}, but on an unstable state: an oscillation "
                f"with a period of {found['cycle_period']:.3g} years grows by {hidden.real:.2g} a "
                "year in the equations. A shorter step shows the cycle"
            )
        if stability:
            found |= stability_of(leading_eigenvalue(dynamics, None if newton else search.modes))
    elif np.isnan(search.period):
        status, found["reason"] = (
            NOT_CONVERGED,
            f"still changing by {search.residual:.2g} a year after {years:.0f} years",
        )
    else:
        status, found["reason"] = CYCLE, f"cycles with a period of {search.period:.3g} years"
    return {**member.finish(), **found, "status": np.int8(status)}
