"""Arino, Shin and Mullon (2004): exact results for a population that eats its smaller members.

    ∂N/∂t + ∂(f N)/∂s = -m N - N ∫_s^∞ l(s, u) N(u) du,    N(0) = q ∫ n0 N ds    (eqs 1, 2, 5)

N counts individuals per m3 and per g. The paper gives no values, so the rates have no defaults.

- size (s): mass above that of the egg, g
- growth (f): g yr-1
- mortality (m): death rate besides predation, yr-1
- fecundity (n0): g-1, so that a fish has f(0) q n0 offspring a year
- fecundity_scale (q): multiplies the fecundity
- max_size: fish that outgrow it are lost, g; the paper has no such limit

An argument of type `Rate` is a number, an array of separate cases, or a function of size.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xsizespec.theory import _arino
from xsizespec.theory._arguments import Result, Values, evaluate, limit, non_negative, positive
from xsizespec.theory._cohort import Cohort, Function

__all__ = [
    "abundance_bound",
    "attractor_condition",
    "constant_rate_steady_state",
    "fecundity_threshold",
    "food_dependent_steady_state",
    "leading_eigenvalue",
    "reproductive_number",
    "reproductive_value",
    "stable_distribution",
]

Rate: TypeAlias = Values | Function


class ConstantRateState(NamedTuple):
    """N in m-3 g-1, and its integral Y over all sizes in m-3."""

    density: Result
    abundance: Result


class FoodDependentState(NamedTuple):
    """N (m-3 g-1), its integral (m-3), f (g yr-1), and the ζ and q that make N steady."""

    density: Result
    abundance: Result
    growth: Result
    attack_rate: Result
    fecundity_scale: Result


def reproductive_number(
    *,
    growth: Rate,
    mortality: Rate,
    fecundity: Rate,
    fecundity_scale: Values = 1.0,
    max_size: Values = np.inf,
) -> Result:
    """Return R0, the offspring of one egg over its life without predation (eq. 21).

    The module's docstring has the parameters.
    """
    given = _life(growth, mortality, fecundity, fecundity_scale, max_size)
    return _per_cohort("reproductive_number", "1", Cohort.reproductive_number, given)


def fecundity_threshold(
    *, growth: Rate, mortality: Rate, fecundity: Rate, max_size: Values = np.inf
) -> Result:
    """Return q0, the `fecundity_scale` above which a sparse population grows (section 3.3.1).

    The paper's exponent lacks its minus sign: for constant rates, 1/q0 = ∫ n0 exp(-m s/f) ds.
    """
    given = _life(growth, mortality, fecundity, 1.0, max_size)
    return _per_cohort("fecundity_threshold", "1", _arino.threshold, given)


def leading_eigenvalue(
    *,
    growth: Rate,
    mortality: Rate,
    fecundity: Rate,
    fecundity_scale: Values = 1.0,
    max_size: Values = np.inf,
) -> Result:
    """Return s2 (yr-1), the real root of eq. 9: the rate of increase without predation.

    If s2 is below minus the mortality of the largest fish, they die out more slowly than that.
    """
    given = _life(growth, mortality, fecundity, fecundity_scale, max_size)
    return _per_cohort("leading_eigenvalue", "yr-1", Cohort.eigenvalue, given)


def stable_distribution(
    size: Values,
    *,
    growth: Rate,
    mortality: Rate,
    fecundity: Rate,
    fecundity_scale: Values = 1.0,
    max_size: Values = np.inf,
) -> Result:
    """Return the eigenfunction φ (yr g-1): the shape that N tends to without predation (eq. 10).

    It is scaled as in the paper, so that f(0) φ(0) = 1.
    """
    given = non_negative(size=size) | _life(growth, mortality, fecundity, fecundity_scale, max_size)
    return _per_cohort("stable_distribution", "yr g-1", _arino.eigenfunction, given)


def reproductive_value(
    size: Values,
    *,
    growth: Rate,
    mortality: Rate,
    fecundity: Rate,
    fecundity_scale: Values = 1.0,
    max_size: Values = np.inf,
) -> Result:
    """Return the adjoint eigenfunction ψ: what a fish is worth, in eggs (eq. 11).

    Without predation, N tends to exp(s2 t) φ ∫ ψ N(t = 0) ds / ∫ ψ φ ds.
    """
    given = non_negative(size=size) | _life(growth, mortality, fecundity, fecundity_scale, max_size)
    return _per_cohort("reproductive_value", "1", _arino.adjoint_eigenfunction, given)


def constant_rate_steady_state(
    size: Values,
    *,
    growth: Values,
    mortality: Values,
    predation: Values,
    fecundity: Rate,
    fecundity_scale: Values = 1.0,
) -> ConstantRateState:
    """Return the `density` at `size` and the total `abundance` of case 1 (section 3.3.1).

    Growth, mortality and `predation` (l, m3 yr-1) are the same at all sizes, and
    `fecundity_scale` must be above `fecundity_threshold`. The paper's l f / 2m is a misprint
    for l / 2m, which is used here.
    """
    rates = positive(growth=growth, mortality=mortality, predation=predation)
    sizes = non_negative(size=size)
    given = rates | _rates(non_negative, fecundity=fecundity)
    given |= non_negative(fecundity_scale=fecundity_scale)
    abundance = _per_case("abundance", "m-3", _arino.constant_rate_abundance, given)
    given = sizes | rates | {"abundance": abundance}
    density = evaluate("density", "m-3 g-1", _arino.constant_rate_density, given)
    return ConstantRateState(density, abundance)


def food_dependent_steady_state(
    size: Values,
    *,
    prey_exponent: Values,
    growth_per_prey: Values,
    predation_mortality: Values,
    mortality: Values,
    fecundity: Rate,
) -> FoodDependentState:
    """Return the steady state of case 2, in which growth follows the food eaten (eqs 7 and 8).

    Here l(s, u) = s^α ζ(u), with α the `prey_exponent`, and a predator gains `growth_per_prey`
    (γ, g) from each prey. Predation kills all sizes at the rate `predation_mortality` (K, yr-1).
    The result holds `density`, `growth` and `attack_rate` (ζ, infinite at size 0) at `size`, the
    total `abundance`, and the `fecundity_scale` that sustains it.
    """
    given = non_negative(mortality=mortality) | positive(
        prey_exponent=prey_exponent,
        growth_per_prey=growth_per_prey,
        predation_mortality=predation_mortality,
    )
    sized = non_negative(size=size) | given
    fertile = given | _rates(non_negative, fecundity=fecundity)
    return FoodDependentState(
        evaluate("density", "m-3 g-1", _arino.fed_density, sized),
        evaluate("abundance", "m-3", _arino.fed_abundance, given),
        evaluate("growth", "g yr-1", _arino.fed_growth, sized),
        evaluate("attack_rate", "m3 yr-1 g^-prey_exponent", _arino.fed_attack_rate, sized),
        _per_case("fecundity_scale", "1", _arino.fed_fecundity_scale, fertile),
    )


def abundance_bound(
    *, egg_growth: Values, max_fecundity: Values, min_mortality: Values, min_predation: Values
) -> Result:
    """Return R = 2 (f(0) sup n - inf m) / inf l, in m-3: the long-run limit on ∫ N ds (eq. 19).

    `egg_growth` is f(0), and n = q n0. If R is zero or negative, the population dies out.
    """
    given = positive(egg_growth=egg_growth, min_predation=min_predation)
    given |= non_negative(max_fecundity=max_fecundity, min_mortality=min_mortality)
    return evaluate("abundance_bound", "m-3", _arino.bound, given)


def attractor_condition(
    *,
    egg_growth: Values,
    max_fecundity: Values,
    min_mortality: Values,
    min_predation: Values,
    max_predation: Values,
) -> Result:
    """Return whether 2 R sup l < inf m (eq. 20), R being `abundance_bound`.

    The paper states, without proof, that this ensures a compact attractor. It is not necessary:
    a population may break it and still settle.
    """
    given = positive(
        egg_growth=egg_growth, min_predation=min_predation, max_predation=max_predation
    )
    given |= non_negative(max_fecundity=max_fecundity, min_mortality=min_mortality)
    return evaluate("attractor_condition", "1", _arino.attractor_condition, given)


def _rates(check: Callable[..., dict[str, Any]], **rates: Rate) -> dict[str, Any]:
    """Check the numbers; functions are checked where they are sampled."""
    return {k: v if callable(v) else check(**{k: v})[k] for k, v in rates.items()}


def _life(
    growth: Rate, mortality: Rate, fecundity: Rate, fecundity_scale: Values, max_size: Values
) -> dict[str, Any]:
    return (
        _rates(positive, growth=growth)
        | _rates(non_negative, mortality=mortality, fecundity=fecundity)
        | non_negative(fecundity_scale=fecundity_scale)
        | limit(max_size=max_size)
    )


def _per_case(name: str, units: str, formula: Callable[..., Any], given: dict[str, Any]) -> Result:
    functions = {k: v for k, v in given.items() if callable(v)}
    numbers = {k: v for k, v in given.items() if k not in functions}
    each = partial(_arino.each_case, partial(formula, **functions))
    return evaluate(name, units, each, numbers)


def _per_cohort(name: str, units: str, method: Callable[..., Any], given: dict[str, Any]) -> Result:
    def formula(*size: Any, **rates: Any) -> Any:
        return method(Cohort(**rates), *size)

    return _per_case(name, units, formula, given)
