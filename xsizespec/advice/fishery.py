"""A model's steady catches and spawning stocks, as functions of each species' F."""

from typing import NamedTuple

import numpy as np

from xsizespec.calibration.rates import Rates
from xsizespec.calibration.yields import fleet
from xsizespec.dynamics.equations import Array
from xsizespec.dynamics.equilibrium import Equilibrium
from xsizespec.dynamics.settling import come_to_rest
from xsizespec.engine.api import Member, SimulationError

_NUDGE = 1e-4  # of F, or of the least that counts
_LEAST = 0.01  # a year
_GOING, _GONE = 1e-3, 1e-9  # of the unfished stock


class Steady(NamedTuple):
    f: Array
    state: Array
    catch: Array
    ssb: Array


class Fishery:
    """Scales a species' catchability in every gear alike, which keeps the mix of gears.

    F is the mortality from all gears together, at the size where that is highest. The steady state
    for an F is the one that the setup's state leads to. Unless it `is_wary`, it takes that to be
    the one next to the last, which is far quicker to find.
    """

    is_wary = False

    def __init__(self, member: Member) -> None:
        self.member, self.start = member, member.get_state()
        self._rates = rates = Rates(member)
        if (key := fleet(rates)) is None:
            raise ValueError("reference points need a model that is fished by fishing.Gears")
        self.key, effort = key, rates.live(key, "effort")
        self.is_unfished = not effort.any()
        effort += self.is_unfished
        self._catchability = rates.live(key, "catchability")
        rates.evaluate()
        peaks = (member.value(f"{key}__mortality") * rates.inside).max(axis=1)
        self.is_fished, self.f_now = peaks > 0, peaks * (not self.is_unfished)
        if not self.is_fished.any():
            raise ValueError("no gear that has an effort catches any species")
        self._for_one = self._catchability / np.where(self.is_fished, peaks, 1.0)
        self._responses: dict[int, Array] = {}  # of the state to each species' F
        self._set(0 * peaks)
        self._own = Equilibrium(member)
        self.unfished, self.is_stable_unfished = self._measured(0 * peaks), self._own.is_stable
        self.other_fleets = [key for key, _ in member.terms("catch") if key != self.key]

    def catchability(self, f: Array) -> Array:
        return self._for_one * np.where(self.is_fished, f, 1.0)

    def _set(self, f: Array) -> None:
        self._catchability[...] = self.catchability(f)

    def _measured(self, f: Array) -> Steady:
        rates = self._rates
        rates.evaluate()
        has_maturity = rates.composition.groups.get("_maturity")
        mature = rates.total("_maturity") if has_maturity else rates.total("_spawning") > 0
        ssb = (rates.abundance * mature) @ rates.mass
        return Steady(f, self.member.get_state(), np.array(rates.total("catch")), ssb)

    def reached(self, f: Array) -> Steady:
        """The steady state that a run leads to, or the one within its cycle."""
        self._set(f)
        self.member.set_state(self.start)
        if come_to_rest(self.member, is_tested=False) is not None:
            return self._measured(f)
        # A species may take longer to die out than the search waits.
        dynamics, last = self._own.dynamics, self._measured(f)
        is_going = np.zeros(len(dynamics.highest), bool)
        is_going[self._own.species] = last.ssb < _GOING * self.unfished.ssb
        is_going &= dynamics.totals(dynamics.change()) < 0
        if found := self._beside(
            f, last._replace(state=last.state * ~is_going[dynamics.row]), 1e-10
        ):
            return found
        self.member.set_state(last.state)
        if dynamics.residual() < _GOING:  # a species is on the very edge of dying out
            return last
        raise SimulationError(f"no steady state was found where F is {f.round(3).tolist()}")

    def is_reached(self, steady: Steady) -> bool:
        least = _GONE * self.unfished.ssb.max()
        return np.allclose(self.reached(steady.f).ssb, steady.ssb, 1e-3, least)

    def _beside(self, f: Array, near: Steady, tolerance: float) -> Steady | None:
        self._set(f)
        return None if self._own.solve(near.state, tolerance) is None else self._measured(f)

    def at(self, f: Array, near: Steady, tolerance: float = 1e-10) -> Steady:
        found = None if self.is_wary else self._beside(f, near, tolerance)
        # A species that one trial has lost may be unable to return in the next.
        if found is None or (found.ssb < _GONE * self.unfished.ssb).any():
            found = self.reached(f)
            return (self.is_wary and self._beside(f, found, tolerance)) or found
        return found

    def with_f(self, species: int, f: float, near: Steady, tolerance: float = 1e-10) -> Steady:
        return self.at(np.where(np.arange(len(near.f)) == species, f, near.f), near, tolerance)

    def slopes(self, species: int, at: Steady) -> tuple[Array, Array]:
        """How every catch and every spawning stock changes with one species' F."""
        step = _NUDGE * max(at.f[species], _LEAST)
        # The last slopes are nearly these, which spares half of the passes.
        shares = np.clip(step * self._responses.get(species, 0.0), -0.01, 0.01)
        guess = at._replace(state=at.state + np.abs(at.state) * shares)
        f = at.f + step * (np.arange(len(at.f)) == species)
        moved = self._beside(f, guess, 1e-9) or self.reached(f)
        self._responses[species] = (moved.state - at.state) / (np.abs(at.state) + 1e-250) / step
        return (moved.catch - at.catch) / step, (moved.ssb - at.ssb) / step
