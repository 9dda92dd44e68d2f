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
    r"""Rates rise with temperature by the Arrhenius law, alike for all species and sizes.

    $$ A = \exp(T_A / T_{ref} - T_A / T) $$

    - $A$ is the temperature factor, which joins the group `rate_factor`. Each process that it
      multiplies shows it in its own equation.
    - $T$ is `celsius` and $T_{ref}$ is `reference`. You give both in °C, and 273.15 is added.
    - $T_A$ is `activation`, in kelvin.
    """

    celsius = kit.parameter(25.0, "temperature (T)", "degC", groups="_celsius", **_RANGE)
    reference = kit.parameter(25.0, "reference temperature (T_ref)", "degC", **_RANGE)
    activation = kit.parameter(8000.0, "Arrhenius temperature (T_A)", "K")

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
    affects_search = _switch("whether temperature acts on the search volume (1 or 0)")
    affects_metabolism = _switch("whether temperature acts on maintenance (1 or 0)")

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
    r"""Each species searches and burns mass only between its own thermal limits, as in therMizer.

    $$ A_V = (T + 273) (T - T_{min}) \sqrt{T_{max} - T} / c $$

    $$ A_M = \frac{y(T) - y(T_{min})}{y(T_{max}) - y(T_{min})} $$

    $$ y(T) = \exp\left(25.22 - \frac{0.63}{8.62 × 10^{-5} (T + 273)}\right) $$

    - $A_V$ multiplies the search volume, and $A_M$ multiplies maintenance. Outside the limits
      both are 0.
    - $T$ is `celsius`, $T_{min}$ is `temp_min` and $T_{max}$ is `temp_max`, all in °C.
    - $c$ makes the peak of $A_V$ about 1. It is the numerator's largest value in steps of 0.1
      °C from $T_{min}$.

    Set `affects_search` or `affects_metabolism` to 0 to hold that factor at 1.
    """

    celsius = kit.by_species(15.0, "temperature (T)", "degC", **_RANGE)

    search = kit.term("search_factor", "factor on the search volume (A_V)", "1", dims="species")
    metabolism = kit.term("metabolism_factor", "factor on maintenance (A_M)", "1", dims="species")

    temperatures = xs.group("_celsius")

    def initialize(self) -> None:
        super().initialize()
        # Temperatures that differ between species are meant to differ from the sea's as well.
        others = [other for other in self.temperatures if other != self.celsius[0]]
        if others and not np.ptp(self.celsius):
            doubt = (
                f"celsius is {self.celsius[0]:g} for the thermal niches, but {others[0]:g} for the "
                "Arrhenius factor. If both mean the same water, give them the same temperature."
            )
            kit.warn(self, doubt)

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            celsius = self.celsius[s]
            self.search[s] = _search(self, s, celsius) if self.affects_search else 1.0
            self.metabolism[s] = _metabolism(self, s, celsius) if self.affects_metabolism else 1.0


@xs.process
class NicheByRealm(_Limits):
    r"""Fish with thermal limits divide their time among realms, such as depth layers.

    $$ A_V = \sum_r c_r y_r A_V(T_r), \quad A_M = \sum_r c_r y_r A_M(T_r) $$

    - $A_V$ multiplies the search volume, and $A_M$ multiplies maintenance.
    - $A_V(T)$ and $A_M(T)$ are the curves of `temperature.Niche`, between `temp_min` and
      `temp_max`.
    - $T_r$ is `celsius` in realm $r$. Its labels tell which realms there are.
    - $y_r$ is `share`, which must add up to 1 over the realms. If unset, it is the same in all.
    - $c_r$ is `exposure`.

    Set `affects_search` or `affects_metabolism` to 0 to hold that factor at 1.
    """

    celsius = kit.parameter(
        kit.UNSET, "temperature of each realm (T_r)", "degC", dims=[(), "realm"], **_RANGE
    )
    share = kit.parameter(
        kit.UNSET,
        "share of time spent in each realm (y_r)",
        "1",
        dims=[(), "realm", ("realm", "species"), ("realm", *kit.SPECTRA)],
        static=True,
        maximum=1.0,
        gaps="rows",
    )
    exposure = kit.parameter(
        1.0,
        "exposure to each realm (c_r)",
        "1",
        dims=[(), "realm", ("realm", "species")],
        maximum=1.0,
    )

    search = kit.term("search_factor", "factor on the search volume (A_V)", "1", dims=kit.SPECTRA)
    metabolism = kit.term("metabolism_factor", "factor on maintenance (A_M)", "1", dims=kit.SPECTRA)

    def initialize(self) -> None:
        super().initialize()
        if np.ndim(self.celsius) == 0 or not kit.is_set(self.celsius):
            raise ValueError(
                "celsius needs a value for each realm, along a dimension 'realm'. For one "
                "temperature, or one for each species, use temperature.Niche."
            )
        shape = len(self.celsius), len(self.first), len(self.mass)
        self._share = np.full(shape, np.nan_to_num(self.share, nan=1 / shape[0]))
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
