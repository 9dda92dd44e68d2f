"""The models that the tests of write_mizer hand over."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import (
    encounter,
    feeding,
    fishing,
    grid,
    metabolism,
    mortality,
    plankton,
    preference,
    recruitment,
    solver,
    transport,
)
from tests.calibration.cases import NAMES, OBSERVED
from tests.io.mizer.helpers import saved
from xsizespec.engine.api import plan_of

SEA = xss.models.multispecies
ODD_SPECIES = ["NA", "T", "1e3", 'say "hi", \\"\\n\\', "Þorskur 鱈\nb\r\nc\r"]
ODD_GEARS = ["007", "');stop('run');('", " gear, \n"]
GEARS = pd.DataFrame(
    {
        "gear": ["seine", "seine", "trawl", "trawl", "trawl", "line"],
        "species": [NAMES[k] for k in (0, 1, 2, 3, 4, 4)],
        "sel_func": ["knife_edge", "sigmoid_weight", *["sigmoid_length"] * 3]
        + ["double_sigmoid_length"],
        "catchability": [0.5, 0.4, 0.3, 0.6, 0.5, 0.2],
        "knife_edge_size": [10, None, None, None, None, None],
        "sigmoidal_weight": [None, 90, None, None, None, None],
        "sigmoidal_sigma": [None, 3, None, None, None, None],
        "l25": [None, None, 20, 25, 40, 50],
        "l50": [None, None, 24, 30, 50, 60],
        "l50_right": [None, None, None, None, None, 100],
        "l25_right": [None, None, None, None, None, 120],
    }
)
EFFORT = {"seine": 0.4, "trawl": 0.7, "line": 0.2}
YIELDS = [1e11, 2e11, 5e10, np.nan, 4e10]


def changed(inputs=None, model=SEA, **processes):
    """A model that has these processes, and these inputs as its own."""
    model = model.update_processes(processes)
    return plan_of(xss.create_setup(model, years=1, inputs=inputs), model).to_model()


def with_gears():
    columns = {n: x for n, x in SEA.reference_inputs.items() if n.startswith("species__")}
    table = pd.DataFrame(
        {n.removeprefix("species__"): x for n, x in columns.items() if np.ndim(x) == 1}
    )
    inputs = xss.read_species(table.rename(columns={"name": "species"}), gears=GEARS)
    return inputs | {"fishing__effort": EFFORT}


@cache
def calibrated(cls=recruitment.BevertonHolt):
    model = SEA.update_processes({"recruitment": cls})
    inputs = with_gears()
    if cls is recruitment.Constant:
        del inputs["species__r_max"], inputs["species__erepro"]
    setup = xss.create_setup(model, years=1, inputs=inputs)
    observed = OBSERVED.assign(yield_observed=YIELDS)
    return xss.calibrate(setup, model, observed=observed, yields=True).model


def with_m_below_n():
    with pytest.warns(UserWarning, match="species__m has no effect"):
        return changed({"species__m": 0.5, "growth__allocation": lambda w: w > 30})


def odd_names():
    inputs = {"species__name": ODD_SPECIES, "fishing__name": ODD_GEARS}
    inputs |= {"fishing__effort": [0.1, 0.2, 0.3], "fishing__catchability": np.eye(3, 5) + 0.5}
    return xss.Model({k: type(p) for k, p in SEA.items()}, {**SEA.reference_inputs, **inputs})


@xs.process
class SameFeeding(feeding.HollingII):
    """It adds nothing."""


MODELS = {
    **{name: partial(getattr, xss.models, name) for name in ("multispecies", "trait_based")},
    "community": partial(getattr, xss.models, "community"),
    "calibrated": calibrated,
    "calibrated, Ricker": partial(calibrated, recruitment.Ricker),
    "calibrated, constant": partial(calibrated, recruitment.Constant),
    "calibrated, fished harder": lambda: changed({"fishing__effort": 1.5}, calibrated()),
    "odd names": odd_names,
    "inputs in place of traits": lambda: changed(
        {
            "encounter__coefficient": 4e-11,
            "feeding__exponent": 0.68,
            "growth__assimilation": 0.5,
            "reproduction__females": 0.3,
            "recruitment__maximum": 1e10,
            "preference__ratio_exponent": 0.05,
            "plankton__level": 1.5,
            "solver__dt": 0.3,
        }
    ),
    "other formulas": lambda: changed(
        {"extra__coefficient": 0.1, "food__curve": 0.5, "fishing__effort": 0.4},
        preference=preference.DoubleSigmoid,
        encounter=encounter.Allometric,
        food=encounter.ExternalFood,
        feeding=SameFeeding,
        metabolism=metabolism.Allometric,
        mortality=mortality.Prescribed,
        extra=mortality.Allometric,
        fishing=fishing.Balanced,
        transport=transport.Jump,
    ),
    "m below n": with_m_below_n,
    "never sated, unfished": lambda: changed(feeding=feeding.Linear, fishing=fishing.Unfished),
    "logistic and diffusive": lambda: changed(
        {"solver__dt": 0.1},
        plankton=plankton.Logistic,
        transport=transport.DiffusiveFromFeeding,
        solver=solver.Tridiagonal,
    ),
    # Its masses differ from mizer's in the last bit, and some of them are eggs or largest fish.
    "grid beyond the species": lambda: changed(
        {
            "grid__masses": (masses := 10.0 ** (np.arange(-40, 25) / 4)),
            "grid__plankton_classes": 20,
            "species__w_min": masses[[26, 27, 28, 29, 31]],
            "species__w_max": masses[[47, 51, 54, 55, 59]],
        },
        grid=grid.Prescribed,
    ),
    **{
        f"saved {name}": partial(saved, name)
        for name in ("arrays", "box", "constant_resource", "diffusion", "matrix", "no_rdd")
        + ("power_law", "shepherd", "single", "trait_eggs")
    },
}
