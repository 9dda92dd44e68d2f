"""mizer's multispecies model (Scott, Blanchard and Andersen 2014), for your own species table.

Until it is given one, it holds an example community. Those five species are invented.
"""

from process_library import (
    community,
    encounter,
    feeding,
    fishing,
    grid,
    growth,
    metabolism,
    mortality,
    plankton,
    predation,
    preference,
    recruitment,
    reproduction,
    solver,
    species,
    transport,
)
from xsizespec.models._preset import preset
from xsizespec.models._skeleton import SKELETON

PROCESSES = {
    **SKELETON,
    "species": species.Traits,
    "grid": grid.SpeciesRange,
    "community": community.Juveniles,
    "preference": preference.BySpecies,
    "encounter": encounter.WithExternalFood,
    "feeding": feeding.HollingII,
    "predation": predation.FromFeeding,
    "metabolism": metabolism.WithActivity,
    "growth": growth.Allocation,
    "reproduction": reproduction.FromBudget,
    "recruitment": recruitment.BevertonHolt,
    "mortality": mortality.Background,
    "fishing": fishing.Gears,
    "transport": transport.Upwind,
    "plankton": plankton.SemiChemostat,
    "solver": solver.SemiImplicit,
}
SETTINGS = {"grid__classes": 100, "fishing__effort": 0.0, "solver__dt": 0.1}

MODEL = preset(
    PROCESSES,
    {
        **SETTINGS,
        "species__name": ["Silverling", "Shoaler", "Flatback", "Grunter", "Bigmouth"],
        "species__w_inf": [40.0, 400.0, 1800.0, 5000.0, 30000.0],
        "species__w_mat": [11.0, 110.0, 200.0, 450.0, 2500.0],
        "species__k_vb": [0.9, 0.55, 0.22, 0.25, 0.18],
        "species__beta": [20000.0, 5000.0, 250.0, 300.0, 80.0],
        "species__sigma": [1.6, 2.2, 1.8, 1.9, 1.4],
        "species__r_max": [1e11, 5e10, 2e10, 1e10, 1e9],
        "species__erepro": [0.05, 0.02, 0.002, 0.001, 0.0002],
        "species__interaction": [
            [0.7, 0.4, 0.1, 0.2, 0.2],
            [0.4, 0.7, 0.1, 0.3, 0.3],
            [0.1, 0.1, 0.7, 0.4, 0.3],
            [0.2, 0.3, 0.4, 0.7, 0.4],
            [0.3, 0.4, 0.3, 0.4, 0.7],
        ],
    },
)
