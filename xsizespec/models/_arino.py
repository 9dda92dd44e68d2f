"""Arino, Shin and Mullon (2004): predation by size, with constant rates (their first case).

The paper gives no numbers, so these values are our choice. Mass is counted from the egg's.
"""

import numpy as np

from process_library import (
    community,
    grid,
    growth,
    mortality,
    plankton,
    predation,
    reproduction,
    transport,
)
from xsizespec.models._preset import preset
from xsizespec.models._skeleton import SKELETON


def _start(mass: np.ndarray) -> np.ndarray:
    return np.exp(-mass)


def _fecundity(mass: np.ndarray) -> np.ndarray:
    return mass**2 * np.exp(-mass / 2)


MODEL = preset(
    {
        **SKELETON,
        "grid": grid.Linear,
        "community": community.Prescribed,
        "predation": predation.Prescribed,
        "growth": growth.Prescribed,
        "reproduction": reproduction.Prescribed,
        "mortality": mortality.Prescribed,
        "transport": transport.Upwind,
        "plankton": plankton.Absent,
    },
    {
        "grid__classes": 1200,
        "grid__max_mass": 60.0,
        "community__curve": _start,
        "predation__curve": 0.3,
        "growth__curve": 2.0,
        "reproduction__curve": _fecundity,
        "reproduction__coefficient": 1.0,
        "mortality__curve": 0.5,
        "solver__dt": 0.00625,  # a quarter of the time to cross a class
    },
    per="m3",
)
