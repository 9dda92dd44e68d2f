"""Communities to calibrate: an invented one, and the real ones that are not ours to ship."""

import numpy as np
import pandas as pd

import xsizespec as xss

MODEL = xss.models.multispecies
NAMES = list(MODEL.reference_inputs["species__name"])
OBSERVED = pd.DataFrame(
    {
        "species": NAMES,
        "biomass_observed": [8e11, 1.5e12, 4e11, 3e11, 2e11],
        "biomass_cutoff": [5, 20, 50, 100, 300],
    }
)
CASES = [
    *("baltic", "celtic-sea", "north-sea-1985", "nw-med"),
    *("invented-5", "invented-30", "invented-top-heavy"),
]


def case_setup(folder, model=MODEL):
    wide, effort = pd.read_csv(folder / "model.csv").iloc[0], pd.read_csv(folder / "effort.csv")
    tables = (folder / f"{name}.csv" for name in ("species", "interaction", "gears"))
    inputs = xss.read_species(*tables) | {
        "species__scaling": wide["n"],
        "species__decline": wide["lambda"],
        "fishing__effort": dict(zip(effort["gear"], effort["effort"], strict=True)),
    }
    return xss.create_setup(model, years=1, inputs=inputs)


def shaken(observed, report, rng):
    """Biomass and age times lognormal noise of 1.5 and 0.3, and κ times 1/30 to 30."""
    table = observed[["species", "biomass_observed", "biomass_cutoff"]].copy()
    table["biomass_observed"] *= rng.lognormal(0, 1.5, len(table))
    table["age_mat"] = report["age_mat"].values * rng.lognormal(0, 0.3, len(table))
    scale = table["biomass_observed"].sum() / observed["biomass_observed"].sum()
    return table, float(report["kappa"]) * scale * 30 ** rng.uniform(-1, 1)


def drift(model, years=5):
    """The largest relative change in a species' biomass, in an ordinary run of the model."""
    biomass = xss.run(xss.create_setup(model, years=years), model).sizespec.biomass().values
    return np.abs(biomass / biomass[0] - 1).max()
