"""Cells against single runs."""

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import fishing, fleets, kit, movement, noise, solver
from tests.helpers import PlainSenescence, close, exactly, simulate
from tests.space.seas import EFFORT, FISH, MAP, MIXED, PATCHES, PLAIN, RESERVE, mean, run

DIFFERING = {
    "multispecies": "species__kappa",
    "trait_based": "species__kappa",
    "community": "fishing__effort",
    "xia_yamakawa": "encounter__coefficient",
    "maury": "growth__kappa",
    "benoit_rochet": "encounter__coefficient",
    "arino": "reproduction__coefficient",
    "dbpm": "temperature__surface",
}


@pytest.mark.parametrize("preset", DIFFERING)
def test_without_an_exchange_each_cell_is_its_single_run(preset):
    model, name = getattr(xss.models, preset), DIFFERING[preset]
    own = float(xss.create_setup(model)[name]) or 1.0
    values = PATCHES.copy(data=own * np.array([1, 0.9, 0.8]))
    sea, swept = run(model, PATCHES, {name: values}, 1), simulate(model, 1, sweep={name: values})
    for output in (n for n, x in swept.data_vars.items() if "time" in x.dims):
        exactly(sea[output].transpose(*swept[output].dims), swept[output])


@pytest.mark.parametrize("preset", DIFFERING)
def test_equal_cells_are_the_unspatial_run_whatever_moves(preset):
    model = getattr(xss.models, preset)
    sea = model.update_processes({"movement": movement.Diffusion})
    inputs = {"movement__diffusivity": 30, "movement__from_danger": 1e-3}
    found, alone = run(sea, MAP, inputs, 1)[FISH], simulate(model, 1)[FISH]
    close(found.isel(x=1, y=2), alone, 1e-10)
    assert found.isel(x=2, y=0).isnull().all()


@pytest.mark.parametrize(
    "swap",
    [
        {"old_age": PlainSenescence},
        {"solver": solver.RK4},
        {"fishing": fishing.Quota},
        {"noise": noise.Recruitment},
    ],
    ids=lambda swap: min(swap),
)
def test_any_process_acts_in_each_cell(swap):
    model = PLAIN.update_processes(swap).with_inputs({"solver__dt": 0.01})
    inputs = {"random__seed": 3} if "noise" in swap else {}
    inputs |= {"fishing__quota": 1e8, "fishing__max_f": 3} if "fishing" in swap else {}
    sea = run(model, PATCHES, inputs | {"fishing__effort": EFFORT + 1}, 2)
    alone = simulate(model, 2, inputs | {"fishing__effort": 2})
    close(sea[FISH].sel(patch="shelf"), alone[FISH], 1e-12)


@xs.process
class Storms:
    mortality = kit.term("mortality", "deaths in storms", "yr-1")

    @kit.kernel
    def run_step(self):
        self.mortality[:] = np.random.random()


def test_each_cell_draws_from_its_own_seed():
    model, seeds = PLAIN.update_processes({"storms": Storms}), PATCHES.copy(data=[1, 2, 3])
    sea = run(model, PATCHES, {"random__seed": seeds}, 1)
    exactly(sea[FISH].sel(patch="bank"), simulate(model, 1, {"random__seed": 3})[FISH])


def test_forcings_may_differ_by_cell_and_come_in_any_order():
    years = xr.DataArray([0.0, 1, 3], {"time": [0, 0.5, 2]})
    effort = (years * EFFORT).isel(patch=[2, 0, 1])
    sea = run(PLAIN, PATCHES, {"fishing__effort": effort}, keep=["interval_catch"])
    alone = simulate(PLAIN, 3, {"fishing__effort": years * 2}, outputs=["fishing__interval_catch"])
    assert (
        run(PLAIN, PATCHES, {"fishing__effort": effort}).sizespec.whole_sea().sizespec.ssb().all()
    )
    exactly(sea.sizespec.interval_catch().sel(patch="bank"), alone.sizespec.interval_catch())


def test_one_species_map_may_be_nan_on_land_alone():
    key = "fishing__catchability[Bigmouth]"
    assert run(PLAIN, MAP, {key: MAP}, 1)[FISH].equals(
        run(PLAIN, MAP, {key: MAP.fillna(0)}, 1)[FISH]
    )
    with pytest.raises(ValueError, match="is NaN"):
        run(PLAIN, MAP.fillna(1), {key: MAP})


def test_a_sweep_is_of_whole_seas():
    inputs = {"fishing__effort": EFFORT}
    swept = run(MIXED, PATCHES, inputs, sweep={"movement__rate": [0.1, 2]})
    alone = run(MIXED, PATCHES, inputs | {"movement__rate": 2})
    exactly(swept[FISH].sel(movement__rate=2), alone[FISH])
    assert swept["status"].dims == ("movement__rate",)


def test_each_region_may_have_its_own_coast():
    effort = xr.concat([EFFORT, EFFORT.where(EFFORT < 2)], "region")
    with pytest.warns(UserWarning, match="fishing__effort is NaN in some cells of the sea"):
        xss.create_setup(PLAIN, cells=PATCHES, sweep={"fishing__effort": effort})
    effort = effort.assign_attrs(marks_land="fishing__effort")
    both = run(MIXED, PATCHES, {"movement__rate": 1}, sweep={"fishing__effort": effort})
    two = run(MIXED, PATCHES[:2], {"movement__rate": 1, "fishing__effort": EFFORT[:2]})
    close(both[FISH].isel(region=1, patch=slice(2)), two[FISH])
    close(both.sizespec.whole_sea()[FISH].isel(region=1), two.sizespec.whole_sea()[FISH])


@pytest.fixture(scope="module")
def out():
    return run(MIXED, PATCHES, RESERVE, outputs=["mortality", "fishing__interval_catch"])


class TestWholeSea:
    @pytest.mark.parametrize("name", ["biomass", "ssb", "catch", "interval_catch", "spectrum"])
    def test_amounts_are_means_by_area(self, out, name):
        by_cell = getattr(out.sizespec, name)()
        close(getattr(out.sizespec.whole_sea().sizespec, name)(), mean(by_cell, PATCHES))

    def test_the_slope_is_that_of_the_pooled_spectrum(self, out):
        pooled = simulate(PLAIN, 0.1, {FISH: mean(out[FISH].isel(time=-1, drop=True), PATCHES)})
        found = out.sizespec.whole_sea().sizespec.slope(min_mass=10).isel(time=-1)
        close(found, pooled.sizespec.slope(min_mass=10).isel(time=0))

    def test_rates_are_those_of_the_mean_fish(self, out):
        whole = out.sizespec.whole_sea().sizespec
        close(whole.mean_f(), whole.catch() / whole.biomass(), 1e-12)

    def test_maturity_may_differ_by_cell(self):
        out = run(MIXED, PATCHES, RESERVE | {"species__w_mat[Bigmouth]": 1e3 * (1 + EFFORT)}, 8)
        close(out.sizespec.whole_sea().sizespec.ssb(), mean(out.sizespec.ssb(), PATCHES))

    def test_a_region_is_a_selection(self, out):
        part = out.sel(patch=["bank", "shelf"]).sizespec.whole_sea()
        close(part[FISH], mean(out[FISH], PATCHES.where(EFFORT > 0)))

    def test_seas_that_were_joined_stay_apart(self, out):
        other = run(MIXED, PATCHES[::-1].assign_coords(PATCHES.coords), RESERVE)
        both = xr.concat(
            [out[[*other]], other], "plan", data_vars="all", coords="different", compat="equals"
        )
        close(both.sizespec.whole_sea()[FISH][1], other.sizespec.whole_sea()[FISH])
        with pytest.raises(ValueError, match="before you rename"):
            run(PLAIN, MAP).rename(x="east").sizespec.whole_sea()

    def test_of_what_was_kept_only_amounts_are_joined(self, out):
        whole = run(MIXED, PATCHES, RESERVE, keep=["catch", "slope"]).sizespec.whole_sea()
        close(whole.sizespec.catch(), mean(out.sizespec.catch(), PATCHES))
        with pytest.raises(ValueError, match="slope, which differs by cell and has no mean"):
            whole.sizespec.slope()

    def test_what_has_no_mean_is_refused(self, out):
        with pytest.raises(ValueError, match="diet depends on what lives in the same cell"):
            out.sizespec.whole_sea().sizespec.diet()
        traits = run(PLAIN, PATCHES, {"species__a": 0.01 + 0.001 * EFFORT}).sizespec.whole_sea()
        with pytest.raises(ValueError, match="species__table, which differs by cell"):
            traits.sizespec.biomass(min_length=10)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MIXED, {}, "acts between cells, so give their areas"),
        (xss.models.shin_cury, {"cells": PATCHES}, "moves schools"),
        (PLAIN, {"cells": -PATCHES}, "areas above zero"),
        (PLAIN, {"cells": PATCHES * np.nan}, "has no sea"),
        (PLAIN, {"cells": PATCHES.rename(patch="species")}, "which the model uses"),
        (PLAIN, {"inputs": {"fishing__effort": EFFORT[:2]}}, "2 values along 'patch'"),
        (PLAIN, {"inputs": {"fishing__effort": EFFORT.where(EFFORT > 0)}}, "patch=.?reserve"),
        (PLAIN, {"inputs": {"solver__dt": 0.1 / (1 + EFFORT)}}, "must share 'solver__dt'"),
        (
            PLAIN.update_processes({"fishing": fishing.Quota, "fleet": fleets.Gravity}),
            {"cells": PATCHES},
            "Quota",
        ),
    ],
)
def test_what_does_not_apply_is_refused_by_name(model, options, message):
    options = options | ({"cells": PATCHES} if "inputs" in options else {})
    with pytest.raises(ValueError, match=message):
        simulate(model, 1, **options)
