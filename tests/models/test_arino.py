"""Arino, Shin and Mullon (2004): simulations against their exact solutions."""

import numpy as np
import pytest
import xsimlab as xs
from scipy.integrate import cumulative_trapezoid

import xsizespec as xss
from process_library import grid, growth, predation, transport
from tests.helpers import close, last_spectrum, simulate
from tests.reference import arino as paper

MODEL = xss.models.arino
LINEAR = MODEL.drop_processes("predation")
SET_B = {
    "growth__curve": lambda s: 2 + s / (1 + s),
    "mortality__curve": lambda s: 0.3 + 0.4 * np.exp(-s),
}


def on_grid(classes, years, inputs=None, model=MODEL, fastest=2, **options):
    return simulate(
        model,
        years,
        {"grid__classes": classes, "solver__dt": 15 / classes / fastest, **(inputs or {})},
        **options,
    )


def total(result):
    return result.sizespec.spectrum().sum("size")


def growth_rate(result):
    return float(np.log(total(result)[-1] / total(result)[-2]))


def exact_classes(edges, total=7.642372):
    return -np.diff(1 / ((1 / total + 0.3) * np.exp(0.25 * edges) - 0.3))


def test_the_scheme_written_out_in_numpy():
    close(last_spectrum(simulate(MODEL, 5)), paper.run(800), rtol=1e-11)


def test_first_order_convergence_to_the_steady_state():
    results = [on_grid(classes, 60) for classes in (300, 600, 1200, 2400)]
    close(
        [total(result)[-1] for result in results],
        [8.027332, 7.838406, 7.741332, 7.692094],
        rtol=1e-6,
    )
    errors = np.array(
        [abs(last_spectrum(r) - exact_classes(r["edge"].values)).sum() / 7.642372 for r in results]
    )
    close(errors, [0.05854, 0.03025, 0.01531, 0.00770], rtol=0.002)
    close(np.log2(errors[:-1] / errors[1:]), 1, atol=0.1)


def test_the_second_order_scheme_nears_its_order():
    model = MODEL.update_processes({"transport": transport.SecondOrder})
    results = [on_grid(classes, 60, model=model) for classes in (1200, 2400)]
    errors = [abs(last_spectrum(r) - exact_classes(r["edge"].values)).sum() for r in results]
    assert np.log2(errors[0] / errors[1]) > 1.75  # the egg class and the limiter hold it below 2


@pytest.mark.parametrize(
    ("inputs", "fastest", "eigenvalue", "rates", "projection"),
    [
        ({}, 2, 1.019842, [1.038812, 1.029418, 1.024653], 0.937839),
        (SET_B, 3, 1.190348, [1.218347, 1.204551, 1.197501], 0.947552),
    ],
    ids="AB",
)
def test_linear_case(inputs, fastest, eigenvalue, rates, projection):
    results = [on_grid(classes, 20, inputs, LINEAR, fastest) for classes in (600, 1200, 2400)]
    measured = np.array([growth_rate(result) for result in results])
    close(measured, rates, rtol=0.001)
    close(np.log2((measured - eigenvalue)[:-1] / (measured - eigenvalue)[1:]), 1, atol=0.1)
    result, s = results[1], np.linspace(0, 60, 2401)
    f, m = (
        inputs[name](s) if inputs else np.full_like(s, MODEL.reference_inputs[name])
        for name in SET_B
    )
    shape = (np.exp(-cumulative_trapezoid((eigenvalue + m) / f, s, initial=0)) / f)[1::2]
    assert abs(last_spectrum(result) / float(total(result)[-1]) - shape / shape.sum()).sum() < 0.02
    close(total(result)[-1] * np.exp(-20 * measured[1]), projection, rtol=0.02)


def test_either_side_of_the_threshold():
    dying = simulate(MODEL, 60, {"reproduction__coefficient": 0.1})
    close(growth_rate(dying), -0.330393, rtol=0.02)
    assert total(dying)[-1] < 1e-7
    near = total(simulate(MODEL, 300, sweep={"reproduction__coefficient": [0.2, 0.22]}))[:, -1]
    assert near[0] < 1e-3
    close(near[1], 0.122994, rtol=0.05)


@pytest.mark.parametrize(
    ("fecundity", "bound", "early"), [(0.3, 2 / 3, 0.916897), (1, 10, 6.905679)]
)
def test_constant_fecundity_is_logistic(fecundity, bound, early):
    numbers = total(on_grid(600, 200, {"reproduction__curve": fecundity, "solver__dt": 0.01}))
    close(numbers.sel(time=200), bound, rtol=1e-4)
    close(numbers.sel(time=2), early, rtol=0.01)


def test_numbers_arrays_and_functions_are_the_same_kernel():
    s = (np.arange(100) + 0.5) * 0.6
    forms = [
        0.3,
        np.full(100, 0.3),
        np.full((100, 100), 0.3),
        lambda prey, predator: 0.3 + 0 * predator,
    ]
    results = [last_spectrum(on_grid(100, 5, {"predation__curve": form})) for form in forms]
    close(results, [results[0]] * 4, rtol=1e-12)
    start = on_grid(
        100,
        0.1,
        {"predation__curve": lambda prey, predator: prey / predator},
        outputs="predation__mortality",
    ).isel(time=0, species=0)
    kernel = np.triu(s[:, None] / s) - np.eye(100) / 2
    close(start["predation__mortality"], kernel @ start["community__abundance"].values, rtol=1e-12)


@xs.process
class Graded(grid.Linear):
    """Fine near zero, where the second steady state is steep and its kernel singular."""

    def initialize(self):
        edges = 0.1 * np.expm1(np.linspace(0, np.log1p(self.max_mass / 0.1), self.classes + 1))
        self.build(edges, (edges[1:] + edges[:-1]) / 2, 0)


def second_case(scale, classes, years):
    def z(s):
        return 1.5 * s + 1

    inputs = {
        "community__curve": lambda s: scale * 6 / z(s) ** 4,
        "predation__curve": lambda prey, predator: z(predator) ** 4 / (3 * predator**3),
        "predation__prey_exponent": 2,
        "reproduction__coefficient": 31.148239,
    }
    model = MODEL.update_processes({"growth": growth.FromKills, "grid": Graded})
    return on_grid(
        classes, years, inputs, model, 40, outputs=["growth__rate", "predation__mortality"]
    )


def test_the_second_steady_state_by_substitution():
    start = second_case(1, 600, 1e-4).isel(time=0, species=0).sel(size=slice(0.5, 5))
    close(start["growth__rate"], (1.5 * start["size"] + 1) / 3, rtol=0.005)
    close(start["predation__mortality"], 1, rtol=0.01)


def test_the_second_steady_state_is_unstable():
    below, above = (total(second_case(scale, 600, 4))[-1] / (4 / 3) for scale in (0.95, 1.05))
    assert below < 0.8 and above > 1.3


def test_fixed_ratio_kernel():
    model = MODEL.update_processes({"predation": predation.FixedRatio})
    start = simulate(
        model, 0.01, {"grid__classes": 6000, "solver__dt": 0.001}, outputs="predation__mortality"
    ).isel(time=0, species=0)
    close(np.exp(np.log(start["predation__mortality"][:500]).interp(size=1)), 0.149361, rtol=1e-5)
    assert not start["predation__mortality"].sel(size=slice(20.01, None)).any()


def test_the_exponential_scheme_finds_the_steady_total_on_a_coarse_grid():
    result = on_grid(150, 60, model=MODEL.update_processes({"transport": transport.Exponential}))
    exact = xss.theory.arino.constant_rate_steady_state(
        result["size"],
        growth=2,
        mortality=0.5,
        predation=0.3,
        fecundity=lambda s: s**2 * np.exp(-s / 2),
    )
    close(last_spectrum(result).sum(), exact.abundance, rtol=1e-4)
