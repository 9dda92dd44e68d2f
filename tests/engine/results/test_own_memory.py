"""A result and a setup share no memory, so that editing one leaves the other as it was."""

from itertools import product

import numpy as np
import pytest

import xsizespec as xss
from process_library import plankton

SEA = xss.models.multispecies
SWEEPS = [
    {},
    {"plankton__level": [1, 2]},
    {"plankton": [plankton.SemiChemostat, plankton.Logistic]},
]


def shared(one, other):
    pairs = product(one.data_vars.items(), other.data_vars.values())
    return [name for (name, a), b in pairs if np.shares_memory(a.values, b.values)]


@pytest.mark.parametrize("sweep", SWEEPS, ids=["single", "values", "processes"])
def test_a_run_and_its_continuation(sweep):
    inputs = {"fishing__effort": [0.5]}
    setup = xss.create_setup(SEA, years=1, inputs=inputs, sweep=sweep)
    result = xss.run(setup, SEA)
    assert shared(setup, result) == []
    assert shared(xss.create_setup(SEA, years=1, inputs=inputs, initial=result), result) == []
