"""Finds the slow modes of a fixed point without its Jacobian, in a few hundred evaluations.

A difference of the rates gives the Jacobian times a vector. With that, a disturbance is advanced by
an accurate implicit method, and Arnoldi's method finds the modes that outlast the others.
Davidson's method then makes one of them exact.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xsizespec.dynamics import direct
from xsizespec.dynamics.accelerators.sweep import swept
from xsizespec.dynamics.equations import Array, Dynamics
from xsizespec.engine.api import compiled

LOOSE = 1e-3  # a tolerance for a mode's vector. Its eigenvalue is some ten times better.

_NUDGE = 1e-7
_STEP, _STEPS, _VECTORS = 0.15, 4, 24
_GAMMA = 1 - 0.5**0.5  # of the two-stage Rosenbrock method
_CLOSE = 0.02  # a year: more than an estimate errs by, where it is near zero
_SLOW_TURN, _CROWD = 0.6, 0.12  # a year: an estimate that turns more slowly may err by so much
_FEIGNED = 0.5  # a year
_MOST_ROUNDS = 25
_SLOW_STEP = 0.05  # years: a model that is run in shorter steps may have quicker modes than these


class Mode(NamedTuple):
    value: complex  # its frequency is never negative
    vector: Array


def is_slow(dynamics: Dynamics) -> bool:
    """Whether the modes that can grow are all among those that are found here."""
    return direct.applies(dynamics) and dynamics.member.step >= _SLOW_STEP


@compiled
def _nudged(state: Array, unit: Array, vector: Array, found: Array) -> float:
    squares = 1e-300
    for i in range(len(state)):
        squares += vector[i] ** 2
    size = _NUDGE / np.sqrt(squares)
    for i in range(len(state)):
        found[i] = state[i] + size * vector[i] * unit[i]
    return size


@compiled
def _to_slope(change: Array, rest: Array, per_unit: Array, size: float) -> None:
    for i in range(len(change)):
        change[i] = (change[i] - rest[i]) * per_unit[i] * (1 / size)


def _combined(weights: Array, rows: Array) -> Array:
    """Complex weights times real rows, without a complex copy of those."""
    return (rows.T @ weights.copy().view(float).reshape(-1, 2)).view(complex)[:, 0]


@compiled
def _orthonormalise(basis: Array, count: int, weights: Array) -> None:
    """Make a row orthonormal to the `count` before it, and give the `weights` that restore it."""
    vector = basis[count]
    for k in range(2 * count):  # twice, for what rounding leaves
        other, overlap = basis[k % count], 0.0
        for i in range(len(vector)):
            overlap += other[i] * vector[i]
        for i in range(len(vector)):
            vector[i] -= overlap * other[i]
        weights[k % count] = overlap + (weights[k % count] if k >= count else 0.0)
    squares = 0.0
    for i in range(len(vector)):
        squares += vector[i] ** 2
    weights[count] = np.sqrt(squares)
    for i in range(len(vector)):
        vector[i] *= 1 / np.sqrt(squares + 1e-300)


class Modes:
    """The disturbances of the cells that are occupied in the present state.

    Each cell's unit is the root of its share in its row, as in the direct solve.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._state, self._rest = dynamics, dynamics.state(), dynamics.change()
        state, free = self._state, dynamics.inside & (self._state > 0)
        up, loss, down = self._transport = dynamics.member.transport() * free
        # Constant plankton has no rates, and would show as modes that neither grow nor fade.
        totals = (dynamics.totals(state) * (dynamics.totals(loss) > 0))[dynamics.row]
        self._unit = unit = np.sqrt(state) * np.sqrt(totals / dynamics.weight) * free
        self._per_unit = per = (unit > 0) / (unit + (unit == 0))
        up[:-1] *= unit[:-1] * per[1:]
        down[1:] *= unit[1:] * per[:-1]
        self._trial = np.empty(len(state))

    def _slope(self, vector: Array) -> Array:
        """The Jacobian times a vector."""
        size = _nudged(self._state, self._unit, vector, self._trial)
        self._dynamics.put(self._trial)
        _to_slope(slope := self._dynamics.change(), self._rest, self._per_unit, size)
        return slope

    def _advanced(self, vector: Array) -> Array:
        shift = 1 / (_GAMMA * _STEP)
        for _ in range(_STEPS):
            first = swept(self._transport, self._slope(vector), shift)
            middle = vector + first * (1 / _GAMMA)
            second = swept(self._transport, self._slope(middle) - 2 * shift * first, shift)
            vector = middle + (first + second) * (0.5 / _GAMMA)
        return vector

    @cached_property
    def estimates(self) -> list[Mode]:
        """Rough modes, the fastest growing first."""
        uneven = np.random.default_rng(0).random((2, len(self._state))) - 0.5
        start = self._state * self._per_unit * (uneven[0] + 2 * uneven[1, self._dynamics.row])
        basis, weights = np.empty((_VECTORS + 1, len(start))), np.zeros((_VECTORS + 1,) * 2)
        for k in range(_VECTORS + 1):
            basis[k] = self._advanced(basis[k - 1]) if k else start
            _orthonormalise(basis, k, weights[k])
        self._dynamics.put(self._state)
        factors, vectors = np.linalg.eig(weights[1:, :-1].T)
        values = np.log(factors + 1e-300 + 0j) / (_STEP * _STEPS)
        # Stiff modes that the step turns over have negative factors, and are none of the slow ones.
        order = [k for k in np.argsort(-values.real) if 0 <= np.angle(factors[k]) < np.pi]
        vectors = vectors.T + 0j
        return [Mode(complex(values[k]), _combined(vectors[k], basis[:-1])) for k in order[:6]]

    def refined(self, like: Sequence[Mode], tolerance: float) -> Mode | None:
        """Find the mode that is most like the first of these. The others speed the search up."""
        parts = [p * (self._unit > 0) for m in like for p in (m.vector.real, m.vector.imag)]
        basis, slopes = np.empty((2, len(parts) + 2 * _MOST_ROUNDS, len(self._state)))
        count, vector, lengths = 0, like[0].vector, np.empty(len(basis))
        try:
            for _ in range(_MOST_ROUNDS):
                for part in parts:
                    basis[count] = part
                    _orthonormalise(basis, count, lengths)
                    if lengths[count]:
                        slopes[count], count = self._slope(basis[count]), count + 1
                values, vectors = np.linalg.eig(basis[:count] @ slopes[:count].T)
                overlaps = np.abs(_combined(vector, basis[:count].T).conj() @ vectors)
                k = (overlaps * (values.imag >= 0)).argmax()
                value, weights = complex(values[k]), vectors[:, k] + 0j
                vector = _combined(weights, basis[:count])
                left = _combined(weights, slopes[:count]) - value * vector
                move = swept(self._transport, left, value)
                if np.vdot(move, move).real < tolerance**2:
                    return Mode(value, vector)
                parts = [move.real, move.imag]
        finally:
            self._dynamics.put(self._state)
        return None

    def is_clear(self, leading: Mode) -> bool:
        """Whether no slow decay comes near this mode. A crowd of those may hide its foremost."""
        signs = self._state * self._per_unit * (-1) ** np.arange(len(self._state))
        (up, _, down), slope = self._transport, self._slope(signs)
        self._dynamics.put(self._state)
        # Alternate signs cancel in every sum over sizes, which leaves each cell's effect on itself.
        slope -= np.roll(up * signs, 1) + np.roll(down * signs, -1)
        own = slope[signs != 0] / signs[signs != 0]
        slow = [m.value.real + _CROWD for m in self.estimates if m.value.imag < _SLOW_TURN]
        return max([own.max() + _CLOSE, *slow]) < leading.value.real

    def leading(self, tolerance: float, above: float = -np.inf) -> Mode | None:
        """The mode that grows fastest, or None if that is unclear.

        If it is surely not `above` this rate, it is only estimated.
        """
        rough = self.estimates
        if rough[0].value.real < above - _CLOSE:
            return rough[0]
        rivals = [m for m in rough if m.value.real > rough[0].value.real - _CLOSE]
        found = [
            self.refined([m, *(x for x in rough[:3] if x is not m)], tolerance) for m in rivals
        ]
        # Rates that are too quick for the step, as of fish that move, may feign a mode that grows.
        pairs = zip(found, rivals, strict=True)
        exact = [m for m, like in pairs if m and m.value.real > like.value.real - _FEIGNED]
        return max(exact, key=lambda m: m.value.real) if len(exact) == len(found) else None
