"""Temperature, as factors on the rates of the ecology. Fishing and production do not feel it."""

from math import exp, floor
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit

__all__ = ["Arrhenius", "Niche", "NicheByRealm"]

_KELVIN = 273.15
_RANGE: dict[str, Any] = {"minimum": -50.0, "maximum": 100.0}  # catches values given in kelvin
_LIMIT: dict[str, Any] = {**_RANGE, "static": True}


@xs.process
class Arrhenius:
    """A = exp(τ_A / T_ref - τ_A / T), with temperatures given in °C."""

    celsius = kit.parameter(25.0, "temperature (T)", "degC", **_RANGE)
    reference = kit.parameter(25.0, "temperature at which A is 1 (T_ref)", "degC", **_RANGE)
    activation = kit.parameter(8000.0, "Arrhenius temperature (τ_A)", "K")

    factor = kit.term("rate_factor", "temperature factor (A)", "1")

    @kit.kernel
    def run_step(self) -> None:
        self.factor = exp(
            self.activation / (self.reference + _KELVIN)
            - self.activation / (self.celsius + _KELVIN)
        )


def _performance(celsius: Any, low: float, high: float) -> Any:
    # Both curves of a niche take 0 °C as 273 K, as therMizer does.
    return (celsius + 273.0) * (celsius - low) * np.sqrt(high - celsius)


def _cost(celsius: float) -> float:
    return exp(25.22 - 0.63 / (8.62e-5 * (celsius + 273.0)))


def _peak(low: float, high: float) -> float:
    """The best performance at low, low + 0.1, ... up to high."""
    steps = floor((high - low) / 0.1 + 1e-10)
    tried = np.minimum(low + 0.1 * np.arange(steps + 1), high)
    return float(_performance(tried, low, high).max())


def _switch(description: str) -> Any:
    return kit.parameter(1, description, "1", static=True, integer=True, maximum=1)


@xs.process
class _Limits(kit.Sized):
    """What both kinds of thermal niche share."""

    temp_min = kit.by_species(
        kit.UNSET, "lowest temperature tolerated (T_min)", "degC", trait="temp_min", **_LIMIT
    )
    temp_max = kit.by_species(
        kit.UNSET, "highest temperature tolerated (T_max)", "degC", trait="temp_max", **_LIMIT
    )
    affects_search = _switch("1 if temperature acts on the search volume, or else 0")
    affects_metabolism = _switch("1 if temperature acts on the metabolic cost, or else 0")

    names = xs.global_ref("species")

    def initialize(self) -> None:
        for name, low, high in zip(self.names, self.temp_min, self.temp_max, strict=True):
            if np.isnan(low + high):
                lacking = "temp_min" if np.isnan(low) else "temp_max"
                raise ValueError(
                    f"{name} has no {lacking}. Give it in the species table, or as an input of "
                    "this process."
                )
            # Any narrower, and no step of 0.1 °C comes near the peak.
            if high - low < 0.2 - 1e-9:
                raise ValueError(
                    f"temp_max must be at least 0.2 °C above temp_min, but {name} has {low:g} to "
                    f"{high:g} °C"
                )
        self._peaks = np.array(list(map(_peak, self.temp_min, self.temp_max)))
        self._least = np.array(list(map(_cost, self.temp_min)))
        self._span = np.array(list(map(_cost, self.temp_max))) - self._least


def _search(self: _Limits, s: int, celsius: float) -> float:
    if celsius < self.temp_min[s] or celsius > self.temp_max[s]:
        return 0.0
    return _performance(celsius, self.temp_min[s], self.temp_max[s]) / self._peaks[s]


def _metabolism(self: _Limits, s: int, celsius: float) -> float:
    if celsius < self.temp_min[s] or celsius > self.temp_max[s]:
        return 0.0
    return (_cost(celsius) - self._least[s]) / self._span[s]


@xs.process
class Niche(_Limits):
    """Each species searches and burns mass only between its own thermal limits, as in therMizer.

    The search volume is multiplied by e = (T + 273) (T - T_min) √(T_max - T) / c, where c makes
    the peak about 1. The metabolic cost is multiplied by b = (τ(T) - τ(T_min)) / (τ(T_max) -
    τ(T_min)), where τ(T) = exp(25.22 - 0.63 / (8.62e-5 (T + 273))). Outside the limits both are 0.
    """

    celsius = kit.by_species(15.0, "temperature (T)", "degC", **_RANGE)

    search = kit.term("search_factor", "factor on the search volume (e)", "1", dims="species")
    metabolism = kit.term("metabolism_factor", "factor on metabolism (b)", "1", dims="species")

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            celsius = self.celsius[s]
            self.search[s] = _search(self, s, celsius) if self.affects_search else 1.0
            self.metabolism[s] = _metabolism(self, s, celsius) if self.affects_metabolism else 1.0


@xs.process
class NicheByRealm(_Limits):
    """`Niche` for fish that divide their time among realms, such as depth layers.

    The factors are E = Σ_r x_r v_r e(T_r) and B = Σ_r x_r v_r b(T_r), where v is the share of
    time spent in realm r and x the exposure to it. The temperatures tell which realms there are.
    """

    celsius = kit.parameter(
        kit.UNSET, "temperature of each realm (T)", "degC", dims=[(), "realm"], **_RANGE
    )
    share = kit.parameter(
        kit.UNSET,
        "share of time spent in each realm (v); unset, the same in all",
        "1",
        dims=[(), "realm", ("realm", "species"), ("realm", *kit.SPECTRA)],
        static=True,
        maximum=1.0,
    )
    exposure = kit.parameter(
        1.0,
        "exposure to each realm (x)",
        "1",
        dims=[(), "realm", ("realm", "species")],
        maximum=1.0,
    )

    search = kit.term("search_factor", "factor on the search volume (E)", "1", dims=kit.SPECTRA)
    metabolism = kit.term("metabolism_factor", "factor on metabolism (B)", "1", dims=kit.SPECTRA)

    def initialize(self) -> None:
        super().initialize()
        if np.ndim(self.celsius) == 0 or not kit.is_set(self.celsius):
            raise ValueError(
                "celsius needs a value for each realm, along a dimension 'realm'. For one "
                "temperature, or one for each species, use temperature.Niche."
            )
        shape = len(self.celsius), len(self.first), len(self.mass)
        self._share = np.full(shape, self.share if kit.is_set(self.share) else 1 / shape[0])
        for s, totals in enumerate(self._share.sum(axis=0)):
            for i in np.flatnonzero(np.abs(totals - 1) > 1e-6):
                if self.first[s] <= i < self.stop[s]:
                    raise ValueError(
                        f"share must add up to 1 over the realms, but for {self.names[s]} at "
                        f"{self.mass[i]:.3g} g it adds up to {totals[i]:.7g}"
                    )

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            for i in kit.occupied(self, s):
                self.search[s, i] = 1.0 - self.affects_search
                self.metabolism[s, i] = 1.0 - self.affects_metabolism
            for r in range(len(self.celsius)):
                exposure, celsius, share = self.exposure[r, s], self.celsius[r], self._share[r]
                search = self.affects_search * exposure * _search(self, s, celsius)
                metabolism = self.affects_metabolism * exposure * _metabolism(self, s, celsius)
                for i in kit.occupied(self, s):
                    self.search[s, i] += search * share[s, i]
                    self.metabolism[s, i] += metabolism * share[s, i]
