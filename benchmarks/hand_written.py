"""Whole models as single numba functions: what one would write with no thought of swapping."""

import numba
import numpy as np

from tests.reference import xia_yamakawa as paper


@numba.njit(fastmath={"reassoc", "contract"}, error_model="numpy")
def _xia_yamakawa(steps, mass, attack, metabolism, spawning, crowding):
    k = len(mass)
    n = 0.01 / mass
    biomass, eaten, change = np.zeros(k), np.zeros(k), np.zeros(k + 1)
    to_next = paper.EFFICIENCY / (mass * (paper.DELTA - 1))
    down = (metabolism + spawning) / (mass * (1 - 1 / paper.DELTA))
    for _ in range(steps):
        for i in range(k):
            biomass[i], eaten[i], change[i] = mass[i] * n[i], 0.0, 0.0
        change[k] = recycled = spawn = 0.0
        for i in range(1, k):
            intake, predators = 0.0, n[i]
            for j in range(i):
                intake += attack[i, j] * biomass[j]
                eaten[j] += attack[i, j] * predators
            up, other = to_next[i] * intake * predators, crowding[i] * predators * predators
            change[i] -= up + down[i] * predators + other
            change[i + 1] += up
            change[i - 1] += down[i] * predators
            spawn += spawning[i] * predators
            recycled += (
                (1 - paper.EFFICIENCY) * intake + metabolism[i]
            ) * predators + other * mass[i]
        change[1] += paper.FEMALES * spawn / mass[1]
        recycled += (1 - paper.FEMALES) * spawn + change[k] * paper.DELTA * mass[-1]
        change[0] += recycled / mass[0]
        for i in range(k):
            n[i] += paper.DT * (change[i] - eaten[i] * n[i])
    return n


def xia_yamakawa(steps):
    return _xia_yamakawa(steps, paper.MASS, *paper.coefficients())
