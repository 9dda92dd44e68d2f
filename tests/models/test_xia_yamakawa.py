"""Xia and Yamakawa (2018), against the paper and an independent implementation of it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import argrelmax

from process_library import fishing, plankton
from tests.helpers import FISHED, XIA, close, last_spectrum, simulate, total_mass
from tests.reference import xia_yamakawa as paper

CONSTANT = XIA.update_processes({"plankton": plankton.Constant})
NAMES = {
    "ppmr": "preference__ratio",
    "tau": "preference__ratio_exponent",
    "c": "reproduction__coefficient",
    "r": "reproduction__exponent",
    "nu": "metabolism__coefficient",
    "q": "metabolism__exponent",
    "mu0": "mortality__coefficient",
}


def case(model=XIA, years=40, **parameters):
    result = simulate(model, years, {NAMES[symbol]: value for symbol, value in parameters.items()})
    if model is XIA:
        close(total_mass(result), 0.5, rtol=1e-11)
    return result


def slope(result):
    return float(result.sizespec.slope()[-1])


def biomass(result):
    return last_spectrum(result) * result["size"].values


@pytest.fixture(scope="module")
def reference():
    return simulate(XIA, 40, outputs=["feeding__intake", "predation__mortality", "mortality__rate"])


def test_figure_2(reference):
    n = last_spectrum(reference)
    close(slope(reference), -0.99596, atol=1e-5)
    close(np.polyfit(np.log10(reference["size"]), np.log10(n), 1), [-0.99596, -2.00620], atol=1e-5)
    close(n[[0, 1, 24, 49]], [13.22449554, 8.709243228, 9.993580007e-4, 2.719966114e-8], rtol=1e-8)
    close(total_mass(reference), 0.5, rtol=1e-11)
    assert not reference["solver__shortened_steps"].any()


def test_equation_25_for_40_000_steps(reference):
    close(last_spectrum(reference), paper.dense(40_000), rtol=1e-10)


def test_equation_25_in_a_fished_transient():
    result = simulate(FISHED, 0.3, {"fishing__intensity": 30, "preference__ratio_exponent": 0.1})
    mortality = 3 * paper.MASS**-0.25 * (paper.MASS > 10)
    close(last_spectrum(result), paper.dense(300, mortality, tau=0.1), rtol=1e-10)


def test_steady_and_independent_of_the_start(reference):
    close(reference.sizespec.spectrum().sel(time=39), last_spectrum(reference), rtol=1e-9)
    shares = np.random.default_rng(1).dirichlet(np.full(50, 5))
    n, is_plankton = 0.5 * shares / paper.MASS, np.arange(50) == 0
    start = {"plankton__abundance": n * is_plankton, "community__abundance": [n * ~is_plankton]}
    close(last_spectrum(simulate(XIA, 40, start)), last_spectrum(reference), rtol=1e-9)


@pytest.mark.parametrize("dt", [0.0001, 0.0005, 0.0015])
def test_same_spectrum_at_any_step(reference, dt):
    close(last_spectrum(simulate(XIA, 40, {"solver__dt": dt})), last_spectrum(reference), rtol=1e-9)


def on_grid(ratio, classes, **inputs):
    grid = {"grid__classes": classes, "grid__max_mass": 0.001 * ratio ** (classes - 2)}
    return simulate(
        XIA, 40, {**grid, "community__intercept": 0.5 / classes / np.log(ratio), **inputs}
    )


@pytest.mark.parametrize(
    ("ratio", "classes", "expected"), [(1.225, 99, -1.006), (2, 30, -0.987), (3, 19, -0.973)]
)
def test_other_grids(ratio, classes, expected):
    close(slope(on_grid(ratio, classes)), expected, atol=0.005)


def test_a_daily_step_suits_a_coarse_grid():
    result = on_grid(2, 30, solver__dt=1 / 365)
    assert not result["solver__shortened_steps"].any()
    close(slope(result), -0.987, atol=0.005)


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({"tau": 0.2}, -0.9796),
        ({"tau": -0.2}, -1.0222),
        ({"ppmr": 1e5, "tau": 0.9}, -1.1596),
        ({"ppmr": 1e5, "tau": -0.9}, -0.9907),
        ({"nu": 0.1, "q": 0.25}, -0.9850),
        ({"nu": 0.1, "q": 1}, -0.9941),
        ({"mu0": 0}, -0.9699),
    ],
)
def test_figure_3_slopes(parameters, expected):
    close(slope(case(**parameters)), expected, atol=0.001)


def test_figure_3b_waves():
    close(np.ptp(np.log10(biomass(case(ppmr=1e5, tau=-0.9)))), 1.67, atol=0.02)


@pytest.mark.parametrize(
    ("parameters", "peaks"),
    [
        ({"c": 0.1}, [-0.01, 2.99]),
        ({"r": 0.25}, [0.17, 3.34]),
        ({"nu": 5, "q": 0.25}, [-0.53, 2.46, 5.28]),
    ],
)
def test_figure_3_static_waves(parameters, peaks):
    found = np.log10(paper.MASS[2:][argrelmax(biomass(case(**parameters))[2:])])
    close(found, peaks, atol=np.log10(1.5))


@pytest.mark.parametrize(
    ("parameters", "first"), [({"c": 50}, 39), ({"r": 1}, 45), ({"nu": 5, "q": 1}, 48)]
)
def test_figure_3_cut_offs(parameters, first):
    close(np.argmax(biomass(case(**parameters)) < 1e-4) + 1, first, atol=1)


@pytest.mark.parametrize(
    "parameters",
    [
        {"c": 0.1},
        {"c": 30},
        {"c": 50},
        {"r": 0.25},
        {"r": 0.5},
        {"q": 0.25},
        {"nu": 5, "q": 0.25},
        {"ppmr": 1e5, "tau": 0.9},
    ],
)
def test_shortened_steps_reach_the_state_of_a_short_step(parameters):
    result = case(**parameters)
    fine = simulate(XIA, 40, {NAMES[k]: v for k, v in parameters.items()} | {"solver__dt": 0.0002})
    assert result["solver__shortened_steps"][-1] > 0
    assert not fine["solver__shortened_steps"].any()
    close(last_spectrum(result), last_spectrum(fine), rtol=1e-8)


@pytest.mark.parametrize(
    ("pattern", "largest", "catch"),
    [
        (fishing.Unbalanced, [0.774, 0.585, 0.165, 0.0452], [0.04200, 0.07412, 0.13940, 0.15937]),
        (fishing.Balanced, [0.979, 0.958, 0.875, 0.793], [0.02722, 0.05440, 0.16276, 0.27060]),
    ],
)
def test_figure_4_and_yields(reference, pattern, largest, catch):
    result = simulate(
        XIA.update_processes({"fishing": pattern}),
        40,
        sweep={"fishing__intensity": [5, 10, 30, 50]},
    )
    close(last_spectrum(result)[:, -1] / last_spectrum(reference)[-1], largest, rtol=0.01)
    close(result["fishing__catch"][:, -1, 0], catch, rtol=0.001)
    close(total_mass(result), 0.5, rtol=1e-11)


def swing(model):
    result = simulate(model, time=np.r_[0, 40:50:0.02], inputs={"mortality__coefficient": 0})
    late = result.sizespec.spectrum()[1:]
    return float((late.max("time") / late.min("time")).max())


def test_s7_waves_travel_only_on_a_constant_resource():
    assert swing(XIA) < 1.001
    assert swing(CONSTANT) > 50


def test_s8_constant_resource():
    result = case(CONSTANT)
    close(result["plankton__abundance"][:, 0], 15, rtol=1e-12)
    close(slope(result), -0.9859, atol=0.001)
    close(result.sizespec.biomass()[-1], 0.5766, rtol=0.001)
    remains = biomass(case(CONSTANT, r=0.25))[1:]
    close([remains.sum(), remains[:2].sum() / remains.sum()], [0.0714, 0.98], rtol=0.01)
    assert case(CONSTANT, nu=5, q=0.25).sizespec.biomass()[-1] < 1e-15


def test_s2_allometry_of_the_rates(reference):
    last = reference.isel(time=-1, species=0, size=slice(1, None))
    rates = [
        last["feeding__intake"] / last["size"],
        last["predation__mortality"].sel(size=slice(1e3)),
        last["mortality__rate"],
    ]
    close(
        [np.polyfit(np.log(r["size"]), np.log(r), 1)[0] for r in rates],
        [-0.242, -0.249, -0.096],
        atol=0.005,
    )


@given(st.floats(0, 40), st.floats(0, 6), st.floats(0.1, 1), st.floats(0, 80), st.integers(12, 90))
def test_mass_is_conserved_and_nothing_goes_negative(
    spawning, metabolism, efficiency, intensity, classes
):
    inputs = {
        "reproduction__coefficient": spawning,
        "metabolism__coefficient": metabolism,
        "growth__efficiency": efficiency,
        "fishing__intensity": intensity,
        "grid__classes": classes,
    }
    result = simulate(FISHED, 1, inputs, save_every=0.25)
    close(total_mass(result), total_mass(result)[0], rtol=1e-12)
    assert (result.sizespec.spectrum() >= 0).all()


def test_a_finer_grid_keeps_the_sizes_and_the_plankton_but_shows_standing_waves():
    coarse, fine = (
        simulate(XIA, 10, {"grid__classes": classes, "solver__dt": dt}).isel(time=-1)
        for classes, dt in [(50, 0.001), (194, 0.00025)]
    )
    close(fine["size"][[1, -1]], coarse["size"][[1, -1]], rtol=1e-12)
    flat, wavy = ((r.sizespec.spectrum(per="ln_mass") * r["size"]).values for r in (coarse, fine))
    close(wavy[0], flat[0], rtol=0.01)
    assert flat.max() / flat.min() < 2 and wavy.max() / wavy.min() > 4
