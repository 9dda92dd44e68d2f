"""An infinite maximum intake means no satiation."""

import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from process_library import feeding
from tests.helpers import close, last_spectrum, simulate

MODEL = xss.models.multispecies
PAIR = {"species__name": ["a", "b"], "species__w_inf": [50, 900], "species__gamma": 1e-11}
RATES = ["feeding__level", "feeding__intake", "feeding__clearance"]


@pytest.mark.parametrize("name", ["species__h", "feeding__coefficient", "feeding__curve"])
def test_infinite_intake_is_the_linear_response(name):
    inputs = PAIR | {"species__ks": 2}
    linear = simulate(MODEL.update_processes({"feeding": feeding.Linear}), 1, inputs)
    close(last_spectrum(simulate(MODEL, 1, inputs | {name: np.inf})), last_spectrum(linear), 1e-10)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("feeding__coefficient", lambda most: [30, most]),
        ("feeding__curve", lambda most: lambda mass: np.where(mass > 1, most, 30 * mass**0.7)),
    ],
)
def test_intake_that_is_infinite_in_places_is_the_limit_of_a_large_one(name, value):
    infinite, large = (
        simulate(MODEL, 1, PAIR | {name: value(most)}, outputs=RATES) for most in (np.inf, 1e30)
    )
    xr.testing.assert_allclose(infinite[RATES], large[RATES], rtol=1e-10, atol=1e-20)
    assert infinite["feeding__level"].max() > 0.01


@pytest.mark.parametrize(("given", "missing"), [("gamma", "ks"), ("ks", "gamma")])
def test_defaults_that_would_be_infinite_are_refused(given, missing):
    inputs = PAIR | {f"species__{given}": 1, f"species__{missing}": [1, np.nan]}
    inputs["species__h"] = [30, np.inf]
    with pytest.raises(ValueError, match=f"{missing} of b cannot be derived from an infinite h"):
        simulate(MODEL, 1, inputs)
