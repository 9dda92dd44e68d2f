"""The hand-built vector code, and its plain Python twins, against sums written out in full."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from process_library._numerics import stepping as plain
from process_library._numerics.sums import Plan, Weights, run_jobs
from xsizespec.engine.compiler import stepping, sums, vectors


@numba.njit
def compiled_jobs(work, jobs):
    for job in jobs:
        sums.run_job(work, job[0], job[1], job[2], job[3], job[4], job[5])


@numba.njit
def compiled_sweep(own, share, rising):
    out, arriving = np.zeros_like(own), 0.0
    for i in vectors.classes(0, len(own)):
        out[i], arriving = stepping.sweep_up(own[i], share[i], rising[i], arriving)
    return out


@numba.njit
def compiled_decay(decay):
    left, gone = np.zeros_like(decay), np.zeros_like(decay)
    for i in vectors.classes(0, len(decay)):
        left[i], gone[i] = stepping.decayed(decay[i])
    return left, gone


def inside(spans, classes):
    first, stop = np.transpose(spans)[:, :, None]
    return (np.arange(classes) >= first) & (np.arange(classes) < stop)


@pytest.mark.parametrize("run", [run_jobs, compiled_jobs], ids=["plain", "compiled"])
@pytest.mark.parametrize("for_prey", [False, True])
@settings(max_examples=40, deadline=None, derandomize=True)
@given(classes=st.sampled_from([3, 41, 104, 215, 216]), seed=st.integers(0, 2**32))
def test_planned_sums_equal_the_full_ones(run, for_prey, classes, seed):
    random, count = np.random.default_rng(seed), 3

    def some_spans(length):
        cuts = [sorted(random.choice(length + 1, 2, replace=False).tolist()) for _ in range(count)]
        return [tuple(cut) if random.random() < 0.7 else (0, length) for cut in cuts]

    lags = 2 * classes - 1
    weights = Weights(random.random((count, lags)) * inside(some_spans(lags), lags))
    weights.values[0] *= random.random() < 0.8  # a species that eats nothing
    shares, held, wanted = random.random((count, count)), some_spans(classes), some_spans(classes)
    index, whole = np.arange(classes), [(0, classes)] * count
    matrix = weights.values[:, index[:, None] - index + classes - 1]
    values = random.random((count, classes)) * inside(held, classes)

    plan = Plan(classes)
    source, middle, out = (plan.spectra(count) for _ in range(3))
    if for_prey:
        plan.mix(out, shares, middle, plan.weigh(middle, weights, source, held, whole), wanted)
        expected = shares @ np.einsum("sij,sj->si", matrix, values)
    else:
        plan.mix(middle, shares, source, held, weights.needs(wanted))
        plan.weigh(out, weights, middle, whole, wanted)
        expected = np.einsum("sij,sj->si", matrix, shares @ values)
    work, jobs = plan.build()
    # A failed stage of RK4 must leave nothing behind.
    for given_values in (np.where(values > 0, np.nan, 0.0), values):
        plan.view(source, count)[:, :classes] = given_values
        run(work, jobs)
    asked = inside(wanted, classes)
    np.testing.assert_allclose(plan.view(out, count)[:, :classes][asked], expected[asked], 1e-13)


@pytest.mark.parametrize("classes", [1, 7, 8, 9, 100])
def test_the_sweep_solves_its_triangular_system(classes):
    own, share, rising = np.random.default_rng(classes).lognormal(0, 1, (3, classes))
    system = np.eye(classes) - np.diag(share[1:] * rising[:-1], -1)
    for found in (compiled_sweep(own, share, rising), plain.sweep_up(own, share, rising, 0.0)[0]):
        np.testing.assert_allclose((np.eye(classes) - system) @ found + own, found, 1e-14)


def test_the_exponentials_are_right_to_rounding():
    sizes = np.concatenate([np.geomspace(1e-300, 1, 500), np.linspace(0, 600, 20_001)])
    decay = np.concatenate([sizes, -sizes, [1e3, 1e300, np.inf, -1e3, -np.inf, np.nan]])
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(compiled_decay(decay), plain.decayed(decay), 7e-16)
