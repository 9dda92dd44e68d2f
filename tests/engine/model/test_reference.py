"""Which of a preset's values a swapped role keeps."""

import pickle

import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import community, encounter, kit, mortality, solver, species
from tests.helpers import close, last_spectrum, simulate

MAURY = xss.models.maury


@xs.process
class Empty(encounter.Allometric):
    pass


@xs.process
class Steeper(encounter.Allometric):
    exponent = kit.exponent(1.1, "exponent of mass")


def swapped(model, role, *classes):
    for cls in classes:
        model = model.update_processes({role: cls})
    return model


def values(model, role):
    return {k: v for k, v in model.reference_inputs.items() if k.startswith(f"{role}__")}


def test_an_empty_subclass_changes_nothing():
    mine = swapped(MAURY, "encounter", Empty)
    close(last_spectrum(simulate(mine, 0.1)), last_spectrum(simulate(MAURY, 0.1)))


def test_an_input_that_is_declared_anew_has_its_new_default():
    setup = xss.create_setup(swapped(MAURY, "encounter", Steeper), years=1)
    assert setup["encounter__exponent"] == 1.1
    assert setup["encounter__temperature_power"] == 2


@pytest.mark.parametrize("last", [Empty, encounter.Allometric, encounter.WithExternalFood])
@pytest.mark.parametrize(
    "copy", [lambda m: m, xss.Model.clone, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_variant_in_between_leaves_no_trace(last, copy):
    model = copy(swapped(MAURY, "encounter", Steeper))
    assert swapped(model, "encounter", last).reference_inputs == MAURY.reference_inputs


def test_a_cell_that_is_run_twice():
    def cell(parent):
        return xs.process(type("Mine", (parent,), {}))

    twice = swapped(MAURY, "encounter", cell(encounter.Allometric), cell(encounter.Allometric))
    assert twice.reference_inputs == MAURY.reference_inputs


def test_a_rebuilt_model_keeps_its_values_for_a_sibling():
    result = simulate(swapped(MAURY, "encounter", Empty), 0.1, {"encounter__coefficient": 500})
    _, rebuilt = xss.rebuild(result, {"encounter": Empty})
    kept = values(swapped(rebuilt, "encounter", Steeper), "encounter")
    assert kept["encounter__coefficient"] == 500
    assert "encounter__exponent" not in kept


def test_a_library_subclass_keeps_what_it_inherits():
    model = swapped(MAURY, "community", community.StationaryPowerLaw)
    assert values(model, "community") == {"community__intercept": 0.025}


@pytest.mark.parametrize(
    ("model", "role", "classes"),
    [
        (MAURY, "solver", [solver.RK4]),
        (MAURY, "solver", [solver.RK4, solver.Euler]),
        (MAURY, "mortality", [mortality.Background]),
        (xss.models.multispecies, "species", [species.Series]),
    ],
)
def test_another_mechanism_starts_from_its_defaults(model, role, classes):
    assert values(model, role)
    assert not values(swapped(model, role, *classes), role)
