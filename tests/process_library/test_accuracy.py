"""`grid.Averaged` and its growth schemes, against limits and exact solutions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xsimlab as xs
from scipy.special import ndtr

import xsizespec as xss
from process_library import fishing, grid, growth, kit, mortality, recruitment, solver, transport
from tests.helpers import close, mizer_folder, north_sea, simulate

SEA = xss.models.multispecies
ACCURATE = {"grid": grid.Averaged, "transport": transport.Exponential}


def totals(model, inputs, classes, years=100):
    end = simulate(model, years, inputs | {"grid__classes": classes}).isel(time=-1).sizespec
    return np.array([end.biomass(), end.catch()])


@pytest.mark.parametrize(
    ("scheme", "classes", "error"),
    [
        (transport.Exponential, 100, 0.02),
        (transport.Exponential, 200, 0.006),
        (transport.SecondOrder, 100, 0.02),
        (transport.SecondOrder, 200, 0.006),
    ],
)
def test_the_north_sea_is_near_its_limit(scheme, classes, error):
    limit = pd.read_csv(mizer_folder() / "north-sea-limit.csv")[["biomass", "catch"]].T
    model = SEA.update_processes(ACCURATE | {"transport": scheme})
    close(totals(model, north_sea() | {"fishing__effort": 1}, classes), limit, rtol=error)


def test_unequal_eggs_box_preferences_and_gears_by_length():
    inputs = {
        "species__w_min": [0.001, 0.0004, 0.0023, 0.011, 0.0007],
        "species__pred_kernel_type": "box",
        "species__ppmr_min": [2000, 300, 40, 50, 15],
        "species__ppmr_max": [2e5, 6e4, 2500, 3000, 700],
        "fishing__sel_func": "sigmoid_length",
        "fishing__l25": [8, 19, 22, 28, 35],
        "fishing__l50": [9, 21, 25, 31, 42],
        "fishing__effort": 0.5,
    }
    limit = 2 * totals(SEA, inputs, 3200, 60) - totals(SEA, inputs, 1600, 60)  # of mizer's scheme
    close(totals(SEA.update_processes(ACCURATE), inputs, 100, 60), limit, rtol=0.04)


@pytest.mark.parametrize("name", ["multispecies", "trait_based", "community"])
def test_unfished_stocks_that_gather_at_their_final_mass(name):
    model = getattr(xss.models, name).update_processes(ACCURATE)

    def late_mean(classes):
        return (
            simulate(model, 300, {"grid__classes": classes}).sizespec.biomass()[150:].mean("time")
        )

    close(late_mean(100), late_mean(400), rtol=0.02)


# One species from 1 g to e^5 g, with fixed rates and nothing to eat it.
ALONE = {"species__name": ["a"], "species__w_inf": [np.e**5], "species__w_max": [np.e**5]}
ALONE |= {"species__interaction": 0.0, "species__w_min": 1.0, "grid__min_mass": 0.01}


@xs.process
class Steady(growth.Growth):
    """Growth in ln mass at a speed of 1 a year."""

    spawning = kit.output(kit.SPECTRA, "none", "g yr-1", global_name="spawning")
    intake, costs = xs.global_ref("intake"), xs.group("maintenance")

    def initialize(self):
        self.rate[:], self.spawning[:] = self.mass + 0 * self.intake + 0 * sum(self.costs), 0.0


GROWS_OUT = pytest.mark.filterwarnings("ignore:so many . grow out")


def alone(scheme, method=solver.SemiImplicit):
    swaps = {"growth": Steady, "mortality": mortality.Prescribed, "solver": method}
    swaps |= {"recruitment": recruitment.Constant, "transport": scheme}
    return SEA.update_processes(ACCURATE | swaps)


@GROWS_OUT
@pytest.mark.parametrize("death", [0.0, 0.7, 30.0])
@pytest.mark.parametrize("egg", [1.0, 1.1, 1.3])
def test_constant_rates_give_the_exact_steady_state(death, egg):
    inputs = ALONE | {"species__name": ["a", "b"], "species__w_min": [1.0, egg]}
    inputs |= dict.fromkeys(["species__w_inf", "species__w_max"], [np.e**5, 100.0])
    inputs |= {"recruitment__level": 1.0, "mortality__curve": death, "grid__classes": 16}
    out = simulate(alone(transport.Exponential), 80, inputs).isel(time=-1)
    span = np.log([np.e**5, 100 / egg])
    close(out.sizespec.numbers(), -np.expm1(-death * span) / death if death else span, rtol=1e-9)


@GROWS_OUT
@pytest.mark.parametrize(
    ("scheme", "least", "most"),
    [(transport.SecondOrder, 1.8, 2.2), (transport.Exponential, 0.8, 1.1)],
)
def test_the_order_on_a_travelling_cohort(scheme, least, most):
    def cohort(edges, time):
        return np.diff(ndtr((np.log(edges) - 1.5 - time) / 0.3)) * np.exp(-0.5 * time)

    model, errors = alone(scheme, solver.RK4), []
    for classes in (200, 400):
        inputs = ALONE | {"recruitment__level": 0.0, "mortality__curve": 0.5}
        inputs |= {"grid__classes": classes, "solver__dt": 0.5 / classes}
        edges = simulate(model, 0.01, inputs)["edge"].values
        start = cohort(edges, 0) * (edges[1:] > 1.001) * (edges[:-1] < 0.999 * np.e**5)
        out = simulate(model, 1.5, inputs | {"community__abundance": start[None]})
        errors.append(np.abs(out["community__abundance"].values[-1, 0] - cohort(edges, 1.5)).sum())
    assert least < np.log2(errors[0] / errors[1]) < most


def test_functions_and_size_limits_are_averaged_over_the_classes():
    model = SEA.update_processes(ACCURATE)
    options = {"outputs": "fishing__selectivity"}
    knife = simulate(model, 5, {"fishing__knife_edge_size": 77, "fishing__effort": 1}, **options)
    curve = {"fishing__curve": lambda mass: 1.0 * (mass >= 77), "fishing__effort": 1}
    close(simulate(model, 5, curve).sizespec.catch(), knife.sizespec.catch(), rtol=1e-12)
    share = np.clip(np.log(knife["edge"].values[1:] / 77) / knife["span"].values, 0, 1)
    close(knife["fishing__selectivity"][0, 0, 0], share, atol=1 / 128)
    indicators = knife.sizespec
    close(indicators.biomass(min_mass=77), indicators.catch(), rtol=0.01)
    close(
        indicators.numbers(min_mass=77) + indicators.numbers(max_mass=77),
        indicators.numbers(),
        1e-13,
    )
    large, some = (indicators.biomass(min_mass=m, max_mass=83).sum("species") for m in (80, 78))
    close(indicators.large_fish_proportion(80, min_mass=78, max_mass=83), large / some, 1e-12)


def test_it_meets_the_other_features(tmp_path):
    model = SEA.update_processes(ACCURATE | {"fleet": fishing.LogLinear})
    sweep = {"species__w_mat[Shoaler]": [80.0, 120.0]}
    outputs = ["balance__budget", "balance__change", "mass_gain"]
    setup = xss.create_setup(model, years=2, sweep=sweep, outputs=outputs)
    first = xss.run(setup, model, tmp_path / "s.zarr")
    later, whole = simulate(model, 2, initial=first), simulate(model, 4, sweep=sweep)
    xr.testing.assert_allclose(later.sizespec.biomass()[:, -1], whole.sizespec.biomass()[:, -1])
    change = (first["balance__change"] * first["size"]).sum("size")
    close(first.sizespec.mass_budget().sum("term"), change, rtol=1e-9)
    close(first.sizespec.rebin().sum("bin"), first.sizespec.spectrum().sum("size"), rtol=1e-12)
    assert (first.sizespec.growth_curve([200]) <= first.sizespec.species_table()["w_inf"]).all()
    assert not xss.steady_state(*xss.rebuild(tmp_path / "s.zarr"), stability=True)["status"].any()


def test_a_preference_that_the_grid_cannot_resolve_draws_a_warning():
    xia = xss.models.xia_yamakawa
    with pytest.warns(UserWarning, match="too coarse for the preference"):
        xss.create_setup(xia, inputs={"preference__sigma": 0.1})
    xss.create_setup(xia, inputs={"preference__sigma": 0.1, "grid__classes": 400})
    with pytest.warns(UserWarning, match="1 members were .* in doubt.*preference of Shoaler"):
        out = simulate(SEA, 1, sweep={"species__sigma[Shoaler]": [1, 0.03, 0.5]})
    assert (out["reason"] != "").values.tolist() == [False, True, False]
    simulate(SEA.update_processes(ACCURATE), 1, {"species__sigma": 0.03})


@pytest.mark.parametrize("swaps", [{}, ACCURATE])
def test_a_last_class_that_cuts_off_a_species_draws_a_warning(swaps):
    model, key = SEA.update_processes(swaps), "species__w_max[Bigmouth]"
    for _ in range(2):  # the second run takes up the first one's memory
        with pytest.warns(UserWarning, match="so many Bigmouth grow out of its last class"):
            cut = simulate(model, 30, {key: 5000})
    assert cut.sizespec.biomass()[-1, -1] < 0.95 * simulate(model, 30).sizespec.biomass()[-1, -1]


def test_a_derived_recruitment_has_the_limit_of_mizers_scheme():
    def recruits(model, classes):
        out = simulate(model, 0.1, {"grid__classes": classes}, outputs="recruitment__rate")
        return out["recruitment__rate"].values[0]

    model = xss.models.community
    limit = 2 * recruits(model, 3200) - recruits(model, 1600)
    close(recruits(model.update_processes(ACCURATE), 100), limit, rtol=0.005)
