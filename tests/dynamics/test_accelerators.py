"""The compiled loops of the direct solve, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xsizespec as xss
from tests.helpers import close
from xsizespec.dynamics.accelerators.anderson import Tactic, fixed_point
from xsizespec.dynamics.accelerators.sweep import swept
from xsizespec.dynamics.equilibrium import Equilibrium, plan_of_one
from xsizespec.dynamics.newton import eigenvalues, leading_mode

QUICK = settings(max_examples=20, deadline=None, derandomize=True)


@QUICK
@given(st.integers(0, 999), st.integers(1, 30), st.booleans(), st.sampled_from([0.0, 3.0, 1 + 2j]))
def test_a_sweep_solves_its_matrix(seed, count, sinks, shift):
    up, dying, down, right = np.random.default_rng(seed).random((4, count)) + 0.01
    down, right = down * sinks, right + 0 * shift
    matrix = np.diag(shift + up + dying + down) - np.diag(up[:-1], -1) - np.diag(down[1:], 1)
    found = swept(np.array([up, up + dying + down, down]), right, shift)
    close(found, np.linalg.solve(matrix, right), 1e-10)


@QUICK
@given(st.integers(0, 999))
def test_anderson_solves_a_linear_map_that_diverges(seed):
    rng = np.random.default_rng(seed)
    matrix, offset = np.diag(rng.uniform(2, 4, 6)) + 0.1 * rng.random((6, 6)), rng.random(6)
    tactics = [Tactic(10, 1.0, 1e6, np.inf, 20)]
    x, is_fixed = fixed_point(lambda x: matrix @ x + offset, np.zeros(6), tactics, 1e-10)
    assert is_fixed
    assert np.allclose(x, np.linalg.solve(np.eye(6) - matrix, offset), 0, 1e-9)


@pytest.mark.parametrize(
    ("model", "inputs"),
    [
        (xss.models.multispecies, {"species__sigma": 1.0, "fishing__effort": 2}),
        (xss.models.multispecies, {"species__erepro": 0.02, "fishing__effort": 0.3}),
        (xss.models.trait_based, {"fishing__effort": 0.6, "grid__classes": 60}),  # a crowd leads
        (xss.models.community, {"fishing__effort": 0}),
    ],
)
def test_the_quick_search_gives_the_jacobians_leading_eigenvalue(model, inputs):
    member = plan_of_one(xss.create_setup(model, inputs=inputs), model, "").start()
    dynamics = Equilibrium(member, is_tested=False).dynamics
    exact = eigenvalues(dynamics, dynamics.inside, dynamics.invading_scale()).real.max()
    assert leading_mode(dynamics).value.real == pytest.approx(exact, abs=1e-3)
