"""Finds the slow modes of a fixed point without its Jacobian, in a few hundred evaluations.

A difference of the rates gives the Jacobian times a vector. With that, a disturbance is advanced by
an accurate implicit method, and Arnoldi's method finds the modes that outlast the others.
Davidson's method then makes one of them exact.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dgttrf, dgttrs, zgtsv

from xsizespec.dynamics import direct
from xsizespec.dynamics.equations import Array, Dynamics

_NUDGE = 1e-7
_STEP, _STEPS, _VECTORS = 0.15, 4, 24
_GAMMA = 1 - 0.5**0.5  # of the two-stage Rosenbrock method
_CLOSE = 0.02  # a year: more than an estimate errs by, where it is near zero
_MOST_ROUNDS = 25
_SLOW_STEP = 0.05  # years: a model that is run in shorter steps may have quicker modes than these


class Mode(NamedTuple):
    value: complex  # its frequency is never negative
    vector: Array


def is_slow(dynamics: Dynamics) -> bool:
    """Whether the modes that can grow are all among those that are found here."""
    return direct.applies(dynamics) and dynamics.member.step >= _SLOW_STEP


class Modes:
    """The disturbances of the cells that are occupied in the present state.

    Each cell's unit is the root of its share in its row, as in the direct solve.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._state, self._rest = dynamics, dynamics.state(), dynamics.change()
        state, free = self._state, dynamics.inside & (self._state > 0)
        up, loss, down = dynamics.member.transport() * free
        totals = dynamics.totals(state)[dynamics.row] / dynamics.weight
        self._unit = unit = np.sqrt(state) * np.sqrt(totals) * free
        # Constant plankton has no rates, and would show as modes that neither grow nor fade.
        self._unit *= dynamics.totals(loss)[dynamics.row] > 0
        self._per_unit = per = (unit > 0) / (unit + (unit == 0))
        self._bands = up[:-1] * unit[:-1] * per[1:], loss, down[1:] * unit[1:] * per[:-1]

    def _slope(self, vector: Array) -> Array:
        """The Jacobian times a vector."""
        size = _NUDGE / (np.sqrt(vector @ vector) + 1e-300)
        self._dynamics.put(self._state + size * vector * self._unit)
        return (self._dynamics.change() - self._rest) * self._per_unit / size

    def estimates(self) -> list[Mode]:
        """Rough modes, the fastest growing first."""
        up, loss, down = (_GAMMA * _STEP * band for band in self._bands)
        factors = dgttrf(-up, 1 + loss, -down)[:5]
        uneven = np.random.default_rng(0).random((2, len(loss))) - 0.5
        vector = self._state * self._per_unit * (uneven[0] + 2 * uneven[1, self._dynamics.row])
        basis, hessenberg = np.zeros((_VECTORS + 1, len(vector))), np.zeros((_VECTORS,) * 2)
        for k in range(_VECTORS):
            basis[k] = vector = vector / (np.linalg.norm(vector) + 1e-300)
            for _ in range(_STEPS):
                first = dgttrs(*factors, self._slope(vector))[0]
                second = dgttrs(*factors, self._slope(vector + _STEP * first) - 2 * first)[0]
                vector = vector + 1.5 * _STEP * first + 0.5 * _STEP * second
            for _ in range(2):
                hessenberg[: k + 1, k] += (parts := basis[: k + 1] @ vector)
                vector = vector - parts @ basis[: k + 1]
            hessenberg[k + 1 : k + 2, k] = np.linalg.norm(vector)
        self._dynamics.put(self._state)
        factors, vectors = np.linalg.eig(hessenberg)
        values = np.log(factors + 1e-300 + 0j) / (_STEP * _STEPS)
        # Stiff modes that the step turns over have negative factors, and are none of the slow ones.
        order = [k for k in np.argsort(-values.real) if 0 <= np.angle(factors[k]) < np.pi]
        return [Mode(complex(values[k]), vectors[:, k] @ basis[:-1]) for k in order[:6]]

    def refined(self, like: Sequence[Mode], tolerance: float) -> Mode | None:
        """Find the mode that is most like the first of these. The others speed the search up."""
        up, loss, down = (band + 0j for band in self._bands)
        parts = [p for m in like for p in (m.vector.real, m.vector.imag) if p.any()]
        basis = qr(np.transpose(parts * (self._unit > 0)), mode="economic", check_finite=False)[0].T
        slopes, vector = np.array([self._slope(row) for row in basis]), like[0].vector
        try:
            for _ in range(_MOST_ROUNDS):
                values, vectors = np.linalg.eig(basis @ slopes.T)
                k = (np.abs((basis @ vector).conj() @ vectors) * (values.imag >= 0)).argmax()
                value, vector = complex(values[k]), vectors[:, k] @ basis
                left = vectors[:, k] @ slopes - value * vector
                move = zgtsv(-up, loss + value + (loss == 0), -down, left)[3]
                if np.linalg.norm(move) < tolerance:
                    return Mode(value, vector)
                for part in (move.real, move.imag)[: 1 + bool(value.imag)]:
                    for _ in range(2):
                        part = part - (basis @ part) @ basis
                    part /= np.linalg.norm(part)
                    basis, slopes = np.vstack([basis, part]), np.vstack([slopes, self._slope(part)])
        finally:
            self._dynamics.put(self._state)
        return None

    def leading(self, tolerance: float, above: float = -np.inf) -> Mode | None:
        """The mode that grows fastest, or None if that is unclear.

        If it is surely not `above` this rate, it is only estimated.
        """
        rough = self.estimates()
        if rough[0].value.real < above - _CLOSE:
            return rough[0]
        rivals = [m for m in rough if m.value.real > rough[0].value.real - _CLOSE]
        found = [
            self.refined([m, *(x for x in rough[:3] if x is not m)], tolerance) for m in rivals
        ]
        exact = [mode for mode in found if mode]
        return max(exact, key=lambda m: m.value.real) if len(exact) == len(found) else None
