"""Gives each point of a branch its leading eigenvalue, and locates where that crosses zero.

Where the modes are slow, they are searched for in full only at every few points. In between, the
leading one is tracked, as long as the same one leads at both ends.
"""

from itertools import pairwise

import numpy as np

from xsizespec.dynamics.branch import Branch, Point
from xsizespec.dynamics.modes import Mode, Modes, is_slow
from xsizespec.dynamics.newton import leading_eigenvalue

_CHECKED = 10  # points from one full search to the next
_LOOSE, _TIGHT = 1e-3, 1e-6  # of a mode's vector. Its eigenvalue is some ten times better.
_SAME = 0.01  # a year: eigenvalues that are closer count as one
_NEUTRAL = 1e-7


def _searched(branch: Branch, point: Point) -> Mode:
    """The Jacobian's leading mode. It has a vector, and can be tracked, if a quick search agrees.

    That search alone may miss a real eigenvalue, and does not see an absent species return.
    """
    value = leading_eigenvalue(dynamics := branch.visit(point))
    value = complex(value.real, abs(value.imag))
    is_quick = is_slow(dynamics) and branch.is_alive(point).all() and not branch.jumps
    mode = Modes(dynamics).leading(_LOOSE) if is_quick else None
    return Mode(value, mode.vector if mode and abs(mode.value - value) < _SAME / 5 else np.empty(0))


def _like(branch: Branch, point: Point, known: list[Mode], tolerance: float) -> Mode | None:
    if known[0].vector.size and branch.is_alive(point).all():
        known = [mode for mode in known if mode.vector.size]
        return Modes(branch.visit(point)).refined(known, tolerance)
    return None


def _between(branch: Branch, points: list[Point], first: Mode, last: Mode) -> list[Mode]:
    """The leading modes of all these points but the first and the last."""
    if len(points) < 3:
        return []
    tracked = [first]
    for point in points[1:]:
        if (mode := _like(branch, point, tracked[:-4:-1], _LOOSE)) is None:
            break
        tracked.append(mode)
    if len(tracked) == len(points) and abs(tracked[-1].value - last.value) < _SAME:
        return tracked[1:-1]
    middle = _searched(branch, points[half := len(points) // 2])
    before = _between(branch, points[: half + 1], first, middle)
    return [*before, middle, *_between(branch, points[half:], middle, last)]


def _crossing(branch: Branch, ends: list[Point], modes: list[Mode]) -> tuple[Point, Mode] | None:
    """Locate a change of stability between two points that no fold or extinction explains."""
    rates = [mode.value.real for mode in modes]
    if any(point.event for point in ends) or rates[0] * rates[1] > -(_NEUTRAL**2):
        return None
    known = sorted(modes, key=lambda mode: -mode.value.real)
    is_hopf = bool(known[0].value.imag)
    if not is_hopf and all(branch.is_alive(point).all() for point in ends):
        return None

    def mode_at(point: Point) -> Mode:
        return _like(branch, point, known, _TIGHT) or _searched(branch, point)

    try:
        point = branch.root(ends[0], ends[1], lambda point: mode_at(point).value.real)
    except ValueError:  # the crossing lies within the modes' error of one end
        ends[int(np.abs(rates).argmin())].event = "hopf" if is_hopf else "extinction"
        return None
    point.event = "hopf" if is_hopf else "extinction"
    return point, mode_at(point)


def with_eigenvalues(branch: Branch) -> list[tuple[Point, complex]]:
    """The branch's points, and further ones where its stability changes."""
    points = branch.points
    plain = [point for point in points if not point.event]
    checked = sorted({*range(0, len(plain), _CHECKED), len(plain) - 1})
    searched = {k: _searched(branch, plain[k]) for k in checked}
    modes = [searched[0]]
    for a, b in pairwise(checked):
        modes += [*_between(branch, plain[a : b + 1], searched[a], searched[b]), searched[b]]
    rest = iter(modes)
    modes = [_searched(branch, point) if point.event else next(rest) for point in points]
    found = [(points[0], modes[0])]
    for k in range(1, len(points)):
        crossing = _crossing(branch, points[k - 1 : k + 1], modes[k - 1 : k + 1])
        found += [*filter(None, [crossing]), (points[k], modes[k])]
    return [(point, mode.value) for point, mode in found]
