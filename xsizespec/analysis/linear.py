"""The Jacobian of a member's rates, and with it Newton's method and the leading eigenvalue.

Each class is measured in units of its own abundance, as a spectrum spans too many orders of
magnitude for anything else. A closed loop conserves mass, which makes its Jacobian singular; the
class with most biomass is then made to take up whatever the others gain.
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
    state, cells = dynamics.state(), np.argwhere(free)
    require_memory(
        32.0 * len(cells) ** 2, f"a Jacobian of {len(cells)} classes", "Use fewer classes."
    )
    columns = np.empty((len(cells), len(cells)))
    for column, cell in zip(columns, map(tuple, cells), strict=True):
        # Central differences, but one-sided at an empty class.
        steps, changes = (_STEP, -_STEP if state[cell] > _STEP * scale[cell] else 0.0), []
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
    """The Jacobian on the independent classes, which those are, and how all follow from them."""
    jacobian = _jacobian(dynamics, free, scale)
    kept: Any = jacobian.any(axis=1)  # not so for constant plankton
    follow = np.eye(len(kept))
    if dynamics.closed:
        biomass = (scale * dynamics.mass)[free]
        pivot = biomass.argmax()
        kept[pivot], follow[pivot] = False, -biomass / biomass[pivot]
        jacobian += np.outer(jacobian[:, pivot], follow[pivot])
    return jacobian[np.ix_(kept, kept)], kept, follow[:, kept]


def leading_eigenvalue(dynamics: Dynamics) -> complex:
    """Over the classes that hold fish, and all those of absent species, which could invade."""
    state, scale = dynamics.state(), dynamics.scale()
    absent = ~state.any(axis=1, keepdims=True)
    rare = (
        1e-6
        * np.maximum((dynamics.start * dynamics.mass).sum(axis=1, keepdims=True), 1e-6)
        / (dynamics.mass * len(dynamics.mass))
    )
    jacobian = _reduced(
        dynamics, dynamics.inside & (absent | (state > 0)), np.where(absent, rare, scale)
    )[0]
    values = np.linalg.eigvals(jacobian)
    return complex(values[values.real.argmax()])


def solve(dynamics: Dynamics, tolerance: float, years: float, pulse: Callable[[], Any]) -> bool:
    """Move the state to a fixed point, stable or not. False if that fails.

    The steps are linearly implicit time steps, at first `years` long, which damp even a growing
    oscillation. They lengthen until they are Newton steps.
    """
    guess = dynamics.state()
    mass, free = (guess * dynamics.mass).sum(), dynamics.inside & guess.any(axis=1, keepdims=True)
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
        state[free] = np.clip(
            state[free] + step * scale[free],
            state[free] / _REACH,
            (_REACH - 1) * scale[free] + state[free],
        )
        dynamics.put(state * (mass / (state * dynamics.mass).sum()) if dynamics.closed else state)
    return False
