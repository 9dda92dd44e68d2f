import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xsimlab as xs
from hypothesis import given
from hypothesis import strategies as st

import xsizespec as xss
from process_library import grid, recruitment, transport
from tests.helpers import XIA, close, mizer_folder, north_sea, simulate, steps_between_ticks
from xsizespec.dynamics.convergence import richardson
from xsizespec.dynamics.convergence.refining import FinerGrids, rebinned, shorter_step
from xsizespec.engine.setup.plan import Plan

MULTI, COMMUNITY, ARINO = xss.models.multispecies, xss.models.community, xss.models.arino
AVERAGED = MULTI.update_processes({"grid": grid.Averaged, "transport": transport.Exponential})
SMALL = {"grid__classes": 30}


def check(model, years=16, inputs=None, functions=None, **options):
    setup = xss.create_setup(model, years=years, inputs=inputs, **options)
    return xss.convergence(setup, model, functions=functions)


def finer(model, factor, **options):
    setup = xss.create_setup(model, years=0.01, **options)
    fine = FinerGrids(Plan(setup, model), {}).setup(factor)
    return xss.run(setup, model), xss.run(fine, model)


@pytest.mark.parametrize(("model", "order"), [(MULTI, 1), (AVERAGED, 2)])
def test_the_north_seas_error_is_that_against_its_limit(model, order):
    found = check(model, 100, north_sea() | {"fishing__effort": 1})
    limit = pd.read_csv(mizer_folder() / "north-sea-limit.csv", index_col=0)
    for name in ("biomass", "catch"):
        one = found.sel(indicator=name)
        true = abs(one["value"].values / limit[name].values - 1)
        known = true > 0.002  # the limit is itself an extrapolation
        assert (abs(np.log(one["grid_error"].values / true))[known] < np.log(1.5)).all()
        close(one["grid_order"], order, atol=0.3)
    assert isinstance(found, xr.Dataset) and "Plaice" in repr(found)
    assert ("grid.Averaged" in found.attrs["advice"]) == (model is MULTI)


def test_a_plankton_class_that_stands_for_smaller_prey_stays_one():
    own, fine = (simulate(XIA, 1, {"grid__classes": n}).sizespec.biomass()[-1] for n in (50, 386))
    found = check(XIA, 1)["grid_error"].sel(indicator="biomass")
    close(found, abs(own / fine - 1), rtol=0.3)


def test_a_cycle_that_the_step_damps():
    found = check(MULTI, 100, north_sea() | {"fishing__effort": 3, "grid__classes": 100})
    assert "shorter step reveals a cycle" in found.attrs["advice"]
    short = simulate(MULTI, 100, north_sea() | {"fishing__effort": 3, "solver__dt": 0.002})
    true = short.sizespec.biomass().sel(time=slice(51, None)).mean("time")
    one = found.sel(indicator="biomass")
    assert 1 / 1.5 < one["step_error"].max() / abs(one["value"] / true - 1).max() < 1.5


@xs.process
class DeathsByClass:
    """A mistake: the rate depends on the number of classes."""

    mass = xs.global_ref("mass")
    mortality = xs.variable(dims=("species", "size"), intent="out", groups="mortality")

    def initialize(self):
        self.mortality = np.full((1, len(self.mass)), 0.002 * len(self.mass))


def test_a_model_that_does_not_converge():
    found = check(COMMUNITY.update_processes({"deaths": DeathsByClass}))
    assert not found["grid_converges"].sel(indicator="biomass")
    assert "does not converge with a finer grid" in found.attrs["advice"]
    assert found["grid_limit"].sel(indicator="biomass").isnull().all()


def test_a_users_function_is_needed_again():
    def curve(mass):
        return 0.5 + 0.01 * mass

    inputs = {"grid__classes": 120, "solver__dt": 0.02, "mortality__curve": curve}
    found = check(ARINO, 2, inputs)
    assert "mortality__curve only by size class" in found.attrs["advice"]
    assert found["grid_error"].isnull().all()
    assert found["step_error"].sel(indicator="biomass") > 0
    found = check(ARINO, 2, inputs, {"mortality__curve": curve})
    assert found["grid_error"].sel(indicator="biomass") > 0
    with pytest.raises(ValueError, match="does not give the values"):
        check(ARINO, 2, inputs, {"mortality__curve": np.sqrt})
    with pytest.raises(ValueError, match="Did you mean 'mortality__curve'"):
        check(ARINO, 2, inputs, {"mortality__curv": curve})


@pytest.mark.parametrize("model", [XIA, MULTI, ARINO, xss.models.maury])
def test_a_finer_grid_has_the_same_range_and_start(model):
    earlier = simulate(model, 0.1)
    own, fine = finer(model, 2, initial=earlier)
    assert fine.sizes["size"] > 1.9 * own.sizes["size"]
    close(fine["edge"][-1], own["edge"][-1], rtol=0.15)
    for name in ("community__abundance", "plankton__abundance"):
        before, after = ((r[name] * r["size"]).sum("size").isel(time=0) for r in (own, fine))
        close(after, before, rtol=1e-10)


@given(st.integers(0, 1000), st.integers(0, 8), st.integers(12, 20))
def test_moving_a_spectrum_keeps_its_biomass(seed, first, stop):
    old, new = ({"edge": np.geomspace(1, 100, n + 1)} for n in (7, 20))
    old["size"], new["size"] = old["edge"][:-1], new["edge"][:-1]
    numbers = np.random.default_rng(seed).random(7)
    found = rebinned(numbers, old, new, first, stop)
    close(found @ new["size"], numbers @ old["size"], rtol=1e-12)
    assert (found[first:stop] > 0).all() and not found[:first].any() and not found[stop:].any()


@given(st.floats(0.5, 3), st.floats(-0.5, 0.5).filter(lambda x: abs(x) > 0.01))
def test_an_exact_power_law_gives_its_error_and_order(order, error):
    found = richardson.estimate(3 * (1 + error * 2 ** (-order * np.arange(4.0))).reshape(4, 1, 1))
    close(found.error, abs(error), rtol=1e-6)
    close(found.order, order, rtol=1e-6)


def test_sweeps_keep_their_dimensions_and_match_single_checks():
    laws = {"saturating": recruitment.BevertonHolt, "linear": recruitment.Linear}
    sweep = {"solver__dt": [0.1, 0.25], "recruitment": laws}
    found = check(MULTI, 4, SMALL, sweep=sweep)
    assert found["grid_error"].dims == ("solver__dt", "recruitment", "indicator", "species")
    alone = check(MULTI, 4, SMALL | {"solver__dt": 0.25})
    for name in ("step_error", "grid_error"):
        member = found[name].sel(solver__dt=0.25, recruitment="saturating")
        np.testing.assert_allclose(member, alone[name], rtol=1e-6)
    assert "largest among 4 members" in found._repr_html_()


def test_a_sweep_of_the_grid_and_a_forcing():
    effort = xr.DataArray([0.0, 1.0], {"time": [0, 10.5]})
    found = check(COMMUNITY, inputs={"fishing__effort": effort}, sweep={"grid__classes": [50, 100]})
    coarse, fine = found["grid_error"].sel(indicator="biomass").squeeze().values
    assert 1.5 < coarse / fine < 3


def test_a_steady_state_has_the_error_of_a_long_run():
    steady, long = (check(COMMUNITY, years).sel(indicator="biomass") for years in (None, 200))
    close(steady["value"], long["value"], rtol=1e-5)
    close(steady["grid_error"], long["grid_error"], rtol=0.05)  # they may halve unequally often
    assert steady["step_error"] < 1e-5


def test_what_is_extinct_or_zero_has_no_error():
    found = check(MULTI, 40, SMALL | {"species__z0[Grunter]": 20})
    assert "dies out: Grunter" in found.attrs["advice"]
    errors = found["grid_error"]
    assert errors.sel(indicator="catch").isnull().all()
    assert errors.sel(indicator="biomass").isnull().values.tolist() == [0, 0, 0, 1, 0]


def test_schools_are_refused():
    with pytest.raises(ValueError, match="the step is part of the model"):
        check(xss.models.shin_cury, 2)


def test_a_step_that_divides_months_is_halved_as_it_is():
    model, months = xss.models.multispecies, xr.date_range("2000", periods=7, freq="MS")
    plan = Plan(xss.create_setup(model, time=months, inputs={"solver__dt": 1 / 48}), model)
    assert steps_between_ticks(shorter_step(plan, 2), model) == [8] * 6
