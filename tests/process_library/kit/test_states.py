"""States of a process's own, which the solver advances."""

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import fishing, kit, reproduction, solver
from tests.helpers import XIA, close, simulate, total_mass

SEA = xss.models.multispecies
SOLVERS = [solver.Euler, solver.RK4, solver.SemiImplicit]


@xs.process
class Tank:
    level = kit.state((), "what is in the tank", "g", default=1.0, global_name="tank")
    change = kit.change_of("level")
    inflow = kit.parameter(3.0, "inflow", "g yr-1", minimum=-np.inf)
    decay = kit.parameter(2.0, "decay rate", "yr-1")

    @xss.kernel
    def run_step(self):
        self.change = self.inflow - self.decay * self.level


def filled(time, inflow=3.0, decay=2.0):
    return inflow / decay + (1 - inflow / decay) * np.exp(-decay * time)


@xs.process
class Gonads(reproduction.Reproduction):
    gonad = kit.state(kit.SPECTRA, "mass in gonads", "g", default=0.0, holds_mass=True)
    change = kit.change_of("gonad")
    cost = kit.term("mass_loss", "mass put into gonads", "g yr-1")

    def initialize(self):
        self.cost[0, 2:] = 10 * self.mass[2:] ** 0.75

    @xs.runtime(args="step_start")
    @xss.kernel
    def run_step(self, time):
        release = 20 * (1 + np.cos(2 * np.pi * time))
        self.eggs[0] = 0.5 * release * self.gonad.sum() / self.mass[1]
        self.change[:] = self.cost * self.abundance - release * self.gonad


def with_gonads(method):
    return XIA.update_processes({"reproduction": Gonads, "solver": method})


@pytest.mark.parametrize(("method", "order"), [*zip(SOLVERS, [1, 4, 1], strict=True)])
def test_a_store_keeps_the_order_and_the_mass(method, order):
    runs = [
        simulate(with_gonads(method), 1, {"solver__dt": dt}, save_every=0.1)
        for dt in (4e-4, 2e-4, 1e-4)
    ]
    ends = np.array([run["reproduction__gonad"][-1, 0, 2:] for run in runs])
    change = np.abs(np.diff(np.log(ends), axis=0)).max(axis=1)
    close(np.log2(change[0] / change[1]), order, atol=0.25)
    stored = runs[0]["reproduction__gonad"].sum(["species", "size"])
    assert stored.max() > 0.01
    close(total_mass(runs[0]) + stored, 0.5, rtol=1e-12)


@pytest.mark.parametrize("decay", [2.0, 50.0, 1e6])
@pytest.mark.parametrize("inflow", [0.0, 3.0])
def test_the_semi_implicit_step_is_exact_for_a_linear_change(decay, inflow):
    inputs = {"tank__decay": decay, "tank__inflow": inflow}
    out = simulate(SEA.update_processes({"tank": Tank}), 1, inputs, save_every=0.1)
    assert (out["tank__level"] >= 0).all()
    close(out["tank__level"], filled(out["time"], inflow, decay), rtol=1e-9, atol=1e-14)
    xr.testing.assert_equal(
        out["community__abundance"], simulate(SEA, 1, save_every=0.1)["community__abundance"]
    )


@pytest.mark.parametrize("method", SOLVERS[:2])
def test_an_explicit_solver_shortens_its_step_for_a_state(method):
    model = XIA.update_processes({"tank": Tank, "solver": method})
    out = simulate(model, 1, {"tank__decay": 5000.0})
    assert out["solver__shortened_steps"][-1] > 0
    close(out["tank__level"][-1], 3 / 5000, rtol=1e-6)


@pytest.mark.parametrize("method", SOLVERS)
def test_a_state_that_must_go_negative_is_named(method):
    model = XIA.update_processes({"tank": Tank, "solver": method})
    with pytest.raises(xss.SimulationError, match="tank__level"):
        simulate(model, 2, {"tank__inflow": -1.0, "tank__decay": 0.0})


@xs.process
class Swing:
    axis = xs.index("axis")
    place = kit.state("axis", "position and speed", "1", default=1.0, signed=True)
    change = kit.change_of("place")

    def initialize(self):
        self.axis = np.array(["position", "speed"])

    @xss.kernel
    def run_step(self):
        self.change[0], self.change[1] = self.place[1], -self.place[0]


@pytest.mark.parametrize(("method", "error"), [*zip(SOLVERS, [5e-3, 1e-11, 2e-2], strict=True)])
def test_a_signed_state_over_a_dim_of_its_own(method, error):
    model = XIA.update_processes({"swing": Swing, "solver": method})
    out = simulate(model, 4, {"solver__dt": 0.001})
    exact = np.cos(out["time"]) + np.sin(out["time"])
    close(out["swing__place"].sel(axis="position"), exact, atol=error)


def test_a_state_longer_than_the_grid_with_a_change_from_another_process():
    @xs.process
    class Field:
        cells = kit.state(("species", "size"), "a field", "1", global_name="field")
        fading = kit.loss_rate_of("cells")

        def initialize(self):
            self.fading[:] = np.arange(1.0, 6.0)[:, None]

    @xs.process
    class Feeder:
        field, mass = xs.global_ref("field"), xs.global_ref("mass")
        change = kit.change_of("field")

        def run_step(self):
            self.change[:] = self.mass

    model = SEA.update_processes({"field": Field, "feeder": Feeder})
    out = simulate(model, 1, {"field__cells": lambda mass: 2 * mass})
    rate, mass = np.arange(1.0, 6.0)[:, None], out["size"].values
    close(out["field__cells"][-1], mass / rate + (2 - 1 / rate) * mass * np.exp(-rate), 1e-12)


def test_sweeps_stores_and_continued_runs(tmp_path):
    model, sweep = SEA.update_processes({"tank": Tank}), {"tank__decay": [1.0, 4.0]}
    first = xss.run(xss.create_setup(model, years=1, sweep=sweep), model, tmp_path / "s.zarr")
    later = simulate(model, 1, initial=first)
    close(later["tank__level"], filled(later["time"], decay=later["tank__decay"]), rtol=1e-12)
    assert later["tank__level"].attrs["units"] == "g"
    starts = simulate(model, 1, sweep={"tank__level": [0.0, 1.5]}, outputs="tank__change")
    close(starts["tank__level"][:, -1], [1.5 * -np.expm1(-2), 1.5], rtol=1e-12)
    assert starts["tank__change"].attrs["units"] == "g yr-1"


def test_the_schools_solver_advances_a_state():
    out = simulate(xss.models.shin_cury.update_processes({"tank": Tank}), 2)
    close(out["tank__level"], filled(out["time"]), rtol=1e-12)
    xr.testing.assert_equal(
        out["community__numbers"], simulate(xss.models.shin_cury, 2)["community__numbers"]
    )


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"pool": kit.state((), "p", "g", default=0.0)}, "nothing changes the state mine__pool"),
        ({"change": kit.change_of("pol"), "pool": kit.state((), "p", "g")}, "Did you mean 'pool'"),
        ({"change": kit.change_of("n"), "n": xs.global_ref("abundance")}, "cannot change"),
        ({"change": kit.change_of("pool"), "pool": kit.state((), "p", "g")}, "has no start"),
        (
            {"change": kit.change_of("pool"), "pool": kit.state("realm", "p", "g", default=1.0)},
            "lengths of mine__pool",
        ),
    ],
)
def test_mistakes_are_named(variables, message):
    def run_step(self):
        self.change = 0.0

    mine = xs.process(type("Mine", (), {**variables, "run_step": run_step}))
    with pytest.raises(ValueError, match=message):
        simulate(XIA.update_processes({"mine": mine}), 0.01)


@pytest.mark.parametrize("method", SOLVERS)
def test_the_interval_catch_is_what_the_fish_lose(method):
    idle = {"growth__curve": 0.0, "mortality__curve": 0.0, "predation__curve": 0.0}
    model = xss.models.arino.update_processes({"fishing": fishing.Gears, "solver": method})
    effort = xr.DataArray([8.0, 0.0, 1.0], {"time": [0, 0.3, 1]})
    inputs = idle | {"fishing__effort": effort, "solver__dt": 0.1, "fishing__knife_edge_size": 1}
    outputs = ["fishing__interval_catch", "fishing__interval_gear_catch"]
    out = simulate(model, 2, inputs, outputs=outputs)
    lost = -out.sizespec.biomass().diff("time")
    close(out[outputs[0]][1:], lost, rtol=1e-12, atol=1e-15)
    close(out[outputs[1]].sum("gear"), out[outputs[0]], rtol=1e-14)
    assert out[outputs[0]][0] == 0
    whole = simulate(model, 2, inputs, outputs={outputs[0]: None})
    close(whole[outputs[0]], lost.sum("time"), rtol=1e-12)
    xr.testing.assert_equal(
        whole["community__abundance"], simulate(model, 2, inputs)["community__abundance"]
    )
