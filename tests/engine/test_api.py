"""A method is written once against a member, and then works with any process and any sweep."""

import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from process_library import plankton, resource, solver
from tests.helpers import close, exactly, simulate
from tests.processes import Carrion
from xsizespec.cf.clock import Clock
from xsizespec.dynamics.equations import Dynamics
from xsizespec.dynamics.newton import solve
from xsizespec.dynamics.settling import settle
from xsizespec.engine.api import (
    Member,
    Method,
    Output,
    Runner,
    StateLayout,
    Stretch,
    Timing,
    map_cases,
    map_members,
    plan_of,
)

SEA, ARINO = xss.models.multispecies, xss.models.arino
SMALL = {"grid__classes": 25, "fishing__effort": 0.3}


def member_of(model=SEA, inputs=SMALL, **options):
    return plan_of(xss.create_setup(model, years=2, inputs=inputs, **options), model).start()


def biomass(member):
    return member.value("abundance") @ member.value("mass")


def test_the_derivative_is_what_a_short_step_does():
    model = SEA.update_processes({"carrion": Carrion, "solver": solver.RK4})
    member = member_of(model)
    member.advance(0.0, 0.1, 1, 0.001)
    before, change = member.get_state(), member.derivative()
    stretch = member.advance(0.1, 1e-9, 1, 1.0, record=["carrion__pool"])
    exactly(stretch.states, [before, member.get_state()])
    close((stretch.states[1] - before) / 1e-9, change, 1e-4, 1e-6 * np.abs(before).max())
    exactly(stretch.recorded["carrion__pool"][-1], member.value("carrion__pool"))


def test_the_layout_adds_up_to_the_biomass():
    member = member_of(SEA.update_processes({"benthos": resource.SemiChemostat}))
    layout = member.layout
    grams = np.bincount(layout.row, member.get_state() * layout.grams)
    close(grams[layout.rows["community__abundance"]], biomass(member))
    assert list(layout.cells) == [f"{k}__abundance" for k in ("community", "plankton", "benthos")]
    with pytest.raises(ValueError, match="a state needs the shape"):
        member.set_state(np.zeros(3))


def test_advancing_is_running():
    member = member_of()
    member.advance(0.0, 1.0, 2, member.step)
    exactly(member.value("abundance"), simulate(SEA, 2, SMALL)["community__abundance"][-1])


@pytest.mark.parametrize("changes", [{"species__beta": 50.0}, {"grid__classes": 30}, {}])
def test_new_inputs_give_a_new_member_whatever_was_done_to_the_old(changes):
    member = member_of()
    member.live("feeding__coefficient")[:] *= 2
    member.live("feeding__curve")[:] = 1.0
    member.set_state(2 * member.get_state())
    member.run()
    member.set_inputs(changes)
    exactly(
        member.run()["community__abundance"],
        simulate(SEA, 2, SMALL | changes)["community__abundance"],
    )
    assert np.isnan(member.value("feeding__curve")).all()


def test_an_array_may_be_edited_and_given_again():
    member, z0 = member_of(), np.full(5, 0.1)
    for _ in range(2):
        z0 *= 2
        member.set_inputs({"species__z0": z0})
    expected = simulate(SEA, 2, SMALL | {"species__z0": z0})
    exactly(member.run()["community__abundance"], expected["community__abundance"])


def test_live_memory_acts_at_once():
    member = member_of()
    member.evaluate()
    catch = member.value("fishing__catch").copy()
    member.live("fishing__effort")[:] *= 2
    member.evaluate()
    close(member.value("fishing__catch"), 2 * catch)


def test_rates_at_another_time_leave_the_clock_as_it_was():
    model = xss.models.benoit_rochet
    member = member_of(model, {"plankton__amplitude": 0.5})
    assert member.timing == Timing(rates_read_time=True, has_events=False, events_read_time=False)
    now = member.derivative()
    gain = member.value("plankton_gain").copy()
    member.derivative(during=(0.25, 0.26))
    close(member.value("plankton_gain"), 1.5 * gain)
    exactly(member.derivative(), now)


class Elasticity(Method):
    """d ln(biomass) / d ln(effort) in the steady state, by two further solves."""

    has_time = False

    def adapted(self, plan):
        return plan.rescheduled({}, np.array([0.0, 2000]))

    def outputs(self, member, usual):
        return usual | {"elasticity": Output.of_numbers("elasticity", "1", species=5)}

    def __call__(self, member):
        settle(member, tolerance=1e-6, newton=False, stability=False)
        state, effort, logs = member.get_state(), member.inputs["fishing__effort"], []
        for factor in np.exp([1e-3, -1e-3]):
            member.set_inputs({"fishing__effort": effort * factor})
            member.set_state(state)
            assert not solve(Dynamics(member), state > 0, 1e6, tolerance=1e-11).size
            logs.append(np.log(biomass(member)))
        return {"elasticity": (logs[0] - logs[1]) / 2e-3}


def test_a_new_method_works_on_a_sweep_over_processes():
    roles = {"plankton": [plankton.SemiChemostat, plankton.Logistic]}

    def setup(efforts):
        return xss.create_setup(
            SEA, inputs={"grid__classes": 25}, sweep={"fishing__effort": efforts, **roles}
        )

    found = map_members(setup([0.2, 0.4]), SEA, Elasticity())["elasticity"]
    above, below = (
        xss.steady_state(setup(np.array([0.2, 0.4]) * np.exp(x)), SEA, tolerance=1e-11)
        .sizespec.biomass()
        .values
        for x in (1e-3, -1e-3)
    )
    assert found.dims == ("fishing__effort", "plankton", "species")
    close(found, np.log(above / below) / 2e-3, atol=1e-5)


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_a_runner_flags_the_cases_that_fail(scheduler):
    plan = plan_of(xss.create_setup(SEA, years=1, inputs=SMALL), SEA)
    first = plan.start()
    runner = Runner(first, Method(), plan.outputs_of(first))
    found = map_cases(
        runner, {"species__w_max": np.array([5e4, 1e-9, 5e4])[:, None] + [0] * 5}, scheduler
    )
    assert found["status"].tolist() == [2, 2, 2] and "never mature" in found["reason"][1]
    assert "axis, which all members must share" in found["reason"][0]
    found = map_cases(runner, {"fishing__effort": np.array([0.1, 0.3])}, scheduler)
    exactly(found["community__abundance"][1], simulate(SEA, 1, SMALL)["community__abundance"])


class Patches(Member):
    """Members side by side, which mix at a rate: a stand-in for a member, with a longer state."""

    def __init__(self, members, rate):
        self._members, self._rate, first = members, rate, members[0]
        self.composition, self.inputs, self.on_progress = first.composition, {}, first.on_progress
        one, count = first.layout, len(members)
        rows = one.row.max() + 1
        tiled = {k: np.tile(v, count) for k, v in vars(one).items() if isinstance(v, np.ndarray)}
        tiled["row"] += np.repeat(rows * np.arange(count), len(one.row))
        self._layout = StateLayout(**vars(one) | tiled)

    clock = Clock(np.array([0.0, 500]))
    step = 0.1
    timing = Timing(False, False, False)
    layout = property(lambda self: self._layout)
    labels = property(lambda self: self._members[0].labels)
    set_inputs = evaluate = loss_rates = value = terms = live = computed = run = None

    def get_state(self):
        return np.concatenate([member.get_state() for member in self._members])

    def set_state(self, state):
        for member, part in zip(self._members, np.split(state, len(self._members)), strict=True):
            member.set_state(part)

    def _mixing(self):
        states = self.get_state().reshape(len(self._members), -1)
        return self._rate * (states.mean(axis=0) - states).ravel()

    def derivative(self, during=None):
        return np.concatenate([m.derivative(during) for m in self._members]) + self._mixing()

    def transport(self):
        return np.hstack([member.transport() for member in self._members])

    def advance(self, start, interval, count, step, record=()):
        states, steps = [self.get_state()], int(np.ceil(interval / step - 1e-9))
        for _ in range(count):
            for _ in range(steps):
                for member in self._members:
                    member.advance(start, interval / steps, 1, step)
                self.set_state(self.get_state() + interval / steps * self._mixing())
            states.append(self.get_state())
        return Stretch(np.array(states), {})

    def finish(self):
        return {"biomass": np.array([biomass(member) for member in self._members])}


@pytest.mark.parametrize(("efforts", "rate"), [((0.1, 0.5), 0.0), ((0.3, 0.3), 2.0)])
def test_coupled_cells_can_stand_in_for_a_member(efforts, rate):
    sea = Patches([member_of(inputs=SMALL | {"fishing__effort": e}) for e in efforts], rate)
    found = settle(sea, tolerance=1e-9, newton=False, stability=True)
    setup = xss.create_setup(
        SEA,
        inputs={"grid__classes": 25},
        sweep={"fishing__effort": xr.DataArray([*efforts], dims="cell")},
    )
    alone = xss.steady_state(setup, SEA, tolerance=1e-9, stability=True)
    assert found["status"] == 0
    close(found["biomass"], alone.sizespec.biomass(), 1e-6)
    close(found["eigenvalue"], alone["eigenvalue"].max(), 1e-4)
