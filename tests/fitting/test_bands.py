"""Bands agree with those of a regression, and hold the share of observations that they claim."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xsizespec as xss
from tests.fitting.sea import BOUNDS, DESIGN, MODEL, POINTS, line_problem, noisy, setup_of, truth
from xsizespec.fitting.bands import band

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("error", [None, 0.3])
def test_the_bands_of_a_line_are_the_confidence_and_the_prediction_interval(error):
    fitted = xss.fit(*line_problem(**({"error": error} if error else {})))
    line, squares, *_ = np.linalg.lstsq(DESIGN, POINTS)
    half = (
        stats.norm.ppf(0.975) * error if error else stats.t.ppf(0.975, 10) * (squares / 10) ** 0.5
    )
    leverage = np.diag(DESIGN @ np.linalg.pinv(DESIGN))
    # The lines are those of even quantiles, as thousands of random draws would take long to run.
    shares = np.linspace(0, 1, 401).clip(1e-3, 1 - 1e-3)[:, None]
    deviates = stats.t(np.inf if error else 10)
    drawn = DESIGN @ line + deviates.ppf(shares) / deviates.ppf(0.975) * half * leverage**0.5
    for scatter in (False, True):
        (series,) = fitted.objective._trials.comparisons
        bands = band(series, drawn, fitted.report["error"], scatter)
        expected = half * np.sqrt(leverage + scatter)
        assert_allclose(bands["line__value_upper"] - DESIGN @ line, expected, rtol=1e-5)
        assert_allclose(DESIGN @ line - bands["line__value_lower"], expected, rtol=1e-5)


def test_the_band_of_the_models_value_is_the_range_of_the_draws_runs():
    seen = {"catch": noisy(truth().sizespec.catch(), 0.1)}
    fitted = xss.fit(setup_of(), MODEL, {"plankton__level": (0.1, 9)}, seen)
    setup = setup_of(model=fitted.model, sweep=fitted.draws(20))
    expected = xss.run(setup, fitted.model).sizespec.catch().quantile([0.025, 0.975], "draw")
    bands = fitted.bands(20, scatter=False, scheduler="threads")
    assert_allclose([bands["catch_lower"], bands["catch_upper"]], expected, rtol=1e-10)


@pytest.mark.parametrize("kind", ["estimated", "given", "weight", "relative", "offset"])
def test_a_band_with_scatter_holds_95_percent_of_new_observations(kind):
    true, rng = truth(save_every=0.1).sizespec.catch(), np.random.default_rng(0)
    uneven = xr.DataArray([0.1, 0.2, 0.3, 0.1, 0.4], {"species": true["species"]})
    spread = uneven.values if kind in ("given", "weight") else 0.2
    offset = 0.2 * true.min().item() * (kind == "offset")
    options = {
        "given": {"error": uneven},
        "weight": {"weight": uneven**-2},
        "relative": {"relative": True},
        "offset": {"offset": offset},
    }.get(kind, {})
    every = (true.values + offset) * rng.lognormal(0, spread, (50, *true.shape)) - offset
    every *= 1e-6 if kind == "relative" else 1
    seen = {"catch": {"values": true.copy(data=every[0]), **options}}
    parameters = {"plankton__level": (0.1, 9)} if kind == "relative" else BOUNDS
    fitted = xss.fit(setup_of(), MODEL, parameters, seen)

    def held(bands):
        lower, upper = bands["catch_lower"].values, bands["catch_upper"].values
        return ((lower < every[1:]) & (every[1:] < upper)).mean(axis=(0, 1))

    assert_allclose(held(fitted.bands(40)), 0.95, atol=0.025)
    assert (held(fitted.bands(40, scatter=False)) < 0.3).all()


def test_a_band_says_what_it_is_and_is_zero_where_nothing_is_caught():
    effort = {"fishing__effort": xr.DataArray([0, 0.5, 0.5], {"time": [0, 2, 8]})}
    catch = noisy(truth(effort).sizespec.catch(), 0.1)
    fitted = xss.fit(setup_of(effort), MODEL, {"plankton__level": (0.1, 9)}, {"catch": catch})
    for scatter, words in [(True, "with the observations' scatter"), (False, "model's value only")]:
        bands = fitted.bands(20, scatter=scatter)
        for edge in (bands["catch_lower"], bands["catch_upper"]):
            assert edge.attrs["scatter"] == scatter
            assert (edge[:2] == 0).all()
        figure = bands.sel(species=["Shoaler"]).plot()
        assert words in figure.legends[0].get_texts()[-1].get_text()
        plt.close(figure)
    with pytest.raises(ValueError, match="at least 20"):
        fitted.bands(5)
    with pytest.raises(ValueError, match="True or False"):
        fitted.bands(scatter=0.1)
