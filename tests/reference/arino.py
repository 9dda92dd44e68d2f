"""The first case of Arino, Shin and Mullon (2004), by upwind Euler steps."""

import numpy as np


def run(steps, dt=0.00625, classes=1200):
    ds = 60 / classes
    s = (np.arange(classes) + 0.5) * ds
    x, fecundity = np.exp(-s) * ds, 2 * s**2 * np.exp(-s / 2)
    growth, mortality = np.full(classes, 2 / ds), np.full(classes, 0.5)
    for _ in range(steps):
        flux = growth * x
        change = -flux - (mortality + 0.3 * (np.cumsum(x[::-1])[::-1] - x / 2)) * x
        change[1:] += flux[:-1]
        change[0] += fecundity @ x
        x = x + dt * change
    return x
