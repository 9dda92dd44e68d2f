"""Xia and Yamakawa (2018): one community in a closed mass loop."""

from math import log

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
    transport,
)
from xsizespec.models._preset import preset
from xsizespec.models._skeleton import SKELETON

# The paper counts individuals per class; the library's densities are per unit ln mass.
_CLASS_WIDTH = log(1.5)

MODEL = preset(
    {
        **SKELETON,
        "grid": grid.Logarithmic,
        "community": community.PowerLaw,
        "preference": preference.Lognormal,
        "encounter": encounter.Allometric,
        "feeding": feeding.Linear,
        "predation": predation.FromFeeding,
        "metabolism": metabolism.Allometric,
        "growth": growth.FixedEfficiency,
        "reproduction": reproduction.Allometric,
        "mortality": mortality.DensityDependent,
        "transport": transport.Jump,
        "plankton": plankton.Recycling,
    },
    {
        "grid__classes": 50,
        "grid__min_mass": 1e-3,
        "grid__max_mass": 1e-3 * 1.5**48,
        "grid__unresolved_min_mass": 1e-3 / 1.5**39,
        "community__intercept": 0.01 / _CLASS_WIDTH,
        "community__slope": -1.0,
        "preference__ratio": 100.0,
        "preference__ratio_exponent": 0.0,
        "preference__sigma": 1.3,
        "encounter__coefficient": 600.0,
        "encounter__exponent": 0.75,
        "metabolism__coefficient": 2.4,
        "metabolism__exponent": 0.75,
        "growth__efficiency": 0.6,
        "reproduction__coefficient": 10.0,
        "reproduction__exponent": 0.75,
        "reproduction__efficiency": 0.5,
        "mortality__coefficient": 0.6 / 0.0015 * _CLASS_WIDTH,  # μ0 / ks
        "mortality__exponent": 1.15 - 0.25,  # f - d
        "solver__dt": 0.001,
    },
    per="m3",
)
