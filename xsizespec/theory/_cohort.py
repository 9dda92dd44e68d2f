"""Integrals over the life of a cohort in the model of Arino et al. (2004).

A fish of size s has age a(s) = ∫ ds/f and has met the hazard H(s) = ∫ m/f ds. Each result is
built on the births ∫ n(s) f(0)/f(s) exp(-D) ds, where the discount D depends on a and H.

The rates may jump, and act anywhere from micrograms to tonnes, which one call of `quad` to
infinity can miss. So Simpson's rule runs on geometric panels, halved until they are resolved.
Sums are kept as logarithms, because exp(-D) alone can leave the floating-point range.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy.integrate import cumulative_simpson, simpson
from scipy.optimize import brentq

from xsizespec.theory._arguments import Array, require

Function: TypeAlias = Callable[[Any], Any]
Discount: TypeAlias = Callable[[Array, Array], Array]

# Stands in for infinity, in g. What is left of an integral there must be negligible.
LARGEST = 1e12
NODES = np.linspace(0, 1, 33)
TOLERANCE = 1e-11
MAX_NEW_PANELS = 30_000
ADVICE = "; max_size ends the size range"


def _sample(name: str, rate: float | Function, size: Array) -> Array:
    if not callable(rate):
        return np.full(size.shape, rate)
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(rate(size.ravel()), dtype=float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.shape != (size.size,):  # a function written for one size at a time
            try:
                values = np.vectorize(rate, otypes=[float])(size)
            except (ArithmeticError, TypeError, ValueError) as error:
                raise ValueError(
                    f"{name} must give a number at each size from 0 to {size.max():g} g ({error})"
                ) from error
    values = values.reshape(size.shape)
    rule, valid = ("positive", values > 0) if name == "growth" else ("non-negative", values >= 0)
    message = f"{name} must be {rule} and finite, got {{}} at size {{}} g{ADVICE}"
    require(valid & np.isfinite(values), message, values, size)
    return values


def _log(values: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(values)


def _error(values: Array) -> Array:
    """Estimate the error of each panel's mean from the rule on every other node."""
    return abs(simpson(values, dx=NODES[1]) - simpson(values[:, ::2], dx=NODES[2])) / 15


def discounted(eigenvalue: float, age: Array, hazard: Array) -> Array:
    """The discount of eq. 9."""
    return eigenvalue * age + hazard


class Cohort:
    """Growth, mortality and fecundity, sampled from size 0 to `max_size`."""

    def __init__(
        self,
        growth: float | Function,
        mortality: float | Function,
        fecundity: float | Function,
        fecundity_scale: float = 1.0,
        max_size: float = np.inf,
    ) -> None:
        self._rates = {"growth": growth, "mortality": mortality, "fecundity": fecundity}
        self._scale = fecundity_scale
        self._endless = max_size == np.inf
        self._end = LARGEST if self._endless else max_size
        self._mesh(np.append(0, self._end * np.geomspace(1e-24, 1, 24 * 16 + 1)))

    def _mesh(self, edges: Array) -> None:
        self._edges, self._width = edges, np.diff(edges)
        size = edges[:-1, None] + self._width[:, None] * NODES
        size[:, -1] = edges[1:]
        growth, mortality, fecundity = (_sample(*rate, size) for rate in self._rates.items())
        self._growth = growth
        self._slopes = 1 / growth, mortality / growth
        self._age, self._hazard = map(self._accumulate, self._slopes)
        self._log_fertility = _log(self._scale * fecundity) + np.log(growth[0, 0] / growth)

    def _accumulate(self, slope: Array) -> Array:
        within = self._width[:, None] * cumulative_simpson(slope, dx=NODES[1], initial=0)
        return within + np.append(0, np.cumsum(within[:-1, -1]))[:, None]

    def _integrand(self, discount: Discount) -> tuple[Array, Array]:
        """Return the births over each panel's peak, and the log of that peak times the width."""
        log_births = self._log_fertility - discount(self._age, self._hazard)
        peak = log_births.max(axis=1)
        relative = np.exp(log_births - np.where(peak > -np.inf, peak, 0)[:, None])
        return relative, peak + np.log(self._width)

    def _log_tails(self, relative: Array, log_unit: Array) -> Array:
        """Return the log of the births beyond each edge."""
        panels = _log(simpson(relative, dx=NODES[1])) + log_unit
        return np.logaddexp.accumulate(np.append(panels, -np.inf)[::-1])[::-1]

    def _unresolved(self, discount: Discount, starts: Array) -> Any:
        """Mark the panels that spoil the births beyond any of the sorted sizes `starts`."""
        relative, log_unit = self._integrand(discount)
        tails = self._log_tails(relative, log_unit)
        start = starts[np.searchsorted(starts, self._edges[:-1], side="right") - 1]
        allowed = tails[np.searchsorted(self._edges, start)] + np.log(TOLERANCE)
        rough = _log(_error(relative)) + log_unit > allowed
        # Age and hazard count only while there are births to come, or sizes to reach.
        counts = (tails[:-1] > allowed) | (self._edges[:-1] < starts[-1])
        for slope, total in zip(self._slopes, (self._age, self._hazard), strict=True):
            rough |= counts & (self._width * _error(slope) > TOLERANCE * (total[:, -1] + 0.01))
        # A jump is never resolved, only confined.
        return rough & (self._width > 1e-12 * np.maximum(self._edges[1:], 1e-12))

    def _refine(self, discount: Discount, starts: Array) -> bool:
        """Halve panels until none is rough, and tell whether any was."""
        before = self._width.size
        while (rough := self._unresolved(discount, starts)).any():
            middles = (self._edges[:-1] + self._width / 2)[rough]
            require(
                self._width.size + middles.size < before + MAX_NEW_PANELS + 100 * starts.size,
                f"growth, mortality or fecundity is too rough to integrate near {{}} g{ADVICE}",
                np.median(middles),
            )
            self._mesh(np.union1d(self._edges, middles))
        return self._width.size > before

    def log_births(self, discount: Discount, size: Any = 0.0) -> Array:
        """Return the log of the births beyond each size."""
        starts = self._include(size)
        self._refine(discount, starts)
        tails = self._log_tails(*self._integrand(discount))
        result = tails[np.searchsorted(self._edges, size)]
        if self._endless:
            require(
                tails[np.searchsorted(self._edges, LARGEST / 2)] <= result + np.log(1e-8),
                "fecundity outweighs mortality at large sizes: the integral of births has not "
                f"converged at {LARGEST:g} g{ADVICE}",
            )
        return result

    def _include(self, size: Any) -> Array:
        require(size <= self._end, "size {} is beyond max_size, {} g", size, self._end)
        if not np.isin(size, self._edges).all():
            self._mesh(np.union1d(self._edges, size))
        return np.union1d(0.0, size)

    def at(self, size: Array, eigenvalue: float) -> tuple[Array, Array]:
        """Return the growth rate and the discount of eq. 9 at each size."""
        discount = partial(discounted, eigenvalue)
        self._refine(discount, self._include(size))
        index = np.searchsorted(self._edges, size)
        growth, total = (
            np.append(nodes[:, 0], nodes[-1, -1])[index]
            for nodes in (self._growth, discount(self._age, self._hazard))
        )
        return growth, total

    def reproductive_number(self) -> float:
        return float(np.exp(self.log_births(partial(discounted, 0.0))))

    def solve(self, discount: Callable[[float, Array, Array], Array]) -> float:
        """Return the x for which the births are 1, given a discount that rises with x."""

        def log_births(x: float) -> float:
            return self._log_tails(*self._integrand(partial(discount, x)))[0]

        require(log_births(0.0) > -np.inf, "fecundity is zero at every size, so there is no root")
        while True:  # ends, as _refine stops at a smallest width
            near, far = 0.0, 1.0 if log_births(0.0) > 0 else -1.0
            while log_births(far) * far > 0:
                require(abs(far) < 1e30, "no root: fecundity is too far from balancing mortality")
                near, far = far, 4 * far
            root = brentq(log_births, near, far, xtol=1e-14, maxiter=500)
            if not self._refine(partial(discount, root), np.zeros(1)):
                self.log_births(partial(discount, root))  # checks convergence
                return root

    def eigenvalue(self) -> float:
        return self.solve(discounted)
