"""Finds the fish spectra, growth factors and catchabilities that agree with the targets.

One pass takes a guess of the fish, reads growth and mortality from the model's own rates, and
solves for the spectra that those rates keep steady, scaled to the observations. The answer is the
guess that a pass leaves as it is.
"""

import numpy as np
from scipy.linalg.lapack import dgtsv

from xsizespec._messages import listed
from xsizespec.calibration.rates import Array, Rates
from xsizespec.calibration.states import OtherStates
from xsizespec.calibration.targets import Targets
from xsizespec.calibration.yields import Yields
from xsizespec.dynamics.accelerators.anderson import fixed_point

_RARE = 1e-6  # of a species' biomass: classes with less matter little to the others
# A guess may starve fish that the answer does not. Growth is kept above this share of maintenance,
# and the next share is tried while that is still needed.
_FLOORS = (0.05, 0.005, 0.0002)
_RETURNING = 0.999  # of the deaths: the most that arrivals may be counted against
_MOST_PACE = np.log(1e6)


def age_at_maturity(rates: Rates, targets: Targets, growth: Array) -> Array:
    """The time to grow through the classes below w_mat. Infinite if growth stops on the way."""
    young = targets.juvenile > 0
    with np.errstate(divide="ignore"):
        times = rates.crossing / np.where(young, np.maximum(growth, 0.0), 1.0)
    return (times * targets.juvenile).sum(axis=1)


class Spectra:
    """The search for the spectra. After `solve`, the member, `pace` and `recruits` have them."""

    def __init__(
        self, rates: Rates, targets: Targets, yields: Yields, others: OtherStates, aged: Array
    ) -> None:
        self.rates, self.targets, self.yields, self.others = rates, targets, yields, others
        self.aged, self.passes, self.floor = aged, 0, _FLOORS[0]
        inside, mass = rates.inside, rates.mass
        self._cells = np.flatnonzero(inside)
        self._species = self._cells // len(mass)
        self._unit = (targets.biomass(mass)[:, None] / mass)[inside]
        self._joined = (np.diff(self._species) == 0).astype(float)
        self._eggs = np.append(1.0, 1 - self._joined)
        self._starts = np.flatnonzero(self._eggs)
        self._weights = targets.weights[inside]
        # Fish must grow up to maturity, and on into the classes that were observed.
        unseen = np.cumsum(targets.weights, axis=1) == 0
        self._must_grow = (targets.juvenile > 0) | (inside & unseen)
        self._moves = [rates.member.value(name) for name in ("loss", "rising", "sinking")]
        self._cuts = np.cumsum([len(self._cells), aged.sum()])
        self.pace, self._most_returning = np.ones(len(aged)), 0.0
        self.recruits = np.ones(len(aged))

    def _growth_shortfall(self, growth: Array) -> Array:
        """The growth that must be added to reach the floor."""
        least = self.floor * (self.rates.total("maintenance") + 1e-6 * self.rates.mass)
        return np.maximum(least - growth, 0.0) * self._must_grow

    def _pass(self, x: Array) -> Array:
        rates, yields, cells = self.rates, self.yields, self._cells
        self.passes += 1
        fish, pace, catching = x[: self._cuts[0]], x[slice(*self._cuts)], x[self._cuts[1] :]
        rates.abundance.put(cells, np.maximum(np.exp(fish) - _RARE, 0.0) * self._unit)
        if catching.size:
            catching = np.minimum(catching, yields.limit)
            yields.set_factors(catching)
        self._set_pace(pace)
        try:
            self.others.settle()
        except ValueError:
            self._require_recruits()  # without them, what the young carry has no steady state
            raise
        if pace.size:
            growth = rates.growth()
            age = age_at_maturity(rates, self.targets, growth + self._growth_shortfall(growth))
            pace = pace + np.log(age / self.targets.age)[self.aged]
            pace = np.clip(pace, -_MOST_PACE, _MOST_PACE)
            self._set_pace(pace)
            rates.evaluate()
        self.lacking = self._growth_shortfall(rates.growth())
        added = (self.lacking / rates.crossing).take(cells)
        loss, rising, sinking = (rate.take(cells) for rate in self._moves)
        up, down = (rising + added)[:-1] * self._joined, sinking[1:] * self._joined
        joining, leaving = self._arrivals()
        sources = np.column_stack([self._eggs, joining])
        *_, steady, singular = dgtsv(-up, loss + added + leaving, -down, sources)
        if singular:
            return np.full(len(x), np.nan)
        per_recruit, arrived = np.add.reduceat(steady * self._weights[:, None], self._starts).T
        self.recruits = np.maximum(self.targets.amount - arrived, 0.0) / per_recruit
        numbers = steady[:, 0] * self.recruits[self._species] + steady[:, 1]
        rates.abundance.put(cells, numbers)
        if catching.size:
            rates.evaluate()
            shortfall = np.log(yields.observed / yields.modelled())[yields.free]
            catching = np.clip(catching + shortfall, -50.0, yields.limit)
        return np.concatenate([np.log(numbers / self._unit + _RARE), pace, catching])

    def _arrivals(self) -> tuple[Array, Array]:
        """The fish that join each class other than as recruits, and the share of it that leaves.

        A negative mortality counts among them, as the balance keeps that out of its loss.
        """
        rates, numbers = self.rates, self.rates.abundance.take(self._cells)
        nothing = np.zeros(rates.inside.shape)
        net = (nothing + rates.total("arrivals")).take(self._cells)
        gain = np.maximum(nothing - rates.total("mortality"), 0.0).take(self._cells)
        per_fish = net / np.where(numbers > 0, numbers, np.inf)
        deaths = np.maximum(nothing + rates.total("mortality"), 0.0).take(self._cells)
        returning = np.clip(per_fish, 0.0, self._most_returning * deaths)
        joining = np.maximum(net - returning * numbers, 0.0)
        return joining, np.maximum(-per_fish, 0.0) - returning - gain

    def _set_pace(self, logs: Array) -> None:
        self.pace[self.aged] = np.exp(logs)
        self.rates.set_pace(self.pace)

    def solve(self, start: Array) -> None:
        factors = np.zeros(self.aged.sum() + self.yields.free.sum())
        x = np.append(np.log(start.take(self._cells) / self._unit + _RARE), factors)
        starved = None
        with np.errstate(all="ignore"):
            for self.floor in _FLOORS:
                x, is_fixed = fixed_point(self._pass, guess := x)
                if (
                    not is_fixed
                    and not self._most_returning
                    and self.rates.member.terms("arrivals")
                ):
                    # They may be fish that left as deaths, and then follow the guess too slowly.
                    self._most_returning = _RETURNING
                    x, is_fixed = fixed_point(self._pass, guess)
                if not is_fixed:
                    raise starved or self._no_convergence(x)
                self._require_recruits()
                if not self.lacking.any():
                    self.others.settle()
                    return
                starved = self._starvation()
        raise starved or AssertionError

    def _require_recruits(self) -> None:
        if names := [self.rates.names[s] for s in np.flatnonzero(self.recruits == 0)]:
            raise ValueError(
                f"the arrivals of {listed(names)} alone give more than was observed, so no "
                "recruitment can match that"
            )

    def _starvation(self) -> ValueError:
        rates, stuck = self.rates, self.lacking > 0
        places = [
            f"{rates.names[s]} at {rates.mass[stuck[s].argmax()]:.3g} g"
            for s in np.flatnonzero(stuck.any(axis=1))
        ]
        return ValueError(
            f"with these observations {listed(places)} would starve before maturity or the "
            "cutoff, so no steady state was found. Such fish find too little food of their size. "
            f"If they eat other fish, try a kappa below {rates.traits['kappa']:.3g}, which makes "
            "them search harder. If they eat plankton, try a larger one. Or raise their f0 or "
            "gamma, and check the biomass of their prey, their beta and the cutoff."
        )

    def _no_convergence(self, x: Array) -> ValueError:
        rates = self.rates
        off = np.nan_to_num(np.abs(self._pass(x) - x), nan=np.inf)
        owner = np.concatenate(
            [self._species, np.flatnonzero(self.aged), self.yields.species[self.yields.free]]
        )
        for group in ("mass_gain", "mortality"):
            for key, term in rates.member.terms(group):
                if np.isfinite(x).all() and not np.isfinite(term[rates.inside]).all():
                    return ValueError(f"{rates.in_words([key])} gives a {group} that is not finite")
        if self.lacking.any():
            hint = f"{rates.names[self.lacking.any(axis=1).argmax()]} starves in the best attempt"
        else:
            hint = f"{rates.names[owner[off.argmax()]]} is furthest from steady"
        return ValueError(
            f"no steady state with these observations was found in {self.passes} passes; {hint}. "
            "Check the units of the observations. Then try another kappa than "
            f"{rates.traits['kappa']:.3g}, growth=False, or leaving out that species' observation."
        )
