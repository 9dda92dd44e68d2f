"""The Jacobian of a member's rates, and with it Newton's method and the leading eigenvalue.

Each cell is measured in units of its own value, as a spectrum spans too many orders of
magnitude for anything else. A closed loop conserves mass, which makes its Jacobian singular; the
cell with most biomass is then made to take up whatever the others gain.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from process_library._numerics.memory import require_memory
from xsizespec.analysis.dynamics import Dynamics

_REACH = 2.0  # the factor by which a Newton step may move a class
_STEP = 1e-6
_MOST_ITERATIONS = 150


def _jacobian(dynamics: Dynamics, free: NDArray[Any], scale: NDArray[Any]) -> NDArray[Any]:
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


def _reduced(
    dynamics: Dynamics, free: NDArray[Any], scale: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The Jacobian on the independent cells, which those are, and how all follow from them."""
    jacobian = _jacobian(dynamics, free, scale)
    kept: Any = jacobian.any(axis=1)  # not so for constant plankton
    follow = np.eye(len(kept))
    if dynamics.closed:
        biomass = (scale * dynamics.grams)[free]
        pivot = biomass.argmax()
        kept[pivot], follow[pivot] = False, -biomass / biomass[pivot]
        jacobian += np.outer(jacobian[:, pivot], follow[pivot])
    return jacobian[np.ix_(kept, kept)], kept, follow[:, kept]


def eigenvalues(dynamics: Dynamics, free: NDArray[Any], scale: NDArray[Any]) -> NDArray[Any]:
    return np.linalg.eigvals(_reduced(dynamics, free, scale)[0])


def leading_eigenvalue(dynamics: Dynamics) -> complex:
    """Over the cells that hold something, and all those of empty rows, which could be invaded."""
    counted = dynamics.signed | (dynamics.state() > 0) | ~dynamics.occupied()[dynamics.row]
    values = eigenvalues(dynamics, dynamics.inside & counted, dynamics.invading_scale())
    return complex(values[values.real.argmax()])


def solve(dynamics: Dynamics, tolerance: float, years: float, pulse: Callable[[], Any]) -> bool:
    """Move the state to a fixed point, stable or not. False if that fails.

    The steps are linearly implicit time steps, at first `years` long, which damp even a growing
    oscillation. They lengthen until they are Newton steps.
    """
    mass = (dynamics.state() * dynamics.grams).sum()
    free = dynamics.inside & (dynamics.signed | dynamics.occupied()[dynamics.row])
    for _ in range(_MOST_ITERATIONS):
        if dynamics.residual() < tolerance:
            return True
        pulse()
        state, scale = dynamics.state(), dynamics.scale()
        jacobian, kept, follow = _reduced(dynamics, free, scale)
        try:
            step = follow @ np.linalg.solve(
                np.eye(len(jacobian)) / years - jacobian, (dynamics.change() / scale)[free][kept]
            )
        except np.linalg.LinAlgError:
            return False
        if not np.isfinite(step).all():
            return False
        years *= 2.0 if np.abs(step).max() < 0.1 else 1.02
        # Each class is held back on its own: one that is emptying must not stall the rest.
        moved = state[free] + step * scale[free]
        held = np.clip(moved, state[free] / _REACH, (_REACH - 1) * scale[free] + state[free])
        state[free] = np.where(dynamics.signed[free], moved, held)
        if dynamics.closed:
            state[dynamics.grams > 0] *= mass / (state * dynamics.grams).sum()
        dynamics.put(state)
    return False
