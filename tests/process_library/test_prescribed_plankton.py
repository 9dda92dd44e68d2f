"""Plankton that is forced from outside."""

import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from process_library import plankton
from tests.helpers import close, simulate

SEA = xss.models.multispecies.update_processes({"plankton": plankton.Prescribed})
CONSTANT = xss.models.multispecies.update_processes({"plankton": plankton.Constant})
TIMES = np.arange(5.0)
INTERCEPT = xr.DataArray([11.0, 11.5, 10.8, 11.2, 11.1], {"time": TIMES})


@pytest.fixture(scope="module")
def forced():
    return simulate(SEA, 4, {"plankton__intercept": INTERCEPT, "plankton__slope": -1.05})


def test_the_records_hold_the_forcing_of_their_own_time(forced):
    mass = forced["size"]
    expected = 10**INTERCEPT * mass**-1.05 * forced["width"] / (mass * np.log(10)) * (mass < 10)
    close(forced["plankton__abundance"].sel(time=TIMES), expected, rtol=1e-12)


def test_it_equals_a_chain_of_runs_on_constant_plankton(forced):
    inputs = {}
    for time in TIMES[:-1]:
        curve = forced["plankton__abundance"].sel(time=time) / forced["width"]
        last = simulate(CONSTANT, 1, inputs | {"plankton__curve": curve.values}).isel(time=-1)
        inputs = {"community__abundance": last["community__abundance"].values}
    close(forced["community__abundance"][-1], inputs["community__abundance"], rtol=1e-10)


def test_an_array_over_time_continues_from_an_earlier_run(forced):
    inputs = {"plankton__numbers": forced["plankton__abundance"].sel(time=TIMES)}
    first = simulate(SEA, 2, inputs)
    second = xss.run(xss.create_setup(SEA, years=2, inputs=inputs, initial=first), SEA)
    for name in ("community__abundance", "plankton__abundance"):
        close(second[name][-1], forced[name][-1], rtol=1e-11)


def test_steady_states_of_a_sweep_hold_their_own_plankton():
    setup = xss.create_setup(SEA, years=1, sweep={"plankton__intercept": [11.0, 11.5]})
    steady = xss.steady_state(setup, SEA, stability=True)
    assert (steady["status"] == 0).all() and (steady["eigenvalue"] < 0).all()
    held = steady["plankton__abundance"]
    close(held[1], held[0] * 10**0.5, rtol=1e-12)
    later = simulate(SEA, 300, {"plankton__intercept": 11.5})
    close(steady.sizespec.biomass()[1], later.sizespec.biomass()[-1], rtol=1e-5)
