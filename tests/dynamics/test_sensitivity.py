"""Elasticities against central differences of separate steady states, and a closed form."""

import numpy as np
import pytest

import xsizespec as xss
from process_library import resource
from tests.dynamics.test_continuation import Lake
from tests.helpers import close

SEA, FISHED = xss.models.multispecies, {"fishing__effort": 0.5}
SETUP = xss.create_setup(SEA, inputs=FISHED)


def by_differences(key, value, of="catch"):
    def logs(factor):
        setup = xss.create_setup(SEA, inputs=FISHED | {key: value * factor})
        state = xss.steady_state(setup, SEA, tolerance=1e-11)
        return np.log(getattr(state.sizespec, of)())

    return (logs(np.exp(1e-3)) - logs(np.exp(-1e-3))) / 2e-3


@pytest.mark.parametrize(
    ("trait", "value"), [("h", 35), ("r_max", 1e9), ("beta", 200), ("sigma", 1.5), ("alpha", 0.5)]
)
def test_a_trait_of_one_species(trait, value):
    key = f"species__{trait}[Flatback]"
    found = xss.sensitivity(xss.create_setup(SEA, inputs=FISHED | {key: value}), SEA, "catch", key)
    close(found.sel(parameter=key), by_differences(key, value), atol=1e-3)


def test_a_function_of_the_result():
    found = xss.sensitivity(SETUP, SEA, lambda x: x.sizespec.ssb() ** 2, "fishing__effort")
    close(found.squeeze("parameter"), 2 * by_differences("fishing__effort", 0.5, "ssb"), atol=1e-3)


def test_arinos_logistic_case():
    model = xss.models.arino
    setup = xss.create_setup(model, inputs={"reproduction__curve": 1.0, "grid__classes": 200})
    to = ["reproduction__curve", "predation__curve", "mortality__curve"]
    found = xss.sensitivity(setup, model, lambda x: x.sizespec.spectrum().sum("size"), to)
    close(found.squeeze(), [4 / 3, -1, -1 / 3], atol=1e-4)  # of N = (2 l - m) / (p / 2)


def test_an_input_that_acts_in_jumps_is_named():
    setup = xss.create_setup(SEA, inputs=FISHED | {"fishing__knife_edge_size": 20})
    with pytest.warns(UserWarning, match="knife_edge_size.* can act only in jumps"):
        found = xss.sensitivity(setup, SEA, "catch", ["fishing__knife_edge_size"])
    assert found.isnull().all() and found["jumps"].all()


def test_masses_that_move_a_range_of_classes_are_marked():
    model = SEA.with_inputs({"grid__classes": 30}).update_processes(
        {"benthos": resource.SemiChemostat}
    )
    to = ["benthos__max_mass", "species__w_min[Flatback]"]
    with pytest.warns(UserWarning, match="in jumps"):
        assert xss.sensitivity(xss.create_setup(model), model, "biomass", to)["jumps"].all()


def test_beside_a_fold():
    model = SEA.with_inputs({"grid__classes": 20}).update_processes({"lake": Lake})
    x = 0.3085
    load, slope = 0.52 * x - x**2 / (1 + x**2), 0.52 - 2 * x / (1 + x**2) ** 2
    setup = xss.create_setup(model, inputs={"lake__load": load, "lake__turbidity": x})
    found = xss.sensitivity(setup, model, "lake__turbidity", "lake__load")
    assert found > 30
    close(found, load / x / slope, 1e-4)


def test_by_default_every_smooth_input_is_ranked():
    found = xss.sensitivity(SETUP, SEA, "catch")
    assert found.notnull().all()
    assert not any("knife_edge" in key or "solver" in key for key in found["parameter"].values)
    key = "species__r_max[Bigmouth]"
    close(found.sel(parameter=[key]), xss.sensitivity(SETUP, SEA, "catch", key), atol=1e-4)
    bars = found.sel(species="Bigmouth").sizespec.plot_ranked(3).axes[0].patches
    largest = np.sort(np.abs(found.sel(species="Bigmouth").values))[:-4:-1]
    close([abs(bar.get_width()) for bar in bars], largest)


def test_lengths_that_limit_each_other():
    gear = {"fishing__sel_func": "sigmoid_length", "fishing__l25": 10, "fishing__l50": 12}
    setup = xss.create_setup(SEA, inputs=FISHED | gear)
    both = xss.sensitivity(setup, SEA, "catch", ["fishing__l25", "fishing__effort"])
    close(both[-1:], xss.sensitivity(setup, SEA, "catch", "fishing__effort"), atol=1e-4)


def test_each_member_of_a_sweep_is_as_it_is_alone():
    sweep = {"fishing__effort": [0.2, 1], "species__h[Bigmouth]": [30, 45]}
    to = ["fishing__effort", "species__h"]
    found = xss.sensitivity(xss.create_setup(SEA, sweep=sweep), SEA, "catch", to)
    alone = xss.create_setup(SEA, inputs={"fishing__effort": 1, "species__h[Bigmouth]": 30})
    member = found.sel(fishing__effort=1, species__h_Bigmouth=30)
    close(member, xss.sensitivity(alone, SEA, "catch", to), 1e-9)
