"""Benoît and Rochet (2004): a continuous spectrum driven by predation alone."""

from math import exp

from process_library import (
    community,
    encounter,
    feeding,
    grid,
    growth,
    large_animals,
    mortality,
    plankton,
    predation,
    preference,
    solver,
    transport,
)
from xsizespec.models._preset import preset
from xsizespec.models._skeleton import SKELETON

_DAY = 1 / 365

MODEL = preset(
    {
        **SKELETON,
        "grid": grid.Logarithmic,
        "community": community.StationaryPowerLaw,
        "preference": preference.Gamma,
        "encounter": encounter.Allometric,
        "feeding": feeding.Linear,
        "predation": predation.FromFeeding,
        "growth": growth.FixedEfficiency,
        "mortality": mortality.DensityDependent,
        "transport": transport.BiomassUpwind,
        "plankton": plankton.Blended,
        "large_animals": large_animals.Blended,
        "solver": solver.RK4,
    },
    {
        # Nodes every 0.5 in ln mass, within the paper's 1e-12 to 1e12 g.
        "grid__classes": 111,
        "grid__min_mass": exp(-27.5),
        "grid__max_mass": exp(27.5),
        "grid__plankton_classes": 0,
        "species__min_mass": 1e-6,
        "community__intercept": 0.01,
        "preference__ratio": 100.0,
        "preference__shape": 5.0,
        "preference__max_ratio": 1e6,
        "encounter__coefficient": 640.0,
        "encounter__exponent": 0.82,
        "growth__efficiency": 0.2,
        "mortality__coefficient": 80.0,
        "mortality__exponent": 0.82,
        "plankton__blend_start": 1e-6,
        "plankton__blend_end": 1e-3,
        "plankton__relaxation_time": 10 * _DAY,
        # The paper's w3 and w4 are the defaults, which also suit a shorter grid.
        "large_animals__relaxation_time": 3.0,
        "solver__dt": 2 * _DAY,
    },
    per="m3",
)
