"""A member's fixed point, followed as its inputs change a little at a time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsizespec.dynamics import direct
from xsizespec.dynamics.accelerators.anderson import History, Tactic, iterate
from xsizespec.dynamics.accelerators.sweep import swept
from xsizespec.dynamics.equations import NEGLIGIBLE, Array, Dynamics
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
_TRACE = 1e-14  # of a species' start: too few to matter to any rate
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

    `known` spares the search. It is the `origin` of a member with all but the same inputs.
    """

    def __init__(self, member: Member, is_tested: bool = True, known: Array | None = None) -> None:
        self.member, self.dynamics = member, Dynamics(member)
        self.dynamics.require_equations()
        self._start = start = member.get_state()
        found: bool | None = True
        if known is not None and known[0].shape == start.shape:
            member.set_state(known[1])
            start = known[0]
        elif (found := come_to_rest(member, is_tested)) is None:
            raise SimulationError(
                "the model comes to no fixed point from the setup's state. xss.steady_state tells "
                "what it does instead."
            )
        self.is_stable, self.state = found, member.get_state()
        self.origin = np.array([start, self.state])  # a start, and the point that it leads to
        totals, first = self.dynamics.totals(np.abs([self.state, start]))
        is_there = (totals > NEGLIGIBLE * first * self.dynamics.own_rows)[self.dynamics.row]
        self.dynamics.put(self.state * is_there)  # what has faded away is gone
        self.state = member.get_state()
        self._like = np.where(is_there, self.state, start)  # so that the extinct may return
        is_direct = direct.applies(self.dynamics)
        self._solver = direct.DirectSolver(self.dynamics, self._like) if is_direct else None
        self._chord: Chord | None = None
        self.species = member.layout.rows[member.composition.shared["abundance"].name]
        self._frozen = ~self.dynamics.inside
        if is_direct:  # as is constant plankton
            rates = np.abs(member.derivative()) + member.transport()[1]
            self._frozen = self._frozen | (self.dynamics.totals(rates) == 0)[self.dynamics.row]

    @property
    def is_direct(self) -> bool:
        """Whether `solve` by itself finds that a species dies out, or returns."""
        return self._solver is not None

    def anchored(self, state: Array) -> Array:
        """Give a state what a run would keep from the start that the present inputs make.

        That is any cell without rates, and any conserved total.
        """
        first, point = self.origin
        state = np.where(self._frozen, self._start, state)
        if self._solver or (self._chord is None and np.array_equal(self._start, first)):
            return state
        if self._chord is None:
            self.dynamics.put(point)
            self._chord = Chord(self.dynamics)
        state[self._chord.frozen] += (self._start - first + point - state)[self._chord.frozen]
        return self._chord.with_totals_of(point + self._start - first, state)

    def when_rare(self, state: Array, rows: Array) -> tuple[Array, Array]:
        """For those rows that are empty: the growth of a generation, and a spectrum of total 1."""
        dynamics = self.dynamics
        is_absent, is_own = rows & (dynamics.totals(state) == 0), self.member.layout.is_own
        cells, growth = is_absent[dynamics.row] & dynamics.inside, 0.0 * is_absent
        few = _TRACE * self._like * cells
        for _ in range(4 * bool(few.any())):
            dynamics.put(state + few)
            change = dynamics.change()
            move = swept(self.member.transport(), change * cells)
            own = few + np.clip(0.01 * change, -few / 2, few)  # as if it lived for four days
            later = np.where(is_own, own, np.maximum(few + move, 0.0)) * cells
            growth = dynamics.totals(later) / (dynamics.totals(few) + 1e-300)
            few = np.where(growth[dynamics.row] > 0, later / (growth + 1e-300)[dynamics.row], few)
        dynamics.put(state)
        return growth, few / (dynamics.totals(few) + 1e-300)[dynamics.row]

    def set_inputs(self, changes: Mapping[str, Any]) -> bool:
        """Change inputs. False if that changes the size classes that the species occupy."""
        self.member.set_inputs(changes)
        self._start = self.member.get_state()
        return np.array_equal(self.member.layout.row, self.dynamics.row) and np.array_equal(
            self.member.layout.inside, self.dynamics.inside
        )

    def solve(self, guess: Array, tolerance: float = TOLERANCE) -> Array | None:
        """Move to the fixed point near a guess, and return it. None if there seems to be none."""
        guess = self.anchored(guess)
        if (
            self._solver
            and (self.dynamics.totals(guess) * (self.dynamics.totals(self._like) == 0)).any()
        ):
            self._like = np.where(self._frozen, guess, self._like)
            self._solver = direct.DirectSolver(self.dynamics, self._like)
        if solver := self._solver:
            is_gone = (self.dynamics.totals(guess) <= 0)[self.dynamics.row]
            x = solver.unknowns(np.where(is_gone & ~self._frozen, 1e-9 * self._like, guess))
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
        unit = np.where(self.member.layout.is_own, np.maximum(unit, self._scale_at(guess)), unit)
        least, in_row = np.where(dynamics.signed, -np.inf, 0.0), dynamics.row == held

        def moved(state: Array, value: float) -> Array:
            """Put the member at a state and a value, and return the state."""
            if set_value:
                set_value(value)
                state = self.anchored(state)
            dynamics.put(state)
            return state

        def step(x: Array) -> Array:
            assert self._chord
            state = moved(np.maximum(x[:-1] * unit, least), x[-1])
            state = state + self._chord.move(dynamics.change())
            shift = 0.0
            if free:
                shift = ((guess - state) / unit)[in_row].sum() / (slope / unit)[in_row].sum()
            return np.append(np.maximum(state + shift * slope, least) / unit, x[-1] + shift)

        x = np.append(guess / unit, value)
        for attempt in range(4):
            try:
                state, change = moved(np.maximum(x[:-1] * unit, least), x[-1]), dynamics.change()
                serves = self._chord and np.array_equal(self._chord.free, living_cells(dynamics))
                if attempt or free or not serves:
                    self._chord = Chord(dynamics)
                assert self._chord
                slope = 0 * state
                with np.errstate(all="ignore"):
                    if free:
                        slope = moved(state, x[-1] + 1e-7) - state
                        slope = (slope + self._chord.move(dynamics.change() - change)) / 1e-7
                    x, is_fixed = iterate(step, x, _BY_CHORD, tolerance, History(10, len(x)))
                    if is_fixed:  # or else a guess that is good enough would never be improved
                        x = step(x)
                        moved(x[:-1] * unit, x[-1])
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
