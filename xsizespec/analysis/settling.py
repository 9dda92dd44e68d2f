"""Runs one member until it reaches a fixed point, loses species, cycles, or runs out of time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsizespec.analysis.dynamics import NEGLIGIBLE, Dynamics
from xsizespec.analysis.linear import leading_eigenvalue, solve
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.store.layout import SUCCESS

CYCLE, EXTINCTION, NOT_CONVERGED = 4, 5, 6

_SAMPLE = 0.3  # years; no divisor of a year, so that seasons show
_SAMPLES = 16  # between looks at the residual
_WINDOW = 10  # looks over which an oscillation is measured: about 50 years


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
        self.dt = simulation.state[simulation.composition.solver, "dt"]
        self.now, self.drift, self.period = simulation.recipe.ticks[0], 0.0, np.nan

    def _whole_steps(self, years: float) -> float:
        return np.ceil(years / self.dt - 1e-9) * self.dt

    def _advance(self, spacing: float, samples: int) -> NDArray[Any]:
        """The states along the way."""
        live, rows = self.dynamics.live, np.arange(samples + 1)
        recipe = replace(
            self.simulation.recipe,
            ticks=self.now + spacing * rows,
            outputs=dict.fromkeys(live, "time"),
            rows={"time": rows},
        )
        records, self.now = self.simulation.advance(recipe, live, self.pulse), recipe.ticks[-1]
        self.drift = self.dynamics.drift(records, spacing)
        self.pulse(self.now)
        states = self.dynamics.states(records)[1:]
        self.dynamics.remember(states)
        return states

    @property
    def residual(self) -> float:
        return max(self.dynamics.residual(), self.drift)

    @property
    def settled(self) -> bool:
        return self.residual < self.tolerance and self.dynamics.is_autonomous(self.tolerance)

    def run(self) -> None:
        dynamics, spacing, history = self.dynamics, self._whole_steps(_SAMPLE), []
        while self.now < self.simulation.recipe.ticks[-1] and np.isnan(self.period):
            totals = dynamics.totals(self._advance(spacing, _SAMPLES))
            history.append(totals)
            gone = (totals < NEGLIGIBLE * dynamics.highest).all(axis=0) & (totals[-1] < totals[0])
            gone &= ~dynamics.own_rows
            if gone.any():
                dynamics.put(dynamics.state() * ~gone[dynamics.row])
            if self.settled:
                return
            if (series := _cycling_row(dynamics, history)) is not None:
                self.period = _strongest_period(series, spacing)
        if self.period > 0:
            # Look closer: a cycle quicker than the samples shows as a slower one.
            fine = self._whole_steps(_SAMPLE / 16)
            signals = dynamics.signals(dynamics.totals(self._advance(fine, 256)))
            quick = _strongest_period(_widest(signals), fine)
            self.period = quick if quick < 2 * spacing else self.period

    def newton(self) -> None:
        """Look for the fixed point from the mean state of a cycle."""
        dynamics, last, now = self.dynamics, self.dynamics.state(), self.now
        period = np.nan_to_num(self.period, nan=5.0)
        mean = self._advance(self._whole_steps(period / 32), 32).mean(axis=0)
        for years in (period / 8, period / 64, period):
            dynamics.put(mean)
            if solve(dynamics, self.tolerance, years, lambda: self.pulse(now)):
                break
        else:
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
    if newton and not search.settled and dynamics.is_autonomous(tolerance):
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
