"""The formulas of Arino et al. (2004), on plain numbers and arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from xsizespec.theory._arguments import Array, require
from xsizespec.theory._cohort import Cohort, Function, discounted


def each_case(formula: Callable[..., Any], size: Array | None = None, **given: Array) -> Array:
    """Call `formula` once per set of parameters, with all the sizes that go with that set."""
    shape = np.broadcast_shapes(*map(np.shape, given.values()))
    result = np.empty(np.broadcast_shapes(shape, () if size is None else size.shape))
    cases = np.broadcast_to(np.arange(np.prod(shape, dtype=int)).reshape(shape), result.shape)
    for case, index in enumerate(np.ndindex(shape)):
        chosen = cases == case
        sizes = () if size is None else (np.broadcast_to(size, result.shape)[chosen],)
        numbers = {k: float(np.broadcast_to(v, shape)[index]) for k, v in given.items()}
        result[chosen] = formula(*sizes, **numbers)
    return result


def threshold(cohort: Cohort) -> float:
    offspring = cohort.reproductive_number()
    require(offspring > 0, "fecundity is zero at every size that fish reach")
    return 1 / offspring


def eigenfunction(cohort: Cohort, size: Array) -> Array:
    growth, discount = cohort.at(size, cohort.eigenvalue())
    return np.exp(-discount) / growth  # eq. 10


def adjoint_eigenfunction(cohort: Cohort, size: Array) -> Array:
    # Eq. 11 subtracts huge terms. By eq. 9 it equals the births beyond s, which do not cancel.
    eigenvalue = cohort.eigenvalue()
    log_births = cohort.log_births(partial(discounted, eigenvalue), size)
    return np.exp(log_births + cohort.at(size, eigenvalue)[1])


def constant_rate_abundance(
    growth: float,
    mortality: float,
    predation: float,
    fecundity: float | Function,
    fecundity_scale: float,
) -> float:
    """Solve N(0) = q ∫ n0 N ds. N(s)/N(0) falls as the abundance rises, so the root is unique."""
    cohort = Cohort(growth, mortality, fecundity, fecundity_scale)
    offspring = cohort.reproductive_number()
    require(
        offspring > 1,
        "no positive steady state: fecundity_scale {} gives a reproductive number of {}, "
        "which must be above 1 (see fecundity_threshold)",
        fecundity_scale,
        offspring,
    )
    crowding = cohort.solve(lambda x, age, hazard: _crowded(max(x, 0.0), hazard))
    return crowding * 2 * mortality / predation


def _crowded(crowding: Any, hazard: Array) -> Array:
    """Return ln N(0)/N(s) in case 1, where the crowding is Y l / 2m and the hazard m s / f."""
    return hazard + 2 * np.log1p(-crowding * np.expm1(-hazard))


def constant_rate_density(
    size: Array, growth: Array, mortality: Array, predation: Array, abundance: Array
) -> Array:
    crowding = abundance * predation / (2 * mortality)
    eggs = mortality / growth * abundance * (1 + crowding)
    return eggs * np.exp(-_crowded(crowding, mortality * size / growth))


def fed_growth(
    size: Any, prey_exponent: Any, growth_per_prey: Any, predation_mortality: Any, mortality: Any
) -> Any:
    """Return f in case 2: the bracket of eqs 7 and 8, over α + 1."""
    at_egg = prey_exponent * growth_per_prey * predation_mortality
    return ((mortality + predation_mortality) * size + at_egg) / (prey_exponent + 1)


def fed_density(size: Any, **x: Array) -> Array:  # eq. 8
    alpha, gamma, k = x["prey_exponent"], x["growth_per_prey"], x["predation_mortality"]
    bracket = (alpha + 1) * fed_growth(size, **x)
    return (alpha * k) ** 2 * (alpha + 1) * gamma * bracket ** -(alpha + 2)


def fed_attack_rate(size: Array, **x: Array) -> Array:  # eq. 7
    alpha, gamma, k = x["prey_exponent"], x["growth_per_prey"], x["predation_mortality"]
    bracket = (alpha + 1) * fed_growth(size, **x)
    with np.errstate(divide="ignore"):
        return bracket * (bracket / size) ** (alpha + 1) / (alpha * (alpha + 1) * gamma * k)


def fed_abundance(**x: Array) -> Array:
    """Return the abundance at which births balance deaths, whose rate is the same at all sizes."""
    births = fed_growth(0.0, **x) * fed_density(0.0, **x)
    return births / (x["mortality"] + x["predation_mortality"])


def fed_fecundity_scale(fecundity: float | Function, **x: float) -> float:
    """Return the q with which an egg, predation included, just replaces itself."""
    deaths = x["mortality"] + x["predation_mortality"]
    return threshold(Cohort(partial(fed_growth, **x), deaths, fecundity))


def bound(
    egg_growth: Array, max_fecundity: Array, min_mortality: Array, min_predation: Array
) -> Array:
    return 2 * (egg_growth * max_fecundity - min_mortality) / min_predation  # eq. 19


def attractor_condition(max_predation: Array, **x: Array) -> Any:
    least = x["min_predation"]
    message = "max_predation {} is below min_predation {}"
    require(max_predation >= least, message, max_predation, least)
    return 2 * bound(**x) * max_predation < x["min_mortality"]  # eq. 20
