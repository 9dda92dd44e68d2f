"""Flows keep totals and signs at any step, and have the steady states of their equations."""

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, null_space

import xsizespec as xss
from process_library import kit, plankton, solver
from tests.helpers import XIA, close, simulate, total_mass

SEA = xss.models.multispecies.with_inputs({"grid__classes": 30})


@xs.process
class Column:
    """Four layers mix, and the lowest settles on the bottom, which is stirred up into all."""

    depth = xs.index("depth")
    water = kit.state("depth", "detritus in the water", "g", default=1.0)
    bottom = kit.state((), "detritus on the bottom", "g", default=0.0)
    down, up, stirred = (kit.parameter(1.0, "a rate", "yr-1", dims=[(), "depth"]) for _ in "abc")
    sinking = kit.flow("water", "bottom", along="depth")
    rising = kit.flow("water", along="depth", backwards=True)
    stirring = kit.flow("bottom", "water")

    def initialize(self):
        self.depth = np.arange(4)

    @xss.kernel
    def run_step(self):
        self.sinking[:], self.rising[:], self.stirring[:] = self.down, self.up, self.stirred


COLUMN = SEA.update_processes({"column": Column})
START = np.array([1.0, 1, 1, 1, 0])


def rates_of(down, up, stirred):
    inputs = {"column__down": down, "column__up": up, "column__stirred": stirred}
    matrix = np.diag(down, -1) + np.diag([*up[1:], 0.0], 1)
    matrix[:4, 4] = stirred
    return inputs, matrix - np.diag(matrix.sum(axis=0))


def contents(out):
    return np.concatenate([out["column__water"], out["column__bottom"].values[..., None]], axis=-1)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), fastest=st.integers(0, 10), dt=st.sampled_from([0.01, 0.1, 1]))
def test_any_rates_at_any_step(seed, fastest, dt):
    inputs, _ = rates_of(*10 ** np.random.default_rng(seed).uniform(-1, fastest, (3, 4)))
    found = contents(simulate(COLUMN, 3, inputs | {"solver__dt": dt}))
    close(found.sum(axis=1), 4, 1e-13)
    assert found.min() >= 0


@pytest.mark.parametrize(
    ("method", "error"),
    [(solver.SemiImplicit, 1e-3), (solver.Tridiagonal, 1e-3), (solver.RK4, 1e-6)],
)
def test_the_course_and_the_steady_state(method, error):
    inputs, matrix = rates_of([3, 5, 2, 8], [0, 1, 2, 1], [0.5, 0, 0, 2])
    model = COLUMN.update_processes({"solver": method})
    out = simulate(model, 1, inputs, save_every=0.2)
    close(contents(out), [expm(t * matrix) @ START for t in out["time"].values], atol=error)
    if method is solver.SemiImplicit:
        [rest] = null_space(matrix).T
        for newton in (False, True):
            steady = xss.steady_state(xss.create_setup(model, inputs=inputs), model, newton=newton)
            close(contents(steady), 4 * rest / rest.sum(), 1e-6)


def test_the_schools_solver_follows_flows():
    inputs, matrix = rates_of([3, 5, 2, 8], [0, 1, 2, 1], [0.5, 0, 0, 2])
    out = simulate(xss.models.shin_cury.update_processes({"column": Column}), 2, inputs)
    close(contents(out), [expm(t * matrix) @ START for t in range(3)], atol=5e-3)


@xs.process
class Bloom(plankton.SemiChemostat):
    nutrient = kit.state((), "dissolved nutrient", "g", default=1e12, holds_mass=True)
    uptake, decay = kit.flow("nutrient", "abundance"), kit.flow("abundance", "nutrient")

    @xss.kernel
    def run_step(self):
        super().run_step()
        self.uptake[:] = self.gain * self.mass / (self.nutrient + 3e12)
        self.decay[:] = self.loss
        self.gain[:], self.loss[:] = 0.0, 0.0


@pytest.mark.parametrize("dt", [0.01, 1])
def test_plankton_draws_on_a_nutrient(dt):
    inputs = {"community__abundance": 0, "solver__dt": dt}
    out = simulate(SEA.update_processes({"plankton": Bloom}), 10, inputs)
    numbers, left = out["plankton__abundance"], out["plankton__nutrient"]
    total = (numbers * out["size"]).sum("size") + left
    close(total, total[0], 1e-12)
    close(numbers[-1], numbers[0] * left[-1] / (left[-1] + 3e12), 1e-6)


@xs.process
class Cysts:
    """Plankton rests in cysts, which clump into larger ones and turn to detritus."""

    cysts = kit.state("size", "cysts", "1", default=0.0, holds_mass=True)
    detritus = kit.state((), "detritus", "g", default=0.0, holds_mass=True)
    plankton = xs.global_ref("plankton_abundance")
    resting, dying = kit.flow("plankton", "cysts"), kit.flow("cysts", "detritus")
    clumping = kit.flow("cysts", along="size")

    def initialize(self):
        self.resting[:], self.dying[:], self.clumping[:] = 2.0, 3.0, 1.0


@pytest.mark.parametrize("method", [solver.Euler, solver.SemiImplicit])
def test_flows_count_in_a_closed_loop_and_in_the_mass_budget(method):
    model = XIA.update_processes({"rest": Cysts, "solver": method})
    out = simulate(model, 0.5, {"solver__dt": 1e-3}, save_every=2e-3, outputs="balance__budget")
    held = {"rest__cysts": (out["rest__cysts"] * out["size"]).sum("size")}
    held["rest__detritus"] = out["rest__detritus"]
    close(total_mass(out) + sum(held.values()), total_mass(out)[0], 1e-12)
    stored = out.sizespec.mass_budget().sel(term="stored")
    for name, grams in held.items():
        assert grams[-1] > 1e-4
        close(stored.sel(species=name).integrate("time"), grams[-1], 0.01)


@pytest.mark.parametrize("method", [solver.Euler, solver.SemiImplicit])
def test_a_negative_flow_is_named(method):
    @xs.process
    class Uphill(Column):
        def run_step(self):
            self.sinking[:], self.rising[:], self.stirring[:] = 1.0, -1.0, 0.0

    with pytest.raises(xss.SimulationError, match="the flow column__rising is negative"):
        simulate(XIA.update_processes({"column": Uphill, "solver": method}), 0.01)


@pytest.mark.parametrize(
    ("route", "message"),
    [
        ({"source": "pool"}, "needs another state as its target, or `along`"),
        ({"source": "pool", "target": "poll"}, "no kit.state of that process. Did you mean 'pool'"),
        ({"source": "fish", "target": "pool"}, "cannot move community__abundance.*'arrivals'"),
        ({"source": "pool", "target": "heat"}, "cannot turn mine__pool, in 'g', into mine__heat"),
        ({"source": "pool", "along": "size"}, "goes along 'size', but mine__pool has the dims"),
        ({"source": "age", "target": "pool"}, "cannot move mine__age, which is for one fish"),
        ({"source": "pool", "target": "heat", "backwards": True}, "backwards only along a dim"),
    ],
)
def test_mistakes_are_named(route, message):
    with pytest.raises(ValueError, match=message):
        variables = {
            "pool": kit.state((), "a pool", "g", default=1.0),
            "heat": kit.state((), "heat", "J", default=1.0),
            "age": kit.carried("age", "yr"),
            "fish": xs.global_ref("abundance"),
            "moving": kit.flow(**route),
        }
        SEA.update_processes({"mine": xs.process(type("Mine", (), variables))})


def test_a_flow_between_other_dims_has_both():
    @xs.process
    class Sharing(kit.Sized):
        by_species = kit.state("species", "a store", "g", default=1.0)
        by_size = kit.state("size", "another", "g", default=0.0)
        sharing = kit.flow("by_species", "by_size")

        def initialize(self):
            self.sharing[:, :2] = np.arange(10.0).reshape(5, 2)

    out = simulate(SEA.update_processes({"mine": Sharing}), 1, outputs="mine__sharing")
    rate = out["mine__sharing"][0]
    assert rate.dims == ("species", "size") and rate.attrs["units"] == "yr-1"
    gone = -np.expm1(-rate.sum("size"))
    close(out["mine__by_size"][-1], xr.dot(rate / rate.sum("size"), gone), 1e-12)
