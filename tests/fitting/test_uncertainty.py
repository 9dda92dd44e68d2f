import numpy as np
from numpy.testing import assert_allclose

from xsizespec.fitting.uncertainty import truncated_normal


def test_bounded_draws_agree_with_rejection():
    rng, covariance = np.random.default_rng(0), np.array([[1, 9.9], [9.9, 100]])
    bounds = np.array([[0, 1.5], [0, np.inf]])  # the mean is in a corner
    free = rng.multivariate_normal([0, 0], covariance, 100_000)
    kept = free[((free > bounds[:, 0]) & (free < bounds[:, 1])).all(axis=1)]
    draws = truncated_normal(np.zeros(2), np.linalg.inv(covariance), bounds, 3000, rng)
    assert_allclose(draws.mean(axis=0), kept.mean(axis=0), rtol=0.04)
    assert_allclose(np.cov(draws.T), np.cov(kept.T), rtol=0.08)


def test_a_parameter_without_precision_is_uniform_within_its_bounds():
    bounds, rng = np.array([[-9.0, 9], [2, 8]]), np.random.default_rng(0)
    draws = truncated_normal(np.array([0.0, 3]), np.diag([4.0, 0]), bounds, 3000, rng)
    assert_allclose(draws.mean(axis=0), [0, 5], atol=0.1)
    assert_allclose(draws.std(axis=0), [0.5, 3**0.5], rtol=0.05)
