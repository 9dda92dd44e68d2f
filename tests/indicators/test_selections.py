"""An indicator of a selected, sorted, joined, reduced or kept result is right or refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import fishing, kit, resource
from tests.helpers import Senescence, close, simulate
from xsizespec.indicators.combined import INDICATORS

SEA, FISH = xss.models.multispecies, "community__abundance"
SMALL = {"grid__classes": 30, "fishing__effort": 0.5}
OUTPUTS = [
    *("feeding__level", "feeding__intake", "maintenance", "mortality", "mass_gain"),
    *("preference__diet", "preference__by_size", "balance__budget", "fishing__interval_catch"),
]


@xs.process
class Coastal:
    rate = kit.parameter(0.3, "mortality in nets", "yr-1")
    mass, abundance = xs.global_ref("mass"), xs.global_ref("abundance")
    mortality = kit.term("mortality", "deaths in nets", "yr-1")
    landed = kit.term("catch", "yield of the nets", "g yr-1")

    def run_step(self):
        self.mortality[:] = self.rate * (self.mass > 10)
        self.landed[:] = (self.mortality * self.abundance * self.mass).sum(axis=1)


@xs.process
class OwnGears(fishing.Gears):
    extra = kit.parameter(1.0, "an input of its own", "1")


def join(*results):
    return xr.concat(
        results, "case", data_vars="all", coords="different", compat="equals", join="outer"
    )


@pytest.fixture(scope="module")
def whole():
    return simulate(SEA, 4, SMALL, outputs=OUTPUTS)


@pytest.mark.parametrize("dim", ["time", "species", "size", "edge", "prey", "trait"])
def test_the_order_of_an_axis_changes_no_number(whole, dim):
    mixed = whole.isel({dim: np.random.default_rng(1).permutation(whole.sizes[dim])})
    refused = set()
    for name, indicator in INDICATORS.items():
        options = {"min_mass": 1, "max_length": 50} if "min_mass" in indicator.options else {}
        right = indicator(whole, **options)
        try:
            found = indicator(mixed, **options)
        except ValueError:
            refused.add(name)
        else:
            xr.testing.assert_allclose(found.reindex_like(right), right, rtol=1e-9, atol=0)
    assert refused <= {"diet", "trophic_level", "growth_curve"}


def test_what_was_saved_at_the_end_is_not_given_for_another_time(whole):
    result = simulate(SEA, 4, SMALL, outputs={"fishing__catch": None, "feeding__level": None})
    right = whole.sizespec.feeding_level().isel(time=-1)
    np.testing.assert_array_equal(result.sortby(-result["time"]).sizespec.feeding_level(), right)
    for early in (result.isel(time=1), result.sel(time=slice(2))):
        with pytest.raises(ValueError, match="saved only at the end"):
            early.sizespec.catch()


def test_the_catch_is_that_of_the_selected_gears():
    gears = pd.DataFrame(
        {"gear": ["net", "line"], "species": "Shoaler", "knife_edge_size": [9, 90]}
    )
    inputs = xss.read_species(
        simulate(SEA, 1).sizespec.species_table()[["w_inf"]].to_pandas(), gears=gears
    )
    result = simulate(SEA, 1, dict(inputs) | SMALL, outputs=["fishing__interval_gear_catch"])
    for gear in ("net", ["net"]):
        part = result.sel(gear=gear).sizespec
        close(part.catch(), result["fishing__gear_catch"].sel(gear="net"))
        close(part.interval_catch(), result["fishing__interval_gear_catch"].sel(gear="net"))
    assert (part.catch() < result.sizespec.catch()).any()


def test_rebin_refuses_classes_without_their_edges(whole):
    for part in (
        whole.isel(edge=slice(None, None, 2)),
        whole.coarsen(size=2, boundary="trim").sum(),
    ):
        with pytest.raises(ValueError, match="edges of its classes"):
            part.sizespec.rebin()


def test_traits_that_were_added_up_are_refused(whole):
    swept = simulate(SEA, 2, SMALL, sweep={"species__kappa": [1e11, 2e11]})
    mixed = [whole.sum("species"), whole.mean("species"), whole.std("time"), whole * 2]
    for result in (*mixed, swept.sum("species__kappa")):
        for call in (result.sizespec.ssb, lambda r=result: r.sizespec.numbers(min_length=9)):
            with pytest.raises(ValueError, match="Take the indicator first"):
                call()
    ssb = whole.sizespec.ssb()
    close(whole.sum("species").sizespec.biomass(), whole.sizespec.biomass().sum("species"))
    close(whole.sel(species="Shoaler", drop=True).sizespec.ssb(), ssb.sel(species="Shoaler"))
    close(whole.mean("time").sizespec.ssb(), ssb.mean("time"))
    close(((whole + whole) / 2).sizespec.ssb(), ssb)


def test_runs_that_are_joined_in_time_are_like_one(whole):
    first = simulate(SEA, 2, SMALL)
    both = xr.concat([first, simulate(SEA, 2, SMALL, initial=first)], "time", data_vars="all")
    close(both.sizespec.cv(), whole.sizespec.cv())
    close(both.sizespec.numbers(min_length=9)[-1], whole.sizespec.numbers(min_length=9)[-1])


def test_a_mask_on_time_leaves_the_traits(whole):
    found = whole.where(whole["time"] < 2).sizespec.biomass(min_length=10)
    close(found.sel(time=1), whole.sizespec.biomass(min_length=10).sel(time=1))


SWAPS = {
    "none": ({}, set()),
    "a cause of death": ({"old": Senescence}, {"mortality"}),
    "a resource": ({"benthos": resource.SemiChemostat}, {"slope", "spectrum"}),
    "no fishing": ({"fishing": None}, {"catch", "mortality"}),
    "a subclass": ({"fishing": OwnGears}, set()),
}


@pytest.mark.parametrize("swap", SWAPS)
@pytest.mark.parametrize("step", [1, -1])
def test_a_join_of_models_is_right_or_refused(swap, step):
    changes, may_refuse = SWAPS[swap]
    other = SEA.drop_processes("fishing") if swap == "no fishing" else SEA.update_processes(changes)
    results = [simulate(m, 2, {"grid__classes": 30}, outputs=["mortality"]) for m in (SEA, other)]
    both = join(*results[::step])
    for name in ("biomass", "ssb", "slope", "spectrum", "catch", "mortality"):
        if name in may_refuse:
            with pytest.raises(ValueError, match="joined from runs of different models"):
                INDICATORS[name](both)
            continue
        for case, one in enumerate(results[::step]):
            right = INDICATORS[name](one)
            found = INDICATORS[name](both).isel(case=case).transpose(*right.dims)
            np.testing.assert_allclose(found, right, rtol=1e-12)
    if may_refuse:
        with pytest.raises(ValueError, match="joined from runs of different models"):
            xss.create_setup(SEA, years=1, inputs={"grid__classes": 30}, initial=both)


def test_a_fleet_that_was_not_even_saved_is_missed_in_a_join():
    plain, richer = (simulate(m, 1, SMALL) for m in (SEA, SEA.update_processes({"nets": Coastal})))
    both = join(plain, richer)
    close(both.isel(case=0).sizespec.catch(), plain.sizespec.catch())
    for call in (both.sizespec.catch, lambda: xss.rebuild(both.isel(case=1))):
        with pytest.raises(ValueError, match="had no nets__rate"):
            call()


def test_a_join_of_grids_is_refused():
    both = join(*(simulate(SEA, 1, {"grid__classes": count}) for count in (30, 40)))
    with pytest.raises(ValueError, match="different size classes"):
        both.sizespec.biomass()


@pytest.mark.parametrize(
    ("name", "selection"),
    [
        ("cv", {"time": slice(1, None)}),
        ("cv", {"species": [0, 1]}),
        ("mean_weight", {"species": 1}),
        ("biomass", {"size": slice(-9, None)}),
    ],
)
def test_a_kept_indicator_follows_a_selection_or_is_refused(whole, name, selection):
    setup = xss.create_setup(SEA, years=4, inputs=SMALL)
    found = INDICATORS[name](xss.run(setup, SEA, keep=[name, FISH]).isel(selection))
    close(found, INDICATORS[name](whole.isel(selection)))
    kept = xss.run(setup, SEA, keep=[name, "numbers", "spectrum"])
    with pytest.raises(ValueError, match="that was kept is for all of"):
        INDICATORS[name](kept.isel(selection))
    close(kept.isel(species=1, time=2).sizespec.numbers(), whole.sizespec.numbers()[2, 1])


def test_a_spectrum_per_cm_uses_the_species_own_length():
    a, b = [0.004, 0.01, 0.02, 0.01, 0.01], 3.1
    result = simulate(SEA, 1, SMALL | {"species__a": a, "species__b": b})
    found = result.isel(species=[0]).sizespec.spectrum("numbers", "cm", plankton=False)
    length = (result["size"].values / a[0]) ** (1 / b)
    close(found["length"], length)
    per_g = result[FISH].values[:, 0] / result["width"].values
    close(found, per_g * a[0] * b * length ** (b - 1))
    with pytest.warns(UserWarning, match="differ in their length"):
        usual = result.sizespec.spectrum("numbers", "cm")
    close(result.sizespec.spectrum("numbers", "cm", condition=0.01), usual)


def test_the_difference_of_two_runs_has_amounts_and_no_traits():
    model = xss.models.multispecies
    a, b = (simulate(model, 2, {"fishing__effort": x, "grid__classes": 30}) for x in (0, 1))
    close((b - a).sizespec.biomass(), b.sizespec.biomass() - a.sizespec.biomass(), atol=1)
    for ask in (lambda r: r.sizespec.ssb(), lambda r: r.sizespec.biomass(min_length=20)):
        with pytest.raises(ValueError, match="a difference of runs"):
            ask(b - a)


def test_a_kept_indicator_follows_a_mean_of_its_kept_outputs():
    model, states = xss.models.multispecies, ["community__abundance", "plankton__abundance"]
    setup = xss.create_setup(model, years=6, inputs={"grid__classes": 30})
    whole, kept = xss.run(setup, model), xss.run(setup, model, keep=["slope", "cv", *states])
    close(kept.mean("time").sizespec.slope(), whole.mean("time").sizespec.slope())
    smooth = [result.rolling(time=3, min_periods=1).mean() for result in (kept, whole)]
    close(smooth[0].sizespec.cv(), smooth[1].sizespec.cv())
    alone = xss.run(setup, model, keep=["biomass", "cv"])
    close(alone.rolling(time=3, min_periods=1).mean().sizespec.cv(), smooth[1].sizespec.cv())
    alone = xss.run(setup, model, keep=["slope", "cv"])
    with pytest.raises(ValueError, match="cv that was kept is for all of 'time'"):
        alone.where(alone["time"] > 2).sizespec.cv()
