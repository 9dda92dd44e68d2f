"""Maury et al. (2007): energy flow through a size spectrum, with the growth flux as printed."""

from process_library import (
    community,
    encounter,
    feeding,
    grid,
    growth,
    metabolism,
    mortality,
    plankton,
    predation,
    preference,
    reproduction,
    temperature,
    transport,
)
from xsizespec.models._preset import preset
from xsizespec.models._skeleton import SKELETON

_YEAR = 365 * 86400.0  # s
_ENERGY = 4000.0  # ψ, J/g
_GROWTH_COST = 7000.0  # E_g, J/g
_CONDITION = 15000.0  # a, g/m3
_MAX_INTAKE = 5.459e-7 * _YEAR * 1000 ** (1 / 3)  # ω, from kg^(1/3)/s
_SEARCH_EXPONENT = 0.33  # χ, of mass in kg
_HALF_SATURATION = 117.7 / _ENERGY * 1000**_SEARCH_EXPONENT  # c, from J/m3
_MORTALITY_EXPONENT = -0.2995 / 3  # ν, from length to mass
_MORTALITY = 1.524e-8 * _YEAR / _CONDITION**_MORTALITY_EXPONENT  # M, from 1/s at 1 m

MODEL = preset(
    {
        **SKELETON,
        "grid": grid.LengthBased,
        "community": community.PowerLaw,
        "temperature": temperature.Arrhenius,
        "preference": preference.DoubleSigmoid,
        "encounter": encounter.Allometric,
        "feeding": feeding.HollingII,
        "predation": predation.FromFeeding,
        "metabolism": metabolism.Allometric,
        "growth": growth.KappaRule,
        "reproduction": reproduction.FromBudget,
        "mortality": mortality.Allometric,
        "starvation": mortality.Starvation,
        "transport": transport.LossyUpwind,
        "plankton": plankton.Production,
    },
    {
        "grid__classes": 101,
        "community__intercept": 100 / _ENERGY,
        "community__slope": -1.0,
        "temperature__celsius": 25.0,
        "temperature__reference": 25.0,
        "temperature__activation": 8000.0,
        "preference__min_length_ratio": 3.0,
        "preference__max_length_ratio": 100.0,
        "preference__rise": 5.0,
        "preference__fall": 0.05,
        "encounter__coefficient": _MAX_INTAKE / _HALF_SATURATION,
        "encounter__exponent": 2 / 3 + _SEARCH_EXPONENT,
        "encounter__temperature_power": 2.0,
        "feeding__coefficient": _MAX_INTAKE,
        "feeding__exponent": 2 / 3,
        "metabolism__coefficient": 0.20949 / 1000 * _YEAR / _ENERGY,  # μ, from J/kg/s
        "metabolism__exponent": 1.0,
        "growth__assimilation": 0.8,
        "growth__kappa": 0.65,
        "growth__efficiency": _ENERGY / (_ENERGY + _GROWTH_COST),
        "reproduction__females": 0.5,
        "reproduction__efficiency": 1 - 0.4,  # 1 - M_egg
        "mortality__coefficient": _MORTALITY,
        "mortality__exponent": _MORTALITY_EXPONENT,
        "plankton__production": 1177 * 365 / _ENERGY,  # from J/m3/day
        "plankton__mortality": _MORTALITY,
        "plankton__mortality_exponent": _MORTALITY_EXPONENT,
        "plankton__start_biomass": 3144.225 / _ENERGY,
        "solver__dt": 1 / 365,
    },
    per="m3",
)
