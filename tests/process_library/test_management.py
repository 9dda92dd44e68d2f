"""Quotas, harvest rules and recruitment noise, against the catch that the library reports."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs
from hypothesis import given, settings
from hypothesis import strategies as st

import xsizespec as xss
from process_library import fishing, kit, management, noise, recruitment, solver
from tests.calibration.cases import OBSERVED
from tests.helpers import close, exactly, simulate

SEA = xss.models.multispecies.with_inputs({"grid__classes": 40, "fishing__effort": 0.5})
QUOTA = SEA.update_processes({"fishing": fishing.Quota})
NOISY = SEA.update_processes({"noise": noise.Recruitment})
RULED = QUOTA.update_processes({"management": management.QuotaRule, "noise": noise.Recruitment})
RULE = {"management__harvest_rate": 0.3, "management__error": 0.3, "random__seed": 4}
CAUGHT = ["fishing__interval_catch"]
SHARES = np.array([0.7, 1.1, 0.9, 1.05, 0.8])


@cache
def settled():
    return simulate(SEA, 30).isel(time=-1, drop=True)


def usual():
    return settled().sizespec.catch()


def fished(model, years=2, inputs=None, outputs=CAUGHT, **options):
    return simulate(model, years, inputs, outputs=outputs, **{"initial": settled(), **options})


def taken(result):
    return result.sizespec.interval_catch().isel(time=slice(1, None))


@pytest.mark.parametrize(
    ("method", "dt"),
    [
        (solver.SemiImplicit, 1.0),
        (solver.Tridiagonal, 0.1),
        (solver.ForwardStates, 0.1),
        (solver.Euler, 0.01),
        (solver.RK4, 0.01),
    ],
)
def test_any_solver_fills_each_quota_or_the_first_or_the_last(method, dt):
    model, quota = QUOTA.update_processes({"solver": method}), usual() * SHARES
    for stop_at, filled in [("each", np.array), ("first", np.max), ("last", np.min)]:
        inputs = {"fishing__quota": quota, "fishing__stop_at": stop_at, "solver__dt": dt}
        result = fished(model, 2, inputs)
        for year in (taken(result) / quota).values:
            close(filled(year), 1, 1e-6)
        close(result["fishing__shortfall"][1:] / quota, 1 - taken(result) / quota, atol=2e-7)
        assert (np.ptp(result["fishing__multiplier"].values, axis=2) == 0).all() == (
            stop_at != "each"
        )


@settings(max_examples=15, derandomize=True)
@given(st.floats(0.03, 1), st.floats(0, 0.99), st.floats(0.2, 2), st.floats(0, 1.1))
def test_the_clock_does_not_matter(dt, start, save_every, share):
    time = np.unique([*np.arange(start, 2.9, save_every), 3.0])
    inputs = {"fishing__quota": share * usual(), "solver__dt": dt}
    result = fished(QUOTA, None, inputs, time=time)
    close(taken(result) / usual(), share * np.outer(np.diff(time), np.ones(5)), 1e-6, 1e-9)
    assert not result["fishing__missed_years"].any()


@xs.process
class Carrion:
    pool = kit.state((), "dead fish", "g", default=0.0)
    change = kit.change_of("pool")
    catch = xs.global_ref("catch")

    def run_step(self):
        self.change = 0.1 * self.catch.sum() - 2 * self.pool


def test_a_quota_holds_beside_a_state_of_one_s_own():
    result = fished(QUOTA.update_processes({"carrion": Carrion}), 1, {"fishing__quota": usual()})
    close(taken(result)[0], usual(), 1e-6)


def test_the_catch_is_what_the_stock_loses():
    step = {"fishing__quota": usual() * SHARES, "solver__dt": 0.1}
    result = fished(QUOTA, 0.1, step, [*CAUGHT, "balance__budget"], save_every=0.1)
    close(result.sizespec.mass_budget().sel(term="fishing")[0], -usual() * SHARES, 1e-12)
    # The same step, with its mortality found by a search and given to plain gears.
    q = np.ones(5)
    for _ in range(9):
        plain = fished(SEA, 0.1, {"fishing__catchability": q}, save_every=0.1)
        q = q * (0.1 * usual() * SHARES / taken(plain)[0]).values
    close(result.sizespec.biomass()[1], plain.sizespec.biomass()[1], 1e-8)


def test_without_a_quota_it_is_the_gears():
    result = fished(QUOTA, 2, {"fishing__quota[Bigmouth]": np.inf})
    close(result.sizespec.biomass(), fished(SEA).sizespec.biomass(), 1e-12)
    close(taken(result), taken(fished(SEA)), 1e-12)


def test_a_forced_quota_is_caught_up_after_a_closed_season():
    quota = xr.DataArray([0.5, 0.0, 0.8], {"time": [0, 1, 2]}) * usual()
    effort = xr.DataArray([0.5, 0, 0.5], {"time": [0, 0.25, 0.5]})
    result = fished(QUOTA, 3, {"fishing__quota": quota, "fishing__effort": effort})
    caught = result.sizespec.interval_catch()
    assert not caught.sel(time=0.5).any()
    close(caught.cumsum("time").sel(time=[1, 2, 3]), quota.cumsum("time"), 1e-6)


def test_a_quota_out_of_reach_shows():
    inputs = {"fishing__quota[Bigmouth]": 50 * float(usual()[-1])}
    with pytest.warns(UserWarning, match="quota of Bigmouth was not taken"):
        fished(QUOTA, 1, inputs)
    with pytest.warns(UserWarning, match="no gear has effort"):
        fished(QUOTA, 0.5, inputs | {"fishing__effort": 0})
    result = fished(QUOTA, 2, inputs | {"fishing__max_f": 0.8}, [*CAUGHT, "fishing__mortality"])
    close(result["fishing__mortality"].max("size"), [[0.5] * 4 + [0.8]] * 3)
    close(result["fishing__shortfall"][1:, -1], 50 * usual()[-1] - taken(result)[:, -1], 1e-12)
    exactly(result["fishing__missed_years"][-1], [0, 0, 0, 0, 2])


def gear_inputs():
    coords = {"gear": ["small", "large"], "species": usual()["species"].values}
    q = xr.DataArray([[1, 0.8, 0.3, 0, 0], [0, 0, 0.6, 1, 0.9]], coords)
    return {"fishing__name": coords["gear"], "fishing__catchability": q}


@pytest.mark.parametrize(("stop_at", "filled"), [("first", np.max), ("last", np.min)])
@pytest.mark.parametrize("shares", [SHARES, [0.3, 1, 0.6, 1, 1], [1, 1, 0.4, 0.3, 1]])
def test_each_gear_stops_at_a_quota_of_its_own_catch(stop_at, filled, shares):
    quota = 0.5 * usual() * shares
    inputs = gear_inputs() | {"fishing__quota": quota, "fishing__stop_at": stop_at}
    used = (taken(fished(QUOTA, 1, inputs))[0] / quota).values
    close([filled(used[:3]), filled(used[2:])], 1, 1e-6)


def test_a_calibrated_and_saved_model_keeps_its_gears(tmp_path):
    observed = OBSERVED.assign(yield_observed=OBSERVED.biomass_observed / 9)
    matched = xss.calibrate(xss.create_setup(SEA), SEA, observed, yields=True)
    xss.save_model(matched.model, tmp_path / "m.nc")
    model = xss.load_model(tmp_path / "m.nc")
    before = simulate(model, 1).sizespec.catch()[0]
    swapped = model.update_processes({"fishing": fishing.Quota})
    result = simulate(swapped, 2, {"fishing__quota": before.drop_vars("time")})
    close(result["fishing__multiplier"], 1, 1e-5)


@pytest.mark.parametrize("dt", [0.1, 0.3])
def test_a_rule_sets_the_quota_from_the_new_year_s_stock(dt):
    ssb = settled().sizespec.ssb()
    bends = {"management__trigger": 1.2 * ssb, "management__limit": 0.7 * ssb, "solver__dt": dt}
    result = fished(RULED, 12, RULE | bends)
    estimate = result["management__estimate"]
    close(result["management__ssb"], result.sizespec.ssb(), 1e-12)
    share = ((estimate - 0.7 * ssb) / (0.5 * ssb)).clip(0, 1)
    assert (share == 0).any() and (share == 1).any()
    close(taken(result), (0.3 * share * estimate)[:-1], 1e-6)


@pytest.mark.parametrize("stop_at", ["each", "first"])
def test_a_rule_sets_the_effort(stop_at):
    model = QUOTA.update_processes({"management": management.EffortRule})
    trigger = settled().sizespec.ssb() / SHARES
    inputs = {"management__trigger": trigger, "fishing__stop_at": stop_at}
    result = fished(model, 3, inputs, "fishing__mortality", save_every=0.5)
    share = (result.sizespec.ssb()[::2] / trigger).clip(max=1).values.repeat(2, axis=0)[:-1]
    share = share if stop_at == "each" else share.min(axis=1, keepdims=True) * np.ones(5)
    close(result["fishing__mortality"].max("size"), 0.5 * share, 1e-12)


@pytest.mark.parametrize("split", [2, 2.5])
def test_a_continued_run_equals_the_whole(split):
    whole, first = (fished(RULED, years, RULE, save_every=0.5) for years in (4, split))
    rest = fished(RULED, 4 - split, RULE, save_every=0.5, initial=first)
    for name in ("community__abundance", "management__quota", "noise__factor"):
        close(rest[name][-1], whole[name][-1], 1e-12)


def test_the_draws_depend_only_on_the_seed_the_species_and_the_year():
    def draws(model, inputs, **options):
        inputs = {"random__seed": 4, "noise__autocorrelation": 0.6, **inputs}
        return simulate(model, 3, inputs, **options)["noise__factor"].sel(time=[1, 2, 3])

    expected = draws(NOISY, {})
    exactly(draws(NOISY, {"solver__dt": 0.07}, save_every=0.5), expected)
    exactly(draws(RULED, RULE, initial=settled()), expected)
    exactly(draws(NOISY.drop_species(["Silverling"]), {}), expected[:, 1:])
    setup = xss.create_setup(
        NOISY, 3, sweep={"random__seed": [3, 4]}, inputs={"noise__autocorrelation": 0.6}
    )
    swept = xss.run(setup, NOISY, scheduler="threads")["noise__factor"][:, 1:]
    exactly(swept[1], expected)
    assert (swept[0] != swept[1]).all()
    unseeded = simulate(NOISY, 1, sweep={"fishing__effort": [0, 1]})["noise__factor"]
    assert (unseeded[0] != unseeded[1]).all()


def test_noise_starts_at_the_new_year_though_a_step_would_pass_it():
    passing = fished(NOISY, None, {"random__seed": 1, "solver__dt": 1}, time=[0.5, 1.5])
    ending = fished(NOISY, None, {"random__seed": 1, "solver__dt": 1}, time=[0.5, 1, 1.5])
    close(passing["community__abundance"][-1], ending["community__abundance"][-1], 1e-12)


@pytest.mark.parametrize("rho", [0.0, 0.7, -0.4])
def test_the_noise_has_the_moments_of_a_lognormal_autoregression(rho):
    inputs = {"noise__sigma": 0.4, "noise__autocorrelation": rho, "solver__dt": 1}
    factor = simulate(NOISY, 200, inputs, sweep={"random__seed": range(40)})["noise__factor"]
    x = ((np.log(factor) + 0.08) / 0.4).values  # 40,000 values
    close(factor.mean(), 1, 0.015)
    close([x.mean(), x.var(), (x**4).mean() / 3], [0, 1, 1], atol=0.05)
    close([(x[:, lag:] * x[:, :-lag]).mean() for lag in (1, 2)], [rho, rho**2], atol=0.03)
    close([(x[1:] * x[:-1]).mean(), (x[..., 1:] * x[..., :-1]).mean()], 0, atol=0.03)
    close(x[:, 0].var(), 1, 0.3)


@pytest.mark.parametrize("process", [recruitment.BevertonHolt, recruitment.Constant])
def test_the_noise_multiplies_any_recruitment(process, recwarn):
    model, outputs = NOISY.update_processes({"recruitment": process}), ["balance__budget"]
    result = fished(model, 1, {"random__seed": 1}, outputs, sweep={"noise__sigma": [0, 0.5]})
    start = result.isel(time=0)
    born = start.sizespec.mass_budget().sel(term="recruitment")
    close(born[1], born[0] * start["noise__factor"][1], 1e-12)
    assert (result.sizespec.numbers()[0, 1] != result.sizespec.numbers()[1, 1]).all()


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"fishing__quota": -1}, "fishing__quota"),
        ({"fishing__stop_at": "frist"}, "fishing__stop_at"),
        ({"noise__autocorrelation": 1}, "noise__autocorrelation"),
        ({"management__limit": 5}, "limit is above trigger for Silverling"),
        ({"management__harvest_rate": np.nan}, "harvest_rate"),
    ],
)
def test_bad_input_is_refused(inputs, message):
    with pytest.raises(ValueError, match=message):
        simulate(RULED, 1, RULE | inputs)


def test_a_rule_needs_quota_fishing():
    with pytest.raises(ValueError, match="Add fishing.Quota"):
        SEA.update_processes({"management": management.EffortRule})


@pytest.mark.parametrize("model", [QUOTA, NOISY], ids=["quota", "noise"])
def test_calibration_refuses(model):
    with pytest.raises(ValueError, match="Calibrate without"):
        xss.calibrate(xss.create_setup(model), model, OBSERVED)


def test_a_steady_state_takes_the_quota():
    setup = xss.create_setup(QUOTA, inputs={"fishing__quota": 0.8 * usual()}, initial=settled())
    steady = xss.steady_state(setup, QUOTA)
    assert steady["status"] == 0
    close(steady.sizespec.catch(), 0.8 * usual(), 1e-6)


@xs.process
class Surplus(management.Rule):
    rate = kit.parameter(0.5, "share of the surplus", "yr-1", minimum=-np.inf)
    quota = kit.term("quota", "quota", "g yr-1", saved=True)

    @xs.runtime(args=("step_end", "step_delta"))
    @xss.kernel
    def run_step(self, end, delta):
        super().run_step(end, delta)
        self.quota[:] = self.rate * self.estimate
        self.quota[0] = np.inf


def test_a_rule_of_one_s_own():
    model = QUOTA.update_processes({"management": Surplus})
    result = fished(model)
    close(taken(result)[:, 1:], 0.5 * result.sizespec.ssb()[:-1, 1:], 1e-6)
    exactly(result["fishing__multiplier"][..., 0], 1)
    with pytest.raises((ValueError, xss.SimulationError), match="negative or NaN"):
        fished(model, 1, {"management__rate": -1})
