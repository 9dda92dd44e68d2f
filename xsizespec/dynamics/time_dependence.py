"""The one test of whether, and how, a member's rates depend on the time."""

from collections.abc import Iterable

import numpy as np

from xsizespec.dynamics.equations import Array, Dynamics


def shortest_period(year: Array) -> float:
    """Find the period, 1, 1/2, 1/3 and so on, of a yearly signal that is sampled for a year."""
    strengths = np.abs(np.fft.rfft(year))[1:]
    harmonics = 1 + np.flatnonzero(strengths > 0.01 * strengths.max(initial=0))
    return 1 / max(1, int(np.gcd.reduce(harmonics)))


class TimeDependence:
    """Tells whether the present state has other rates at other times, beyond a `tolerance`."""

    def __init__(self, dynamics: Dynamics, tolerance: float) -> None:
        self._dynamics, self._tolerance, member = dynamics, tolerance, dynamics.member
        self._is_declared = member.timing.rates_read_time
        # A user's process may also draw at random, or keep a count of its own.
        self._is_possible = self._is_declared or bool(member.composition.users_processes)
        self.steps = int(np.ceil((1 - 1e-9) / member.step))  # in a year, as `run` takes them
        self._looks = min(max(self.steps, 366), 2000)

    def change_at(self, time: float) -> Array:
        return self._dynamics.change((time, time + 1 / self._looks))

    def _first_unlike(self, time: float, others: Iterable[float]) -> float | None:
        """Find the first of other times at which the rates are not those at `time`."""
        rates = self.change_at(time)
        for other in others:
            found = self.change_at(other)
            differs = not np.array_equal(found, rates, equal_nan=True)
            if differs and self._dynamics.relative(found - rates) > self._tolerance:
                return other
        return None

    def _year(self, now: float) -> Array:
        # Off the round shares of a year, at which seasons begin and rounding decides.
        return now + (np.arange(self._looks) + 0.37) / self._looks

    def first_change(self, now: float, end: float) -> float | None:
        """Find a day of the year, or a later year up to `end`, with other rates than now."""
        if not self._is_possible:
            return None
        if not self._is_declared:
            return self._first_unlike(now, [now + 0.37, end + 0.81])
        later = now + np.geomspace(1, max(end - now, 1), 60)
        return self._first_unlike(now, [*self._year(now), *later])

    def is_yearly(self, now: float) -> bool:
        """Whether the rates vary within the year, and alike in the next."""
        if not self._is_declared:
            return False
        year = self._year(now)
        other = self._first_unlike(year[0], year[1:])
        return other is not None and all(
            self._first_unlike(time, [time + 1]) is None for time in (year[0], other)
        )
