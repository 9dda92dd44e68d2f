"""Shin and Cury (2001), against the ranges of an independent implementation.

The paper's own Table II does not reproduce; see the model's page.
"""

import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from process_library.schools import capacity, start
from tests.helpers import close, exactly, simulate
from tests.reference import shin_cury as by_hand

MODEL = xss.models.shin_cury
LITERAL = MODEL.update_processes({"capacity": capacity.OnceAStep})
SEEDS = {"random__seed": range(10)}
EVERY_TICK = ["population__number", "population__length"]


def replicates(model, inputs=None, **sweep):
    return simulate(model, 200, inputs, sweep=sweep | SEEDS)


def tonnes(result):
    return result.sizespec.biomass().isel(time=slice(1, None)).mean(["time", "random__seed"]) / 1e6


def mean(values):
    return values.mean("random__seed")


def survivals(result):
    return (result.sizespec.biomass().isel(time=-1) > 0).sum("random__seed")


def test_both_starts():
    first = simulate(MODEL, 1, outputs="species__mean_length").isel(time=0)
    close(first["species__mean_length"][[0, 6], 1], [11.66, 47.03], rtol=0.001)
    numbers = first["community__numbers"]
    close(numbers.sel(age=0), 3.299e10, rtol=0.001)
    assert (numbers.diff("age") <= 1e-12 * numbers[:, 1:]).all()
    numbers = simulate(MODEL.update_processes({"start": start.FromAbundances}), 1)[
        "community__numbers"
    ][0]
    close(numbers.sum("age"), 1e12, rtol=1e-12)
    close(numbers.sel(age=0), 0.9837e12, rtol=0.001)


def test_the_preset():
    result = replicates(MODEL)
    assert 3.8e6 < tonnes(result).sum() < 4.7e6
    assert 0.06 < mean(result.sizespec.cv()) < 0.10
    close(mean(result.sizespec.expected_cv()), 0.072, rtol=0.1)
    assert survivals(result).values.tolist() == [0] + [10] * 6

    first = simulate(MODEL, 1, outputs=EVERY_TICK).isel(time=0)
    theirs = np.mean(
        [
            by_hand.run(*(first[name].values for name in EVERY_TICK), 200, seed)
            for seed in range(10)
        ],
        axis=(0, 1),
    )
    close(tonnes(result)[2:], theirs[2:] / 1e6, rtol=0.15)
    close(tonnes(result).sum(), theirs.sum() / 1e6, rtol=0.05)


def test_the_literal_capacity_rule():
    both = replicates(LITERAL, capacity__level=[1e12, 1e11])
    result, totals = both.isel(capacity__level=0), tonnes(both).sum("species")
    assert 8e12 < totals[0] < 1.1e13
    assert 9 < totals[0] / totals[1] < 11
    close(100 * tonnes(result) / totals[0], [0, 0.6, 3.4, 14, 21, 28, 33], atol=3)
    assert (survivals(result)[2:] == 10).all() and survivals(result)[0] == 0
    cv, species = mean(result.sizespec.cv()), mean(result.sizespec.cv(by_species=True))
    assert 0.22 < cv < 0.30 and (cv < species).all()
    assert ((species[3:] > 0.28) & (species[3:] < 0.43)).all()
    assert 0.15 < mean(result.sizespec.expected_cv()) < 0.21


def test_counting_age_0_at_the_mass_of_recruits():
    result = replicates(MODEL.update_processes({"capacity": capacity.AtRecruitMass}))
    close(tonnes(result).sum(), 4.0e6, rtol=0.1)
    close(mean(result.sizespec.cv()), 0.09, atol=0.02)


def test_an_exact_comparison_of_cells_inflates_the_biomass():
    totals = tonnes(replicates(LITERAL, foraging__tolerance=[1e-9, 0])).sum("species")
    assert totals[1] > 1.2 * totals[0]


@pytest.fixture(scope="module")
def experiments():
    """Species 1 at L∞ = 25, with and without a twin, unfished and at F = 5 from age 1."""
    table = {
        name: [*values, values[0]]
        for name, values in MODEL.reference_inputs.items()
        if name.startswith("species__")
    }
    table["species__name"][-1] = "twin"
    table["species__l_inf"][0] = table["species__l_inf"][-1] = 25
    fished = np.outer(np.arange(8) == 0, 5.0 * (np.arange(8) >= 1))
    return replicates(
        LITERAL,
        table | {"fishing__mortality": fished},
        **{"start__present[twin]": [0, 1], "fishing__effort": [0, 1]},
    )


def test_fishing_species_1(experiments):
    alone = experiments.sel(start__present_twin=0)
    biomass = tonnes(alone)
    totals = biomass.sum("species")
    close(totals[0], 8.4e12, rtol=0.15)
    assert (alone.sizespec.biomass().isel(fishing__effort=0, time=-1, species=slice(7)) > 0).all(
        "species"
    ).sum() >= 8
    assert 1 < totals[1] / totals[0] < 1.2
    assert biomass[1, 0] < 0.5 * biomass[0, 0]


def test_redundancy(experiments):
    biomass = tonnes(experiments.sel(fishing__effort=0))
    close(biomass[1].sel(species="twin"), biomass[1].sel(species="sp1"), rtol=0.3)
    assert 0.8 < biomass[1].sum() / biomass[0].sum() < 0.95


def test_grid_size():
    result = replicates(LITERAL, space__side=[1, 10, 15, 30, 50, 100])
    close(tonnes(result).sum("species")[1:], np.array([9.8, 9.4, 5.0, 2.6, 1.1]) * 1e12, rtol=0.15)
    cv = mean(result.sizespec.cv())
    close(cv[1:], [0.31, 0.26, 0.23, 0.22, 0.20], rtol=0.15)
    assert cv[0] > 1 and survivals(result)[0, :4].sum() == 0
    assert (cv > mean(result.sizespec.expected_cv())).all()


def test_a_seed_gives_the_same_run_however_it_is_run(tmp_path):
    inputs = {"capacity__variation": 0.3, "solver__dt": 0.25, "reproduction__season": np.arange(12)}
    alone = simulate(MODEL, 6, inputs | {"random__seed": 3})
    setup = xss.create_setup(MODEL, years=6, inputs=inputs, sweep={"random__seed": [5, 3, 4, 6]})
    for scheduler in ("threads", "processes"):
        swept = xss.run(setup, MODEL, tmp_path / scheduler, scheduler)
        exactly(swept["population__number"].sel(random__seed=3), alone["population__number"])
    (tmp_path / "threads" / "status" / "c.1").unlink()
    (tmp_path / "threads" / "population__number" / "c.1.0").unlink()
    xr.testing.assert_identical(xss.run(setup, MODEL, tmp_path / "threads", resume=True), swept)
    assert not swept["population__number"][0].equals(swept["population__number"][1])

    first = simulate(MODEL, 2.75, inputs | {"random__seed": 3}, save_every=0.25)
    second = simulate(MODEL, 3.25, inputs | {"random__seed": 3}, initial=first)
    for name in EVERY_TICK:
        exactly(second[name], alone[name])
    with pytest.raises(ValueError, match="ends at 1, but has population__.* only for 2.75"):
        simulate(MODEL, 1, initial=first.sel(time=1))
