"""Branches against sweeps, closed forms and a fold whose position is known."""

import numpy as np
import pytest
import xsimlab as xs
from scipy.optimize import minimize_scalar

import xsizespec as xss
from process_library import kit, plankton
from tests.dynamics import depensation
from tests.helpers import close
from xsizespec.dynamics.equilibrium import Equilibrium
from xsizespec.engine.api import plan_of

SEA = xss.models.multispecies


def events(branch, kind, label):
    return branch[label].values[branch["event"].values == kind]


def test_a_yield_curve_equals_a_sweep():
    branch = xss.continuation(xss.create_setup(SEA), SEA, "fishing__effort", (0.1, 1), points=12)
    swept = xss.create_setup(SEA, sweep={"fishing__effort": branch["fishing__effort"].values})
    states = xss.steady_state(swept, SEA, stability=True)
    close(branch.sizespec.catch(), states.sizespec.catch(), rtol=1e-5)
    close(branch["eigenvalue"], states["eigenvalue"], atol=2e-3)


def test_a_real_eigenvalue_among_many_is_not_missed():
    model, efforts = xss.models.trait_based, [0.2, 0.4, 0.6]
    branch = xss.continuation(
        xss.create_setup(model), model, "fishing__effort", (0.2, 0.6), points=3
    )
    swept = xss.create_setup(model, sweep={"fishing__effort": efforts})
    found = branch.swap_dims(point="fishing__effort")["eigenvalue"].interp(fishing__effort=efforts)
    close(found, xss.steady_state(swept, model, stability=True)["eigenvalue"], atol=1e-4)


def test_a_class_that_no_fish_reach_is_left_empty_by_a_solve():
    own = Equilibrium(plan_of(xss.create_setup(SEA), SEA).start())
    is_empty = own.dynamics.inside & (own.state == 0)
    traces = 1e-20 * np.random.default_rng(0).random(len(is_empty)) * is_empty
    assert is_empty.any() and not own.solve(own.state + traces)[is_empty].any()


def test_one_cell_of_an_input_falls():
    branch = xss.continuation(
        xss.create_setup(SEA), SEA, "species__h[Flatback]", (45, 30), points=4
    )
    alone = xss.steady_state(xss.create_setup(SEA, inputs={"species__h[Flatback]": 30}), SEA)
    close(branch.isel(point=-1).sizespec.biomass(), alone.sizespec.biomass(), rtol=1e-5)


def test_arinos_logistic_case_dies_out_where_births_equal_deaths():
    model, name = xss.models.arino, "reproduction__coefficient"
    setup = xss.create_setup(model, inputs={"reproduction__curve": 1.0, "grid__classes": 200})
    branch = xss.continuation(setup, model, name, (1, 0.1), points=8)
    # With a constant fecundity, dN/dt = N (2 l - 0.5 - 0.15 N) at the preset's rates.
    numbers = branch.sizespec.spectrum().sum("size").squeeze()
    close(numbers, np.maximum(branch[name] - 0.25, 0) / 0.075, atol=1e-4)
    close(events(branch, "extinction", name), [0.25], atol=1e-5)


def test_a_hopf_point_is_where_the_jacobian_changes_sign():
    model, name = xss.models.maury, "growth__kappa"
    branch = xss.continuation(xss.create_setup(model), model, name, (0.78, 0.85), points=5)
    [hopf] = events(branch, "hopf", name)
    around = xss.create_setup(model, sweep={name: [hopf - 1e-4, hopf + 1e-4]})
    before, after = xss.steady_state(around, model, newton=True, stability=True)["eigenvalue"]
    assert before < 0 < after
    assert ((branch["eigenvalue"] > 0) == (branch[name] > hopf))[branch["event"] == ""].all()


@pytest.mark.parametrize("ends", [(0.1, 1), (2, 0.1)])
def test_a_species_goes_and_returns_where_its_growth_when_rare_is_zero(ends):
    model = SEA.with_inputs({"grid__classes": 40, "species__erepro[Bigmouth]": 2e-6})
    branch = xss.continuation(xss.create_setup(model), model, "fishing__effort", ends, points=9)
    [edge], efforts = events(branch, "extinction", "fishing__effort"), branch["fishing__effort"]
    sweep = {"fishing__effort": [edge + 0.005, edge + 0.01, 0.1]}
    runs = xss.run(xss.create_setup(model, 3000, save_every=100, sweep=sweep), model)
    ends = runs.sizespec.biomass().sel(species="Bigmouth")
    near, far, _ = np.log(ends.isel(time=-1) / ends.isel(time=-2)).values / 100
    close(far, 2 * near, rtol=0.02)
    fished_least = branch.isel(point=efforts.argmin("point")).sizespec.biomass()
    close(fished_least.sel(species="Bigmouth"), ends[2, -1], rtol=1e-6)
    assert (branch["eigenvalue"] < 1e-4).all()


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (SEA.update_processes({"plankton": plankton.Constant}), "species__kappa"),
        (xss.models.xia_yamakawa, "community__intercept"),
    ],
)
def test_an_input_may_act_through_what_a_run_keeps_from_its_start(model, name):
    own = float(xss.create_setup(model)[name])
    branch = xss.continuation(xss.create_setup(model), model, name, (own, 1.2 * own), points=3)
    sweep = {name: own * np.exp([-1e-3, 1e-3, np.log(1.2)])}
    states = xss.steady_state(xss.create_setup(model, sweep=sweep), model, newton=True)
    less, more, last = states.sizespec.biomass()
    close(branch.isel(point=-1).sizespec.biomass(), last, rtol=1e-5)
    found = xss.sensitivity(xss.create_setup(model), model, "biomass", name)
    close(found.squeeze("parameter").fillna(0), (np.log(more / less) / 2e-3).fillna(0), atol=1e-3)


@xs.process
class Seals:
    """A logistic population, which dies out at a hunt of 1."""

    count = kit.state((), "seals", "1", default=1.0)
    change = kit.change_of("count")
    hunt = kit.parameter(0.1, "hunt", "yr-1")
    mortality = kit.term("mortality", "deaths by seals", "yr-1")

    @xss.kernel
    def run_step(self):
        self.change = self.count * (1 - self.count - self.hunt)
        self.mortality[:] = 0.1 * self.count


@pytest.mark.parametrize("ends", [(0.01, 0.99), (0.01, 1.5), (1.5, 0.01)])
def test_a_state_of_ones_own_goes_to_zero_and_returns(ends):
    model = SEA.with_inputs({"grid__classes": 20}).update_processes({"seals": Seals})
    branch = xss.continuation(xss.create_setup(model), model, "seals__hunt", ends, points=7)
    close(branch["seals__count"], np.maximum(1 - branch["seals__hunt"], 0), atol=1e-5)
    assert branch["seals__hunt"][-1] == ends[1]
    close(events(branch, "extinction", "seals__hunt"), [1] * (max(ends) > 1), atol=1e-4)


@xs.process
class Krill:
    """Prey and predators, of which the latter need a capacity of d / (1 - d)."""

    prey = kit.state((), "krill", "g", default=0.5)
    seals = kit.state((), "seals", "g", default=0.5)
    prey_change, seals_change = kit.change_of("prey"), kit.change_of("seals")
    capacity = kit.parameter(2.0, "capacity", "g")
    deaths = kit.parameter(0.5, "death rate (d)", "yr-1")

    @xss.kernel
    def run_step(self):
        intake = self.prey / (1 + self.prey)
        self.prey_change = self.prey * (1 - self.prey / self.capacity) - intake * self.seals
        self.seals_change = (intake - self.deaths) * self.seals


KRILL = SEA.with_inputs({"grid__classes": 20}).update_processes({"own": Krill})


@pytest.mark.parametrize(
    ("name", "ends", "edge"),
    [("capacity", (0.5, 2.7), 1), ("capacity", (1.3, 0.8), 1), ("deaths", (0.5, 0.9), 2 / 3)],
)
def test_a_predator_of_ones_own_has_one_event(name, ends, edge):
    branch = xss.continuation(xss.create_setup(KRILL), KRILL, f"own__{name}", ends, points=7)
    close(branch[f"own__{name}"][branch["event"] != ""], [edge], atol=1e-5)
    close(branch["eigenvalue"][branch["event"] != ""], 0, atol=1e-5)


def test_a_predator_that_has_died_out_has_no_elasticity():
    setup = xss.create_setup(KRILL, sweep={"own__capacity": [0.5, 2]})
    gone, there = xss.sensitivity(setup, KRILL, "own__seals", "own__capacity")[0]
    assert np.isnan(gone)
    close(there, 1, 1e-4)  # of 2 (1 - 1 / K)


@xs.process
class Toxin:
    amount = kit.state((), "toxin", "1", default=0.0)
    change = kit.change_of("amount")
    load = kit.parameter(0.0, "load", "yr-1")

    @xss.kernel
    def run_step(self):
        self.change = self.load - 2 * self.amount


@pytest.mark.parametrize("ends", [(0, 1), (1, 0)])
def test_a_state_with_a_supply_is_zero_without_dying_out(ends):
    model = SEA.with_inputs({"grid__classes": 20}).update_processes({"toxin": Toxin})
    branch = xss.continuation(xss.create_setup(model), model, "toxin__load", ends, points=4)
    close(branch["toxin__amount"], np.linspace(*ends, 4) / 2, atol=1e-8)


@pytest.mark.parametrize("ends", [(0.1, 2), (2, 0.1)])
def test_a_species_goes_and_returns_beside_a_state_of_ones_own(ends):
    plain = SEA.with_inputs({"grid__classes": 40, "species__erepro[Bigmouth]": 2e-6})
    idle = plain.update_processes({"seals": Seals}).with_inputs({"seals__hunt": 1 - 1e-3})
    one, other = (
        xss.continuation(xss.create_setup(model), model, "fishing__effort", ends, points=9)
        for model in (plain, idle)
    )
    edges = (events(branch, "extinction", "fishing__effort") for branch in (one, other))
    close(*edges, atol=2e-3)
    close(*(x.isel(point=-1).sizespec.biomass() for x in (one, other)), rtol=2e-3)


@xs.process
class Lake:
    """Turbidity with two stable states."""

    turbidity = kit.state((), "turbidity", "1", default=0.0)
    change = kit.change_of("turbidity")
    load = kit.parameter(0.05, "load", "yr-1")
    mortality = kit.term("mortality", "deaths in turbid water", "yr-1")

    @xss.kernel
    def run_step(self):
        x = self.turbidity
        self.change = self.load - 0.52 * x + x**2 / (1 + x**2)
        self.mortality[:] = 0.1 * x


@pytest.mark.parametrize("points", [3, 10, 15, 20])
@pytest.mark.parametrize("ends", [(0.2, 0.001), (0.001, 0.2)])
def test_an_s_curve_has_its_two_folds(ends, points):
    model = SEA.with_inputs({"grid__classes": 20}).update_processes({"lake": Lake})
    branch = xss.continuation(xss.create_setup(model), model, "lake__load", ends, points=points)
    x = branch["lake__turbidity"].values
    close(branch["lake__load"], 0.52 * x - x**2 / (1 + x**2), atol=1e-8)
    assert len({*np.sign(np.diff(x))}) == 1 and branch["lake__load"][-1] == ends[1]
    folds = x[branch["event"] == "fold"]
    close(2 * folds / (1 + folds**2) ** 2, [0.52, 0.52], atol=1e-3)


@pytest.fixture(scope="module")
def folded():
    model = depensation.MODEL
    setup = xss.create_setup(model, inputs=depensation.TABLE, outputs=["recruitment__rate"])
    return xss.continuation(setup, model, "recruitment__half", (2e9, 7e9), points=12)


def test_both_sides_of_a_fold_are_steady_states(folded):
    states, halves = depensation.held_at(folded["recruitment__rate"].values.ravel())
    close(folded["recruitment__half"], halves, rtol=1e-5)
    close(folded.sizespec.biomass().squeeze(), states.sizespec.biomass(), rtol=1e-5)
    close(folded["recruitment__half"][[0, -1]], 2e9)


def test_a_fold_is_located_and_turns_the_branch_unstable(folded):
    top = minimize_scalar(
        lambda recruits: -depensation.held_at([recruits])[1][0],
        bounds=(4000, 6000),
        options={"xatol": 1},
    )
    close(events(folded, "fold", "recruitment__half"), [-top.fun], rtol=1e-6)
    [k] = np.flatnonzero(folded["event"] == "fold")
    assert (folded["eigenvalue"][:k] < 0).all() and (folded["eigenvalue"][k + 1 :] > 0).all()


@pytest.mark.parametrize("points", [3, 8, 50])
def test_the_branch_of_a_stock_that_cannot_return_is_followed_to_the_end(points):
    model, inputs = depensation.MODEL, depensation.TABLE | {"recruitment__half": 2e9}
    setup = xss.create_setup(model, inputs=inputs)
    branch = xss.continuation(setup, model, "fishing__effort", (3, 0), points=points)
    assert branch["fishing__effort"][-1] == 0 and not branch.sizespec.biomass().any()


@pytest.mark.parametrize("points", [2, 3, 5, 8])
def test_a_fold_is_found_with_few_points(points):
    model, inputs = depensation.MODEL, depensation.TABLE | {"recruitment__half": 2e9}
    setup = xss.create_setup(model, inputs=inputs)
    few, many = (
        xss.continuation(setup, model, "fishing__effort", (0, 3), points=n) for n in (points, 30)
    )
    [fold] = events(many, "fold", "fishing__effort")
    close(events(few, "fold", "fishing__effort"), [fold], atol=1e-4)


def test_the_unstable_part_is_dashed(folded):
    stable, unstable, *_ = folded.sizespec.plot_branch().axes[0].lines
    assert (stable.get_linestyle(), unstable.get_linestyle()) == ("-", "--")
    assert np.max(unstable.get_ydata()) == np.min(stable.get_ydata())


@pytest.mark.parametrize(("share", "survives"), [(0.7, False), (1.4, True), (30, True)])
def test_of_two_stable_states_a_search_finds_the_one_that_the_run_reaches(folded, share, survives):
    model, saddle = depensation.MODEL, folded.isel(point=-3)
    inputs = depensation.TABLE | {
        "recruitment__half": float(saddle["recruitment__half"]),
        "community__abundance": share * saddle["community__abundance"].values,
    }
    setup = xss.create_setup(model, years=3000, save_every=3000, inputs=inputs)
    end = xss.run(setup, model).sizespec.biomass().isel(time=-1)
    state = xss.steady_state(setup, model)
    assert (end > saddle.sizespec.biomass()).item() == survives == (state["status"] == 0)
    close(state.sizespec.biomass(), end, rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "ends", "message"),
    [
        ("fishing__effort", (0, 0), "starts and ends at 0"),
        ("fishing__effort", (-1, 1), "its range cannot be"),
        ("fishing__effort", (0, np.inf), "two finite numbers"),
        ("grid__classes", (50, 60), "does not vary smoothly"),
        ("community__abundance", (0, 1), "only where a run starts"),
    ],
)
def test_bad_input_is_named(name, ends, message):
    with pytest.raises(ValueError, match=message):
        xss.continuation(xss.create_setup(SEA), SEA, name, ends)
