"""Rates in the spectrum u = u0 w^λ of Benoît and Rochet (2004), on plain arrays.

Every integral over prey or predators is a moment of the preference φ of eq. 5:

    M(l) = ∫ φ(q) e^(lq) dq = e^n Γ(n + 1) / (q0^n (n/q0 - l)^(n+1)),    for l < n/q0.
"""

from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel, gammaln

from xsizespec.theory._arguments import Array, require


def log_moment(power: Any, preference_ratio: Any, preference_shape: Any) -> Any:
    """Return ln M(power); M itself overflows for a sharp preference."""
    n, q0 = preference_shape, np.log(preference_ratio)
    return n + gammaln(n + 1) - n * np.log(q0) - (n + 1) * np.log(n / q0 - power)


def power_integral(power: Any, low: Array, high: Array) -> Array:
    """Return ∫ w^power d(ln w) from `low` to `high`, without cancellation near power 0."""
    span = np.log(high / low)
    return low**power * span * exprel(power * span)


def slope(
    search_volume: float,
    search_exponent: float,
    preference_ratio: float,
    preference_shape: float,
    growth_efficiency: float,
    mortality: float,
) -> float:
    """Return the root λ of eq. 11: (2λ + α) K M(-λ - 1) + M(α + λ) + μ0/A = 0."""
    alpha, edge = search_exponent, preference_shape / np.log(preference_ratio)
    require(
        alpha < 1 + 2 * edge,
        "search_exponent must be below 1 + 2 preference_shape / ln(preference_ratio) = {}, got {}: "
        "food or predation is infinite at every slope",
        1 + 2 * edge,
        alpha,
    )
    other = np.log(mortality) - np.log(search_volume) if mortality else -np.inf

    def log_gain_over_loss(slope: float) -> float:
        food = log_moment(-slope - 1, preference_ratio, preference_shape)
        predation = log_moment(alpha + slope, preference_ratio, preference_shape)
        gain = np.log(-(2 * slope + alpha) * growth_efficiency) + food
        return gain - np.logaddexp(predation, other)

    # Between these ends both moments exist and the ratio falls from infinity to zero.
    low, high = -1 - edge, min(-alpha / 2, edge - alpha)
    margin = 1e-14 * (1 + edge + alpha)
    low, high = low + margin, high - margin
    require(
        low < high and log_gain_over_loss(low) > 0 > log_gain_over_loss(high),
        "no stationary slope between {} and {}, where food and predation are finite; "
        "check growth_efficiency, mortality and search_volume",
        low,
        high,
    )
    return brentq(log_gain_over_loss, low, high, xtol=1e-14)


def weak_slope_constant(
    search_volume: Array,
    search_exponent: Array,
    preference_ratio: Array,
    preference_shape: Array,
    growth_efficiency: Array,
    mortality: Array,
) -> Array:
    """Return C = μ0 + A (M(0) - α K M(α - 1)) of section 3.3.1."""
    alpha, edge = search_exponent, preference_shape / np.log(preference_ratio)
    require(
        alpha < 1 + edge,
        "search_exponent must be below 1 + preference_shape / ln(preference_ratio) = {}, got {}: "
        "food is infinite in the weak-slope spectrum",
        1 + edge,
        alpha,
    )
    predation = np.exp(log_moment(0, preference_ratio, preference_shape))
    food = np.exp(log_moment(alpha - 1, preference_ratio, preference_shape))
    return mortality + search_volume * (predation - alpha * growth_efficiency * food)
