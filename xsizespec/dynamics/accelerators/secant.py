"""The secant method in logarithms, for many separate equations at once."""

from collections.abc import Callable

import numpy as np

from xsizespec.dynamics.equations import Array


def positive_roots(excess: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """Solve separate equations for positive unknowns, and tell which roots were found."""
    last = None
    for _ in range(60):
        value = excess(x)
        if (found := np.abs(value) < 1e-13).all():
            break
        slope = 1.0 if last is None else (value - last[1]) / np.log(x / last[0])
        step = np.nan_to_num(np.clip(-value / slope, -3, 3))
        last, x = (x, value), np.where(found, x, x * np.exp(step))
    return x, np.abs(excess(x)) < 1e-10
