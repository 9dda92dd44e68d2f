"""Maury et al. (2007) with the growth flux as printed, by daily Euler steps, at 25 °C."""

import numpy as np
from scipy.special import expit


def run(days):
    edges = 15000 * (1e-5 + (2 - 1e-5) * (1.04 ** np.arange(102) - 1) / (1.04**101 - 1)) ** 3
    w, dw = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    length, consumer = np.cbrt(w / 15000), np.arange(101) > 0
    ratio = length[:, None] / length
    attack = (
        (598.692 * w ** (2 / 3 + 0.33) * consumer)[:, None]
        * expit(5 * (ratio - 3))
        * expit(0.05 * (100 - ratio))
    )
    food, most, upkeep = attack * w, 172.155 * w ** (2 / 3), 1.651619 * w * consumer
    background, leave, arrive = 0.480609 * length**-0.2995, 4 / 11 / dw, w[:-1] / w[1:]
    n = 100 / 4000 * dw / w**2
    n[0] = 3144.225 / 4000 / w[0]
    for _ in range(days):
        met = food @ n
        level = met / (met + most)
        net = 0.65 * 0.8 * level * most - upkeep
        surplus = np.maximum(net, 0)
        flux = surplus * leave * n
        change = (
            -flux - (((1 - level) * n) @ attack + background + (surplus - net) / (0.65 * w)) * n
        )
        change[1:] += arrive * flux[:-1]
        change[1] += 0.3 * 0.35 / 0.65 * (surplus @ n) / w[1]
        change[0] += 107.40125 / w[0]
        n = n + change / 365
    return n
