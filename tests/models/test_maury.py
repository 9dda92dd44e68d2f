"""Maury et al. (2007), against the paper and an independent implementation of it."""

import numpy as np
import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import grid, large_animals, plankton, solver, transport
from tests.helpers import close, last_spectrum, simulate, total_mass
from tests.reference import maury as paper

MODEL = xss.models.maury
CONSERVING = MODEL.update_processes({"transport": transport.Jump})
TABLE_1 = MODEL.reference_inputs
RATES = [
    "feeding__level",
    "growth__rate",
    "reproduction__eggs",
    "predation__mortality",
    "predation__plankton_mortality",
]


def length(result):
    return np.cbrt(result["size"].values / 0.015)


def consumer_stock(result):
    return 4000 * result.sizespec.biomass().sum("species")


@pytest.fixture(scope="module")
def reference():
    return simulate(MODEL, 50, outputs=RATES)


@pytest.fixture(scope="module")
def steady(reference):
    return reference.isel(time=-1)


def test_the_model_written_out_in_numpy():
    # That version takes its constants rounded to six digits.
    close(last_spectrum(simulate(MODEL, 2)), paper.run(730), rtol=1e-4)


def test_the_grid_and_the_start_in_the_papers_units(reference):
    close(np.cbrt(reference["edge"][1] / 0.015), 0.156, rtol=0.01)
    close([length(reference)[0], reference["size"][0] / 1000], [0.124, 2.86e-8], rtol=0.01)
    close(reference.sizespec.spectrum("energy", "kg")[0, 0], 549e8, rtol=0.002)


def test_slopes(steady):
    close(steady.sizespec.slope(), -1.05773, atol=1e-5)
    density = np.log(steady.sizespec.spectrum("energy", "kg"))
    close(np.polyfit(np.log(length(steady)), density, 1)[0], -3.17319, atol=0.003)
    close(steady.sizespec.slope(plankton=False), -1.03033, atol=0.001)
    close(steady.sizespec.slope(min_mass=0.015, max_mass=0.015 * 50**3), -1.0042, atol=0.001)


def test_stocks_and_rates(steady):
    energy = steady.sizespec.spectrum("energy").values
    close(energy[[0, 1, 2, 49, 100]], [23909.6, 1814.38, 43.263, 12.8166, 3.06891], rtol=0.001)
    close(consumer_stock(steady), 3401.69, rtol=0.001)
    close(steady["reproduction__eggs"] * steady["size"][1] * 4000 / 365, 82.0607, rtol=0.001)
    close(
        steady["feeding__level"][0, [1, 2, 29, 49, 100]],
        [0.01564, 0.65370, 0.97540, 0.91440, 0.97646],
        atol=0.001,
    )
    eaten = steady["predation__plankton_mortality"][[0, 9, 49, 79]]
    close(eaten, [14.401, 7.7061, 1.4448, 0.0018954], rtol=0.005)
    close(steady["predation__mortality"][0, [9, 49, 79]], eaten[1:], rtol=1e-12)
    close(length(steady)[steady["growth__rate"][0].values.argmax()], 142, atol=6)


def test_any_start_converges(reference):
    close(reference.sizespec.spectrum().sel(time=20), last_spectrum(reference), rtol=0.01)
    starts = simulate(MODEL, 100, sweep={"community__intercept": [0.025e-5, 0.25]})
    close(last_spectrum(starts) / last_spectrum(reference), 1, rtol=1e-5)


def test_warming_divides_the_steady_state_by_the_arrhenius_factor():
    both = last_spectrum(simulate(MODEL, 100, sweep={"temperature__celsius": [25, 30]}))
    close(both[0] / both[1], 1.556680, rtol=1e-6)


def test_the_semi_implicit_solver_reaches_the_same_state():
    model = MODEL.update_processes({"solver": solver.SemiImplicit})
    close(
        last_spectrum(simulate(model, 300, {"solver__dt": 0.1})),
        last_spectrum(simulate(MODEL, 150)),
        rtol=1e-9,
    )


@xs.process
class Wall(large_animals.LargeAnimals):
    """Nobody leaves the last class, and its growth vanishes as it does in the printed flux."""


@pytest.mark.parametrize(
    ("model", "top", "left", "tolerance"),
    [(CONSERVING, large_animals.Closed, 1, 1e-10), (MODEL, Wall, 0.145, 0.001)],
)
def test_energy_left_after_a_year_without_losses(model, top, left, tolerance):
    lossless = dict.fromkeys(
        [
            "growth__assimilation",
            "growth__efficiency",
            "reproduction__efficiency",
            "reproduction__females",
        ],
        1,
    )
    lossless |= dict.fromkeys(
        [
            "metabolism__coefficient",
            "mortality__coefficient",
            "plankton__mortality",
            "plankton__production",
        ],
        0,
    )
    mass = total_mass(
        simulate(
            model.update_processes({"large_animals": top}),
            1,
            lossless | {"solver__dt": 0.05 / 365},
        )
    )
    close(mass[-1] / mass[0], left, atol=tolerance)


def test_the_conserving_flux_keeps_cycling():
    late = simulate(CONSERVING, 100, {"solver__dt": 0.25 / 365}, save_every=0.1).sel(
        time=slice(50, None)
    )
    assert -0.92 < late.sizespec.slope().mean() < -0.82
    assert consumer_stock(late).std() > 0.01 * consumer_stock(late).mean()


def test_recycling_plankton_closes_the_budget():
    mass = total_mass(simulate(CONSERVING.update_processes({"plankton": plankton.Recycling}), 20))
    close(mass, mass[0], rtol=1e-12)


def test_high_kappa_oscillates_unless_all_eggs_are_fertilised():
    result = simulate(
        MODEL,
        100,
        {"growth__kappa": 0.85},
        save_every=0.1,
        sweep={"reproduction__efficiency": [0.6, 1.0]},
    )
    stock = consumer_stock(result).sel(time=slice(90, None)).values
    cycling, steady = np.ptp(stock, axis=1) / stock.mean(axis=1)
    assert cycling > 1 and steady < 1e-4
    close(result.sizespec.slope()[1, -1], -1.01880, atol=1e-4)


def test_table_3():
    per_day = (
        1e3
        / 365
        * TABLE_1["mortality__coefficient"]
        * (15000 * np.array([5e-5, 5e-4, 0.1, 0.8, 1.7]) ** 3) ** TABLE_1["mortality__exponent"]
    )
    close(per_day, [25.6, 12.8, 2.63, 1.41, 1.12], rtol=0.005)


def shape_of_spectrum(inputs):
    last = simulate(MODEL, 50, inputs).isel(time=-1)
    cm, height = length(last), np.log10(last.sizespec.spectrum("energy", "kg").values)
    fitted, big = (cm >= 1) & (cm <= 50), np.abs(cm - 150).argmin()
    line = np.polyfit(np.log10(cm[fitted]), height[fitted], 1)
    return {
        "slope": line[0] / 3,
        "intercept": np.polyval(line, 1),
        "curvature": np.polyval(line, np.log10(cm[big])) - height[big],
    }


def scaled(*names, power=1):
    return lambda factor: {name: TABLE_1[name] * factor**power for name in names}


@pytest.mark.parametrize(
    ("change", "signs"),
    [
        (scaled("growth__assimilation"), {"slope": 1, "curvature": -1}),
        (lambda f: {"growth__efficiency": 4 / (4 + 7 * f)}, {"slope": -1, "curvature": 1}),
        (scaled("preference__min_length_ratio"), {"slope": 1}),
        (scaled("preference__max_length_ratio"), {"slope": 1}),
        (
            scaled("feeding__coefficient", "encounter__coefficient"),
            {"intercept": -1, "curvature": -1},
        ),
        (scaled("mortality__coefficient", "plankton__mortality"), {"curvature": 1}),
        (scaled("growth__kappa"), {"curvature": -1}),
        (scaled("metabolism__coefficient"), {"curvature": 1}),
        (scaled("encounter__coefficient", power=-1), {"curvature": 1}),
    ],
    ids=["e_A", "E_g", "rho1", "rho2", "omega", "M", "kappa", "mu", "c"],
)
def test_table_2_signs(change, signs):
    low, high = shape_of_spectrum(change(0.9)), shape_of_spectrum(change(1.1))
    assert {measure: np.sign(high[measure] - low[measure]) for measure in signs} == signs


def settled(model=MODEL, **inputs):
    model = model.update_processes({"solver": solver.SemiImplicit})
    return simulate(model, 80, {"solver__dt": 0.02, **inputs}).isel(time=-1)


@pytest.mark.parametrize("classes", [3, 40, 202])
def test_more_or_fewer_classes_keep_the_producers_the_eggs_and_the_largest_size(reference, classes):
    result = simulate(MODEL, 0.1, {"grid__classes": classes})
    assert result.sizes["size"] == classes
    close(result["size"][:2], reference["size"][:2])
    close(result["edge"][[0, 1, 2, -1]], reference["edge"][[0, 1, 2, -1]])


def test_the_stocks_converge_on_finer_grids(steady):
    finer = [settled(grid__classes=classes) for classes in (200, 398)]
    close([consumer_stock(result) for result in finer], float(consumer_stock(steady)), rtol=0.005)
    first, second = np.diff([result.sizespec.spectrum()[0] for result in (steady, *finer)])
    assert abs(second) < abs(first) / 2


def test_redrawing_the_first_two_classes_changes_the_model(steady):
    result = settled(grid__classes=202, grid__base_classes=202)
    close(length(result)[:2], length(steady)[:2] / 2, rtol=0.02)
    close(result.sizespec.slope(), -1.067, atol=0.001)
    assert consumer_stock(result) < 0.8 * consumer_stock(steady)


@xs.process
class DividedEggClass(grid.LengthBased):
    """The paper's producers, with every consumer class cut in four."""

    def initialize(self):
        super().initialize()
        cuts = np.interp(np.linspace(1, 101, 401), np.arange(102), np.cbrt(self.edge)) ** 3
        edges = np.append(self.edge[0], cuts)
        self.build(edges, (edges[:-1] + edges[1:]) / 2, 1)


def test_the_consumers_collapse_if_the_egg_class_is_divided(steady):
    result = settled(MODEL.update_processes({"grid": DividedEggClass}))
    assert consumer_stock(result) < 0.1 * consumer_stock(steady)
