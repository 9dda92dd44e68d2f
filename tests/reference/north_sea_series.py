"""The North Sea from 1967 to 2010, starting from a state that another program matched to data."""

from pathlib import Path

import pandas as pd
import xarray as xr

import xsizespec as xss

FOLDER = Path(__file__).parents[3] / "shared" / "calibration" / "north-sea-1985"
PARAMETERS = {"species__r_max": (1e6, 1e14), "plankton__level": (0.01, 100)}
SPIN_UP = 50


def table(name):
    return pd.read_csv(FOLDER / f"{name}.csv", index_col=0)


def inputs(level=0.5):
    """One gear for each species, whose effort is its F. `level` is the reproduction level."""
    species, matched, history = table("species"), table("expected"), table("series_f")
    species = species[["w_inf", "w_mat", "beta", "sigma", "n", "p"]].assign(
        **matched[["h", "gamma", "ks"]],
        r_max=matched["recruits"] / level,
        erepro=matched["erepro"] * (1 - 0.25) / (1 - level),  # it was matched at 0.25
    )
    gears = pd.DataFrame({"species": species.index, "gear": species.index})
    return xss.read_species(species.reset_index(), table("interaction"), gears) | {
        "species__kappa": matched["kappa"].iloc[0],
        "fishing__effort": xr.DataArray(history.rename_axis(index="time", columns="gear")),
    }
