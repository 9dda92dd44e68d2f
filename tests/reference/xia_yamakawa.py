"""Equation 25 of Xia and Yamakawa (2018), as dense matrices, with each recycled term spelt out."""

import numpy as np

K, DELTA, DT = 50, 1.5, 0.001
MASS = 0.001 * DELTA ** (np.arange(K) - 1.0)
EFFICIENCY, FEMALES = 0.6, 0.5


def coefficients(ppmr=100.0, tau=0.0, sigma=1.3, nu=2.4, c=10.0):
    """Search volume times preference; metabolism; spawning; the density-dependent mortality."""

    def phi(prey):
        predator = MASS[:, None]
        return np.exp(-(np.log(ppmr * predator**tau * prey / predator) ** 2) / (2 * sigma**2))

    kernel = np.tril(phi(MASS), -1)
    kernel[1:, 0] += phi(MASS[0] / DELTA ** np.arange(1, 39))[1:].sum(axis=1)
    index = np.arange(K)
    return (
        600 * MASS[:, None] ** 0.75 * kernel,
        nu * MASS**0.75 * (index >= 1),
        c * MASS**0.75 * (index >= 2),
        400 * MASS**0.9 * (index >= 1),
    )


def dense(steps, fishing=0.0, **parameters):
    """Equation 25 in the paper's symbols. Every product that is free of N is formed only once."""
    VS, metabolism, spawning, crowding = coefficients(**parameters)
    eye = np.eye(K)
    M, Q, R, D = map(np.diag, (MASS, metabolism, spawning, crowding))
    H = eye * fishing
    T1, T2 = np.outer(eye[0], np.ones(K)) / MASS[0], np.outer(eye[1], np.ones(K)) / MASS[1]
    up = np.eye(K, k=-1) - eye + np.outer(eye[0], eye[-1]) * DELTA * MASS[-1] / MASS[0]
    down = (np.eye(K, k=1) - eye) / (MASS * (1 - 1 / DELTA))
    fed = up * EFFICIENCY / (MASS * (DELTA - 1)) + T1 * (1 - EFFICIENCY)
    fixed = T1 @ ((1 - FEMALES) * R + Q + H @ M) + FEMALES * T2 @ R + down @ (R + Q) - H
    VSM, DM, killing = VS @ M, D @ M, VS.T + D
    n = 0.01 / MASS
    for _ in range(steps):
        N = np.diag(n)
        n = n + (fed @ N @ VSM - N @ killing + T1 @ N @ DM + fixed) @ n * DT
    return n
