"""The Jacobian of a member's rates, and with it Newton's method and the leading eigenvalue.

Each cell is measured in units of its own value, as a spectrum spans too many orders of
magnitude for anything else. A total that is conserved, as in a closed loop, makes the Jacobian
singular; the cell with most of it is then made to take up whatever the others gain.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from process_library._numerics.memory import require_memory
from xsizespec.dynamics.equations import Array, Dynamics
from xsizespec.dynamics.modes import LOOSE, Mode, Modes, is_slow

_STEP = 1e-6
_FEW_CELLS = 300  # for which all eigenvalues are as quick to find as a few
_SOUGHT = 24
_MOST_ITERATIONS = 150
_MOST_RESTORING = 30
_CONSERVED = 1e-8  # of the terms that cancel in a total's change
_LONGEST = 1e12  # years: a step that is as good as Newton's
_ROUNDING = 1e-13  # of the terms that cancel in a cell's change


def _jacobian(dynamics: Dynamics, free: Array, scale: Array, is_central: bool = True) -> Array:
    state, cells = dynamics.state(), np.flatnonzero(free)
    require_memory(
        32.0 * len(cells) ** 2, f"a Jacobian of {len(cells)} classes", "Use fewer classes."
    )
    columns = np.empty((len(cells), len(cells)))
    rest, scales = dynamics.change()[free], scale[free]
    # Central differences, but one-sided at an empty class.
    may_fall = (dynamics.signed | (state > _STEP * scale))[free] & is_central
    step = _STEP if is_central else _STEP / 8
    one_sided = step * scales

    def change_with(cell: int, nudge: float) -> Array:
        value, state[cell] = state[cell], state[cell] + nudge * scale[cell]
        dynamics.put(state)
        state[cell] = value
        return dynamics.change()[cells]

    for column, cell, falls in zip(columns, cells.tolist(), may_fall.tolist(), strict=True):
        np.subtract(change_with(cell, step), change_with(cell, -step) if falls else rest, column)
        column /= 2 * step * scales if falls else one_sided
    dynamics.put(state)
    return columns.T


def _conserved(dynamics: Dynamics, jacobian: Array, free: Array, scale: Array) -> Array:
    """Find the totals that no change alters. Each is a row of weights on the free cells."""
    totals = [dynamics.grams[free]] * dynamics.closed
    is_own = dynamics.member.layout.is_own[free]
    if is_own.any():
        # A cell with an outsize effect on empty ones would make all their rows look alike.
        effects = np.abs(jacobian).max(axis=0) / np.maximum(np.abs(jacobian.diagonal()), 1.0)
        rates = jacobian / np.maximum(effects, 1.0)
        sizes, speed = np.abs(rates).max(axis=1), (dynamics.change() / scale)[free]
        if (is_live := (sizes > 0) & np.isfinite(sizes + speed)).any():
            rates = np.column_stack([rates, speed])[is_live] / sizes[is_live, None]
            rates[:, -1] /= max(np.abs(rates[:, -1]).max(), 1.0)
            for known in totals:  # so that it is not found again
                mass = (known * scale[free] * sizes)[is_live]
                rates = np.column_stack([rates, mass / np.abs(mass).max()])
            left, values, _ = np.linalg.svd(rates, full_matrices=False)
            for found in left[:, values < _CONSERVED].T:
                weights = np.zeros(len(sizes))
                weights[is_live] = np.where(np.abs(found) > _CONSERVED, found, 0.0)
                weights[is_live] /= (sizes * scale[free])[is_live]
                totals += [weights] * bool(weights[is_own].any())
    return np.reshape(totals, (len(totals), len(jacobian)))


def _restore(totals: Array, values: Array, due: Array, scale: Array, signed: Array) -> Array:
    """Bring the conserved totals back to what they were, after some cells were held back."""
    for _ in range(_MOST_RESTORING):
        units = np.where(signed, scale, values)
        sizes = np.abs(totals * units).max(axis=1) + 1e-300
        missing = (due - totals @ values) / sizes
        shares = np.linalg.lstsq(totals * units / sizes[:, None], missing, 1e-6)[0]
        values = values + units * shares / max(1.0, -2 * shares[~signed].min(initial=0.0))
        if np.abs(shares).max() < 1e-12:
            break
    return values


def _independent(jacobian: Array, kept: Array, totals: Array) -> tuple[Array, Array, Array]:
    """Reduce a Jacobian to those of the `kept` cells that no conserved total decides.

    Also returns which cells those are, and the matrix by which all follow from them.
    """
    follow = np.eye(len(kept))
    for total in totals:
        weights = total @ follow * kept  # on the cells that earlier totals have left
        pivot = np.abs(weights).argmax()
        if abs(weights[pivot]) > 1e-6 * np.abs(total).max():  # or else it is one of those
            kept[pivot], shares = False, -weights / weights[pivot]
            follow += np.outer(follow[:, pivot], shares)
            jacobian += np.outer(jacobian[:, pivot], shares)
    return jacobian[np.ix_(kept, kept)], kept, follow[:, kept]


def eigenvalues(dynamics: Dynamics, free: Array, scale: Array) -> Array:
    jacobian = _jacobian(dynamics, free, scale)
    responds = np.asarray(jacobian.any(axis=1))  # as constant plankton does not
    totals = _conserved(dynamics, jacobian, free, scale) * scale[free]
    return np.linalg.eigvals(_independent(jacobian, responds, totals)[0])


def _slow_eigenvalues(jacobian: Array) -> Array:
    """Those nearest the origin and to its right, which a Cayley transform makes the largest."""
    responds = jacobian.any(axis=1)
    jacobian = jacobian if responds.all() else jacobian[np.ix_(responds, responds)]
    jacobian[np.diag_indices(count := len(jacobian))] -= 1
    factors = lu_factor(jacobian, overwrite_a=True, check_finite=False)

    def transformed(vector: Array) -> Array:
        return vector + 5 * lu_solve(factors, vector, check_finite=False)  # (J - 1)^-1 (J + 4)

    operator = LinearOperator((count, count), transformed, dtype=float)
    start = np.random.default_rng(0).random(count)
    try:
        found = eigs(
            operator, _SOUGHT, v0=start, ncv=60, tol=1e-8, maxiter=1, return_eigenvectors=False
        )
    except ArpackNoConvergence as error:
        found = error.eigenvalues  # the rest lie among the many that fade quickly
    return 1 + 5 / (found - 1)


def leading_eigenvalue(dynamics: Dynamics, modes: Modes | None = None) -> complex:
    """Find the eigenvalue that decides stability, with empty rows that could be invaded.

    `modes` are those of the present state, if they have been estimated already.
    """
    counted = dynamics.signed | (dynamics.state() > 0) | dynamics.is_absent()
    counted &= ~dynamics.has_no_carriers()
    free, scale = dynamics.inside & counted, dynamics.invading_scale()
    if free.sum() > _FEW_CELLS and is_slow(dynamics):
        values = _slow_eigenvalues(_jacobian(dynamics, free, scale, is_central=False))
        # The transform could miss a quick oscillation, which a run of the equations would not.
        rough = (modes or Modes(dynamics)).estimates[0].value
        if values.size and values.real.max() > rough.real - 0.05:
            return complex(values[values.real.argmax()])
    values = eigenvalues(dynamics, free, scale)
    return complex(values[values.real.argmax()])


def leading_mode(dynamics: Dynamics) -> Mode:
    """Find that eigenvalue to about 1e-4, by the quick search wherever that leaves no doubt.

    The search may miss a slow decay, and does not see an absent species return. The mode has a
    vector only if the search has found it.
    """
    if not is_slow(dynamics) or dynamics.is_absent().any():
        value, mode = leading_eigenvalue(dynamics), None
    elif (mode := (modes := Modes(dynamics)).leading(LOOSE)) and modes.is_clear(mode):
        return mode
    else:
        value = leading_eigenvalue(dynamics, modes)
    value = complex(value.real, abs(value.imag))
    return Mode(value, mode.vector if mode and abs(mode.value - value) < 0.002 else np.empty(0))


def living_cells(dynamics: Dynamics) -> Array:
    """Those that Newton's method may move. It cannot bring an absent species back."""
    is_filled = dynamics.occupied() | (dynamics.totals(np.abs(dynamics.change())) > 0)
    free = dynamics.inside & (dynamics.signed | is_filled[dynamics.row])
    return free & ~dynamics.has_no_carriers()


class Chord:
    """Newton's steps with the Jacobian of the present state, which also serves states nearby."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.free, scale = (free := living_cells(dynamics)), dynamics.scale()
        jacobian = _jacobian(dynamics, free, scale, is_central=bool(dynamics.own_rows.any()))
        self._totals, responds = _conserved(dynamics, jacobian, free, scale), jacobian.any(axis=1)
        self.frozen, self._signed = np.flatnonzero(free)[~responds], dynamics.signed[free]
        self._totals[:, ~responds] = 0.0
        totals = self._totals * scale[free]
        jacobian, kept, follow = _independent(jacobian, np.asarray(responds), totals)
        self._cells, self._scale = np.flatnonzero(free), scale[free]
        self._kept, self._follow = kept, follow if len(totals) else None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LinAlgWarning)  # its steps then fail
            self._factors = lu_factor(jacobian, check_finite=False)

    def with_totals_of(self, other: Array, state: Array) -> Array:
        """Scale a state's cells so that every conserved total is as in another."""
        if len(totals := self._totals):
            state, cells = state.copy(), self._cells
            due = totals @ other[cells]
            state[cells] = _restore(totals, state[cells], due, self._scale, self._signed)
        return state

    def move(self, change: Array) -> Array:
        """The move that cancels a change, and keeps every conserved total."""
        speed = (change[self._cells] / self._scale)[self._kept]
        step, move = -lu_solve(self._factors, speed, check_finite=False), np.zeros(len(change))
        if self._follow is None:
            move[self._cells[self._kept]] = step * self._scale[self._kept]
        else:
            move[self._cells] = self._follow @ step * self._scale
        return move


def solve(
    dynamics: Dynamics,
    free: Array,
    years: float,
    *,
    tolerance: float | None = None,
    stable: bool = False,
    on_step: Callable[[], Any] = lambda: None,
) -> Array:
    """Move the `free` cells to a fixed point, and return the numbers of any that do not rest.

    The steps are linearly implicit time steps, at first `years` long, which lengthen until they are
    Newton steps. They end once the residual is below `tolerance`, or else at rounding error.

    Such steps damp even a growing oscillation, and so find unstable points too, if they begin
    nearby and go slowly. With `stable` they may begin anywhere and go fast, but follow any cell
    that grows, so that they end where time would.
    """
    mass, cells = (dynamics.state() * dynamics.grams).sum(), np.flatnonzero(free)
    reach, moving = 1e3 if stable else 2.0, cells >= 0  # the factor by which a step may move a cell
    start, totals = dynamics.state()[free], None
    for _ in range(_MOST_ITERATIONS):
        if tolerance and dynamics.residual() < tolerance:
            return cells[:0]
        on_step()
        state, scale = dynamics.state(), dynamics.scale()
        if stable:  # an empty cell's own value says nothing of what it will hold
            scale = np.where(state == 0, np.maximum(scale, np.abs(dynamics.change())), scale)
        jacobian = _jacobian(dynamics, free, scale)
        speed, responds = (dynamics.change() / scale)[free], jacobian.any(axis=1)
        if not tolerance:
            terms = np.maximum(np.abs(jacobian).sum(axis=1), 1e-3)
            moving = ~(np.abs(speed) <= _ROUNDING * terms)
            if not moving.any() or (years >= _LONGEST and (moving & ~responds).any()):
                break  # all rest, or nothing holds one back
        span = min(years, 0.5 / max(jacobian.diagonal()[moving].max(), 1e-300)) if stable else years
        # Empty cells may have feigned some. But near rest, new rounding would only stir it up.
        if totals is None or (len(totals) > dynamics.closed and np.abs(speed).max() > 1e-6):
            totals = _conserved(dynamics, jacobian, free, scale)
        responds |= stable & (speed != 0)
        jacobian, kept, follow = _independent(jacobian, responds, totals * scale[free])
        # Beyond this span, a mode that grows through several cells would be turned back.
        while stable and np.linalg.slogdet(np.eye(len(jacobian)) / span - jacobian)[0] < 0:
            years = span = span / 3
        try:
            step = follow @ np.linalg.solve(np.eye(len(jacobian)) / span - jacobian, speed[kept])
        except np.linalg.LinAlgError:
            break
        if not np.isfinite(step).all():
            break
        if stable:
            years = min(8 * max(years, 1e6 * (np.abs(speed).max() < 1e-4)), _LONGEST)
        else:
            years *= 2.0 if np.abs(step).max() < 0.1 else 1.02
        # Each class is held back on its own: one that is emptying must not stall the rest.
        moved = state[free] + step * scale[free]
        held = np.clip(moved, state[free] / reach, (reach - 1) * scale[free] + state[free])
        state[free] = np.where(dynamics.signed[free], moved, held)
        if len(totals) > dynamics.closed:
            due, signed = totals @ start, dynamics.signed[free]
            state[free] = _restore(totals, state[free], due, scale[free], signed)
        if dynamics.closed:
            state[dynamics.grams > 0] *= mass / (state * dynamics.grams).sum()
        dynamics.put(state)
    return cells[moving]
