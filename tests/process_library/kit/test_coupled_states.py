"""Own states follow their equations under the default solver, however they are coupled."""

import numpy as np
import pytest
import xsimlab as xs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import xsizespec as xss
from process_library import kit, plankton, resource, solver
from tests.helpers import close, exactly, simulate

SEA = xss.models.multispecies.with_inputs({"grid__classes": 30})


def boxes(change, start, loss=None, model=SEA):
    """A model with some boxes, whose change is a function of their contents."""

    @xs.process
    class Boxes:
        box = xs.index("box")
        x = kit.state("box", "contents", "g")
        gain = kit.change_of("x")

        def initialize(self):
            self.box = np.arange(len(start))
            if not kit.is_set(self.x):
                self.x = np.array(start, dtype=float)

        def run_step(self):
            self.gain[:] = change(self.x)

    @xs.process
    class Leaking(Boxes):
        leak = kit.loss_rate_of("x")

        def run_step(self):
            self.gain[:], self.leak[:] = change(self.x), loss

    return model.update_processes({"boxes": Boxes if loss is None else Leaking})


def exact(change, start, times):
    span = times[0], times[-1]
    return solve_ivp(lambda _, x: change(x), span, start, "LSODA", times, rtol=1e-9, atol=1e-13).y.T


@settings(max_examples=12, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), count=st.integers(2, 14), fastest=st.integers(0, 5))
def test_any_linear_transfer_keeps_its_total_and_follows_its_equation(seed, count, fastest):
    random = np.random.default_rng(seed)
    rates = 10 ** random.uniform(-1, fastest, (count, count))
    rates *= (random.random((count, count)) < 3 / count) & ~np.eye(count, dtype=bool)
    rates -= np.diag(rates.sum(axis=0))
    start = random.random(count)
    found = simulate(boxes(lambda x: rates @ x, start), 0.5, save_every=0.1)["boxes__x"]
    close(found.sum("box"), start.sum(), 1e-7)
    assert found.min() >= 0
    close(found[-1], expm(0.5 * rates) @ start, atol=0.01 * start.sum())


@pytest.mark.parametrize("declares_loss", [False, True])
@pytest.mark.parametrize("model", [SEA, xss.models.shin_cury], ids=["spectra", "schools"])
def test_a_delay_takes_its_time_though_the_step_is_long(declares_loss, model):
    rate = 50 if model is SEA else 5
    passing, loss = np.diag([rate] * 10, -1), np.array([rate] * 10 + [0])
    start, whole = np.eye(11)[0], passing - np.diag(loss)
    arguments = (passing.dot, start, loss) if declares_loss else (whole.dot, start)
    out = simulate(boxes(*arguments, model=model), 20 / rate, save_every=5 / rate)
    close(out["boxes__x"], [expm(t * whole) @ start for t in out["time"].values], atol=0.04)
    close(out["boxes__x"].sum("box"), 1, 1e-12)


def epidemic(x):
    return np.array([-50 * x[0] * x[1], 50 * x[0] * x[1] - 20 * x[1], 20 * x[1]])


def robertson(x):
    first, second = 0.04 * x[0] - 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return np.array([-first, first - second, second])


def bloom(x):
    return np.array([-1, 1]) * (300 * x[0] / (x[0] + 1e-3) - 20) * x[1]


def draining(x):
    return np.array([-3, 3]) * np.sqrt(max(x[0], 0))


@pytest.mark.parametrize(
    ("change", "start"),
    [(epidemic, [1, 1e-4, 0]), (robertson, [1, 0, 0]), (bloom, [1, 1e-3]), (draining, [1, 0])],
)
def test_fast_nonlinear_equations(change, start):
    out = simulate(boxes(change, start), 1, save_every=0.1)
    close(out["boxes__x"], exact(change, start, out["time"].values), atol=0.02)
    close(out["boxes__x"].sum("box"), sum(start), 1e-9)


def test_the_error_falls_with_dt_also_where_the_solver_shortens_its_steps():
    def cycle(x):
        return 20 * np.array([x[0] * (1 - x[1]), x[1] * (x[0] - 1)])

    model, errors = boxes(cycle, [2, 1]), []
    for dt in (0.1, 0.025):
        out = simulate(model, 1, {"solver__dt": dt}, save_every=0.1)
        errors.append(abs(out["boxes__x"] - exact(cycle, [2, 1], out["time"].values)).max())
    assert errors[1] < errors[0] / 2


def test_a_box_that_drains_until_it_is_empty():
    model = boxes(lambda x: np.array([-1.3, 1.3]) * (x[0] > 0), [1, 0])
    out = simulate(model, 1, save_every=0.1)
    close(out["boxes__x"][:, 1], np.minimum(1.3 * out["time"], 1), atol=1e-8)


def test_what_no_step_can_follow_is_said():
    model = boxes(lambda x: np.array([-1, 1]) * (1.3 * (x[0] > 0.45) - 0.3), [0.5, 1])
    with pytest.warns(UserWarning, match="could not follow the states"):
        simulate(model, 0.1)


def test_a_continued_run_takes_the_same_steps():
    model = boxes(epidemic, [1, 1e-4, 0])
    later = simulate(model, 0.3, initial=simulate(model, 0.2))
    close(later["boxes__x"][-1], simulate(model, 0.5)["boxes__x"][-1], 1e-9)


def test_the_fish_gain_and_lose_just_what_a_state_loses_and_gains():
    @xs.process
    class Pond(kit.Sized):
        penned = kit.state((), "fish in a pen", "1", default=1e6)
        landed = kit.state((), "fish in the net", "1", default=0.0)
        escape, landing = kit.loss_rate_of("penned"), kit.change_of("landed")
        escaped = kit.term("arrivals", "escapes", "yr-1")
        netting = kit.term("mortality", "netting", "yr-1")
        abundance = xs.global_ref("abundance")

        def run_step(self):
            self.escape, self.netting[:] = 200.0, 8.0
            self.escaped[0, self.first[0] + 5] = self.escape * self.penned
            self.landing = (self.netting * self.abundance).sum()

    idle = {"growth__curve": 0.0, "mortality__curve": 0.0, "predation__curve": 0.0}
    model = xss.models.arino.update_processes({"pond": Pond, "solver": solver.SemiImplicit})
    out = simulate(model, 1, idle | {"solver__dt": 0.1}, save_every=0.1)
    total = out["community__abundance"].sum(["species", "size"])
    total += out["pond__penned"] + out["pond__landed"]
    close(total, total[0], 1e-9)


def test_a_nutrient_pays_for_plankton_that_is_far_faster_than_the_step():
    @xs.process
    class Nutrient(plankton.SemiChemostat):
        nutrient = kit.state((), "dissolved nutrient", "g", default=1e12, holds_mass=True)
        uptake = kit.change_of("nutrient")

        def run_step(self):
            super().run_step()
            self.gain[:] *= self.nutrient / (self.nutrient + 3e12)
            self.uptake = -((self.gain - self.loss * self.abundance) * self.mass).sum()

    model = SEA.update_processes({"plankton": Nutrient})
    out = simulate(model, 5, {"community__abundance": 0})
    grams, left = (out["plankton__abundance"] * out["size"]).sum("size"), out["plankton__nutrient"]
    close(grams + left, grams[0] + left[0], 1e-7)
    close(grams[-1], grams[0] * left[-1] / (left[-1] + 3e12), 1e-6)


def test_a_pool_of_the_library_passes_on_what_it_loses_and_is_otherwise_left_alone():
    @xs.process
    class Sediment:
        buried = kit.state((), "buried detritus", "g", default=0.0)
        burial = kit.change_of("buried")
        pool, rate = xs.foreign(resource.Pool, "biomass"), xs.foreign(resource.Pool, "decay")

        def run_step(self):
            self.burial = self.rate * self.pool

    inputs = {"pool__biomass": 5.0, "pool__decay": 30.0, "pool__availability": 0.0}
    for method in (solver.SemiImplicit, solver.ForwardStates):
        alone = SEA.update_processes({"pool": resource.Pool, "solver": method})
        out = simulate(alone.update_processes({"sediment": Sediment}), 1, inputs)
        close(out["pool__biomass"] + out["sediment__buried"], 5.0, 1e-12)
        exactly(out["community__abundance"], simulate(alone, 1, inputs)["community__abundance"])
