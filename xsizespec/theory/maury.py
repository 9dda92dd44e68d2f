"""Maury et al. (2007), Appendix B: satiated growth is von Bertalanffy growth.

With dw/dt = e (κ e_A h w^(2/3) - ν w) and w = a L³, length follows dL/dt = K (L∞ - L), where

    L∞ = κ e_A h / (ν a^(1/3))    and    K = e ν / 3    (eq. 21).

Both functions take these parameters, with the paper's values as defaults:

- kappa (κ): share of the assimilated food that goes to the body, not to reproduction
- assimilation (e_A): share of the food that is assimilated
- growth_efficiency (e = ψ / (ψ + E_g)): mass gained per mass left after maintenance
- condition (a): mass over length cubed, g cm-3
"""

from typing import NamedTuple

import numpy as np

from xsizespec.theory._arguments import Array, Result, Values, evaluate, fraction, positive

__all__ = ["physiology", "von_bertalanffy"]


class VonBertalanffy(NamedTuple):
    """L∞ in cm and K in yr-1."""

    asymptotic_length: Result
    growth_constant: Result


class Physiology(NamedTuple):
    """h in g^(1/3) yr-1 and ν in yr-1."""

    max_intake: Result
    maintenance: Result


def von_bertalanffy(
    *,
    max_intake: Values = 172.155,
    maintenance: Values = 1.651619,
    kappa: Values = 0.65,
    assimilation: Values = 0.8,
    growth_efficiency: Values = 4 / 11,
    condition: Values = 0.015,
) -> VonBertalanffy:
    """Return `asymptotic_length` (L∞, cm) and `growth_constant` (K, yr-1) of a satiated fish.

    `max_intake` is h (the paper's ω) in g^(1/3) yr-1, and `maintenance` is ν (μ/ψ) in yr-1.
    The module's docstring has the other parameters.
    """
    loss = positive(maintenance=maintenance)
    gain = positive(max_intake=max_intake, condition=condition)
    gain |= fraction(kappa=kappa, assimilation=assimilation)
    efficiency = fraction(growth_efficiency=growth_efficiency)

    def length(max_intake: Array, maintenance: Array, **shares: Array) -> Array:
        return max_intake / maintenance * _length_per_intake(**shares)

    def constant(maintenance: Array, growth_efficiency: Array) -> Array:
        return growth_efficiency * maintenance / 3

    return VonBertalanffy(
        evaluate("asymptotic_length", "cm", length, gain | loss),
        evaluate("growth_constant", "yr-1", constant, loss | efficiency),
    )


def physiology(
    *,
    asymptotic_length: Values = 220.0,
    growth_constant: Values = 0.2,
    kappa: Values = 0.65,
    assimilation: Values = 0.8,
    growth_efficiency: Values = 4 / 11,
    condition: Values = 0.015,
) -> Physiology:
    """Return the `max_intake` (g^(1/3) yr-1) and `maintenance` (yr-1) of a growth curve.

    This inverts `von_bertalanffy`: `asymptotic_length` is L∞ in cm, `growth_constant` K in yr-1.
    """
    pace = positive(growth_constant=growth_constant)
    pace |= fraction(growth_efficiency=growth_efficiency)
    size = positive(asymptotic_length=asymptotic_length, condition=condition)
    size |= fraction(kappa=kappa, assimilation=assimilation)

    def maintenance(growth_constant: Array, growth_efficiency: Array) -> Array:
        return 3 * growth_constant / growth_efficiency

    def intake(
        asymptotic_length: Array, growth_constant: Array, growth_efficiency: Array, **shares: Array
    ) -> Array:
        loss = maintenance(growth_constant, growth_efficiency)
        return asymptotic_length * loss / _length_per_intake(**shares)

    return Physiology(
        evaluate("max_intake", "g^(1/3) yr-1", intake, size | pace),
        evaluate("maintenance", "yr-1", maintenance, pace),
    )


def _length_per_intake(kappa: Array, assimilation: Array, condition: Array) -> Array:
    return kappa * assimilation / np.cbrt(condition)
