"""Own states that trade with the fish or the plankton, or that are too fast for the step."""

import numpy as np
import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import kit, plankton, solver
from tests.helpers import XIA, close, exactly, simulate

SEA = xss.models.multispecies.with_inputs({"grid__classes": 40})


@xs.process
class Away:
    leaving = kit.parameter(3.0, "share that swims off", "yr-1")
    away = kit.state(kit.SPECTRA, "fish elsewhere", "1", default=0.0)
    change = kit.change_of("away")
    arrivals = kit.term("arrivals", "those that return, less those that leave", "yr-1")
    pace = kit.term("rate_factor", "no births, growth or deaths", "1")
    abundance = xs.global_ref("abundance")

    @xss.kernel
    def run_step(self):
        self.pace = 0.0
        self.arrivals[:] = self.leaving * (self.away / 3 - self.abundance)
        self.change[:] = -self.arrivals


@pytest.mark.parametrize("leaving", [0.5, 100])
def test_fish_that_leave_by_arrivals_all_reach_a_state(leaving):
    out = simulate(SEA.update_processes({"a": Away}), 2, {"a__leaving": leaving})
    start, end = out["community__abundance"][0], out.isel(time=-1)
    close(end["community__abundance"] + end["a__away"], start, 1e-6)
    close(end["a__away"], 0.75 * start * -np.expm1(-2 * leaving * 4 / 3), 0.03)


@xs.process
class Uptake(plankton.SemiChemostat):
    nutrient = kit.state((), "nutrient", "g", default=1e12)
    change = kit.change_of("nutrient")

    @xss.kernel
    def run_step(self):
        super().run_step()
        self.gain[:] = 60 * self.abundance * self.nutrient / (self.nutrient + 1e12)
        self.loss[:] = 20.0
        self.change = ((self.loss * self.abundance - self.gain) * self.mass).sum()


def test_the_plankton_gains_what_a_nutrient_loses():
    out = simulate(SEA.update_processes({"plankton": Uptake}), 2)
    total = out["plankton__nutrient"] + (out["plankton__abundance"] * out["size"]).sum("size")
    assert np.ptp(out["plankton__nutrient"].values) > 1e11
    close(total, total[0].item(), 1e-6)


@xs.process
class Grazing:
    """Rosenzweig and MacArthur's model, which rests at x = 1 and is unstable if capacity > 3."""

    x, y = kit.state((), "algae", "g", default=1.1), kit.state((), "grazers", "g", default=1.0)
    growth, eating, dying = kit.change_of("x"), kit.flow("x", "y"), kit.loss_rate_of("y")
    capacity, speed = kit.parameter(3.3, "capacity", "g"), kit.parameter(30.0, "speed", "yr-1")

    @xss.kernel
    def run_step(self):
        self.growth = self.speed * self.x * (1 - self.x / self.capacity)
        self.eating, self.dying = 2 * self.speed * self.y / (1 + self.x), self.speed


def test_a_fast_oscillation_that_the_step_damps_is_told_of():
    model = SEA.update_processes({"pair": Grazing})
    with pytest.warns(UserWarning, match="pair__x and pair__y at rest.* period of 0.36 years"):
        simulate(model, 40)
    with pytest.warns(RuntimeWarning, match=r"grows by 0\.68 a year"):  # speed (K - 3) / 4 K
        assert xss.steady_state(xss.create_setup(model), model)["status"] == 4
    close(simulate(model, 40, {"pair__capacity": 2.5})["pair__x"][-1], 1.0, 1e-9)
    fine = simulate(model, 40, {"solver__dt": 0.35 / 50}, save_every=0.07)["pair__x"][-100:]
    close([fine.min(), fine.max()], [0.41, 1.99], 0.1)  # as SciPy's solve_ivp has them


@xs.process
class Relaxing:
    x = kit.state((), "anomaly", "K", default=1.0, signed=True)
    pool = kit.state((), "pool", "g", default=1.0, holds_mass=True)
    change, growth = kit.change_of("x"), kit.change_of("pool")
    rate, rise = kit.parameter(1.0, "relaxation", "yr-1"), kit.parameter(0.0, "growth", "yr-1")

    @xss.kernel
    def run_step(self):
        self.change, self.growth = -self.rate * self.x, self.rise * self.pool


@pytest.mark.parametrize("method", [solver.Euler, solver.RK4])
def test_a_signed_state_that_an_explicit_step_blows_up_stops_the_run(method):
    model = XIA.update_processes({"own": Relaxing, "solver": method})
    with pytest.raises(xss.SimulationError, match="own__x moves ever further"):
        simulate(model, 0.1, {"own__rate": 3000, "solver__dt": 0.001})
    out = simulate(model, 0.1, {"own__rate": 1900, "solver__dt": 0.001})
    assert abs(out["own__x"][-1]) < 1e-4


def test_a_state_that_holds_mass_may_not_blow_up():
    with pytest.raises(xss.SimulationError, match=r"blown up.* Most is own__pool"):
        simulate(SEA.update_processes({"own": Relaxing}), 10, {"own__rise": 20})


@pytest.mark.parametrize("group", ["arrivals", "mortality"])
def test_leaving_does_not_move_the_boundaries_of_a_stationary_spectrum(group):
    @xs.process
    class Leaving:
        term, abundance = kit.term(group, "leaving", "yr-1"), xs.global_ref("abundance")

        def run_step(self):
            self.term[:] = -self.abundance if group == "arrivals" else 1.0

    plain = xss.models.benoit_rochet
    starts = (simulate(m, 1e-3) for m in (plain, plain.update_processes({"off": Leaving})))
    close(*(out["community__abundance"][0] for out in starts), 1e-10)


def test_fish_whose_rates_are_all_zero_stay_as_they_are():
    out = simulate(SEA.update_processes({"a": Away}), 1, {"a__leaving": 0})
    exactly(out["community__abundance"][-1], out["community__abundance"][0])
