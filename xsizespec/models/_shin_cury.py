"""Shin and Cury (2001): the original OSMOSE, with schools of seven species on a map.

The capacity acts before each feeding, not once a year as the paper has it. The starvation
maximum, the egg mass and the starting spectrum are our choice. See the model's page in the docs.
"""

from process_library import grid
from process_library.schools import (
    capacity,
    community,
    fishing,
    foraging,
    growth,
    maps,
    placement,
    plankton,
    population,
    predation,
    random,
    reproduction,
    solver,
    space,
    species,
    start,
    starvation,
)
from xsizespec.models._preset import preset

MODEL = preset(
    {
        "species": species.LifeHistories,
        "population": population.Schools,
        "space": space.Lattice,
        "start": start.FromSpectrum,
        "solver": solver.HalfSteps,
        "random": random.Seeded,
        "placement": placement.InAreas,
        "capacity": capacity.EveryFeeding,
        "foraging": foraging.BestNeighbour,
        "predation": predation.Opportunistic,
        "starvation": starvation.BelowMaintenance,
        "growth": growth.BySatiation,
        "maps": maps.MeanBiomass,
        "fishing": fishing.ByAge,
        "reproduction": reproduction.Spawning,
        "grid": grid.Logarithmic,
        "community": community.Census,
        "plankton": plankton.Implicit,
    },
    {
        "species__name": [f"sp{k}" for k in range(1, 8)],
        "species__l_inf": [15.0, 45.0, 65.0, 105.0, 165.0, 205.0, 235.0],
        "species__k_vb": [0.74, 0.32, 0.25, 0.18, 0.14, 0.12, 0.11],
        "species__age_mat": [1.0, 2.0, 2.0, 2.0, 3.0, 3.0, 3.0],
        "species__fecundity": [1000.0, 500.0, 200.0, 100.0, 30.0, 30.0, 20.0],
        "population__per_age": 50,
        "space__side": 15,
        "placement__coverage": 0.8,
        "capacity__level": 1e12,
        "predation__ration": 3.5,
        "predation__min_length_ratio": 3.5,
        "predation__critical": 0.57,
        "starvation__maximum": 1.0,
        # The grid only bins the results: three classes a decade.
        "grid__classes": 40,
        "grid__min_mass": 1e-6,
        "grid__max_mass": 1e7,
        "grid__plankton_classes": 0,
        "solver__dt": 1.0,
    },
)
