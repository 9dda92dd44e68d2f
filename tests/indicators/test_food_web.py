"""Trophic levels, the critical feeding level, and ranges of length."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import linregress

import xsizespec as xss
from process_library import grid, recruitment, resource
from tests.helpers import XIA, close, simulate
from tests.indicators.test_diets import Pellets
from xsizespec.indicators.lengths import lengths

SEA = xss.models.multispecies
TROPHIC = ["preference__diet", "preference__by_size", "feeding__intake", "mass_gain"]
OUTPUTS = [*TROPHIC, "feeding__level", "maintenance"]
SHAPES = {"species__a": [0.005, 0.01, 0.02, 0.008, 0.01], "species__b": [3.1, 3, 2.8, 3.2, 3]}
NEW = ["trophic_level", "critical_feeding_level", "mean_max_weight", "r_squared"]


@pytest.fixture(scope="module")
def sea():
    return simulate(SEA, 2, SHAPES, outputs=OUTPUTS)


@pytest.fixture(scope="module")
def averaged():
    model = SEA.update_processes({"grid": grid.Averaged})
    return simulate(model, 2, SHAPES, outputs=OUTPUTS).isel(time=-1)


def test_the_preference_is_saved_once(sea):
    assert sea["preference__by_size"].dims == ("species", "size", "prey_size")


def test_fish_that_eat_only_producers_have_the_level_two():
    out = simulate(SEA, 1, {"species__interaction": 0.0}, outputs=TROPHIC)
    close(out.sizespec.trophic_level(plankton_ratio=np.inf), 2, rtol=1e-12)


def test_levels_solve_their_equations_where_prey_can_be_larger():
    whole = simulate(xss.models.maury, 0.1, outputs=TROPHIC).isel(time=-1)
    out = whole.isel(species=0)
    levels = whole.sizespec.trophic_level(by_size=True, plankton_ratio=np.inf).values[0, 1:]
    biomass = out.sizespec.spectrum("biomass").values
    diet = out["preference__by_size"].values[1:] * biomass
    assert np.triu(diet, 2).any()
    prey = diet @ np.append(1, levels) / diet.sum(axis=1)
    eaten = (out["feeding__intake"] * out["width"] / out["growth__rate"].where(lambda g: g > 0))[1:]
    eaten = eaten.fillna(0).values
    close(levels, 1 + np.cumsum(eaten * prey) / np.cumsum(eaten), rtol=1e-9)


def test_resources_count_like_plankton_and_food_without_size_as_producers():
    model = SEA.update_processes({"worms": resource.SemiChemostat, "pellets": Pellets})
    inputs = {"species__interaction": 0.0}
    alone = simulate(SEA, 1, {"species__interaction": 0.0}, outputs=TROPHIC).isel(time=0)
    # Half of the same plankton is now called worms.
    inputs |= {"species__interaction_resource": 0.5, "worms__availability": 0.5}
    sweep = {"pellets__ration": [0, 1e12]}
    out = simulate(model, 1, inputs, sweep=sweep, outputs=TROPHIC).isel(time=0)
    levels = out.sizespec.trophic_level()
    close(levels[0], alone.sizespec.trophic_level(), rtol=1e-9)
    close(levels[1], 2, rtol=1e-5)

    spectrum = out.sizespec.spectrum(by_species=True)
    assert spectrum["species"].values[-2:].tolist() == ["plankton", "worms"]
    total = out["community__abundance"].sum("species") + 2 * out["plankton__abundance"]
    for result in out, out.drop_attrs():
        close(result.sizespec.spectrum(), total, rtol=1e-12)
    with pytest.raises(ValueError, match="needs worms__abundance"):
        out.drop_vars("worms__abundance").sizespec.slope()


def test_the_critical_feeding_level_of_the_traits(sea, averaged):
    for out in sea, averaged:
        t, w = out.sizespec.species_table(), out["size"]
        ours = out.sizespec.critical_feeding_level()
        fish = out["community__abundance"] > 0
        expected = (t.ks * w**t.p / (t.alpha * t.h * w**t.n)).where(fish)
        xr.testing.assert_allclose(
            ours.reset_coords(drop=True),
            expected.reset_coords(drop=True).transpose(*ours.dims),
            rtol=1e-12,
        )
    assert t.ks.units == "g yr-1"


def test_growth_ends_at_the_critical_feeding_level():
    outputs = [*OUTPUTS[2:], "growth__deficit"]
    sweep = {"growth__kappa": [0.1, 0.65]}
    out = simulate(xss.models.maury, 0.1, sweep=sweep, outputs=outputs).isel(size=slice(1, None))
    starving = out.sizespec.feeding_level() < out.sizespec.critical_feeding_level()
    assert starving.any() and not starving.all()
    assert (starving == (out["growth__deficit"] > 0)).all()


@given(st.floats(1, 20), st.floats(25, 200))
def test_a_range_of_length_is_each_species_own_range_of_mass(sea, averaged, low, high):
    for out in sea.isel(time=-1), averaged:
        biomass = out.sizespec.biomass(min_length=low, max_length=high)
        for s, (a, b) in enumerate(zip(*SHAPES.values(), strict=True)):
            expected = out.sizespec.biomass(min_mass=a * low**b, max_mass=a * high**b)
            close(biomass[s], expected[s], rtol=1e-10)


def test_a_fit_over_lengths_and_its_r_squared(sea):
    out = sea.isel(time=-1)
    inside = (lengths(out) >= 5) & (lengths(out) <= 30)
    plankton = out["plankton__abundance"].where(out["size"] >= 0.01 * 5**3, 0)
    fish = out["community__abundance"].where(inside, 0).sum("species")
    for numbers, with_plankton in (fish, False), (fish + plankton, True):
        density = (numbers * out["size"] / out["width"])[numbers > 0]
        line = linregress(np.log(density["size"]), np.log(density))
        options = {"min_length": 5, "max_length": 30, "plankton": with_plankton}
        close(out.sizespec.slope(**options), line.slope, rtol=1e-10)
        close(out.sizespec.r_squared(**options), line.rvalue**2, rtol=1e-10)


def test_the_large_fish_within_a_range_of_length(sea, averaged):
    for out in sea.isel(time=-1), averaged:
        indicators = out.sizespec
        large = indicators.biomass(min_mass=100, max_length=40).sum()
        expected = large / indicators.biomass(max_length=40).sum()
        close(indicators.large_fish_proportion(100, max_length=40), expected, rtol=1e-10)


def test_an_averaged_grid_has_nearly_the_same_levels(sea, averaged):
    close(averaged.sizespec.trophic_level(), sea.isel(time=-1).sizespec.trophic_level(), rtol=0.05)


def test_variants_keep_and_a_store_give_the_same(sea, tmp_path):
    roles = {"recruitment": {"saturating": recruitment.BevertonHolt, "humped": recruitment.Ricker}}
    sweep = roles | {"species__a[Shoaler]": [0.01, 0.02]}
    setup = xss.create_setup(SEA, years=2, inputs=SHAPES, sweep=sweep, outputs=OUTPUTS)
    stored, kept = xss.run(setup, SEA, tmp_path), xss.run(setup, SEA, keep=NEW)
    first = {"recruitment": 0, "species__a_Shoaler": 0}
    for name in NEW:
        lazy = getattr(stored.sizespec, name)()
        assert lazy.chunks and kept[name].units == lazy.units
        xr.testing.assert_allclose(lazy.variable, kept[name].variable.transpose(*lazy.dims))
        np.testing.assert_allclose(kept[name][first], getattr(sea.sizespec, name)(), rtol=1e-12)
    long = stored.sizespec.biomass(min_length=20)
    assert long.chunks
    close(long[first], sea.sizespec.biomass(min_length=20), rtol=1e-12)


def test_refusals(sea):
    bare = simulate(XIA, 0.01, outputs=["mass_gain"]).sizespec
    for call, message in [
        (bare.trophic_level, "Add 'preference__diet', 'preference__by_size', 'feeding__intake' to"),
        (bare.critical_feeding_level, "Add 'feeding__level', 'feeding__intake', 'maintenance' to"),
        (bare.mean_max_weight, "species each have a largest size"),
        (sea.isel(species=[0, 1]).sizespec.trophic_level, "needs all species"),
        (sea.isel(size=slice(150, None)).sizespec.trophic_level, "needs every size class"),
        (lambda: sea.sizespec.trophic_level(plankton_ratio=1), "must be above 1"),
        (lambda: sea.sizespec.biomass(min_mass=1, min_length=1), "not both"),
        (lambda: sea.sizespec.biomass(min_length=-1), "must be one length in cm"),
        (lambda: sea.sizespec.biomass(min_length=9, max_length=3), "is above max_length"),
        (lambda: sea.sizespec.biomass(min_length=1e4), "no part of the grid"),
        (lambda: sea.drop_vars("species__table").sizespec.numbers(min_length=1), "species__table"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
