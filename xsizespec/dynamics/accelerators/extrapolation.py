"""Skips the tail of an approach to a fixed point, by reduced-rank extrapolation.

Close to the point, each move of the state is a linear function of the move before. That function
is fitted to the latest moves, and all the moves still to come are added up at once. A jump is a sum
of past moves, so it keeps whatever they keep, such as the mass of a closed loop.

Long sums use einsum, as the rounding of BLAS may depend on how many threads a worker has.
"""

import numpy as np

from xsizespec.dynamics.equations import Array, Dynamics

_MEMORY = 21  # pairs of successive moves
_BINS = 150  # about how many sums of neighbouring cells the fit looks at
_REACH = 0.1  # of a row's size: the longest jump
_CALM = 1.0  # of a row's size: the most that its cells may move in a year, added up
_MISFIT = 0.7  # of the last move: the most that the fit may leave unexplained
_SLOWEST = 0.002  # a year: a mode that fades more slowly might be a cycle
_NOISE = 1e-10  # of the largest sum of squares


def orthonormal(overlaps: Array, noise: float) -> Array:
    """Columns that combine vectors with these overlaps into a basis of what stands out in them."""
    squares, vectors = np.linalg.eigh(overlaps)
    clear = squares > noise * squares[-1]
    return vectors[:, clear] / np.sqrt(squares[clear])


def _weights(before: Array, after: Array, spacing: float) -> Array | None:
    """How much of each move in `after` is still to come, or None unless every mode is fading."""
    count, both = len(before), np.concatenate([before, after])
    overlaps = np.einsum("ik,jk->ij", both, both)
    if not (np.isfinite(overlaps).all() and overlaps.diagonal().all()):
        return None
    units = np.tile(np.sqrt(overlaps.diagonal()[:count]), 2)
    overlaps /= np.outer(units, units)
    aa, ab, bb = overlaps[:count, :count], overlaps[:count, count:], overlaps[count:, count:]
    basis = orthonormal(aa - ab - ab.T + bb, _NOISE)
    along = basis.T @ (ab - bb)[:, -1]
    if bb[-1, -1] - along @ along > _MISFIT**2 * bb[-1, -1]:
        return None
    weights, basis = basis @ along, orthonormal(aa, _NOISE)
    if np.abs(np.linalg.eigvals(basis.T @ ab @ basis)).max() > np.exp(-_SLOWEST * spacing):
        return None
    return weights / units[:count] * units[-1]


class Extrapolation:
    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, row = dynamics, dynamics.row
        ruled = np.arange(len(row)) % max(1, int(dynamics.inside.sum()) // _BINS) == 0
        self._bins = np.flatnonzero(ruled & dynamics.inside | (np.diff(row, prepend=-1) != 0))
        self.moves: list[Array] = []
        self._before = self._after = np.empty((0, len(self._bins)))

    def note(self, states: Array) -> None:
        """Take in a stretch of evenly spaced states."""
        moves = states[1:] - states[:-1]
        binned = np.add.reduceat(moves * self._dynamics.weight, self._bins, axis=1)
        self._before = np.concatenate([self._before, binned[:-1]])[-_MEMORY:]
        self._after = np.concatenate([self._after, binned[1:]])[-_MEMORY:]
        self.moves = [*self.moves, *moves[1:]][-_MEMORY:]

    def limit(self, spacing: float) -> Array | None:
        """Predict where the moves lead. The present state if that is far; None unless they fade."""
        dynamics = self._dynamics
        sizes = dynamics.sizes(self.moves[-1])
        if not (dynamics.totals(np.abs(self.moves[-1])) < _CALM * spacing * sizes).all():
            return None
        units = sizes[dynamics.row[self._bins]]
        with np.errstate(over="ignore", invalid="ignore"):
            weights = _weights(self._before / units, self._after / units, spacing)
        if weights is None:
            return None
        last, jump = dynamics.state(), np.einsum("i,ik->k", weights, np.array(self.moves))
        if not (dynamics.totals(np.abs(jump)) < _REACH * sizes).all():
            return last
        # A class that is emptying is at most halved, and an empty one stays so.
        held = np.where(dynamics.signed, jump, np.minimum(np.maximum(jump, -last / 2), last))
        if dynamics.closed:
            weighed = dynamics.grams > 0
            mass = ((last + jump) * dynamics.grams).sum() / ((last + held) * dynamics.grams).sum()
            return (last + held) * np.where(weighed, mass, 1.0)
        return last + held
