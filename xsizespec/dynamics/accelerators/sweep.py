"""Solves the stiff part of the equations, which is a sweep along size."""

import numpy as np

from xsizespec.dynamics.equations import Array
from xsizespec.engine.api import compiled


def _sweep(transport: Array, shift: complex, right: Array, found: Array, work: Array) -> None:
    up, loss, down = transport[0], transport[1], transport[2]
    sinking = 0.0
    for k in range(len(right)):
        sinking += down[k]
    arriving = returning = 0 * shift
    for k in range(len(right)):
        pivot = loss[k] + shift
        # Apart, so that the usual case does not wait for one division before the next.
        if sinking != 0:
            work[k] = inverse = 1 / (pivot - returning * down[k] + (pivot == 0))
            returning = up[k] * inverse
            found[k] = (right[k] + arriving) * inverse
            arriving = up[k] * found[k]
        else:
            inverse = 1 / (pivot + (pivot == 0))
            found[k] = (right[k] + arriving) * inverse
            arriving = up[k] * found[k]
    for k in range(len(right) - 2 if sinking != 0 else -1, -1, -1):
        found[k] += work[k] * down[k + 1] * found[k + 1]


_real_sweep, _complex_sweep = compiled(_sweep), compiled(_sweep)


def swept(transport: Array, right: Array, shift: complex = 0.0) -> Array:
    """Solve (shift - T) x = right, where T has the rates of `Member.transport`."""
    found, work = np.empty_like(right), np.empty_like(right)
    sweep = _complex_sweep if isinstance(shift, complex) else _real_sweep
    sweep(transport, shift, right, found, work)
    return found
