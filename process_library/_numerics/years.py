"""What yearly processes share: the calendar, and a year's random draws."""

import zlib
from math import cos, floor, log, pi, sqrt
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit

SLACK = 1e-7  # years, as in `kit.once_a_year`


@xs.process
class Yearly(kit.Sized):
    """Has the solver end a step at each new year. Its `run_step` must call `this_year`."""

    year_left = kit.output((), "time from the step's start to the new year", "yr", groups="_pause")


def this_year(self: Any, end: float, delta: float) -> int:
    """Find the year of the step. A solver's last look at the rates is already in the next."""
    year = floor(end - delta + SLACK)
    self.year_left = year + 1 - (end - delta)
    return year


def is_new_year(self: Any) -> bool:
    return self.year_left > 1 - SLACK


@xs.process
class Drawing(Yearly):
    """Draws a lognormal factor for each species and year.

    A draw is a hash of the seed, the species' name and the year. So it needs no state, and nothing
    else in a model or in the way that it is run can change it.
    """

    autocorrelation = kit.by_species(
        0.0,
        "correlation of the ln factor from one year to the next (ρ)",
        "1",
        static=True,
        minimum=-0.99,
        maximum=0.99,
    )

    names = xs.global_ref("species")
    seeds = xs.group("_seed")

    _process_facts = {"takes_seed": True, "is_scenario": True}
    _stream: int  # sets one kind of noise apart from another

    def initialize(self) -> None:
        self._keys = np.zeros(len(self.first), np.int64)
        self._normal, self._drawn_for = np.zeros(len(self.first)), np.zeros(1)

    @kit.after_initialize
    def _take_the_seed(self, rates: Any) -> None:
        # Not in initialize, which a sweep skips for members with the same inputs.
        (given,) = self.seeds
        seed = int(given if kit.is_set(given) else np.random.default_rng().integers(2**62))
        for s, name in enumerate(self.names):
            words = [seed, self._stream, zlib.crc32(str(name).encode())]
            self._keys[s] = int(np.random.SeedSequence(words).generate_state(1, np.uint64)[0]) >> 2
        self._drawn_for[0] = np.inf


def _uniform(key: int, count: int) -> float:
    mixed = (key + count) % 2**32
    for _ in range(4):  # the products stay within 63 bits, so that plain Python agrees
        mixed = ((mixed ^ (mixed >> 16)) * 0x45D9F3B + (key >> 32)) % 2**32
    return (mixed + 0.5) / 2**32


def _autoregressive(key: int, year: int, correlation: float) -> float:
    """Add up the shocks of this year and of earlier ones, to a standard normal value."""
    value, weight = 0.0, sqrt(1 - correlation**2)
    while abs(weight) > 1e-9:
        radius = sqrt(-2 * log(_uniform(key, 2 * year)))
        value += weight * radius * cos(2 * pi * _uniform(key, 2 * year + 1))
        weight, year = weight * correlation, year - 1
    return value


def lognormal(self: Any, year: int, s: int, sigma: float) -> float:
    """Return a species' factor for a year, which has a mean of 1."""
    if year != self._drawn_for[0]:
        for k in range(len(self._keys)):
            self._normal[k] = _autoregressive(int(self._keys[k]), year, self.autocorrelation[k])
        self._drawn_for[0] = year
    return np.exp(sigma * (self._normal[s] - sigma / 2))
