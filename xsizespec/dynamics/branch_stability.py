"""Gives each point of a branch its leading eigenvalue, and locates where that crosses zero.

Where the modes are slow, they are searched for in full only at every few points. In between, the
leading one is tracked, as long as the same one leads at both ends.
"""

from itertools import pairwise

import numpy as np

from xsizespec.dynamics.branch import Branch, Point
from xsizespec.dynamics.modes import LOOSE, Mode, Modes
from xsizespec.dynamics.newton import leading_mode

_CHECKED = 10  # points from one full search to the next
_TIGHT = 1e-6  # a tolerance for a mode's vector
_SAME = 0.01  # a year: eigenvalues that are closer count as one
_NEUTRAL = 1e-7


def _searched(branch: Branch, point: Point) -> Mode:
    """The leading mode. If it has a vector, it can be tracked to the next point."""
    mode = leading_mode(branch.visit(point))
    if point.event in ("fold", "extinction") and mode.value.real < 0 and not branch.jumps:
        return Mode(0j, np.empty(0))  # which a search takes for a conserved total, and leaves out
    is_smooth = branch.is_alive(point).all() and not branch.jumps
    return mode if is_smooth else Mode(mode.value, np.empty(0))


def _like(branch: Branch, point: Point, known: list[Mode], tolerance: float) -> Mode | None:
    if known[0].vector.size and branch.is_alive(point).all():
        known = [mode for mode in known if mode.vector.size]
        return Modes(branch.visit(point)).refined(known, tolerance)
    return None


def _between(branch: Branch, points: list[Point], tracked: list[Mode], last: Mode) -> list[Mode]:
    """The leading modes of all these points but the first and the last.

    `tracked` has the first point's, as far as it has been followed.
    """
    if len(points) < 3:
        return []
    for point in points[len(tracked) :]:
        if (mode := _like(branch, point, tracked[:-4:-1], LOOSE)) is None:
            break
        tracked.append(mode)
    if len(tracked) == len(points) and abs(tracked[-1].value - last.value) < _SAME:
        return tracked[1:-1]
    middle = _searched(branch, points[half := len(points) // 2])
    before = _between(branch, points[: half + 1], tracked[: half + 1], middle)
    goes_on = len(tracked) > half and abs(tracked[half].value - middle.value) < _SAME
    after = _between(branch, points[half:], tracked[half:] if goes_on else [middle], last)
    return [*before, middle, *after]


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
        mode = _like(branch, point, known[:3], _TIGHT) or _searched(branch, point)
        known.insert(0, mode)
        return mode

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
        modes += [*_between(branch, plain[a : b + 1], [searched[a]], searched[b]), searched[b]]
    rest = iter(modes)
    modes = [_searched(branch, point) if point.event else next(rest) for point in points]
    found = [(points[0], modes[0])]
    for k in range(1, len(points)):
        crossing = _crossing(branch, points[k - 1 : k + 1], modes[k - 1 : k + 1])
        found += [*filter(None, [crossing]), (points[k], modes[k])]
    return [(point, mode.value) for point, mode in found]
