"""The multispecies model on its own example community, against its equations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xsizespec as xss
from process_library import feeding, mortality, plankton, recruitment, solver, temperature
from tests.helpers import close, exactly, last_spectrum, simulate

MODEL = xss.models.multispecies
NAMES = MODEL.reference_inputs["species__name"]
PAIR = pd.DataFrame({"species": ["small", "big"], "w_inf": [100.0, 2e4], "R_max": [1e11, 1e9]})


def start(inputs=None, outputs=(), model=MODEL):
    return simulate(model, 0.1, inputs, outputs=outputs).isel(time=0)


def occupied(result, values):
    return values.where(result["community__abundance"] > 0, 0)


def test_the_example_community_persists():
    biomass = simulate(MODEL, 100, {"fishing__effort": 0.5}).sizespec.biomass()
    assert (biomass[-1] > 1e10).all()


def test_own_species_inherit_nothing_from_the_example():
    five = pd.DataFrame({"species": list("abcde"), "w_inf": [10.0, 30, 100, 300, 1000]})
    result = start(xss.read_species(five))
    table = result.sizespec.species_table()
    assert (
        (table["beta"] == 30).all() and (table["h"] == 30).all() and np.isinf(table["r_max"]).all()
    )
    close(table["w_mat"], five["w_inf"] / 4)
    assert result["species__interaction"] == 1


def test_effort_that_starts_in_year_5_catches_nothing_before():
    result = simulate(
        MODEL, 8, {"fishing__effort": xr.DataArray([0, 1], {"time": [0, 5]})}, save_every=0.1
    )
    before, unfished = result.sel(time=slice(4.95)), simulate(MODEL, 5, save_every=0.1)
    assert (
        not before.sizespec.catch().any()
        and result.sizespec.catch().sel(time=slice(4.95, None)).all()
    )
    close(result.sizespec.biomass()[:51], unfished.sizespec.biomass(), rtol=1e-12)


def test_every_selectivity_curve_and_the_gears_sum_to_the_total():
    gears = pd.DataFrame(
        [
            {
                "species": "big",
                "gear": "hook",
                "sel_func": "knife_edge",
                "knife_edge_size": 800,
                "catchability": 0.3,
            },
            {"species": "big", "gear": "trawl", "sel_func": "sigmoid_length", "l25": 20, "l50": 25},
            {
                "species": "big",
                "gear": "net",
                "sel_func": "double_sigmoid_length",
                "l25": 30,
                "l50": 35,
                "l50_right": 60,
                "l25_right": 70,
            },
            {
                "species": "small",
                "gear": "trawl",
                "sel_func": "sigmoid_weight",
                "sigmoidal_weight": 20,
                "sigmoidal_sigma": 3,
            },
        ]
    )
    inputs = xss.read_species(PAIR, gears=gears) | {
        "fishing__effort": {"net": 0.5, "hook": 2, "trawl": 0.25}
    }
    last = simulate(MODEL, 10, inputs, outputs="fishing__mortality").isel(time=-1)
    w = last["size"]
    cm = (w / 0.01) ** (1 / 3)
    big = {
        "hook": 0.6 * (w >= 800),
        "trawl": 0.25 / (1 + 3 ** ((25 - cm) / 5)),
        "net": 0.5 / (1 + 3 ** ((35 - cm) / 5)) / (1 + 3 ** ((cm - 60) / 10)),
    }
    biomass, by_gear = last["community__abundance"] * w, last.sizespec.catch(by_gear=True)
    for gear, rate in big.items():
        close(
            by_gear.sel(gear=gear, species="big"),
            (rate * biomass.sel(species="big")).sum(),
            rtol=1e-12,
        )
    close(
        by_gear.sel(species="small"),
        [0, (0.25 / (1 + (20 / w) ** 3) * biomass[0]).sum(), 0],
        rtol=1e-12,
    )
    close(by_gear.sum("gear"), last.sizespec.catch(), rtol=1e-13)
    close((last["fishing__mortality"] * biomass).sum("size"), last.sizespec.catch(), rtol=1e-13)


def test_a_species_with_10_g_eggs_lives():
    shark = PAIR.assign(w_min=[0.001, 10.0], R_max=[1e11, 1e6])
    result = simulate(MODEL, 100, xss.read_species(shark)).sel(species="big")
    assert result.sizespec.ssb()[-1] > result.sizespec.ssb()[0] > 0
    assert not result["community__abundance"].sel(size=slice(8)).any()


@pytest.mark.parametrize("classes", [100, 1000], ids=["direct", "fft"])
def test_nothing_larger_than_the_one_predator_class_is_eaten(classes):
    default = start({"grid__classes": classes})["community__abundance"]
    only = int(np.searchsorted(default["size"], 20))
    alone = xr.zeros_like(default)
    alone[-1, only] = 1e9
    result = start(
        {"grid__classes": classes, "community__abundance": alone},
        ["predation__mortality", "predation__plankton_mortality"],
    )
    for deaths in (result["predation__mortality"][0], result["predation__plankton_mortality"]):
        assert deaths[only - 1] > 0 and not deaths[only:].any()


@pytest.mark.filterwarnings("ignore:the grid is too coarse")
@pytest.mark.filterwarnings("ignore:.*no effect, as the preference is (not )?a box")
@given(st.integers(0, 2**32), st.integers(1, 7), st.integers(12, 130))
def test_the_sums_on_random_communities(seed, count, classes):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(["lognormal", "truncated_lognormal", "box"], count)
    beta, sigma, theta, resource = (
        10 ** rng.uniform(1, 5, count),
        rng.uniform(0.8, 3, count),
        rng.random((count, count)),
        rng.random(count),
    )
    traits = {
        "name": list("abcdefg")[:count],
        "w_inf": 10 ** rng.uniform(2, 5, count),
        "w_min": 10 ** rng.uniform(-3, 0, count),
        "beta": beta,
        "sigma": sigma,
    }
    traits |= {
        "pred_kernel_type": kinds,
        "ppmr_min": beta / 9,
        "ppmr_max": beta * 9,
        "interaction": theta,
        "interaction_resource": resource,
    }
    rates = [
        "preference__food",
        "feeding__clearance",
        "predation__mortality",
        "predation__plankton_mortality",
    ]
    result = start({"species": traits, "grid__classes": classes}, rates)
    w, n = result["size"].values, result["community__abundance"].values
    ratio, beta, sigma, kinds = w[:, None] / w, *(x[:, None, None] for x in (beta, sigma, kinds))
    lognormal = np.exp(-(np.log(ratio / beta) ** 2) / (2 * sigma**2)) * (
        (kinds == "lognormal") | (ratio <= beta * np.exp(3 * sigma))
    )
    phi = np.where(kinds == "box", (ratio >= beta / 9) & (ratio <= beta * 9), lognormal) * (
        ratio > 1
    )
    food = np.einsum(
        "sij,sj->si", phi, w * (theta @ n + np.outer(resource, result["plankton__abundance"]))
    )
    hunting = np.einsum("sij,si->sj", phi, result[rates[1]].values * n)
    # The sums skip weights below 1e-15, which shows where a species all but never eats its own.
    skipped = 1e-15 * (result[rates[1]].values * n).sum()
    for ours, expected, tail in [
        (result[rates[0]].values[n > 0], food[n > 0], 0.0),
        (result[rates[2]].values[n > 0], (theta.T @ hunting)[n > 0], skipped),
        (result[rates[3]], resource @ hunting, 0.0),
    ]:
        close(ours, expected, rtol=1e-12, atol=max(1e-14 * expected.max(), tail))


@pytest.mark.parametrize(
    ("process", "inputs", "expected"),
    [
        (recruitment.BevertonHolt, {"species__r_max": 1e9}, lambda eggs: eggs / (1 + eggs / 1e9)),
        (
            recruitment.Ricker,
            {"species__ricker_b": 1e-10},
            lambda eggs: eggs * np.exp(-1e-10 * eggs),
        ),
        (recruitment.Constant, {"recruitment__level": 7.0}, lambda eggs: 7.0),
        (recruitment.Linear, {}, lambda eggs: eggs),
    ],
)
def test_recruitment(process, inputs, expected):
    result = start(
        inputs,
        ["reproduction__eggs", "recruitment__rate"],
        MODEL.update_processes({"recruitment": process}),
    )
    close(result["recruitment__rate"], expected(result["reproduction__eggs"]), rtol=1e-14)


@pytest.mark.parametrize(
    ("process", "share"),
    [
        (plankton.SemiChemostat, lambda r, m: r / (r + m)),
        (plankton.Logistic, lambda r, m: np.maximum(1 - m / r, 0)),
    ],
)
def test_plankton_settles_where_regrowth_meets_grazing(process, share):
    model = xss.models.community.update_processes({"plankton": process})
    last = simulate(
        model, 400, {"plankton__max_mass": 10}, outputs="predation__plankton_mortality"
    ).isel(time=-1)
    w = last["size"]
    capacity = 1000 * w**-2.05 * last["width"]
    close(
        last["plankton__abundance"] / capacity,
        share(10 * w ** (-1 / 3), last["predation__plankton_mortality"]) * (w < 10),
        atol=1e-6,
    )


def test_the_optional_terms_of_the_budget():
    inputs = {"species__e_ext": 3.0, "species__k": 0.2, "species__z_ext": 0.4}
    rates = [
        "encounter__rate",
        "encounter__search_volume",
        "preference__food",
        "metabolism__rate",
        "mortality__rate",
    ]
    result = start(inputs, rates)
    w, t = result["size"], result.sizespec.species_table()
    expected = [
        result[rates[1]] * result[rates[2]] + 3 * w ** (2 / 3),
        t["ks"] * w**0.7 + 0.2 * w,
        t["z0"] + 0.4 * w ** (-1 / 3),
    ]
    for name, values in zip(rates[:1] + rates[3:], expected, strict=True):
        close(occupied(result, result[name]), occupied(result, values), rtol=1e-13)


def test_sweeping_one_species_trait_rederives_what_depends_on_it():
    result = simulate(MODEL, 2, sweep={"species__beta[Bigmouth]": [40, 160]})
    gamma = result.sizespec.species_table()["gamma"]
    assert gamma.dims == ("species__beta_Bigmouth", "species")
    assert (gamma[0] != gamma[1]).values.tolist() == [False] * 4 + [True]
    single = simulate(MODEL, 2, {"species__beta": [20000, 5000, 250, 300, 160]})
    exactly(result.sizespec.biomass().sel(species__beta_Bigmouth=160), single.sizespec.biomass())


def test_labelled_values_go_by_name():
    z0 = pd.Series([0.1, 0.2, 0.3, 0.4, 0.5], NAMES)
    exactly(start({"species__z0": z0[::-1]}).sizespec.species_table()["z0"], z0)
    with pytest.raises(ValueError, match="Did you mean 'Bigmouth'"):
        start({"species__z0[Bigmuth]": 1})
    with pytest.raises(ValueError, match="needs exactly one value for species 'Silverling'"):
        start({"species__z0": z0[1:]})


def test_sweeping_a_trait_that_moves_the_grid_is_refused():
    assert not simulate(MODEL, 0.1, sweep={"species__w_inf[Shoaler]": [300, 500]})["status"].any()
    with pytest.raises(ValueError, match="sweeping species__w_inf changes the 'size' axis"):
        simulate(MODEL, 0.1, sweep={"species__w_inf[Bigmouth]": [2e4, 3e4]})


@pytest.mark.parametrize(
    ("trait", "value", "repaired"),
    [
        ("w_mat", 500, 100),
        ("w_mat25", 200, 110 / 3**0.1),
        ("w_min", 200, 0.001),
        ("w_repro_max", 50, 440),
        ("t0", -20, None),
    ],
)
def test_a_repair_draws_one_warning_that_names_it(trait, value, repaired):
    name, repaired = (trait, repaired) if repaired else ("h", 30)
    with pytest.warns(UserWarning, match=f"^{name} of Shoaler") as caught:
        result = start({f"species__{trait}[Shoaler]": value})
    assert len(caught) == 1
    close(result.sizespec.species_table()[name][1], repaired, rtol=1e-14)


def test_repairs_inside_a_sweep_are_reported():
    with pytest.warns(UserWarning) as caught:
        result = simulate(MODEL, 0.1, sweep={"species__w_mat[Shoaler]": [100, 500, 600]})
    assert ["(600 g)" in str(caught[0].message), "(500 g)" in str(caught[1].message)] == [
        True,
        True,
    ]
    assert not result["status"].any()


@pytest.mark.parametrize(
    ("name", "output"),
    [
        ("encounter__curve", "encounter__search_volume"),
        ("metabolism__curve", "metabolism__rate"),
        ("growth__maturity", "growth__mature"),
        ("growth__allocation", "growth__allocated"),
        ("fishing__curve", "fishing__mortality"),
    ],
)
@pytest.mark.filterwarnings("ignore:so many .* grow out")
def test_derived_arrays_can_be_overridden(name, output):
    result = start({name: lambda w: 1e-11 * w**0.5, "fishing__effort": 1}, [output])
    close(
        occupied(result, result[output]),
        occupied(result, 1e-11 * result["size"] ** 0.5 + 0 * result[output]).T,
        rtol=1e-14,
    )


def test_a_preference_matrix_and_an_intake_curve_equal_their_formulas():
    inputs = {"species__beta": 100, "species__sigma": 2, "species__h": 20}
    overridden = {
        "species__h": 20,
        "preference__matrix": lambda predator, prey: (
            np.exp(-(np.log(predator / prey / 100) ** 2) / 8) * (predator > prey)
        ),
        "feeding__curve": lambda w: 20 * w ** (2 / 3),
    }
    close(
        last_spectrum(simulate(MODEL, 3, overridden)),
        last_spectrum(simulate(MODEL, 3, inputs)),
        rtol=1e-10,
    )


def test_a_derived_rate_can_be_set_for_one_species_or_vary_in_time():
    h = start().sizespec.species_table()["h"]
    steady = xr.concat([h, h], "time").assign_coords(time=[0, 1])
    close(
        last_spectrum(simulate(MODEL, 2, {"feeding__coefficient": steady})),
        last_spectrum(simulate(MODEL, 2)),
    )
    intake = start({"mortality__constant[Grunter]": 3.0}, ["mortality__rate"])
    close(
        intake["mortality__rate"].max("size"),
        np.where(np.arange(5) == 3, 3, intake.sizespec.species_table()["z0"]),
    )


def test_idle_inputs_are_refused_or_warned_of():
    linear = MODEL.update_processes({"recruitment": recruitment.Linear})
    with pytest.warns(UserWarning, match="reads species__r_max"):
        start(xss.read_species(PAIR), model=linear)
    with pytest.raises(ValueError, match="sweep of species__r_max would be ignored"):
        simulate(linear, 1, sweep={"species__r_max": [1, 2]})
    with pytest.raises(
        ValueError, match="feeding__exponent would be ignored, as feeding__curve replaces it"
    ):
        start({"feeding__curve": 3.0, "feeding__exponent": 0.7})


@pytest.mark.parametrize(
    ("swap", "inputs"),
    [
        ({"temperature": temperature.Arrhenius}, {"temperature__celsius": 27}),
        ({"starvation": mortality.Starvation}, {"species__fc": 0.45}),
        ({"feeding": feeding.Linear}, {}),
        ({"solver": solver.RK4}, {"solver__dt": 0.1}),
    ],
)
def test_one_swap_changes_the_run(swap, inputs):
    plain = simulate(MODEL, 1, {k: v for k, v in inputs.items() if k.startswith("species")})
    swapped = simulate(MODEL.update_processes(swap), 1, inputs)
    assert 1e-4 < abs(swapped.sizespec.biomass()[-1] / plain.sizespec.biomass()[-1] - 1).max() < 1e3


@pytest.mark.parametrize("count", [3, 20])
def test_the_trait_based_model_has_any_number_of_species(count):
    result = simulate(xss.models.trait_based, 100, {"species__count": count})
    assert (result.sizespec.ssb()[-1] > result.sizespec.ssb()[0]).all() and result.sizes[
        "species"
    ] == count
    close(result.sizespec.slope(max_mass=1e3)[-1], -1.05, atol=0.1)


@pytest.mark.parametrize("name", ["multispecies", "community", "trait_based"])
def test_a_run_can_be_continued(name):
    model = getattr(xss.models, name)
    exactly(
        last_spectrum(simulate(model, 2, initial=simulate(model, 2))),
        last_spectrum(simulate(model, 4)),
    )
