"""Each objective is checked by sweeps of plain steady states. The gears are invented."""

import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from process_library import fishing, resource
from tests.dynamics import depensation
from tests.helpers import close

SEA = xss.models.multispecies
GEARS = {
    "fishing__name": ["trawl", "net"],
    "fishing__effort": [0.3, 0.2],
    "fishing__catchability": xr.DataArray(
        [[0, 0.5, 1, 1, 0.5], [1, 1, 0, 0.5, 1]], dims=("gear", "species")
    ),
    "fishing__knife_edge_size": [[2, 20, 30, 100, 300], [4, 30, 60, 200, 600]],
}
SETUP = xss.create_setup(SEA, inputs=GEARS, outputs=["fishing__mortality"])


def scaled(model, factors):
    """Steady states with each species' catchability times factors by case and species."""
    now = xss.create_setup(model)["fishing__catchability"]
    sweep = {"fishing__catchability": now * xr.DataArray(factors, dims=("case", "species"))}
    setup = xss.create_setup(model, sweep=sweep, outputs=["fishing__mortality"])
    return xss.steady_state(setup, model)


def own(values):
    return np.diag(values.transpose("case", "species"))


def test_nobody_gains_by_leaving_the_nash_equilibrium():
    found = xss.reference_points(SETUP, SEA, "nash")
    at = scaled(found.model, np.ones((1, 5))).isel(case=0)
    close(at.sizespec.catch(), found.report["catch"], rtol=1e-5)
    close(at.sizespec.ssb(), found.report["ssb"], rtol=1e-5)
    close(at["fishing__mortality"].max("size"), found.report["f"], rtol=1e-9)
    for change in (-0.02, 0.02):
        moved = scaled(found.model, 1 + change * np.eye(5))
        assert (own(moved.sizespec.catch()) < found.report["catch"]).all()
    assert "Checked" in repr(found) and len(found.report.plot().axes) == 5


def test_f_msy_holds_the_others_as_they_are():
    report = xss.reference_points(SETUP, SEA, "single").report
    ratio, model = (report["f"] / report["f_now"]).values, SEA.with_inputs(GEARS)
    less, best, more = (
        own(scaled(model, 1 + (x * ratio - 1) * np.eye(5)).sizespec.catch())
        for x in (0.98, 1, 1.02)
    )
    close(best, report["catch"], rtol=1e-5)
    assert (best > np.maximum(less, more)).all()


def test_the_greatest_revenue_keeps_its_floors():
    prices = xr.DataArray([1.0, 2, 3, 4, 5], {"species": SETUP["species"]})
    found = xss.reference_points(SETUP, SEA, "total", prices=prices[::-1], min_ssb=0.3)
    unfished = xss.steady_state(xss.create_setup(SEA, inputs={"fishing__effort": 0}), SEA)
    close(found.report["ssb_unfished"], unfished.sizespec.ssb(), rtol=1e-5)
    floors = 0.3 * unfished.sizespec.ssb()
    assert (found.report["ssb"] > 0.999 * floors).all() and "floor is what limits" in repr(found)
    tried = scaled(found.model, np.random.default_rng(0).uniform(0.85, 1.05, (30, 5)))
    is_allowed = (tried.sizespec.ssb() >= floors).all("species")
    assert is_allowed.any()
    assert ((tried.sizespec.catch() @ prices)[is_allowed] < found.report["catch"] @ prices).all()


def test_the_unfished_stock_is_spared_by_a_second_fleet_too():
    model = SEA.update_processes({"poachers": fishing.Unbalanced})
    setup = xss.create_setup(model, inputs={"fishing__effort": 0.3, "poachers__intensity": 0.2})
    found = xss.reference_points(setup, model, "single")
    unfished = xss.steady_state(xss.create_setup(SEA, inputs={"fishing__effort": 0}), SEA)
    close(found.report["ssb_unfished"], unfished.sizespec.ssb(), rtol=1e-5)
    assert "poachers stays as it is" in repr(found)


def test_a_stock_that_cannot_recover_is_not_lost_by_a_trial():
    model = depensation.MODEL.with_inputs(depensation.TABLE | {"recruitment__half": 2e9})
    found = xss.reference_points(xss.create_setup(model, inputs={"fishing__effort": 0.01}), model)
    ratio = (found.report["f"] / found.report["f_now"]).item()
    setup = xss.create_setup(
        model, sweep={"fishing__effort": 0.01 * ratio * np.array([0.9, 1, 1.1])}
    )
    less, best, more = xss.steady_state(setup, model).sizespec.catch()
    close(best, found.report["catch"], rtol=1e-5)
    assert best > max(less, more)


def test_a_model_with_a_state_of_its_own_keeps_its_species():
    model = SEA.with_inputs({"grid__classes": 30}).update_processes(
        {"benthos": resource.SemiChemostat}
    )
    report = xss.reference_points(
        xss.create_setup(model, inputs={"fishing__effort": 1}), model
    ).report
    inputs = {"fishing__effort": 1, "fishing__catchability": (report["f"] / report["f_now"]).values}
    state = xss.steady_state(xss.create_setup(model, inputs=inputs), model)
    close(state.sizespec.catch(), report["catch"], rtol=1e-5)


def test_a_bound_and_an_uncaught_species_are_told():
    inputs = {"fishing__effort": 1, "fishing__catchability": [0, 1, 1, 1, 1]}
    found = xss.reference_points(
        xss.create_setup(SEA, inputs=inputs), SEA, max_fishing_mortality=0.1
    )
    close(found.report["f"], [0, 0.1, 0.1, 0.1, 0.1])
    assert "at its bound of 0.1" in repr(found) and "No gear with an effort" in repr(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "msy"}, "objective"),
        ({"prices": 2}, "need objective='total'"),
        ({"objective": "total", "prices": {"Flatback": 1}}, "prices lacks"),
        ({"min_ssb": 20}, "min_ssb must be at least 0 and below 1"),
        ({"min_ssb": {"Flatbak": 0.2}}, "Flatback"),
        ({"max_fishing_mortality": 0}, "max_fishing_mortality"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        xss.reference_points(SETUP, SEA, **options)
