"""Equation 13 of Benoît and Rochet (2004), in the density u, with biomass upwind and RK4."""

import numpy as np

DX = 0.5
X = np.arange(-55, 56) * DX


def _spline(low, high):
    z = np.clip((X - np.log(low)) / np.log(high / low), 0, 1)
    return z * z * (3 - 2 * z)


def run(years, steps, slope, ripple=0.0, amplitude=0.0, fishing=0.0):
    q = X[:, None] - X
    z = np.maximum(q, 0) / np.log(100)
    attack = 640 * np.exp(0.82 * X)[:, None] * (z * np.exp(1 - z)) ** 5 * (q <= np.log(1e6)) * DX
    growth, crowding = 0.2 * attack * np.exp(-q), 80 * np.exp(0.82 * X)
    small, large = _spline(1e-6, 1e-3), 1 - _spline(1e6, 1e9)
    weight, to_plankton, to_giants = small * large, (1 - small) * 36.5, (1 - large) / 3
    target, fished = 0.01 * np.exp(slope * X), fishing * np.maximum(X - np.log(10), 0)

    def change(u, t):
        flux = (growth @ u) * u
        ecology = flux * (1 - 1 / DX) - (u @ attack + crowding * u + fished) * u
        ecology[1:] += np.exp(-DX) / DX * flux[:-1]
        season = 1 + amplitude * np.sin(2 * np.pi * t)
        return weight * ecology + to_plankton * (season * target - u) + to_giants * (target - u)

    u, h = target * (1 + ripple * np.sin(X)), years / steps
    for t in np.arange(steps) * h:
        k1 = change(u, t)
        k2 = change(u + h / 2 * k1, t + h / 2)
        k3 = change(u + h / 2 * k2, t + h / 2)
        u = u + h / 6 * (k1 + 2 * (k2 + k3) + change(u + h * k3, t + h))
    return u * DX
