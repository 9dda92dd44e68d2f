"""The dynamic benthic-pelagic model (Blanchard et al. 2009, 2012), as FishMIP runs it, per m³."""

from math import log

from process_library import (
    encounter,
    feeding,
    fishing,
    grid,
    plankton,
    reproduction,
    solver,
    transport,
)
from process_library.seabed import (
    community,
    detritus,
    growth,
    habitat,
    mortality,
    predation,
    preference,
    species,
    temperature,
)
from xsizespec.models._preset import preset
from xsizespec.models._skeleton import SKELETON

MODEL = preset(
    {
        **SKELETON,
        "species": species.PelagicAndBenthic,
        "grid": grid.Logarithmic,
        "community": community.FromPlankton,
        "plankton": plankton.Prescribed,
        "habitat": habitat.ByDepth,
        "temperature": temperature.SurfaceAndBottom,
        "preference": preference.TwoHabitats,
        "encounter": encounter.Allometric,
        "feeding": feeding.Linear,
        "predation": predation.TwoHabitats,
        "growth": growth.ByFood,
        "reproduction": reproduction.FromBudget,
        "mortality": mortality.Allometric,
        "senescence": mortality.Senescence,
        "detritus": detritus.Settling,
        "fishing": fishing.Gears,
        "transport": transport.Upwind,
        "solver": solver.ForwardStates,
    },
    {
        # Nodes every 0.1 in log10 mass, from 1e-12 g.
        "grid__classes": 181,
        "grid__plankton_classes": 90,
        "grid__min_mass": 1e-3,
        "grid__max_mass": 1e6,
        # An invented shelf sea.
        "plankton__intercept": -0.85,
        "plankton__slope": -1.0,
        "preference__ratio": 100.0,
        "preference__sigma": log(10),
        "encounter__coefficient": 64.0,
        "encounter__exponent": [0.82, 0.75],
        "detritus__availability": [0.0, 0.1],
        "detritus__biomass": 1e-5,
        "growth__benthic_faeces": [0.5, 0.0],
        "reproduction__females": 1.0,
        "reproduction__efficiency": 1.0,
        # Three quirks, which FishMIP's fitted values include.
        "growth__benthic_spawning": [0.07, 0.05],
        "predation__excess_exponent": 0.07,
        "predation__spare_eggs": 1,
        "fishing__effort": 0.0,
        "fishing__knife_edge_size": 9.99,  # from the class at 10 g up
        "solver__dt": 1 / 48,
    },
    per="m3",
)
