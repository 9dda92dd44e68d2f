"""DBPM against runs of its reference code, and with the rest of the library."""

import numpy as np
import pandas as pd
import xarray as xr

import xsizespec as xss
from tests.helpers import simulate

DBPM = xss.models.dbpm
FORCINGS = {
    "plankton__intercept": "intercept",
    "plankton__slope": "slope",
    "temperature__surface": "tos",
    "temperature__bottom": "tob",
    "detritus__export_ratio": "export_ratio",
    "fishing__effort": "effort",
}


def totals(folder):
    """The columns of a case's totals, after each step."""
    case, forcing = (
        pd.read_csv(folder / "parameters.csv").iloc[0],
        pd.read_csv(folder / "forcing.csv"),
    )
    dt, guilds = 1 / case["steps_per_year"], ("pelagic", "benthic")
    forcing = pd.concat([forcing, forcing[-1:]])
    time = {"time": np.arange(len(forcing)) * dt}
    inputs = {name: xr.DataArray(forcing[c].values, time) for name, c in FORCINGS.items()}
    # The reference fishes from the class at or below its limit.
    edges = [np.floor(10 * case[f"fished_log10_{guild}"]) / 10 - 0.01 for guild in guilds]
    inputs |= {
        "habitat__depth": case["depth"],
        "encounter__coefficient": case["search_volume"],
        "fishing__catchability": [case[f"catchability_{guild}"] for guild in guilds],
        "fishing__knife_edge_size": 10 ** np.array(edges),
        "solver__dt": dt,
    }
    result = simulate(DBPM, case["years"], inputs, save_every=dt, outputs="fishing__mortality")
    biomass = (result["community__abundance"] * result["size"]).values[1:]
    catch = (result["fishing__mortality"].values[:-1] * biomass).sum(axis=2)
    return np.column_stack([biomass.sum(axis=2), result["detritus__biomass"][1:], catch])
