"""Finds oscillations that grow in the equations, although the time step damps them.

A dense Jacobian would cost many times the search for the fixed point. So its slow eigenvalues are
estimated within the few directions in which the state has moved (Rayleigh-Ritz). While one is in
doubt, runs with shorter steps add better directions. The Jacobian itself is the last resort.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from xsizespec.dynamics.accelerators.extrapolation import orthonormal
from xsizespec.dynamics.equations import Array, Dynamics
from xsizespec.dynamics.newton import eigenvalues

_NUDGE = 1e-6
_FLOOR = 1e-5  # of a row: cells that hold less count for less
_SLOW = 14  # moves of the approach that count
# Divisions of the step, samples, and the least sum of squares that counts, over the largest.
_ROUNDS = ((1, 8, 1e-8), *((shorter, 16, 1e-11) for shorter in (2, 4, 8, 16)))
_MARGIN = 0.3  # of frequency times step: how far a first estimate may be off, a year
_TURN = 0.02  # radians a step: the step hardly damps what turns more slowly
_LEAST = 1e-4  # a year: slower growth counts as none
_FEW_CELLS = 32
_MOST_CELLS = 3000  # for a dense Jacobian


class _Disturbances:
    """Directions away from a fixed point, over its living cells and in units of their size."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.state, self.scale = dynamics, dynamics.state(), dynamics.scale()
        self.free = dynamics.inside & (dynamics.signed | (self.state > 0))
        self.free &= ~dynamics.has_no_carriers()
        floor = _FLOOR * dynamics.totals(np.abs(self.state))[dynamics.row] / dynamics.weight
        self._per_unit = self.free / (self.scale + floor)
        self._nudge = _NUDGE * self.free * (self.scale + floor)
        self._least = np.where(dynamics.signed, -np.inf, 0.0)
        self._rest = dynamics.change()

    def of(self, moves: Array) -> Array:
        return moves * self._per_unit

    def own_cells(self) -> Array:
        """A direction for each cell of the smaller own states, which may be too fast to see."""
        layout = self.dynamics.member.layout
        cells = np.arange(len(self.free))
        own = (cells[span][(layout.is_own & self.free)[span]] for span in layout.cells.values())
        chosen = np.concatenate([cells[:0], *(x for x in own if len(x) <= _FEW_CELLS)])
        return (chosen[:, None] == cells) * 1.0

    def _disturbed(self, directions: Array) -> Array:
        return np.maximum(self.state + self._nudge * directions, self._least)

    def followed(self, direction: Array, run: Callable[[], Array]) -> Array:
        self.dynamics.put(self._disturbed(direction / np.abs(direction).max()))
        return self.of(np.diff(run(), axis=0))

    def modes(self, directions: Array, noise: float) -> tuple[Array, Array, Array]:
        """Eigenvalues within these directions, their vectors, and the basis that those are in."""
        overlaps = directions @ directions.T
        lengths = np.sqrt(overlaps.diagonal()) + 1e-100
        basis = orthonormal(overlaps / np.outer(lengths, lengths), noise).T / lengths @ directions
        changes = self._disturbed(basis)
        for row in changes:
            self.dynamics.put(row)
            row[:] = self.dynamics.change()
        values, vectors = np.linalg.eig(basis @ self.of(changes - self._rest).T / _NUDGE)
        return values, vectors, basis


def fastest(values: Array) -> complex | None:
    growing = values[(values.imag > 0) & (values.real > _LEAST)]
    if not len(growing):
        return None
    # The last digits mean nothing, and may depend on how many threads BLAS has.
    value = growing[growing.real.argmax()]
    return complex(float(f"{value.real:.2g}"), float(f"{value.imag:.3g}"))


def growing_oscillation(
    dynamics: Dynamics, moves: list[Array], dt: float, run: Callable[[float, int, int], Array]
) -> complex | None:
    """Return the eigenvalue of a growing oscillation, if there is any. The state is put back.

    `moves` are the last of the approach, and hold its slow modes. A disturbance stirs up those that
    the step has long since damped. `run` takes a step, the steps to a sample, and the samples.
    """
    space = _Disturbances(dynamics)
    if not space.free.any():
        return None
    uneven = np.random.default_rng(0).random((2, len(space.state))) - 0.5
    start = space.of(space.scale * (uneven[0] + 2 * uneven[1, dynamics.row]))
    known = space.of(np.reshape(moves[-_SLOW:], (-1, len(start))))
    known = np.concatenate([known, space.own_cells()])
    # Long enough for a turn of any mode that the step damps by much in a year.
    between = int(np.ceil(1.2 / np.sqrt(dt)))
    earlier = np.array([np.inf])
    try:
        for shorter, samples, noise in _ROUNDS:
            stirred = space.followed(start, partial(run, dt / shorter, between * shorter, samples))
            known = np.concatenate([known, stirred])
            values, vectors, basis = space.modes(known, noise)
            # An estimate is firm once it moves by much less than its distance from neutral.
            firm = np.abs(values[:, None] - earlier).min(axis=1) < 0.5 * np.abs(values.real)
            near = values.real > -_MARGIN * values.imag * dt / shorter
            near &= values.imag * dt > _TURN
            if shorter > 2 and (found := fastest(values[near & firm])):
                return found
            doubt = near & ~(firm & (values.real < 0))
            if not doubt.any():
                return None
            start, earlier = vectors[:, doubt].real.sum(axis=1) @ basis, values
    finally:
        dynamics.put(space.state)
    if space.free.sum() > _MOST_CELLS:
        return fastest(values[doubt])
    return fastest(eigenvalues(dynamics, space.free, space.scale))
