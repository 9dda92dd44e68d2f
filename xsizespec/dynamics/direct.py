"""Solves for a fixed point with the model's own rates, without running it there.

A pass freezes the rates, and finds the spectra that would then be steady. Anderson acceleration
finds where a pass changes nothing. That may be an unstable point.
"""

import numpy as np

from xsizespec.dynamics.accelerators.anderson import History, Tactic, fixed_point, iterate
from xsizespec.dynamics.accelerators.sweep import swept
from xsizespec.dynamics.equations import Array, Dynamics
from xsizespec.engine.api import compiled

_SMALL = 0.05  # of a row's first total: below this, its level is linear and not logarithmic
_TRACE = 1e-13  # of that: what is left of an extinct species, so that it could grow again
_FROM_AFAR = (Tactic(20, 0.45, 1.0, 10.0, 120, 6), Tactic(30, 0.2, 0.5, 30.0, 250, 10))
_FIRST_YEARS = 9  # of the run, before the first solve
_WAY = np.arange(1, 10) / 10
_NEAR = 0.2  # in the log of each row's total: no other steady state is taken to lie in between
_FROM_NEARBY = Tactic(40, 1.0, 0.5, 100.0, 60)


def applies(dynamics: Dynamics) -> bool:
    """Whether the spectra are all that there is, and no total of theirs is conserved."""
    return not (dynamics.events or dynamics.closed or dynamics.own_rows.any())


@compiled
def _state_of(x: Array, trace: float, rows: tuple[Array, ...], state: Array) -> None:
    starts, small, weight = rows
    for row in range(len(small)):
        cells = slice(starts[row], starts[row + 1])
        shares, values, weights, squares = x[cells], state[cells], weight[cells], 1e-300
        for i in range(len(shares)):
            squares += shares[i] ** 2
        total = small[row] * max(np.expm1(x[len(state) + row]), trace) / squares
        for i in range(len(shares)):
            values[i] = shares[i] ** 2 * total / weights[i]


@compiled
def _after_move(
    x: Array, state: Array, move: Array, inside: Array, rows: tuple[Array, ...], found: Array
) -> None:
    """The unknowns of a state that has moved, in which each level grows as its row has."""
    starts, small, weight = rows
    for i in range(len(state)):
        # What rounding leaves in a class that no fish reach would count as a mode of its own.
        moved = state[i] + move[i]
        found[i] = 0.0 if moved < 1e-14 * state[i] else moved * inside[i] * weight[i]
    for row in range(len(small)):
        cells = slice(starts[row], starts[row + 1])
        shares, values, weights, before, total = found[cells], state[cells], weight[cells], 0.0, 0.0
        for i in range(len(shares)):
            before += values[i] * weights[i]
            total += shares[i]
        for i in range(len(shares)):
            shares[i] = np.sqrt(shares[i] / (total + 1e-300))
        growth = min(max(np.log((total + 1e-300) / (before + 1e-300)), -30.0), 30.0)
        found[len(state) + row] = (max(x[len(state) + row], 0.0) + growth) * (small[row] > 0)


class DirectSolver:
    """Finds fixed points of the rows that are occupied in a state that they are `like`.

    A cell's unknown is the root of its share in its row, which keeps it positive. A row's unknown
    is its level. Where that is negative, the species is extinct, and the level is the log of the
    factor by which each generation would shrink.
    """

    def __init__(self, dynamics: Dynamics, like: Array) -> None:
        self.dynamics, totals = dynamics, dynamics.totals(like)
        self._cells, self._small = len(dynamics.row), _SMALL * totals
        starts = np.searchsorted(dynamics.row, np.arange(len(totals) + 1))
        self._rows = starts, self._small, dynamics.weight
        self.history = History(_FROM_NEARBY.memory, self._cells + len(totals))

    def unknowns(self, state: Array) -> Array:
        dynamics, totals = self.dynamics, self.dynamics.totals(state) + 1e-300
        shares = np.sqrt(state * dynamics.weight / totals[dynamics.row])
        return np.concatenate([shares, np.log1p(totals / (self._small + (self._small == 0)))])

    def levels(self, x: Array) -> Array:
        return x[self._cells :]

    def state(self, x: Array, trace: float = 0.0) -> Array:
        _state_of(x, trace, self._rows, state := np.empty(self._cells))
        return state

    def one_pass(self, x: Array) -> Array:
        dynamics, self._last = self.dynamics, np.empty(len(x))
        dynamics.put(state := self.state(x, _TRACE))
        change = dynamics.change()
        move = swept(dynamics.member.transport(), change)  # which would cancel the change
        _after_move(x, state, move, dynamics.inside, self._rows, self._last)
        return self._last

    def solve(self, x: Array, tolerance: float, is_near: bool = False) -> Array | None:
        """Leave the member at a fixed point and return its unknowns, or None if that fails."""
        with np.errstate(all="ignore"):
            is_fixed = False
            if is_near:
                _, is_fixed = iterate(self.one_pass, x, _FROM_NEARBY, tolerance, self.history)
            if not is_fixed:
                self.history.count = 0
                _, is_fixed = fixed_point(self.one_pass, x, _FROM_AFAR, tolerance)
        if not is_fixed:
            return None
        self.dynamics.put(self.state(self._last))  # whose quickest cells are nearest to rest
        return self._last


class Destination:
    """Tells whether a run is bound for the fixed point that a direct solve finds.

    A model may have several, so the run must be closing in on that one. Each row must be near it,
    or have no other steady level on its way there.
    """

    def __init__(self, dynamics: Dynamics, tolerance: float) -> None:
        self._dynamics, self._tolerance = dynamics, tolerance
        self._due = float(_FIRST_YEARS)
        self._found: Array | None = None

    def _solve(self, state: Array) -> None:
        self._solver = DirectSolver(self._dynamics, state)
        self._found = self._solver.solve(self._solver.unknowns(state), self._tolerance / 100)
        if self._dynamics.residual() >= self._tolerance:
            self._found = None
        self._dynamics.put(state)

    def _is_open(self, mean: Array, is_far: Array, rises: Array) -> bool:
        """Whether the far rows would move towards the point from everywhere on the way to it."""
        solver, found, dynamics = self._solver, self._found, self._dynamics
        assert found is not None
        state, totals = dynamics.state(), dynamics.totals(mean) + 1e-300
        # One that dies out is followed down to a ten-thousandth, with the shape that it ends with.
        end = solver.state(np.append(found[: len(state)], solver.levels(solver.unknowns(mean))))
        ratio = np.where(
            solver.levels(found) < 0, 1e-4, dynamics.totals(solver.state(found)) / totals
        )
        try:
            for share in _WAY:
                between = ((1 - share) * mean + share * end) * (ratio**share)[dynamics.row]
                x = solver.unknowns(between)
                with np.errstate(all="ignore"):
                    if ((solver.levels(solver.one_pass(x) - x) > 0) != rises)[is_far].any():
                        return False
        finally:
            dynamics.put(state)
        return True

    def reached(self, years: float, states: Array, before: Array) -> Array | None:
        """Return the fixed point if the run is bound for it.

        `states` are those of the last stretch, and `before` has the totals of the one before.
        """
        if years >= self._due:
            self._due = 4 * years  # again at long intervals, as the run may have gone elsewhere
            self._solve(self._dynamics.state())
        if self._found is None:
            return None
        point = self._solver.state(self._found)
        wanted, totals = (
            self._dynamics.totals(point),
            np.array([before, self._dynamics.totals(states)]),
        )
        logs = np.log(totals + 1e-300) - np.log(wanted + 1e-300)
        was, now = np.abs(logs).max(axis=1)
        is_far, rises = now > _NEAR, logs[-1, -1] < 0
        is_closing = now < np.maximum(was, min(now.max(), _NEAR) / 2)
        swings = is_far & ((logs[-1] < 0) != rises).any(axis=0)
        if not is_closing.all() or swings.any():
            return None
        return point if not is_far.any() or self._is_open(states.mean(0), is_far, rises) else None
