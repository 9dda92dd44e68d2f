"""A member's fixed point, followed as its inputs change a little at a time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsizespec.dynamics import direct
from xsizespec.dynamics.accelerators.anderson import History, Tactic, iterate
from xsizespec.dynamics.equations import Array, Dynamics
from xsizespec.dynamics.newton import Chord, living_cells
from xsizespec.dynamics.settling import MOST_YEARS, come_to_rest
from xsizespec.dynamics.steady import steady_plan
from xsizespec.engine.api import (
    SUCCESS,
    Keep,
    Member,
    Output,
    Plan,
    Record,
    SimulationError,
    as_model,
    plan_of,
    result_of_states,
    with_needs,
)
from xsizespec.indicators.combined import INDICATORS

TOLERANCE = 1e-10  # of a row, in any of its cells
_BY_CHORD = Tactic(10, 1.0, 0.5, 10.0, 25)


def plan_of_one(setup: xr.Dataset, model: Any, what: str, needed: Any = None) -> Plan:
    """Check a setup for a method of one steady member. It saves what is `needed`, as for `keep`."""
    if Record(setup).has_variants:
        raise ValueError(f"{what} takes one model at a time, and the setup sweeps several")
    plan = plan_of(setup, as_model(model))
    plan.require_one_member()
    plan = with_needs(plan, Keep(needed, INDICATORS), has_time=False) if needed else plan
    return steady_plan(plan, MOST_YEARS)


class Equilibrium:
    """Starts at the fixed point that a member reaches, or at the one within its cycle.

    `known` is that point, or one for all but the same inputs, and spares the search.
    """

    def __init__(self, member: Member, is_tested: bool = True, known: Array | None = None) -> None:
        self.member, self.dynamics = member, Dynamics(member)
        self.dynamics.require_equations()
        start = member.get_state()
        found: bool | None = True
        if known is not None and known.shape == start.shape:
            member.set_state(known)
        elif (found := come_to_rest(member, is_tested)) is None:
            raise SimulationError(
                "the model comes to no fixed point from the setup's state. xss.steady_state tells "
                "what it does instead."
            )
        self.is_stable, self.state = found, member.get_state()
        is_there = self.dynamics.occupied()[self.dynamics.row]
        self._like = np.where(is_there, self.state, start)  # so that the extinct may return
        is_direct = direct.applies(self.dynamics)
        self._solver = direct.DirectSolver(self.dynamics, self._like) if is_direct else None
        self._chord: Chord | None = None

    def set_inputs(self, changes: Mapping[str, Any]) -> bool:
        """Change inputs. False if that changes the size classes that the species occupy."""
        self.member.set_inputs(changes)
        return np.array_equal(self.member.layout.row, self.dynamics.row) and np.array_equal(
            self.member.layout.inside, self.dynamics.inside
        )

    def solve(self, guess: Array, tolerance: float = TOLERANCE) -> Array | None:
        """Move to the fixed point near a guess, and return it. None if there seems to be none."""
        if solver := self._solver:
            is_gone = (self.dynamics.totals(guess) <= 0)[self.dynamics.row]
            x = solver.unknowns(np.where(is_gone, 1e-9 * self._like, guess))
            if solver.solve(x, tolerance, is_near=True) is not None:
                return self.member.get_state()
        found = self.by_newton(guess, tolerance)
        return None if found is None else found[0]

    def polish(self) -> Array:
        """Move to the first fixed point, so closely that small differences can be taken."""
        if (state := self.solve(self.state, 1e-11)) is None:
            raise SimulationError("the steady state could not be found closely enough")
        return state

    def by_newton(
        self,
        guess: Array,
        tolerance: float = TOLERANCE,
        free: tuple[Callable[[float], Any], float, int] | None = None,
    ) -> tuple[Array, float] | None:
        """Solve by Newton's method, and return the state and the value of any free input.

        `free` has the function that sets that input, its first value, and the row whose total is
        held in its place. The input must be of the order of 1.
        """
        dynamics, (set_value, value, held) = self.dynamics, free or (None, 0.0, 0)
        unit = (dynamics.totals(np.abs(guess)) + 1e-250)[dynamics.row] / dynamics.weight
        unit = np.where(dynamics.signed, np.maximum(unit, self._scale_at(guess)), unit)
        least, in_row = np.where(dynamics.signed, -np.inf, 0.0), dynamics.row == held

        def change_at(state: Array, value: float) -> Array:
            if set_value:
                set_value(value)
            dynamics.put(state)
            return dynamics.change()

        def step(x: Array) -> Array:
            assert self._chord
            state = np.maximum(x[:-1] * unit, least)
            state = state + self._chord.move(change_at(state, x[-1]))
            shift = 0.0
            if free:
                shift = ((guess - state) / unit)[in_row].sum() / (slope / unit)[in_row].sum()
            return np.append(np.maximum(state + shift * slope, least) / unit, x[-1] + shift)

        x = np.append(guess / unit, value)
        for attempt in range(4):
            try:
                change = change_at(state := np.maximum(x[:-1] * unit, least), x[-1])
                serves = self._chord and np.array_equal(self._chord.free, living_cells(dynamics))
                if attempt or free or not serves:
                    self._chord = Chord(dynamics)
                assert self._chord
                slope = 0 * state
                if free:
                    slope = self._chord.move((change_at(state, x[-1] + 1e-7) - change) / 1e-7)
                with np.errstate(all="ignore"):
                    x, is_fixed = iterate(step, x, _BY_CHORD, tolerance, History(10, len(x)))
            except ValueError:  # the free input has left what it can be
                return None
            if is_fixed and dynamics.residual() < 1e4 * tolerance:
                return dynamics.state(), float(x[-1])
        return None

    def _scale_at(self, state: Array) -> Array:
        self.dynamics.put(state)
        return self.dynamics.scale()

    def outputs(self) -> dict[str, Any]:
        """The setup's outputs at the present state."""
        found = self.member.finish()
        return found | {"status": SUCCESS, "reason": "; ".join(self.member.notes())}


def along(
    plan: Plan,
    member: Member,
    found: Sequence[Mapping[str, Any]],
    inputs: Mapping[str, xr.Variable],
    coords: Iterable[str] = (),
    further: Mapping[str, Output] = {},
) -> xr.Dataset:
    """Make a result of states that were found for `inputs`, which lie along one further dim."""
    setup = plan.setup_with(inputs).set_coords(list(coords))
    return result_of_states(Plan(setup, plan.model), member, found, further)
