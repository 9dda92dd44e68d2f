"""The shortcut must give the plain run's answer, and no step may hide a cycle."""

import warnings
from unittest.mock import patch

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs
from hypothesis import given, settings
from hypothesis import strategies as st

import xsizespec as xss
from process_library import kit, resource, solver
from tests.dynamics.test_steady_own_states import Spring, Tank
from tests.dynamics.test_steady_state import MULTI, meaning, steady
from tests.helpers import close, simulate
from xsizespec.dynamics.accelerators.extrapolation import Extrapolation
from xsizespec.dynamics.direct import Destination

COARSE = {"grid__classes": 40}
HIDDEN = {"species__sigma": 1.0, "fishing__effort": 2}


@xs.process
class Crowding:
    """Plain Python."""

    abundance, mass = xs.global_ref("abundance"), xs.global_ref("mass")
    rate = kit.term("mortality", "deaths by crowding", "yr-1")

    def run_step(self):
        biomass = self.abundance @ self.mass
        self.rate[:] = (0.1 * biomass / biomass.sum())[:, None]


@xs.process
class Switch:
    """Rests at 1 or at 3, and leaves 2."""

    level = kit.state((), "level", "1", default=2.5)
    change = kit.change_of("level")

    @xss.kernel
    def run_step(self):
        self.change = -0.1 * (self.level - 1) * (self.level - 2) * (self.level - 3)


MODELS = [
    MULTI,
    MULTI.update_processes({"benthos": resource.SemiChemostat}),
    MULTI.update_processes({"tank": Tank}),
]


def community(seed):
    random = np.random.default_rng(seed)
    return COARSE | {
        "species__sigma": random.uniform(0.8, 2.2, 5),
        "species__beta": 10 ** random.uniform(1.5, 3, 5),
        "species__erepro": 10 ** random.uniform(-2.5, 0, 5),
        "fishing__effort": random.uniform(0, 3),
    }


def both_ways(model, inputs, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        quick = steady(model, inputs, **options)
        with (
            patch.object(Extrapolation, "limit", return_value=None),
            patch.object(Destination, "reached", return_value=None),
        ):
            return quick, steady(model, inputs, **options)


def assert_alike(quick, plain):
    assert (quick["community__abundance"] >= 0).all()
    assert (quick["extinct"] == plain["extinct"]).all()
    if plain["status"] != 6 or quick["status"] == 6:  # it may arrive where the run had no time to
        assert quick["status"] == plain["status"]
        close(quick.sizespec.biomass(), plain.sizespec.biomass(), rtol=1e-4)
        close(quick["cycle_period"].fillna(0), plain["cycle_period"].fillna(0), rtol=0.01)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(MODELS))
def test_random_communities_end_as_without_it(seed, model):
    assert_alike(*both_ways(model, community(seed)))


@pytest.mark.parametrize("model", [*MODELS, MULTI.update_processes({"crowding": Crowding})])
def test_it_saves_years(model):
    quick, plain = both_ways(model, COARSE | {"fishing__effort": 1})
    assert_alike(quick, plain)
    assert meaning(quick) == ["success"] and quick["years"] < 0.75 * plain["years"]


def test_it_keeps_to_its_side_of_a_saddle():
    starts = 2 + np.array([-0.5, -1e-2, -1e-5, 1e-5, 1e-2, 0.5])
    model = MULTI.update_processes({"switch": Switch})
    result = steady(model, COARSE | {"fishing__effort": 1}, {"switch__level": starts})
    close(result["switch__level"], [1, 1, 1, 3, 3, 3], rtol=1e-6)


def test_a_member_equals_its_single_call():
    swept = steady(MULTI, COARSE, {"fishing__effort": [0.5, 1.0, 1.5]}, scheduler="threads")
    single = steady(MULTI, COARSE | {"fishing__effort": 1.0})
    for name in ("community__abundance", "years", "residual"):
        xr.testing.assert_equal(swept[name].variable[1], single[name].variable)


@pytest.mark.parametrize("dt", [0.1, 0.25])
def test_a_cycle_that_the_step_hides_is_told(dt):
    inputs = HIDDEN | {"solver__dt": dt}
    with pytest.warns(RuntimeWarning, match=f"rests at solver__dt = {dt}, but on an unstable"):
        result = steady(MULTI, inputs, stability=True)
    assert meaning(result) == ["cycle"] and result["eigenvalue"] > 0.05
    close(result["cycle_period"], result["period"], rtol=0.01)
    fine = simulate(MULTI, 200, HIDDEN | {"solver__dt": 0.02})
    assert fine.isel(time=slice(-50, None)).sizespec.cv(by_species=True).max() > 0.05


def test_a_barely_stable_state_raises_no_alarm():
    result = steady(MULTI, {"species__sigma": 0.8, "fishing__effort": 1}, stability=True)
    assert meaning(result) == ["success"] and -0.01 < result["eigenvalue"] < 0


def test_rk4_can_hide_a_users_oscillator():
    @xs.process
    class Quick(Spring):
        @xss.kernel
        def run_step(self):
            self.dx = 400.0 * self.v
            self.dv = -400.0 * (self.x - 1.0) - self.damping * self.v

    model = xss.models.xia_yamakawa.update_processes({"spring": Quick, "solver": solver.RK4})
    inputs = {"solver__dt": 0.002}
    assert meaning(steady(model, inputs)) == ["success"]
    with pytest.warns(RuntimeWarning, match="grows by 0.1 a year"):
        result = steady(model, inputs | {"spring__damping": -0.2})
    close(result["cycle_period"], 2 * np.pi / 400, rtol=0.01)
