"""Steady states of models whose processes have states of their own, against closed forms."""

import numpy as np
import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import kit, resource, solver
from tests.dynamics.test_steady_state import meaning, steady
from tests.helpers import FISHED, XIA, close, simulate, total_mass
from tests.processes import Carrion

MULTI = xss.models.multispecies
SOLVERS = [solver.Euler, solver.RK4, solver.SemiImplicit]


@xs.process
class Tank:
    level = kit.state((), "level", "1", default=1.0)
    change = kit.change_of("level")
    supply = kit.parameter(3.0, "inflow", "yr-1")
    decay = kit.parameter(0.25, "decay rate", "yr-1", minimum=-np.inf)

    @xss.kernel
    def run_step(self):
        self.change = self.supply - self.decay * self.level


@xs.process
class Spring:
    """Van der Pol's oscillator about `rest`, which is linear without `braking`."""

    x = kit.state((), "position", "1", default=0.5, signed=True)
    v = kit.state((), "speed", "yr-1", default=0.0, signed=True)
    dx, dv = kit.change_of("x"), kit.change_of("v")
    rest = kit.parameter(0.0, "position at rest", "1", minimum=-np.inf)
    damping = kit.parameter(0.6, "damping", "yr-1", minimum=-np.inf)
    braking = kit.parameter(0.0, "damping far from rest", "yr-1")

    @xss.kernel
    def run_step(self):
        away = self.x - self.rest
        self.dx = self.v
        self.dv = -4.0 * away - (self.damping + self.braking * away**2) * self.v


TANK, SPRING = XIA.update_processes({"tank": Tank}), XIA.update_processes({"spring": Spring})


@pytest.mark.parametrize("method", SOLVERS)
def test_a_linear_pool_has_its_fixed_point_and_eigenvalue(method):
    sweep = {"tank__supply": [3.0, 0.0], "tank__decay": [0.25, 0.5]}
    result = steady(TANK.update_processes({"solver": method}), sweep=sweep, stability=True)
    assert set(meaning(result)) == {"success"} and (result["years"] < 130).all()
    close(result["tank__level"], [[12, 6], [0, 0]], rtol=1e-7, atol=1e-12)
    close(result["eigenvalue"], [[-0.25, -0.5]] * 2, rtol=1e-6)


def test_a_pool_that_ends_far_below_its_start_is_as_exact():
    close(steady(TANK, {"tank__level": 1e10})["tank__level"], 12, rtol=1e-7)


def test_a_pool_that_is_empty_could_be_invaded():
    inputs = {"tank__level": 0, "tank__supply": 0, "tank__decay": -0.7}
    result = steady(TANK, inputs, stability=True)
    assert meaning(result) == ["success"] and result["tank__level"] == 0
    close(result["eigenvalue"], 0.7, rtol=1e-6)


def test_newton_finds_a_slow_pool_and_a_run_goes_on_from_it():
    inputs = {"tank__decay": 1e-3}
    with pytest.warns(RuntimeWarning, match="still changing"):
        early = steady(TANK, inputs, max_years=10)
    close(early["residual"], 3 / early["tank__level"] - 1e-3, rtol=1e-9)
    setup = xss.create_setup(TANK, inputs=inputs, initial=early)
    result = xss.steady_state(setup, TANK, max_years=1, newton=True, tolerance=1e-10)
    close([result["tank__level"], result["eigenvalue"]], [3000, -1e-3], rtol=1e-6)
    close(simulate(TANK, 1, inputs, initial=result)["tank__level"], 3000, rtol=1e-6)


@pytest.mark.parametrize("method", SOLVERS)
def test_a_signed_oscillator_comes_to_rest_at_or_away_from_zero(method):
    model = SPRING.update_processes({"solver": method})
    result = steady(model, sweep={"spring__rest": [0.0, -0.7]}, stability=True)
    again = xss.steady_state(xss.create_setup(model, initial=result), model, stability=True)
    for found in (result, again):
        assert meaning(found) == ["success"] * 2 and (found["years"] < 130).all()
        close(found["spring__x"], [0, -0.7], atol=1e-9)
        close(found["eigenvalue"], -0.3, rtol=1e-5)
        close(found["period"], 2 * np.pi / np.sqrt(4 - 0.3**2), rtol=1e-5)


@pytest.mark.parametrize("rest", [0.0, 0.3])
def test_a_cycle_of_signed_states_and_the_unstable_point_inside_it(rest):
    model = SPRING.update_processes({"solver": solver.RK4})
    inputs = {"spring__damping": -0.2, "spring__braking": 0.2, "spring__rest": rest}
    result = steady(model, inputs | {"solver__dt": 0.004}, newton=True)
    assert meaning(result) == ["success"]
    close(result["cycle_period"], np.pi * (1 + 0.1**2 / 16), rtol=0.005)
    close(result["spring__x"], rest, atol=1e-8)
    close(result["eigenvalue"], 0.1, rtol=1e-5)


def test_a_closed_loop_keeps_the_mass_of_a_state_too():
    model = XIA.update_processes({"carrion": Carrion})
    start = total_mass(simulate(model, 0.01))[0]
    inputs = {"carrion__decay": 0.2}
    run = steady(model, inputs, stability=True, tolerance=1e-10)
    solved = steady(model, inputs, newton=True, max_years=1, tolerance=1e-10)
    for result in (run, solved):
        pool = (result["carrion__pool"] * result["size"]).sum()
        close(pool, 1.5 * result.sizespec.biomass()[0], rtol=1e-8)
        close(total_mass(result) + pool, start, rtol=1e-10)
    close(solved.sizespec.spectrum(), run.sizespec.spectrum(), rtol=1e-6)
    close(solved["eigenvalue"], -0.2, rtol=1e-6)  # not the zero that conservation gives


def test_a_pool_in_a_closed_loop_has_the_eigenvalue_that_a_run_shows():
    @xs.process
    class Sediment:
        pool = kit.state((), "sunken plankton", "g", default=0.0, holds_mass=True)
        change = kit.change_of("pool")
        plankton, mass = xs.global_ref("plankton_abundance"), xs.global_ref("mass")

        @xss.kernel
        def run_step(self):
            self.change = 2.0 * self.plankton[0] * self.mass[0] - 0.2 * self.pool

    model = XIA.update_processes({"sediment": Sediment})
    fixed = steady(model, newton=True, max_years=1, tolerance=1e-11)
    gap = simulate(model, 40, save_every=10)["sediment__pool"] - fixed["sediment__pool"]
    assert fixed["eigenvalue"] < -0.22
    close(fixed["eigenvalue"], np.log(gap[-1] / gap[-2]) / 10, rtol=0.01)


def test_two_half_resources_settle_as_the_whole():
    whole = MULTI.update_processes({"benthos": resource.SemiChemostat})
    halves = whole.update_processes({"other": resource.SemiChemostat})
    coarse = {"grid__classes": 40}
    one = steady(whole, coarse, stability=True)
    two = steady(
        halves, coarse | {"benthos__level": 0.5, "other__level": 0.5}, newton=True, max_years=15
    )
    assert meaning(one) == meaning(two) == ["success"]
    close(two.sizespec.biomass(), one.sizespec.biomass(), rtol=1e-6)
    close(two["benthos__abundance"] + two["other__abundance"], one["benthos__abundance"], rtol=1e-6)
    close(two["eigenvalue"], one["eigenvalue"], rtol=1e-4)


def test_a_state_with_a_rate_and_a_yearly_event_cycles_and_is_refused_by_newton():
    @xs.process
    class Emptied(Tank):
        @xs.runtime(args=("step_start", "step_end"))
        def finalize_step(self, start, end):
            if kit.once_a_year(start, end):
                self.level = 0.0

    model = XIA.update_processes({"tank": Emptied, "solver": solver.SemiImplicit})
    with pytest.warns(RuntimeWarning, match="cycles with a period"):
        close(steady(model, {"solver__dt": 0.05})["cycle_period"], 1, rtol=0.01)
    with pytest.raises(ValueError, match="not tank__level"):
        steady(model, newton=True)


def test_integrals_are_left_out():
    with pytest.warns(UserWarning, match="fishing__interval_catch is left out.*fishing__catch"):
        result = steady(FISHED, outputs="fishing__interval_catch", stability=True)
    assert "fishing__interval_catch" not in result and result["eigenvalue"] < 0
    with pytest.raises(ValueError, match="a steady state has no intervals"):
        result.sizespec.interval_catch()
