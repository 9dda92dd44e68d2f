import os
import pickle

import distributed
import numpy as np
import pytest
import xarray as xr
import xsimlab as xs
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import minimize

import xsizespec as xss
from process_library import kit
from tests.fitting.sea import (
    BOUNDS,
    DESIGN,
    EFFORT,
    FREE,
    MODEL,
    NAMES,
    POINTS,
    R_MAX,
    TIMES,
    YEARS,
    line_problem,
    misfit,
    noisy,
    setup_of,
    truth,
)
from tests.reference import north_sea_series

TRUE = R_MAX * [3, 0.4, 1.7, 0.2, 2.5]


@pytest.fixture(scope="module")
def landings():
    return truth({"species__r_max": TRUE}).sizespec.catch()


@pytest.fixture(scope="module")
def fitted(landings):
    return xss.fit(setup_of(), MODEL, BOUNDS, {"catch": noisy(landings, 0.1)}, spin_up=3)


def test_known_parameters_are_recovered_from_catches_after_a_spin_up():
    known = {"species__r_max": TRUE, "plankton__level": 1.6}
    before = truth(known | {"fishing__effort": 0.2}, time=[1990, 2000])
    catch = truth(known, initial=before).sizespec.catch()
    wanted = BOUNDS | {"plankton__level": (0.01, 100)}
    report = xss.fit(setup_of(), MODEL, wanted, {"catch": catch}, spin_up=10).report
    assert_allclose(report["estimate"], [*TRUE, 1.6], rtol=1e-8)
    assert report["converged"] and report["identified"].all() and not report.attrs["advice"]


def test_the_north_sea_landings():
    if not north_sea_series.FOLDER.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the North Sea series are absent")
    setup = xss.create_setup(MODEL, inputs=north_sea_series.inputs())
    observed = {"catch": north_sea_series.table("series_yield")}
    with pytest.warns(UserWarning, match="zero where 11 values were observed"):
        report = xss.fit(setup, MODEL, north_sea_series.PARAMETERS, observed, spin_up=50).report
    misfits = np.log(report["catch_fitted"].where(lambda x: x > 0) / report["catch_observed"])
    assert misfits.count() == 380
    assert_allclose(report["rms"], np.sqrt((misfits**2).mean()))
    assert report["rms"] <= 0.535 and report["converged"]
    assert not report["identified"].sel(parameter="species__r_max[Gurnard]")  # it has no landings
    assert "persist" in report.attrs["advice"]


def test_the_fitted_model_reproduces_the_series_and_is_used_like_any_other(fitted):
    model = fitted.model
    again = xss.run(xss.create_setup(model, inputs={"fishing__effort": EFFORT}), model)
    assert_allclose(again.sizespec.catch(), fitted.report["catch_fitted"], rtol=1e-12)
    assert_array_equal(model.reference_inputs["species__r_max"], fitted.report["estimate"])
    assert model.reference_inputs["fishing__effort"] == 0.2
    setup = xss.create_setup(model, sweep={"fishing__effort": [0.1, 0.5]})
    assert (xss.steady_state(setup, model)["status"] == 0).all()


def test_a_state_of_a_users_process_is_carried_through_the_spin_up():
    @xs.process
    class Pool:
        amount = kit.state((), "amount", "g", default=0.0)
        change = kit.change_of("amount")
        inflow = kit.parameter(1.0, "inflow", "g yr-1")

        def run_step(self):
            self.change = self.inflow

    model = MODEL.update_processes({"pool": Pool})
    seen = xr.DataArray(2.5 * (4 + YEARS - 2000), {"time": YEARS})
    parameters, observed = {"pool__inflow": (0, 10)}, {"pool__amount": seen}
    fitted = xss.fit(setup_of({"solver__dt": 1}, model), model, parameters, observed, spin_up=4)
    assert_allclose(fitted.report["estimate"], 2.5)
    assert_allclose(fitted.model.reference_inputs["pool__amount"], 10)
    assert pickle.loads(pickle.dumps(fitted.objective))([2.0]) == fitted.objective([2.0])


def test_estimates_and_covariance_are_those_of_linear_regression():
    report = xss.fit(*line_problem()).report
    best, squares, *_ = np.linalg.lstsq(DESIGN, POINTS)
    assert_allclose(report["estimate"], best, rtol=1e-6)
    assert_allclose(report["error"], np.sqrt(squares[0] / 10))
    assert_allclose(report["covariance"], squares / 10 * np.linalg.inv(DESIGN.T @ DESIGN), 1e-5)


def test_errors_and_a_prior_give_the_conjugate_posterior():
    errors = np.linspace(0.1, 0.4, 12)
    wanted = FREE | {"line__slope": {"bounds": (-5, 5), "prior": (0.1, 0.02)}}
    problem = line_problem(wanted, error=xr.DataArray(errors, {"time": TIMES}))
    precision = DESIGN.T / errors**2 @ DESIGN + np.diag([0.02**-2, 0])
    best = np.linalg.solve(precision, DESIGN.T / errors**2 @ POINTS + [0.1 / 0.02**2, 0])
    fitted = xss.fit(*problem)
    assert_allclose(fitted.report["estimate"], best, rtol=1e-5)
    assert_allclose(fitted.report["precision"], precision, rtol=1e-5)
    assert "times the error that you gave" in fitted.report.attrs["advice"]
    step = np.array([0.01, -0.2])
    rise = fitted.objective(best + step) - fitted.objective(best)
    assert_allclose(rise, step @ precision @ step / 2)


def test_with_a_prior_and_an_unknown_error_the_fit_minimises_the_objective():
    problem = line_problem(FREE | {"line__slope": {"bounds": (-5, 5), "prior": (-0.2, 0.05)}})
    objective = xss.Objective(*problem)
    other = minimize(objective, [-0.3, 2], method="Nelder-Mead", tol=1e-7)
    assert_allclose(xss.fit(*problem).report["estimate"], other.x, rtol=1e-4)
    assert objective.log_probability(other.x) == -other.fun
    assert objective([6, 0]) == objective([np.nan, 0]) == np.inf


def test_weights_count_as_repeated_observations():
    weights = np.arange(12.0) % 3
    report = xss.fit(*line_problem(weight=xr.DataArray(weights, {"time": TIMES}))).report
    rows = np.repeat(np.arange(12), weights.astype(int))
    assert_allclose(report["estimate"], np.linalg.lstsq(DESIGN[rows], POINTS[rows])[0], 1e-6)


@pytest.mark.parametrize("points", [POINTS, 2 - 0.3 * TIMES], ids=["noisy", "exact"])
def test_parameters_that_the_data_do_not_identify_are_named(points):
    fitted = xss.fit(*line_problem(FREE | {"line__twin": (-9, 9), "line__cliff": (5, 50)}, points))
    assert list(fitted.report["identified"].values) == [True, False, False, False]
    assert np.isinf(fitted.report["standard_error"][1:]).all()
    assert "cannot tell line__level and line__twin apart" in fitted.report.attrs["advice"]
    assert "change in line__cliff has no effect" in fitted.report.attrs["advice"]
    assert "not identified" in repr(fitted) and "<table" in fitted._repr_html_()
    with pytest.raises(ValueError, match="nothing limits line__level"):
        fitted.draws(5)


def test_an_estimate_on_a_bound_is_marked():
    report = xss.fit(*line_problem(FREE | {"line__slope": (0, 1)})).report
    assert_allclose(report["estimate"], [0, POINTS.mean()], atol=1e-6)
    assert list(report["at_bound"].values) == [True, False] and report["converged"]
    assert "on a bound of line__slope" in report.attrs["advice"]


def test_the_cap_holds_and_the_best_point_is_kept(landings, capsys):
    problem = setup_of(), MODEL, BOUNDS, {"catch": landings}
    with pytest.warns(RuntimeWarning, match="used up its 15 runs"):
        fitted = xss.fit(*problem, max_evaluations=15, progress=True)
    assert 7 < fitted.report["evaluations"] <= 15 and not fitted.report["converged"]
    assert_allclose(misfit(fitted.objective, fitted.report["vector"]), fitted.report["rms"])
    assert fitted.report["rms"] < misfit(fitted.objective)
    assert "of at most 15 runs" in capsys.readouterr().err
    with pytest.raises(ValueError, match="at least 7 for 5 parameters"):
        xss.fit(*problem, max_evaluations=6)


def test_the_search_steps_back_from_runs_that_fail():
    # The first step, of one scale, overshoots the square root's minimum and goes over the cliff.
    setup, model, _, observed = line_problem(points=1 + 0.9 * TIMES, inputs={"line__cliff": 1})
    wanted = {"line__slope": {"bounds": (0.01, 100), "start": 0.4}}
    fitted = xss.fit(setup, model, wanted, observed)
    assert_allclose(fitted.report["estimate"], 0.9)
    assert fitted.report["failures"] > 0 and "too steep" in fitted.report.attrs["advice"]
    assert fitted.objective([1.0]) == np.inf
    with pytest.raises(xss.SimulationError, match="too steep"):
        fitted.objective.model([1.0])


def test_a_search_that_ends_at_a_cliff_has_not_converged():
    problem = line_problem({"line__slope": (-5, 5)}, 1 + 2 * TIMES, {"line__cliff": 1})
    with pytest.warns(RuntimeWarning, match="should still improve"):
        report = xss.fit(*problem).report
    assert_allclose(report["estimate"], 1, atol=1e-4)
    assert not report["converged"]


def test_every_scheduler_gives_the_same_bits(landings):
    observed = {"all": {"values": landings.sum("species")}}
    observed["all"]["indicator"] = lambda out: out.sizespec.catch().sum("species")
    problem = setup_of(), MODEL, {"plankton__level": (0.1, 9), "species__h[Grunter]": (5, 90)}

    def estimate(scheduler):
        return xss.fit(*problem, observed, scheduler=scheduler).report["estimate"]

    alone = estimate("synchronous")
    assert_array_equal(estimate("threads"), alone)
    assert_array_equal(estimate("processes"), alone)
    options = {"processes": False, "dashboard_address": None, "set_as_default": False}
    with distributed.Client(n_workers=1, host="127.0.0.1", protocol="tcp", **options) as client:
        assert_array_equal(estimate(client), alone)


def test_draws_have_the_covariance_and_keep_within_bounds():
    fitted = xss.fit(*line_problem(error=0.2))
    draws = np.array(list(fitted.draws(400).values()))
    assert_allclose(np.cov(draws), fitted.report["covariance"], rtol=0.2)
    assert_allclose(draws.mean(axis=1), fitted.report["estimate"], atol=0.02)
    assert_array_equal(
        fitted.draws(3, seed=1)["line__slope"], fitted.draws(3, seed=1)["line__slope"]
    )


def test_an_estimated_error_gives_the_interval_and_the_draws_of_a_regression():
    points = np.where(np.arange(12) % 2, POINTS, np.nan)
    fitted = xss.fit(*line_problem(points=points))
    line = stats.linregress(TIMES[1::2], POINTS[1::2])
    slope = fitted.report.sel(parameter="line__slope")
    half = stats.t.ppf(0.975, 4) * line.stderr
    assert_allclose([slope["lower"], slope["upper"]], line.slope + half * np.array([-1, 1]), 1e-5)
    deviations = (fitted.draws(1000)["line__slope"] - line.slope) / line.stderr
    assert 0.085 < (np.abs(deviations) > 1.96).mean() < 0.155  # 0.12 for t, and 0.05 if normal


def test_a_known_error_or_a_firm_prior_gives_a_normal_interval():
    assert np.isinf(xss.fit(*line_problem(error=0.2)).report["freedom"]).all()
    firm = FREE | {"line__slope": {"bounds": (-5, 5), "prior": (-0.3, 1e-4)}}
    freedom = xss.fit(*line_problem(firm)).report["freedom"].values
    assert freedom[0] > 1e4 and freedom[1] == pytest.approx(11, rel=1e-3)


def test_each_draw_starts_from_its_own_spin_up(fitted):
    draws = fitted.draws(4)
    setup = xss.create_setup(fitted.model, inputs={"fishing__effort": EFFORT}, sweep=draws)
    catch = xss.run(setup, fitted.model).sizespec.catch()
    own = {"species__r_max": draws["species__r_max"][2].values}
    before = truth(own | {"fishing__effort": 0.2}, time=[1997, 2000])
    assert_allclose(catch.sel(draw=2), truth(own, initial=before).sizespec.catch(), rtol=1e-10)
    again = fitted.objective.sweep(np.log(draws["species__r_max"]))
    xr.testing.assert_allclose(xr.Dataset(again), xr.Dataset(draws))


def test_draws_that_fail_are_replaced_with_a_warning():
    points, wanted = 1 + 0.999 * TIMES, {"line__slope": (-5, 5)}
    fitted = xss.fit(*line_problem(wanted, points, {"line__cliff": 1}, error=1.0))
    with pytest.warns(UserWarning, match="describes this fit badly"):
        slopes = fitted.draws(50)["line__slope"]
    assert slopes.size == 50 and slopes.max() <= 1


def test_the_plot_has_a_panel_for_each_observed_species(fitted, tmp_path):
    figure = fitted.report.plot()
    assert [ax.get_title() for ax in figure.axes] == [f"catch, {name}" for name in NAMES]
    line, points = figure.axes[1].lines
    assert_array_equal(line.get_ydata(), fitted.report["catch_fitted"][:, 1])
    assert_array_equal(points.get_ydata(), fitted.report["catch_observed"][:, 1])
    assert len(fitted.report.sel(species=["Grunter"]).plot().axes) == 1
    fitted.report.to_netcdf(tmp_path / "report.nc")
    assert xr.load_dataset(tmp_path / "report.nc")["converged"]


def test_a_model_that_draws_without_a_seed_is_refused():
    @xs.process
    class Dice:
        value = kit.output((), "value", "1")

        def initialize(self):
            self.value = 1 + os.urandom(8)[0] + sum(os.urandom(99)) / 1e3

    model = MODEL.update_processes({"dice": Dice})
    observed = {"dice__value": xr.ones_like(EFFORT)}
    with pytest.raises(ValueError, match="two runs with the same parameters differ"):
        xss.fit(setup_of(model=model), model, BOUNDS, observed)
