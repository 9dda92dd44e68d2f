"""Benoît and Rochet (2004): exact solutions of a spectrum driven by predation alone.

The spectrum u counts individuals per m3 and per unit ln mass. It spans all masses, and the
preference (eq. 5) is not truncated. Defaults are the paper's reference values (Table 2):

- search_volume (A): volume that a predator of 1 g searches, m3 yr-1
- search_exponent (α): power of mass in the volume searched
- preference_ratio (e^q0): predator mass over prey mass at the peak of the preference
- preference_shape (n): the larger, the narrower the preference
- growth_efficiency (K): mass gained per mass eaten
- mortality (μ0): the death rate besides predation is μ0 w^α u, m3 yr-1
- intercept (u0): the spectrum at 1 g, m-3
"""

from typing import Any, NamedTuple

import numpy as np

from xsizespec.theory import _power_law
from xsizespec.theory._arguments import (
    Array,
    Result,
    Values,
    evaluate,
    finite,
    fraction,
    non_negative,
    positive,
    require,
)

__all__ = [
    "gap_spectrum",
    "life_history",
    "stationary_slope",
    "survey_intercept",
    "weak_slope_constant",
    "weak_slope_spectrum",
]


class LifeHistory(NamedTuple):
    """Age in yr, food eaten in g yr-1, and mean time left to live in yr."""

    age: Result
    ration: Result
    life_expectancy: Result


def stationary_slope(
    *,
    search_volume: Values = 640.0,
    search_exponent: Values = 0.82,
    preference_ratio: Values = 100.0,
    preference_shape: Values = 5.0,
    growth_efficiency: Values = 0.2,
    mortality: Values = 80.0,
) -> Result:
    """Return the slope λ for which u0 w^λ is stationary, whatever u0 (eq. 11).

    The module's docstring has the parameters.
    """
    given = _parameters(
        search_volume,
        search_exponent,
        preference_ratio,
        preference_shape,
        growth_efficiency,
        mortality,
    )
    return evaluate("stationary_slope", "1", np.vectorize(_power_law.slope, otypes=[float]), given)


def survey_intercept(
    *,
    abundance: Values | None = None,
    biomass: Values | None = None,
    mass_range: tuple[Values, Values] | None = None,
    length_range: tuple[Values, Values] | None = None,
    slope: Values = -1.05,
    condition: Values | None = None,
) -> Result:
    """Return the intercept u0 (m-3) of the spectrum u0 w^slope that fits a survey (section 5.2).

    Give `abundance` (m-3) or `biomass` (g m-3), and the `mass_range` (g) or `length_range` (cm)
    that it covers, as (smallest, largest). A fish of length L weighs `condition` L³, by
    default with 0.005 g cm-3.
    """
    total_name, total = _one_of(abundance=abundance, biomass=biomass)
    range_name, ends = _one_of(mass_range=mass_range, length_range=length_range)
    try:
        smallest, largest = ends
    except (TypeError, ValueError):
        raise ValueError(f"{range_name} must be a pair (smallest, largest)") from None
    low, high = f"{range_name}[0]", f"{range_name}[1]"
    given = non_negative(**{total_name: total}) | finite(slope=slope)
    given |= positive(**{low: smallest, high: largest})
    if length_range is not None:
        given |= positive(condition=0.005 if condition is None else condition)
    elif condition is not None:
        raise TypeError("condition converts a length_range, but mass_range was given")

    def intercept(**x: Array) -> Array:
        ends = x[low], x[high]
        require(ends[0] < ends[1], f"{range_name} must increase, got ({{}}, {{}})", *ends)
        if length_range is not None:
            ends = x["condition"] * ends[0] ** 3, x["condition"] * ends[1] ** 3
        power = x["slope"] if biomass is None else x["slope"] + 1
        return x[total_name] / _power_law.power_integral(power, *ends)

    return evaluate("intercept", "m-3", intercept, given)


def life_history(
    mass: Values,
    *,
    birth_mass: Values = 1e-3,
    intercept: Values = 0.01,
    search_volume: Values = 640.0,
    search_exponent: Values = 0.82,
    preference_ratio: Values = 100.0,
    preference_shape: Values = 5.0,
    growth_efficiency: Values = 0.2,
    mortality: Values = 80.0,
) -> LifeHistory:
    """Return the `age` (yr), `ration` (g yr-1) and `life_expectancy` (yr) at `mass` (g).

    The fish lives in the stationary spectrum (section 3.5), and has age 0 at `birth_mass` (g).
    """
    parameters = _parameters(
        search_volume,
        search_exponent,
        preference_ratio,
        preference_shape,
        growth_efficiency,
        mortality,
    )
    given = positive(mass=mass, intercept=intercept) | parameters
    given["slope"] = stationary_slope(**parameters)

    def ration(mass: Array, slope: Array, **x: Array) -> Array:  # eq. 8
        food = np.exp(
            _power_law.log_moment(-slope - 1, x["preference_ratio"], x["preference_shape"])
        )
        power = 1 + x["search_exponent"] + slope
        return x["search_volume"] * x["intercept"] * food * mass**power

    def growth(mass: Array, **x: Array) -> Array:  # eq. 9, in ln mass
        return x["growth_efficiency"] * ration(mass, **x) / mass

    def age(mass: Array, birth_mass: Array, **x: Array) -> Array:  # eq. 12, inverted
        require(mass >= birth_mass, "mass {} is below birth_mass {}", mass, birth_mass)
        power = -x["search_exponent"] - x["slope"]
        return _power_law.power_integral(power, birth_mass, mass) / growth(np.ones(()), **x)

    def life_expectancy(**x: Array) -> Array:  # C0 / (C3 - C4), simplified with eq. 11
        return -1 / (x["slope"] * growth(**x))

    return LifeHistory(
        evaluate("age", "yr", age, given | positive(birth_mass=birth_mass)),
        evaluate("ration", "g yr-1", ration, given),
        evaluate("life_expectancy", "yr", life_expectancy, given),
    )


def weak_slope_constant(
    *,
    search_volume: Values = 640.0,
    search_exponent: Values = 0.82,
    preference_ratio: Values = 100.0,
    preference_shape: Values = 5.0,
    growth_efficiency: Values = 0.2,
    mortality: Values = 80.0,
) -> Result:
    """Return the constant C (m3 yr-1) of `weak_slope_spectrum` (section 3.3.1)."""
    given = _parameters(
        search_volume,
        search_exponent,
        preference_ratio,
        preference_shape,
        growth_efficiency,
        mortality,
    )
    return evaluate("weak_slope_constant", "m3 yr-1", _power_law.weak_slope_constant, given)


def weak_slope_spectrum(
    mass: Values,
    time: Values,
    *,
    intercept: Values = 0.01,
    search_volume: Values = 640.0,
    search_exponent: Values = 0.82,
    preference_ratio: Values = 100.0,
    preference_shape: Values = 5.0,
    growth_efficiency: Values = 0.2,
    mortality: Values = 80.0,
) -> Result:
    """Return u = u0 w^-α / (1 + C u0 t), in m-3, at `mass` (g) and `time` (yr) (section 3.3.1)."""
    given = non_negative(time=time, intercept=intercept) | positive(mass=mass)
    given |= _parameters(
        search_volume,
        search_exponent,
        preference_ratio,
        preference_shape,
        growth_efficiency,
        mortality,
    )

    def spectrum(mass: Array, time: Array, intercept: Array, **x: Array) -> Array:
        constant = _power_law.weak_slope_constant(**x)
        decline = 1 + constant * intercept * time
        require(
            decline > 0,
            "time {} is too late: C = {} is negative, so the spectrum blows up at "
            "-1 / (C intercept)",
            time,
            constant,
        )
        return intercept * mass ** -x["search_exponent"] / decline

    return evaluate("spectrum", "m-3", spectrum, given)


def gap_spectrum(
    mass: Values,
    time: Values,
    *,
    initial: Values,
    search_exponent: Values = 0.82,
    mortality: Values = 80.0,
) -> Result:
    """Return u = initial / (1 + μ0 w^α t initial), in m-3, at `mass` (g) and `time` (yr).

    This solves the model if the gaps in `initial`, the spectrum at time 0, leave every fish
    without prey and predators (section 3.3.2). That depends on the preference and is not checked.
    """
    given = non_negative(time=time) | positive(mass=mass)
    given |= non_negative(initial=initial, search_exponent=search_exponent, mortality=mortality)

    def spectrum(
        mass: Array, time: Array, initial: Array, search_exponent: Array, mortality: Array
    ) -> Array:
        return initial / (1 + mortality * mass**search_exponent * time * initial)

    return evaluate("spectrum", "m-3", spectrum, given)


def _parameters(
    search_volume: Values,
    search_exponent: Values,
    preference_ratio: Values,
    preference_shape: Values,
    growth_efficiency: Values,
    mortality: Values,
) -> dict[str, Any]:
    given = (
        positive(
            search_volume=search_volume,
            preference_ratio=preference_ratio,
            preference_shape=preference_shape,
        )
        | non_negative(search_exponent=search_exponent, mortality=mortality)
        | fraction(growth_efficiency=growth_efficiency)
    )
    ratio = np.asarray(given["preference_ratio"])
    require(ratio > 1, "preference_ratio (predator over prey mass) must be above 1, got {}", ratio)
    return given


def _one_of(**options: Any) -> tuple[str, Any]:
    given = [(name, value) for name, value in options.items() if value is not None]
    if len(given) != 1:
        raise TypeError(f"give exactly one of {' and '.join(options)}")
    return given[0]
