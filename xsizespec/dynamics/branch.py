"""Follows a branch of fixed points along one input, and locates its folds and extinctions.

A step normally moves the input. Where the branch turns steep, a step moves the total of one row,
the leader, and finds the input. That takes it round a fold.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from xsizespec.dynamics.equations import Array, Dynamics
from xsizespec.dynamics.equilibrium import Equilibrium
from xsizespec.dynamics.settling import come_to_rest
from xsizespec.engine.api import SimulationError

# These are shares of the most that a row has held.
_STRIDE = 0.03  # the leader's longest step
_NO_JUMP = 0.005  # a surprise that is too small to be a jump to another branch
_GONE = 1e-7  # less counts as extinct
_STEEP = 64  # by how much the input's step may shrink before a row leads
_EXACT = 1e-7  # of the range: how closely an event is located


@dataclass
class Point:
    at: float  # the share of the way from the range's start to its end
    state: Array
    totals: Array
    outputs: dict[str, Any]
    leader: int | None = None
    event: str = ""


class Branch:
    """`inputs_at` gives the inputs for a share of the range. With `jumps` they act unevenly."""

    def __init__(
        self, start: Equilibrium, inputs_at: Callable[[float], dict[str, Any]], jumps: bool
    ) -> None:
        self._own, self._inputs_at, self.jumps = start, inputs_at, jumps
        dynamics = start.dynamics
        most, first = dynamics.totals(np.abs(start.state)), dynamics.highest + 1e-250
        # A species that is absent here may come back as large as any other.
        first[start.species] = np.maximum(first[start.species], most[start.species].max())
        self._living = np.zeros(len(most), bool)
        self._living[start.species] = True
        self._most = np.where(most > 0, most, first)
        self.points = [self._point(0.0)]
        if dynamics.own_rows.any():
            self._set(0.37)
            self._living |= (own := self._dynamics.own_populations())
            self._most = np.where(own, np.maximum(most, first), self._most)
            self.visit(self.points[0])

    @property
    def _dynamics(self) -> Dynamics:
        return Dynamics(self._own.member) if self.jumps else self._own.dynamics

    def _point(self, at: float, leader: int | None = None) -> Point:
        state = self._own.member.get_state()
        return Point(at, state, self._dynamics.totals(state), self._own.outputs(), leader)

    def _set(self, at: float) -> None:
        if not self._own.set_inputs(self._inputs_at(at)) and not self.jumps:
            raise SimulationError("the input changes the size classes that the species occupy")

    def visit(self, point: Point) -> Dynamics:
        self._set(point.at)
        self._own.member.set_state(point.state)
        return self._dynamics

    def is_alive(self, point: Point) -> Array:
        return (point.totals > _GONE * self._most)[self._living]

    def _without_traces(self, state: Array) -> Array:
        is_trace = self._living & (self._dynamics.totals(state) < _GONE * self._most)
        return state * ~is_trace[self._dynamics.row]

    def _solved(self, at: float, guess: Array, leader: int | None = None) -> Point | None:
        if leader is not None:
            found = self._own.by_newton(guess, free=(self._set, at, leader))
            return found and self._point(found[1], leader)
        self._set(at)
        if self.jumps:  # no state is near, so each is found as in a sweep
            return None if come_to_rest(self._own.member, False) is None else self._point(at)
        if (state := self._own.solve(guess, 1e-9)) is None:
            return None
        self._own.member.set_state(self._without_traces(state))
        return self._point(at)

    def between(self, one: Point, other: Point, share: float, leader: int | None) -> Point:
        if share in (0, 1):
            return other if share else one
        guess = one.state if self.jumps else one.state + share * (other.state - one.state)
        if (found := self._solved(one.at + share * (other.at - one.at), guess, leader)) is None:
            raise SimulationError("a steady state between two others could not be found")
        return found

    def root(self, one: Point, other: Point, measure: Callable[[Point], float]) -> Point:
        """Find the point between two at which a measure passes through zero."""
        exact = _EXACT / max(abs(other.at - one.at), 100 * _EXACT)
        share = brentq(
            lambda x: measure(self.between(one, other, x, other.leader)), 0, 1, xtol=exact
        )
        return self.between(one, other, min(max(share, exact), 1 - exact), other.leader)

    def _step(self, recent: list[Point], leader: int | None, target: float) -> Point | None:
        """Extend a polynomial through the last points, and solve. None if that may have jumped."""
        where = [point.at if leader is None else point.totals[leader] for point in recent]
        if len(where) > 2 and np.diff(where).prod() <= 0:
            recent, where = recent[1:], where[1:]
        weights = [np.prod([(target - b) / (a - b) for b in where if b != a]) for a in where]
        at, last = float(np.dot(weights, [point.at for point in recent])), recent[-1]
        guess = np.dot(weights, [point.state for point in recent])
        guess = np.where(self._dynamics.signed, guess, np.maximum(guess, 0))
        guess = np.where(guess != 0, guess, 1e-8 * last.state)
        if (found := self._solved(target if leader is None else at, guess, leader)) is None:
            return None
        most, expected = np.maximum(self._most, np.abs(found.totals)), self._dynamics.totals(guess)
        # Zero is a steady level too, and however small a row is, Newton's method may fall there.
        if (
            not self._own.is_direct
            and (found.totals < 1e-3 * expected)[expected > 10 * _GONE * most].any()
        ):
            return None

        def distance(at: float, totals: Array) -> float:
            return max(abs(found.at - at), np.abs((found.totals - totals) / most).max())

        missed = distance(at, expected)
        # Beside a fold, a parabola may bend back to the side that has just been left.
        ahead, before = (target - where[-1]) / (where[-1] - where[-2]), recent[-2]
        straight = last.totals + ahead * (last.totals - before.totals)
        missed = max(missed, 0.7 * distance(last.at + ahead * (last.at - before.at), straight))
        return found if missed < max(0.3 * distance(last.at, last.totals), _NO_JUMP) else None

    def _extinctions(self, last: Point, new: Point) -> list[Point]:
        """Locate where each species goes or comes back between two points."""
        found = []
        rows = np.flatnonzero(self._living)
        for row in rows[self.is_alive(last) != self.is_alive(new)]:
            level = 1.001 * _GONE * self._most[row]
            if (last.totals[row] > level) != (new.totals[row] > level):
                found.append(self._last_of(row, level, last, new))
                found[-1].event = "extinction"
        return sorted(found, key=lambda point: abs(point.at - last.at))

    def _last_of(self, row: int, level: float, one: Point, other: Point) -> Point:
        """Find the point between two at which a species has only so much."""
        if not (self._own.is_direct or self.jumps):  # so that it cannot fall to zero on the way
            alive = max(one, other, key=lambda point: point.totals[row])
            factor = np.where(self._dynamics.row == row, level / alive.totals[row], 1.0)
            found = self._solved((one.at + other.at) / 2, alive.state * factor, row)
            if found and abs(2 * found.at - one.at - other.at) < 1.5 * abs(one.at - other.at):
                return found
        above = [max(one.totals[row], other.totals[row]) - level]

        def excess(point: Point) -> float:
            above.append(point.totals[row] - level)
            return above[-1]

        found = self.root(one, other, excess)
        if not self.jumps and min(x for x in above if x >= 0) > 0.05 * above[0] + 10 * level:
            raise SimulationError("a species falls to zero at once")
        return found

    def _return(self, last: Point, new: Point) -> list[Point]:
        """Where an absent species can first grow between two points, start the branch that has it.

        That gives the event, and two points just beyond it.
        """
        if self._own.is_direct or self.is_alive(new).all():
            return []
        before, (after, shape) = (self._when_rare(last)[0], self._when_rare(new))
        if not (rows := np.flatnonzero((before > 0) & (before < 1) & (after > 1))).size:
            return []
        shares = (1 - before[rows]) / (after - before)[rows]
        row, share = int(rows[shares.argmin()]), shares.min()
        at, state = (
            last.at + share * (new.at - last.at),
            last.state + share * (new.state - last.state),
        )
        found, is_own = [], self._dynamics.row == row
        for times in (1.001, 100, 200):
            state = np.where(is_own, times * _GONE * self._most[row] * shape, state)
            if (point := self._solved(at, state, row)) is None:
                raise SimulationError("a species can return, but its steady state was not found")
            found.append(point)
            at, state = point.at, point.state
        found[0].event = "extinction"
        return found

    def _when_rare(self, point: Point) -> tuple[Array, Array]:
        self.visit(point)
        return self._own.when_rare(point.state, self._living)

    def _with_fold(self, before: Point, turn: Point, after: Point) -> list[Point]:
        """Put the fold beside the point at which the input has turned back."""
        leader = turn.leader if after.leader is None else after.leader
        sign = np.sign(turn.at - before.at)
        farthest = minimize_scalar(
            lambda share: -sign * self.between(before, after, share, leader).at,
            bounds=(0, 1),
            options={"xatol": 1e-4},
        )
        fold = self.between(before, after, farthest.x, leader)
        fold.event = "fold"
        return sorted([turn, fold], key=lambda p: abs(p.totals[leader] - before.totals[leader]))

    def _fresh_start(self, point: Point, step: float) -> list[Point]:
        """Two points that give the branch's direction, with no kink between them."""
        state = self._without_traces(point.state / 2) * 2
        found = [self._solved(point.at + share * step, state) for share in (1e-3, 2e-3)]
        if not (found[0] and found[1]):
            raise SimulationError("no steady state was found beside the last")
        return [found[0], found[1]]

    def _next_leader(self, recent: list[Point], stride: float) -> tuple[int, float]:
        """The row that moved most in the last step, and its next step."""
        moves = (recent[-1].totals - recent[-2].totals) / self._most
        row = int(np.abs(moves).argmax())
        return row, np.sign(moves[row]) * stride

    def _target(self, last: Point, leader: int | None, step: float, spacing: float) -> float:
        if leader is None:  # the next of the evenly spaced values, or a part of the way there
            sign = np.sign(step)
            even = sign * spacing * (np.floor(sign * last.at / spacing + 1e-9) + 1)
            return even if abs(even - last.at) < 1.01 * abs(step) else last.at + step
        least = _GONE * self._most[leader] / 2 if last.totals[leader] > 0 else -np.inf
        is_signed = self._dynamics.signed[self._dynamics.row == leader].any()
        return max(last.totals[leader] + step * self._most[leader], -np.inf if is_signed else least)

    def _follow_evenly(self, count: int) -> None:
        for at in np.linspace(0, 1, count)[1:]:
            if (found := self._solved(at, np.empty(0))) is None:
                raise SimulationError("the model comes to no fixed point at the next value")
            self._most = np.maximum(self._most, np.abs(found.totals))
            self.points += [*self._extinctions(self.points[-1], found), found]

    def follow(self, count: int) -> None:
        """Add points until the input leaves its range. A SimulationError says why it cannot."""
        if self.jumps:
            return self._follow_evenly(count)
        step = spacing = 1 / (count - 1)
        recent, leader = self._fresh_start(self.points[0], spacing), None
        while len(self.points) < 40 * count + 400:
            last = recent[-1]
            found = self._step(recent, leader, self._target(last, leader, step, spacing))
            ahead = found.at if found else 2 * last.at - recent[-2].at
            if not -1e-9 < ahead < 1 + 1e-9 and (found or leader is not None):
                found = self._step(recent, None, float(ahead > 1))
            try:
                again = self._return(last, found) if found else []
                events = self._extinctions(last, found) if found and not again else []
            except SimulationError:  # the step has passed a fold, and landed on another branch
                found = None
            if found is None:
                step /= 2
                if leader is None and abs(step) < spacing / _STEEP:
                    leader, step = self._next_leader(recent, _STRIDE / 4)
                elif abs(step) < _EXACT:
                    raise SimulationError("the branch cannot be followed further")
                continue
            if again:
                self.points.append(again[0])
                recent, (leader, step) = again[1:], (again[0].leader, _STRIDE / 16)
                continue
            moved = found.at - last.at
            self._most = np.maximum(self._most, np.abs(found.totals))
            was_led = found.leader is not None or last.leader is not None
            is_rounding = events and abs(moved) < 10 * _EXACT
            if was_led and moved * (last.at - recent[-2].at) < 0 and not is_rounding:
                self.points[-1:] = self._with_fold(recent[-2], last, found)
            has_lost = self.is_alive(found).sum() < self.is_alive(last).sum()
            if events and has_lost and (moved < 0 or leader is not None):
                # The branch without that species goes on towards the range's end.
                self.points.append(events[0])
                recent, leader, step = self._fresh_start(events[0], spacing), None, spacing
                continue
            self.points += [*events, found]
            recent = [*(events[-1:] or recent[-2:]), found]
            if found.leader is None and not 1e-9 < found.at < 1 - 1e-9:
                return
            if leader is None or abs(moved) > spacing / 4:
                longer = 2 * max(abs(moved), abs(step) * (leader is None))
                leader, step = None, np.sign(moved) * min(longer, spacing)
            else:
                leader, step = self._next_leader(recent, min(2 * abs(step), _STRIDE))
        raise SimulationError("the branch winds on without leaving the range")
