"""Searches for the fishing mortalities that meet an objective, and checks them against it."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from xsizespec.advice.fishery import Fishery, Steady
from xsizespec.dynamics.accelerators.anderson import Tactic, fixed_point
from xsizespec.dynamics.equations import Array
from xsizespec.engine.api import SimulationError

LEAST_F = 1e-4  # a year: less counts as no fishing
SLACK = 1e-3  # the share by which an answer may miss its definition
_STARTS = 0.1, 1.0  # a year, besides the present F
_FACTORS = np.array([0.1, 0.3, 0.6, 0.9, 1, 1.1, 1.6, 3])  # on F, in the check
_ROUGHLY = {"ftol": 1e-6, "maxiter": 15}  # as a search would go on for ever beside a collapse
_MOST_TURNS = 40
_TACTICS = (
    Tactic(5, 0.8, 0.7, 2.0, 30, 1),
    Tactic(0, 0.4, 0.5, np.inf, 30),
    Tactic(8, 0.5, 0.4, 3.0, 40),
)


def _closing_in(better: Callable[[Array], Array], logs: Array) -> Array:
    """Halve a species' reach whenever it turns back, which also finds a peak that is a corner."""
    reach, last = np.full(len(logs), 0.5), np.zeros(len(logs))
    for _ in range(_MOST_TURNS):
        step = better(logs) - logs
        reach = np.where(step * last < 0, np.abs(last) / 2, np.minimum(1.2 * reach, 0.5))
        last = np.clip(step, -reach, reach)
        if np.abs(last).max() < 1e-4:
            return logs - 4e-4 * (step < -0.1)  # back from beyond a collapse
        logs = logs + last
    return logs


class Answer(NamedTuple):
    f: Array
    states: list[Steady]  # one for each species, which differ only for "single"

    def own(self, name: str) -> Array:
        return np.array([getattr(state, name)[s] for s, state in enumerate(self.states)])


class Check(NamedTuple):
    """What each species' F would give if it alone were changed, by species and trial."""

    f: Array
    catch: Array
    gain: Array  # in the objective, as a share of it. It is -inf where a floor is broken.


class Search:
    def __init__(
        self, fishery: Fishery, objective: str, prices: Array, floors: Array, most_f: float
    ) -> None:
        self.fishery, self.objective, self.prices = fishery, objective, prices
        self.floors, self.most_f = floors, most_f
        self._fished: list[int] = np.flatnonzero(fishery.is_fished).tolist()
        self.now = fishery.reached(fishery.f_now)

    def _answer(self, f: Array, near: Answer) -> Answer:
        if self.objective == "single":
            return Answer(f, [self.fishery.with_f(s, f[s], x) for s, x in enumerate(near.states)])
        return Answer(f, [self.fishery.at(f, near.states[0])] * len(f))

    def _spread(self, values: Array) -> Array:
        f = np.zeros(len(self.floors))
        f[self._fished] = values
        return f

    def _step_in_log(self, species: int, at: Steady) -> float:
        """Towards a species' greatest catch, or its floor if that comes first."""
        f, catch, ssb = at.f[species], at.catch[species], at.ssb[species]
        if not catch > 0:
            return -0.7
        rise, fall = (slope[species] * f for slope in self.fishery.slopes(species, at))
        # At the top, the catchable stock falls by as many percent as F rises.
        step = -np.log(max(1 - rise / catch, 0.3))
        if self.floors[species] > 0 and fall < 0:
            step = min(step, np.log(self.floors[species] / ssb) * ssb / fall)
        return max(step, -1.0)

    def _each_for_itself(self, f: Array) -> Answer:
        last, limits = Answer(f, [self.now] * len(f)), np.log([LEAST_F, self.most_f])

        def better(logs: Array) -> Array:
            nonlocal last
            logs = np.clip(logs, *limits)
            last = self._answer(self._spread(np.exp(logs)), last)
            steps = [self._step_in_log(s, last.states[s]) for s in self._fished]
            return np.clip(logs + steps, *limits)

        logs, is_fixed = np.log(f[self._fished]), False
        if not self.fishery.is_wary:
            logs, is_fixed = fixed_point(better, logs, _TACTICS, 1e-4)
        logs = logs if is_fixed else _closing_in(better, logs)
        found = np.exp(np.clip(logs, *limits))
        found = np.where(found > 0.999 * self.most_f, self.most_f, found * (found > 1.01 * LEAST_F))
        return self._answer(self._spread(found), last)

    def _for_the_total(self, f: Array) -> Answer:
        last = self._answer(f, Answer(f, [self.now] * len(f)))
        unit, held = max(self.total(last), 1e-300), self.floors > 0

        @lru_cache(maxsize=2)
        def at(values: tuple[float, ...]) -> Steady:
            nonlocal last
            last = self._answer(self._spread(np.clip(values, 0, self.most_f)), last)
            return last.states[0]

        @lru_cache(maxsize=2)
        def slopes(values: tuple[float, ...]) -> Array:
            return np.array([self.fishery.slopes(s, at(values)) for s in self._fished])

        floors = {
            "type": "ineq",
            "fun": lambda x: at((*x,)).ssb[held] / self.floors[held] - 1,
            "jac": lambda x: (slopes((*x,))[:, 1, held] / self.floors[held]).T,
        }
        best = minimize(
            lambda x: -at((*x,)).catch @ self.prices / unit,
            f[self._fished],
            jac=lambda x: -slopes((*x,))[:, 0] @ self.prices / unit,
            bounds=[(0, self.most_f)] * len(self._fished),
            constraints=[floors] * bool(held.any()),
            method="SLSQP",
            options=_ROUGHLY if self.fishery.is_wary else {"ftol": 1e-9, "maxiter": 200},
        ).x
        found = np.where(best > 0.999 * self.most_f, self.most_f, best * (best > LEAST_F))
        return self._answer(self._spread(found), last)

    def _from(self, f: Array) -> Answer:
        f = np.clip(f, 10 * LEAST_F, self.most_f) * self.fishery.is_fished
        return self._for_the_total(f) if self.objective == "total" else self._each_for_itself(f)

    def total(self, answer: Answer) -> float:
        return float(answer.own("catch") @ self.prices)

    def is_below_floor(self, answer: Answer) -> Array:
        return answer.own("ssb") < (1 - SLACK) * self.floors

    def _worth(self, species: int, at: Steady, least: Array) -> float:
        if self.objective == "total":
            return float(at.catch @ self.prices) if (at.ssb >= least).all() else -np.inf
        return at.catch[species] if at.ssb[species] >= least[species] else -np.inf

    def check(self, answer: Answer) -> Check:
        """Try other values of each F alone, outwards from the answer."""
        trials = np.minimum(np.outer(np.where(answer.f > 0, answer.f, 0.05), _FACTORS), self.most_f)
        trials[:, middle := _FACTORS.tolist().index(1)] = answer.f
        trials *= self.fishery.is_fished[:, None]
        catch, gain = np.zeros((2, *trials.shape))
        for s in self._fished:
            own = answer.states[s]
            least, catch[s, middle] = np.minimum(self.floors, own.ssb), own.catch[s]
            worth = self._worth(s, own, least)
            for side in (range(middle - 1, -1, -1), range(middle + 1, len(_FACTORS))):
                at = own
                for k in side:
                    at = self.fishery.with_f(s, trials[s, k], at, 1e-7)
                    catch[s, k] = at.catch[s]
                    gain[s, k] = (self._worth(s, at, least) - worth) / max(worth, 1e-200)
        return Check(trials, catch, gain)

    def best(self) -> tuple[Answer, Check, list[Answer]]:
        """The best answer, its check, and what each start led to."""
        with suppress(SimulationError):
            answer, _, _ = found = self._best()
            states = {id(state): state for state in answer.states}
            if all(map(self.fishery.is_reached, states.values())):
                return found
        self.fishery.is_wary = True  # the model has more than one steady state
        return self._best()

    def _rank(self, answer: Answer) -> tuple[int, float]:
        return -self.is_below_floor(answer).sum(), self.total(answer)

    def _best(self) -> tuple[Answer, Check, list[Answer]]:
        starts = [self.now.f] * bool(self.now.f.any()) + [
            np.full(len(self.floors), f) for f in _STARTS
        ]
        found = [self._from(f) for f in starts]
        if self.objective == "single":  # each species has a search of its own
            worth = np.array([np.where(self.is_below_floor(x), -1, x.own("catch")) for x in found])
            picks = list(enumerate(worth.argmax(axis=0)))
            f = np.array([found[k].f[s] for s, k in picks])
            answer = Answer(f, [found[k].states[s] for s, k in picks])
        else:
            # A search for the total may end beyond a collapse, and so be worse than its start.
            is_start = self.objective == "total" and self.now.f.max() <= self.most_f
            start = [Answer(self.now.f, [self.now] * len(self.floors))] * bool(is_start)
            answer = max([*found, *start], key=self._rank)
        check = self.check(answer)
        for _ in range(3):
            if not (gains := check.gain.max(axis=1)).max() > SLACK:
                break
            better = check.f[np.arange(len(gains)), check.gain.argmax(axis=1)]
            moves = gains > SLACK if self.objective == "single" else gains == gains.max()
            tried = self._answer(np.where(moves, better, answer.f), answer)
            found.append(answer := self._from(tried.f))
            answer = max(answer, tried, key=self._rank) if self.objective == "total" else answer
            check = self.check(answer)
        return answer, check, found
