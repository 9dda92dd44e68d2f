"""A fit that starts from a steady state equals one after a very long spin-up."""

import numpy as np
import pytest

import xsizespec as xss
from tests.fitting.sea import BOUNDS, MODEL, R_MAX, noisy, setup_of, truth
from tests.helpers import close

TRUE = R_MAX * [3, 0.4, 1.7, 0.2, 2.5]


@pytest.fixture(scope="module")
def observed():
    return {"catch": noisy(truth({"species__r_max": TRUE}).sizespec.catch(), 0.1)}


def test_it_is_the_limit_of_a_spin_up(observed):
    steady, long = (
        xss.fit(setup_of(), MODEL, BOUNDS, observed, spin_up=x) for x in ("steady", 300)
    )
    # The two searches minimise one function, and the first stops at gains of a millionth.
    close(*(one.objective(one.report["vector"].values) for one in (steady, long)), rtol=1e-6)
    shift = abs(steady.report["estimate"] - long.report["estimate"]) / long.report["standard_error"]
    assert shift.max() < 0.01
    close(steady.objective(x := long.objective.start + 0.3), long.objective(x), rtol=1e-7)
    points = x + np.outer([0, 0.5], np.ones(5))
    later = [one.project(3, draws=one.objective.sweep(points)) for one in (steady, long)]
    close(later[0].sizespec.catch(), later[1].sizespec.catch(), rtol=1e-6)


def test_the_objective_does_not_depend_on_earlier_calls(observed):
    objective = xss.Objective(setup_of(), MODEL, BOUNDS, observed, spin_up="steady")
    first, _, again = (objective(objective.start + shift) for shift in (0.1, -1, 0.1))
    assert first == again


def test_an_unstable_start_is_told():
    inputs = {"species__sigma": 1.0, "fishing__effort": 2}
    setup = xss.create_setup(MODEL := xss.models.multispecies, years=2, inputs=inputs)
    seen = {"catch": xss.run(setup, MODEL).sizespec.catch()}
    with pytest.warns(RuntimeWarning, match="starts from an unstable steady state"):
        xss.fit(setup, MODEL, {"fishing__effort": (1.99, 2.01)}, seen, spin_up="steady")


def test_other_words_are_refused(observed):
    with pytest.raises(ValueError, match="or 'steady', not 'long'"):
        xss.fit(setup_of(), MODEL, BOUNDS, observed, spin_up="long")
