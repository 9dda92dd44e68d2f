"""The reproduction levels that calibration keeps, unless it is given others."""

import numpy as np
import pandas as pd

from xsizespec.calibration.rates import Array, Rates

DEFAULT_LEVEL = 0.25
# A calibrated model notes each species' level among its observations, and the traits behind it.
# An edit moves the model off its steady state, which then no longer shows that level.
LEVEL = "_level"
_BEHIND_IT = ("erepro", "r_max", "ricker_b")


def reproduction_levels(rates: Rates) -> Array:
    """The share of the eggs that density dependence takes, for the rates last evaluated."""
    recruits = dict(rates.member.terms("recruitment")).get(
        "recruitment", rates.total("recruitment")
    )
    with np.errstate(all="ignore"):
        return 1 - (recruits + np.zeros(len(rates.names))) / rates.total("eggs")


def with_levels(rates: Rates, observations: pd.DataFrame) -> pd.DataFrame:
    """Note the levels of a model that has just been matched."""
    limited = {"r_max", "ricker_b"} & rates.composition.readers.keys()
    levels = reproduction_levels(rates).round(12) if limited else np.nan
    notes = {LEVEL: levels} | {f"_{name}": rates.traits[name].copy() for name in _BEHIND_IT}
    return observations.reindex(pd.Index(rates.names, name="species")).assign(**notes)


def usual_levels(rates: Rates, has_state: bool, observations: pd.DataFrame | None) -> Array:
    """Choose the default reproduction levels. A model with a state keeps its own, as if tuned."""
    levels = reproduction_levels(rates) if has_state else np.full(len(rates.names), np.nan)
    if observations is not None and LEVEL in observations:
        noted = observations.reindex(rates.names, columns=[LEVEL, *(f"_{n}" for n in _BEHIND_IT)])
        holds = noted[LEVEL].notna().to_numpy()
        for name in _BEHIND_IT:
            holds = holds & (noted[f"_{name}"].isna() | (noted[f"_{name}"] == rates.traits[name]))
        levels = np.where(holds, noted[LEVEL], levels)
    return np.where((levels > -1e-12) & (levels < 1), np.maximum(levels, 0.0), DEFAULT_LEVEL)
