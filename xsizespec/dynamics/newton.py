"""The Jacobian of a member's rates, and with it Newton's method and the leading eigenvalue.

Each cell is measured in units of its own value, as a spectrum spans too many orders of
magnitude for anything else. A total that is conserved, as in a closed loop, makes the Jacobian
singular; the cell with most of it is then made to take up whatever the others gain.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from process_library._numerics.memory import require_memory
from xsizespec.dynamics.equations import Array, Dynamics

_STEP = 1e-6
_MOST_ITERATIONS = 150
_MOST_RESTORING = 30
_CONSERVED = 1e-8  # of the terms that cancel in a total's change
_LONGEST = 1e12  # years: a step that is as good as Newton's
_ROUNDING = 1e-13  # of the terms that cancel in a cell's change


def _jacobian(dynamics: Dynamics, free: Array, scale: Array) -> Array:
    state, cells = dynamics.state(), np.flatnonzero(free)
    require_memory(
        32.0 * len(cells) ** 2, f"a Jacobian of {len(cells)} classes", "Use fewer classes."
    )
    columns = np.empty((len(cells), len(cells)))
    for column, cell in zip(columns, cells, strict=True):
        # Central differences, but one-sided at an empty class.
        may_fall = dynamics.signed[cell] or state[cell] > _STEP * scale[cell]
        steps, changes = (_STEP, -_STEP if may_fall else 0.0), []
        for step in steps:
            moved = state.copy()
            moved[cell] += step * scale[cell]
            dynamics.put(moved)
            changes.append(dynamics.change()[free])
        column[:] = (changes[0] - changes[1]) / (steps[0] - steps[1]) / scale[free]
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


def leading_eigenvalue(dynamics: Dynamics) -> complex:
    """Find the eigenvalue that decides stability, with empty rows that could be invaded."""
    counted = dynamics.signed | (dynamics.state() > 0) | ~dynamics.occupied()[dynamics.row]
    counted &= ~dynamics.has_no_carriers()
    values = eigenvalues(dynamics, dynamics.inside & counted, dynamics.invading_scale())
    return complex(values[values.real.argmax()])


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
        if totals is None or len(totals) > dynamics.closed:  # empty cells may have feigned some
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
