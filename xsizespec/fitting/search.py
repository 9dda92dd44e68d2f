"""Least squares within bounds, with a cap on the runs, and with runs that fail."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import least_squares, lsq_linear
from tqdm import tqdm

from xsizespec.fitting.parameters import Floats
from xsizespec.fitting.posterior import Posterior
from xsizespec.fitting.trials import MISFIT

_STEP = 1e-7  # of a parameter's scale, in a forward difference


class _OutOfRuns(Exception):
    pass


class Search:
    """One search. After `run`, `x` is the best point, and `misfit` and `slopes` are those at it."""

    x: Floats
    misfit: Floats
    slopes: Floats  # of the misfits, by parameter

    def __init__(self, posterior: Posterior, most: int, scheduler: Any, bar: tqdm) -> None:
        self.posterior, self.most, self._scheduler, self._bar = posterior, most, scheduler, bar
        self._trials, self._own = posterior.trials, posterior.parameters
        self.runs, self.failures, self.capped = 0, list[str](), False
        self.stuck = np.zeros(len(self._own.names), dtype=bool)  # no slope could be found
        # Each new steady start costs a search, and the last steps move nothing that the data show.
        self._least_gain = 1e-6 if self._trials.is_steady else 1e-9  # a share of the cost
        self._last: tuple[Any, Any] = None, None
        self._near: Floats | None = None  # the steady start of the last point

    def _counted(self, count: int) -> None:
        self.runs += count
        self._bar.update(count)

    def _misfit(self, x: Floats) -> Floats:
        if not np.array_equal(x, self._last[0]):
            if self.runs + 1 + len(x) > self.most:  # a better point would need its slopes too
                raise _OutOfRuns
            starts: list[Floats] = []
            found = self._trials.one(x, starts.append)
            self._counted(1)
            self._near = starts[0] if starts else None
            if MISFIT not in found:
                self.failures.append(found["reason"])
            self._last = x, found.get(MISFIT, np.full(len(self.posterior.weights), np.nan))
        return self._last[1]

    def _move_to(self, x: Floats) -> None:
        """Find the slopes at a point, with one member of a sweep for each parameter."""
        if hasattr(self, "x") and np.array_equal(x, self.x):
            return
        own, misfit = self._own, self._misfit(x)
        steps = np.minimum(_STEP * own.scale(x), (own.high - own.low) / 2)
        steps = np.where(x + steps > own.high, -steps, steps)
        slopes, todo = np.zeros((len(misfit), len(x))), np.ones(len(x), dtype=bool)
        for step in (steps, -steps):  # if a member fails, try the other side
            can = np.flatnonzero(todo & (x + step >= own.low) & (x + step <= own.high))
            if (can := can[: self.most - self.runs]).size:
                points = x + np.diag(step)[can]
                found = self._trials.many(points, self._scheduler, self._counted, self._near)
                ran = ~np.isnan(found[MISFIT]).any(axis=1)
                self.failures += list(found["reason"][~ran])
                moved = (points - x).sum(axis=1)
                slopes[:, can[ran]] = (found[MISFIT] - misfit)[ran].T / moved[ran]
                todo[can[ran]] = False
        if todo.any() and not hasattr(self, "x"):
            raise ValueError(
                f"{own.named(todo)[0]} cannot be estimated, as the run fails when it is changed "
                f"at all: {self.failures[-1]}"
            )
        self.x, self.misfit, self.slopes, self.stuck = x, misfit, slopes, todo
        self._bar.set_postfix_str(f"rms {np.sqrt(np.mean(misfit**2)):.4g}", refresh=False)

    def error(self, fitted: float = 0) -> float:
        """The common error of the series that have none, less `fitted` degrees of freedom."""
        posterior = self.posterior
        if not posterior.open.any():
            return 1.0
        squares = ((self.misfit * posterior.weights)[posterior.open] ** 2).sum()
        least = 1e-15 * (posterior.sizes * posterior.weights)[posterior.open].max()
        return max(float(np.sqrt(squares / (posterior.count - fitted))), least)

    def weights(self, error: float) -> Floats:
        return self.posterior.weights / np.where(self.posterior.open, error, 1.0)

    def _residuals(self, x: Floats, misfit: Floats, weights: Floats) -> Floats:
        return np.append(misfit * weights, (x - self._own.centre) / self._own.spread)

    def _jacobian(self, weights: Floats) -> Floats:
        return np.vstack([self.slopes * weights[:, None], np.diag(1 / self._own.spread)])

    def _descend(self, weights: Floats) -> None:
        """Run SciPy's least squares on the distance from the start, so it first steps a scale."""
        own, origin = self._own, self.x
        scale = own.scale(origin)

        def point(z: Floats) -> Floats:
            return np.clip(origin + z * scale, own.low, own.high)

        def residuals(z: Floats) -> Floats:
            misfit = self._misfit(point(z)) if z.any() else self.misfit
            return self._residuals(point(z), misfit, weights)

        def jacobian(z: Floats) -> Floats:
            self._move_to(point(z))
            return self._jacobian(weights) * scale

        # Beyond the bounds by a hair, as SciPy would move a start that is on one.
        bounds = (own.low - origin) / scale - 1e-9, (own.high - origin) / scale + 1e-9
        start = np.zeros(len(origin))
        if (self._jacobian(weights).T @ residuals(start)).any():
            with np.errstate(all="ignore"):
                least_squares(
                    residuals,
                    start,
                    jacobian,
                    bounds,
                    ftol=self._least_gain,
                    xtol=1e-11,
                    gtol=1e-14,
                    max_nfev=self.most,
                )

    def _better_start(self, start: Floats, misfit: Floats) -> Floats:
        """The answer of a first, rough search, if the model allows one and that fits better."""
        trials, spare = self._trials.rough(), self.most // 2 - self.runs
        if trials is None or spare < 5 * (len(start) + 1):
            return start
        rough = Search(Posterior(trials), spare, self._scheduler, self._bar)
        rough._least_gain = 1e-3
        with suppress(ValueError):  # its long steps may fail where the model's own do not
            rough.run()
        self.runs, x = self.runs + rough.runs, getattr(rough, "x", start)
        cost = self.posterior.cost
        return x if cost(x, self._misfit(x)) < cost(start, misfit) else start

    def run(self) -> None:
        own, posterior = self._own, self.posterior
        start = own.start
        misfit = self._misfit(start)
        if self.failures:
            raise ValueError(f"the run fails at the start of the search: {self.failures[0]}")
        self._last = None, None
        if not np.array_equal(misfit, self._misfit(start)):
            raise ValueError(
                "two runs with the same parameters differ, so there are no slopes to follow. Give "
                "the model a seed, or use xss.Objective with a method that needs no slopes."
            )
        self._move_to(self._better_start(start, misfit))
        # An estimated error decides how much the data count beside priors and known errors.
        is_mixed = posterior.open.any() and not (
            posterior.open.all() and np.isinf(own.spread).all()
        )
        self.capped = True
        with suppress(_OutOfRuns):
            while True:
                error = self.error()
                self._descend(self.weights(error))
                if not is_mixed or self.is_exact() or abs(self.error() / error - 1) < 1e-5:
                    break
            self.capped = False

    def is_exact(self) -> bool:
        return self.posterior.is_exact(self.misfit)

    def is_at_minimum(self) -> bool:
        """Whether the slopes promise no gain that matters. A search may also end at a cliff."""
        if self.is_exact():
            return True
        own, weights = self._own, self.weights(self.error())
        scale, residuals = own.scale(self.x), self._residuals(self.x, self.misfit, weights)
        reach = (
            np.maximum((own.low - self.x) / scale, -0.1),
            np.minimum((own.high - self.x) / scale, 0.1),
        )
        best = lsq_linear(self._jacobian(weights) * scale, -residuals, reach, method="bvls")
        gain = residuals @ residuals - 2 * best.cost
        return not self.stuck.any() and gain < max(0.1, 1e-6 * residuals @ residuals)
