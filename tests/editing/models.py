"""Invented models to edit."""

from functools import cache

import numpy as np
import pandas as pd

import xsizespec as xss
from tests.helpers import simulate

PRESET = xss.models.multispecies
COARSE = {"grid__classes": 40}
TABLE = pd.DataFrame(
    {
        "species": ["Dart", "Mull", "Maw"],
        "w_inf": [40, 400, 30000],
        "w_mat": [11, 110, 2500],
        "k_vb": [0.9, 0.55, 0.18],
        "beta": [20000, 5000, 80],
    }
)
GEARS = pd.DataFrame(
    {
        "gear": ["net", "net", "line"],
        "species": ["Dart", "Mull", "Maw"],
        "catchability": [0.4, 0.7, 0.3],
        "sel_func": ["sigmoid_length", "knife_edge", "knife_edge"],
        "l25": [8, None, None],
        "l50": [10, None, None],
        "knife_edge_size": [None, 60, 4000],
    }
)
OBSERVED = TABLE[["species"]].assign(biomass_observed=[8e11, 1.5e12, 2e11])
SHARK = pd.DataFrame(
    {"species": ["Shark"], "w_inf": [4e5], "w_mat": [5e4], "k_vb": [0.1], "r_max": [1e6]}
)


def inputs():
    effort = {"fishing__effort": {"net": 0.5, "line": 1.0}}
    return xss.read_species(TABLE, gears=GEARS) | COARSE | effort


@cache
def calibrated(**processes):
    model = PRESET.update_processes(processes)
    return xss.calibrate(xss.create_setup(model, inputs=inputs()), model, OBSERVED).model


def biomass(model, inputs=None, years=3, **options):
    """The last biomass, by species in the order of their names."""
    found = simulate(model, years, inputs, **options).sizespec.biomass().isel(time=-1)
    return found.sortby("species")


def as_observed(found):
    wanted = OBSERVED.set_index("species")["biomass_observed"]
    np.testing.assert_allclose(found.sel(species=list(wanted.index)), wanted, rtol=1e-8)
