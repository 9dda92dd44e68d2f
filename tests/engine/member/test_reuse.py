"""A member that runs in the last one's memory equals its single run, whatever is swept."""

import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from process_library import solver
from tests.helpers import FISHED, FRAGILE
from xsizespec.engine.sweep import job

MODELS = {name: getattr(xss.models, name) for name in xss.models.__all__} | {
    "xia_yamakawa": FISHED,
    "rk4": FISHED.update_processes({"solver": solver.RK4}),
}


@pytest.fixture
def set_ups(monkeypatch):
    """The members that were set up afresh."""
    made, original = [], job.Simulation
    monkeypatch.setattr(job, "Simulation", lambda *args: made.append(args) or original(*args))
    return made


def sweep(model, name, values, **options):
    setup = xss.create_setup(model, years=1, sweep={name: values}, **options)
    return xss.run(setup, model, scheduler="synchronous")


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:the sweep of .* had no effect")
def test_every_input_that_kernels_read(name, set_ups):
    model, reused = MODELS[name], 0
    given = xss.create_setup(model, years=1)
    extra = {"outputs": ["deaths" if name == "shin_cury" else "mortality"]}
    for key, variable in model._composition.inputs.items():
        if key in given and model._composition.follows_time(variable):
            usual = given[key].where(given[key] != 0, 0.01)
            if usual.isnull().any():
                continue
            set_ups.clear()
            factor = xr.DataArray([1.0, 0.9], dims="case")
            result = sweep(model, key, factor * usual, **extra)
            reused += len(set_ups) == 1
            setup = xss.create_setup(model, years=1, inputs={key: 0.9 * usual}, **extra)
            for output, values in xss.run(setup, model).data_vars.items():
                np.testing.assert_array_equal(result.isel(case=1)[output], values, f"{key}")
    assert bool(reused) == (name not in ("benoit_rochet", "community"))


def test_shortened_steps_do_not_carry_over(set_ups):
    result = sweep(FISHED, "fishing__intensity", [1e5, 10, 1e5])
    assert len(set_ups) == 1
    shortened = result["solver__shortened_steps"].isel(time=-1).values
    assert shortened[0] == shortened[2] > shortened[1] == 0


def test_a_failure_does_not_carry_over():
    with pytest.warns(RuntimeWarning, match="1 of 3 members failed"):
        result = sweep(FISHED, "fishing__intensity", [6, 1e300, 6])
    np.testing.assert_array_equal(*result["community__abundance"].values[[0, 2]])


@pytest.mark.parametrize(
    ("model", "name"), [(FRAGILE, "growth__efficiency"), (FISHED, "solver__dt")]
)
def test_users_processes_and_static_inputs_start_afresh(set_ups, model, name):
    sweep(model, name, [0.001, 0.0005])
    assert len(set_ups) == 2
