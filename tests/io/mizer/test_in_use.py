"""A model that was read, together with the rest of the library."""

import pickle

import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from process_library import recruitment, resource, solver
from tests.helpers import Senescence, close, exactly, simulate
from tests.io.mizer.helpers import biomass, saved

pytestmark = pytest.mark.filterwarnings("ignore:.*so many .* grow out")
KINDS = ["arrays", "predation_diffusion"]
TRAITS = ["gamma", "q", "h", "ks", "p", "k", "z0", "w_mat25", "w_repro_max", "m", "n", "kappa"]


def changed(model, trait):
    name = f"species__{trait}"
    return {name: model.reference_inputs[name] * 0.97 + 0.01 * (trait == "k")}


@pytest.mark.parametrize("trait", [*TRAITS, "beta", "erepro"])
def test_a_trait_acts_where_the_arrays_follow_the_table(trait):
    model = saved("plain")
    assert abs(biomass(model, 2, changed(model, trait)) / biomass(model) - 1).max() > 1e-6


@pytest.mark.parametrize(
    ("name", "trait"),
    [
        *(("arrays", t) for t in [*TRAITS, "w_mat", "w_inf", "f0", "k_vb", "decline", "scaling"]),
        ("matrix", "beta"),
        ("own_kernel", "beta"),
        ("single", "kappa"),
    ],
)
def test_a_trait_behind_an_array_has_no_effect_and_says_so(name, trait):
    model = saved(name)
    inputs = changed(model, trait) if trait != "f0" else {"species__f0": 0.5}
    with pytest.warns(UserWarning, match=f"species__{trait} has no effect, as "):
        close(biomass(model, 2, inputs), biomass(model))


@pytest.mark.parametrize("key", ["encounter", "feeding", "metabolism", "mortality"])
def test_a_replaced_coefficient_has_no_effect_even_as_a_forcing(key):
    series = xr.DataArray([2.0, 3.0, 4.0], {"time": [0, 1, 2]})
    with pytest.warns(UserWarning, match=f"no effect, as {key}__curve replaces it"):
        close(
            biomass(saved("arrays"), 2, {f"{key}__coefficient": series}), biomass(saved("arrays"))
        )


def test_sweeping_an_overridden_trait_warns_and_sweeping_its_array_works():
    model, factor = saved("arrays"), xr.DataArray([1.0, 1.2], dims="factor")
    with pytest.warns(UserWarning, match="species__gamma has no effect, as encounter__curve repl"):
        xss.create_setup(model, years=1, sweep={"species__gamma": [1e-11, 2e-11]})
    curve = model.reference_inputs["encounter__curve"]
    swept = biomass(model, sweep={"encounter__curve": curve * factor})
    close(swept, [biomass(model), biomass(model, 2, {"encounter__curve": curve * 1.2})], rtol=1e-13)
    assert abs(swept[1] / swept[0] - 1).max() > 0.01


@pytest.mark.parametrize("name", [*KINDS, "constant_resource", "resource_above_capacity"])
def test_a_continued_run(name):
    model = saved(name)
    close(biomass(model, 1, initial=simulate(model, 1))[-1], biomass(model)[-1], rtol=1e-12)


@pytest.mark.parametrize("name", KINDS)
def test_sweep_store_rebuild_pickle_and_file(name, tmp_path):
    model, efforts = saved(name), [0.1, 0.9]
    sweep = {
        "fishing__effort[long line]": efforts,
        "recruitment": {"saturating": recruitment.BevertonHolt, "linear": recruitment.Linear},
    }
    out = xss.run(xss.create_setup(model, years=2, sweep=sweep), model, store=tmp_path / "s.zarr")
    linear = model.update_processes({"recruitment": recruitment.Linear})
    found = out.sizespec.biomass().sel(recruitment="linear").transpose(..., "time", "species")
    alone = [biomass(linear, 2, {"fishing__effort[long line]": effort}) for effort in efforts]
    close(found, alone, rtol=1e-12)
    close(xss.run(*xss.rebuild(out)).sizespec.biomass(), out.sizespec.biomass(), rtol=1e-12)
    xss.save_model(model, tmp_path / "model.nc")
    for copy in (pickle.loads(pickle.dumps(model)), xss.load_model(tmp_path / "model.nc")):
        exactly(biomass(copy), biomass(model))
        assert copy.observations.equals(model.observations)


@pytest.mark.parametrize("name", KINDS)
def test_the_steady_state_stays(name):
    model = saved(name)
    steady = xss.steady_state(xss.create_setup(model, years=1), model)
    later = biomass(model, 5, initial=steady)
    close(later[-1], later[0], rtol=1e-6)


def test_added_processes():
    model = saved("predation_diffusion")
    old = model.update_processes({"senescence": Senescence})
    assert biomass(old)[-1, -1] < 0.95 * biomass(model)[-1, -1]
    # Half of the plankton, moved to a further resource, spreads growth as it did before.
    split = model.update_processes({"benthos": resource.SemiChemostat})
    half = model.reference_inputs["plankton__abundance"] / 2
    inputs = {"plankton__abundance": half, "benthos__abundance": half}
    whole, halves = (
        simulate(m, 0.1, i, outputs="transport__variance")["transport__variance"][0]
        for m, i in [(model, {}), (split, inputs)]
    )
    close(halves, whole, rtol=1e-12)


def test_external_food_shows_in_the_diet():
    out = simulate(saved("arrays"), 1, outputs="preference__diet")
    assert out.sizespec.diet().sel(prey="external_food", species="Grey mull").max() > 0.01


def test_diffusion_agrees_between_solvers_at_short_steps():
    model = saved("diffusion")
    start = simulate(model, 1)
    implicit, explicit = (
        biomass(m, 1, {"solver__dt": 2e-4}, initial=start)[-1]
        for m in (model, model.update_processes({"solver": solver.RK4}))
    )
    close(implicit, explicit, rtol=2e-3)
    assert np.all(implicit != explicit)
