"""Two processes that need one quantity share it, or the user is told that they differ."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import (
    encounter,
    feeding,
    fishing,
    growth,
    kit,
    recruitment,
    reproduction,
    solver,
    temperature,
    transport,
)
from tests.helpers import close, simulate

MULTI = xss.models.multispecies.with_inputs({"grid__classes": 40})
DIFFUSING = {"transport": transport.DiffusiveFromFeeding, "solver": solver.Tridiagonal}
JUMPS = ["transport__variance", "feeding__clearance", "preference__by_size"]


def share_in_jumps(result):
    """The share of a meal that the variance of the first species' growth implies."""
    mass, numbers = result["size"].values, result["community__abundance"].values
    overlap = result["species__interaction"].values[0] if "prey" in result.dims else np.ones(1)
    prey = overlap @ numbers + result["plankton__abundance"].values
    meals = result["preference__by_size"].values[0] @ (mass**2 * prey)
    i = np.flatnonzero(numbers[0])[5]
    variance, cleared = (result[name].values[0, i] for name in JUMPS[:2])
    return np.sqrt(variance / (cleared * meals[i]))


@pytest.mark.parametrize(
    ("model", "inputs", "share"),
    [
        (xss.models.benoit_rochet, {"community__slope": -1.05}, 0.2),
        (xss.models.maury, {}, 0.8 * 0.65 * 4 / 11),
        (MULTI, {}, 0.6),
        (MULTI, {"species__alpha": 0.4}, 0.4),
        (MULTI, {"growth__assimilation": 0.3}, 0.3),
        (MULTI, {"growth__assimilation": 0.3, "transport__assimilation": 0.3}, 0.3),
    ],
)
def test_diffusion_takes_the_growth_efficiency(model, inputs, share):
    result = simulate(model.update_processes(DIFFUSING), 0.001, inputs, outputs=JUMPS)
    close(share_in_jumps(result.isel(time=0)), share, rtol=1e-9)


def test_diffusion_follows_a_sweep_and_a_forcing():
    model = MULTI.update_processes(DIFFUSING)
    swept = simulate(model, 0.1, sweep={"growth__assimilation": [0.3, 0.5]}, outputs=JUMPS)
    for share in (0.3, 0.5):
        member = swept.sel(growth__assimilation=share).isel(time=-1)
        close(share_in_jumps(member), share, rtol=1e-9)
    forcing = xr.DataArray([0.3, 0.5, 0.5], {"time": [0.0, 1.0, 2.0]})
    forced = simulate(model, 2, {"growth__assimilation": forcing}, outputs=JUMPS)
    close([share_in_jumps(forced.isel(time=t)) for t in (0, 1)], [0.3, 0.5], rtol=1e-9)


def test_a_share_that_differs_is_used_and_told():
    with pytest.warns(UserWarning, match="transport__assimilation is 0.3, but .* 0.6"):
        model = MULTI.update_processes(DIFFUSING)
        result = simulate(model, 0.1, {"transport__assimilation": 0.3}, outputs=JUMPS)
    close(share_in_jumps(result.isel(time=0)), 0.3, rtol=1e-9)


@xs.process
class OwnGrowth(growth.Growth):
    intake = xs.global_ref("intake")

    def run_step(self):
        self.rate[:] = 0.2 * self.intake


def test_a_growth_process_without_a_share_is_asked_for_one():
    model = xss.models.benoit_rochet.update_processes({**DIFFUSING, "growth": OwnGrowth})
    inputs = {"community__slope": -1.05}
    with pytest.warns(UserWarning, match="transport__assimilation is taken as 0.6"):
        result = simulate(model, 0.001, inputs, outputs=JUMPS)
    close(share_in_jumps(result.isel(time=0)), 0.6, rtol=1e-9)
    result = simulate(model, 0.001, inputs | {"transport__assimilation": 0.2}, outputs=JUMPS)
    close(share_in_jumps(result.isel(time=0)), 0.2, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:so many .* grow out")
@pytest.mark.parametrize(
    ("budget", "name", "rest"),
    [
        (growth.FixedEfficiency, "efficiency", 1.0),
        (growth.KappaRule, "assimilation", 0.65 * 4 / 11),
    ],
)
def test_a_budget_with_another_share_than_the_trait_alpha_is_told(budget, name, rest):
    model = MULTI.update_processes({"growth": budget, "reproduction": reproduction.Allometric})
    inputs = {"species__alpha": 0.3, "species__ks": 0.0}
    with pytest.warns(UserWarning, match="species__alpha is 0.3, but this growth process has"):
        xss.create_setup(model, inputs=inputs)
    inputs[f"growth__{name}"] = 0.3
    first = simulate(model, 0.1, inputs, outputs=["growth__rate", "feeding__intake"]).isel(time=0)
    close(first["growth__rate"], 0.3 * rest * first["feeding__intake"], rtol=1e-12)


def test_gears_measure_length_as_the_grid_does():
    model = xss.models.maury.update_processes({"fishing": fishing.Gears})
    inputs = {"fishing__sel_func": "sigmoid_length", "fishing__l25": 10, "fishing__l50": 14}
    result = simulate(model, 0.01, inputs, outputs={"fishing__selectivity": None})
    length = np.cbrt(result["size"].values / 0.015)
    expected = 1 / (1 + 3 ** ((14 - length) / 4))
    close(result["fishing__selectivity"].values[0, 0], expected, rtol=1e-12)


def test_two_temperatures_of_one_sea_are_told():
    model = MULTI.update_processes(
        {"temperature": temperature.Arrhenius, "niche": temperature.Niche}
    )
    inputs = {"species__temp_min": 2, "species__temp_max": 28, "temperature__celsius": 12}
    with pytest.warns(UserWarning, match="15 for the thermal niches, but 12"):
        xss.create_setup(model, inputs=inputs)
    xss.create_setup(model, inputs=inputs | {"niche__celsius": 12})


def test_external_food_that_only_lowers_gamma_is_told():
    model = MULTI.update_processes({"encounter": encounter.Allometric})
    with pytest.warns(UserWarning, match="species__e_ext only lowers gamma"):
        xss.create_setup(model, inputs={"species__e_ext": 1.0})


def test_eggs_count_while_any_recruitment_reads_them():
    inputs = {"species__erepro": 0.5}
    with pytest.warns(UserWarning, match="species__erepro has no effect.*reproduction__eggs"):
        xss.create_setup(
            MULTI.update_processes({"recruitment": recruitment.Constant}), inputs=inputs
        )
    xss.create_setup(MULTI.update_processes({"stocking": recruitment.Constant}), inputs=inputs)


@xs.process
class ReadsIntake:
    h = kit.trait("h")


def test_a_trait_that_sets_only_an_unused_one_is_told():
    table = pd.DataFrame({"species": ["a"], "w_inf": 90.0, "k_vb": 0.5, "gamma": 1e-11, "ks": 2.0})
    model = MULTI.update_processes({"feeding": feeding.Linear})
    with pytest.warns(UserWarning, match="species__k_vb has no effect.*species__h"):
        xss.create_setup(model, inputs=xss.read_species(table))
    xss.create_setup(model.update_processes({"own": ReadsIntake}), inputs=xss.read_species(table))


@pytest.mark.parametrize("name", ["community", "multispecies", "trait_based"])
def test_a_completed_table_draws_no_warning_from_its_model(name):
    model = getattr(xss.models, name)
    table = simulate(model, 0.1).sizespec.species_table().to_dataframe().reset_index()
    if name == "community":  # it has no r_max, and the reader tells of the other two
        table = table.drop(columns=["r_max", "fc", "f0"])
    setup = xss.create_setup(model, inputs=xss.read_species(table))
    assert setup["species"].values.tolist() == table["species"].tolist()


def test_a_users_doubt_is_raised_once_for_a_sweep():
    @xs.process
    class Doubtful(growth.Allocation):
        def initialize(self):
            kit.warn(self, "this is odd")
            super().initialize()

    model = MULTI.update_processes({"growth": Doubtful})
    with pytest.warns(UserWarning, match="this is odd") as said:
        out = simulate(model, 0.1, sweep={"fishing__effort": [0, 1, 2]})
    assert len(said) == 1 and (out["reason"] == "this is odd").all()
