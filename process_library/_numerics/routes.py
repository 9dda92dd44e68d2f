"""Moves a species along links between cells, keeping its numbers, and positive at any rate.

While no cell loses all its fish in a step, the arrivals are those of the equations, so steady
states are exact. A faster class makes the rest of its move implicitly, along one set of links after
another. That elimination only adds and divides (Grassmann et al. 1985), so nothing cancels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from process_library.kit._loops import Array

MOST_LEAVING = 1 - 1e-9  # of a cell's fish in a step, so that rounding leaves none negative


class Linked:
    """What `lay_out` gives a process to fill."""

    _ends: Array
    _set_starts: Array
    _forth: Array
    _back: Array


def lay_out(process: Any, sets: Sequence[Array]) -> None:
    """Prepare for sets of links. Each link is a row with two cells, the lower number first.

    Before `move`, the process fills `_forth` and `_back` with the rates, by link and class.
    """
    cells, classes = len(process.area), len(process.mass)
    process._ends = np.concatenate([np.reshape(links, (-1, 2)) for links in sets]).astype(np.int64)
    process._set_starts = np.cumsum([0, *map(len, sets)])
    later: list[int] = []
    starts, slots = [], []
    for links in sets:
        onward: list[set[int]] = [set() for _ in range(cells)]
        for a, b in links.tolist():
            onward[a].add(b)
        for others in filter(None, onward):  # to eliminate a cell links all that it reached
            onward[min(others)] |= others - {min(others)}
        pairs = [(a, b) for a, others in enumerate(onward) for b in sorted(others)]
        places = {pair: len(later) + k for k, pair in enumerate(pairs)}
        slots += [places[a, b] for a, b in links.tolist()]
        starts.append(len(later) + np.cumsum([0, *map(len, onward)]))
        later += [b for _, b in pairs]
    process._later, process._slots = np.array(later, np.int64), np.array(slots, np.int64)
    process._slot_starts = np.array(starts, np.int64)
    process._forth, process._back = np.zeros((2, len(process._ends), classes))
    process._onward, process._returning = np.zeros((2, len(later), classes))
    process._net, process._pivot = np.zeros((2, cells, classes))
    process._pace, process._staying = np.zeros((2, classes))


def move(self: Any, s: int, step: float) -> float:
    """Set a species' arrivals. Returns about how much of its biomass too long a step misplaces."""
    first, stop, most = self.first[s], self.stop[s], MOST_LEAVING / step
    net, leaving, pace = self._net, self._pivot, self._pace[first:stop]
    pace[:] = most
    for c in range(len(self.area)):
        net[c, first:stop], leaving[c, first:stop] = 0.0, 0.0
    for link in range(len(self._ends)):
        a, b = self._ends[link, 0], self._ends[link, 1]
        forth, back = self._forth[link, first:stop], self._back[link, first:stop]
        _flow(forth, self.area[a], self.moving[a, s, first:stop], net[a, first:], net[b, first:])
        _flow(back, self.area[b], self.moving[b, s, first:stop], net[b, first:], net[a, first:])
        _add(leaving[a, first:], forth)
        _add(leaving[b, first:], back)
    for c in range(len(self.area)):
        rates = leaving[c, first:stop]
        for i in range(len(pace)):
            pace[i] = rates[i] if rates[i] > pace[i] else pace[i]
    low, high = stop, first  # the span of the fast classes
    for i in range(len(pace)):
        if pace[i] > most:
            low, high = min(low, first + i), first + i + 1
        pace[i] = most / pace[i]
    for c in range(len(self.area)):
        arrivals, gained, per_area = self.arrivals[c, s, first:], net[c, first:], 1 / self.area[c]
        for i in range(len(pace)):
            arrivals[i] = pace[i] * gained[i] * per_area
    return _finish_move(self, s, low, high, step) if low < high else 0.0


def _flow(rates: Array, area: float, numbers: Array, source: Array, target: Array) -> None:
    for i in range(len(rates)):
        flow = rates[i] * area * numbers[i]
        source[i] -= flow
        target[i] += flow


def _add(total: Array, more: Array) -> None:
    for i in range(len(more)):
        total[i] += more[i]


def _finish_move(self: Any, s: int, low: int, high: int, step: float) -> float:
    amounts, lag = self._net, 0.0
    for c in range(len(self.area)):
        for i in range(low, high):
            amounts[c, i] = self.area[c] * (self.moving[c, s, i] + step * self.arrivals[c, s, i])
    for number in range(len(self._slot_starts)):
        starts = self._slot_starts[number]
        for slot in range(starts[0], starts[len(self.area)]):
            self._onward[slot, low:high], self._returning[slot, low:high] = 0.0, 0.0
        for link in range(self._set_starts[number], self._set_starts[number + 1]):
            for i in range(low, high):
                span = step * (1.0 - self._pace[i])
                self._onward[self._slots[link], i] += span * self._forth[link, i]
                self._returning[self._slots[link], i] += span * self._back[link, i]
        _eliminate(self, starts, low, high)
    for c in range(len(self.area)):
        for i in range(low, high):
            if self._pace[i] < 1.0:
                numbers = self.moving[c, s, i]
                change = amounts[c, i] / self.area[c] - numbers
                if numbers > 0.0 and amounts[c, i] >= 0.0:
                    change = max(change, (1e-14 - 1.0) * numbers)  # or rounding might pass zero
                self.arrivals[c, s, i] = change / step
                lag += self.area[c] * abs(change) * (1.0 - self._pace[i]) * self.mass[i]
    return lag


def _eliminate(self: Any, starts: Array, low: int, high: int) -> None:
    """Solve for the amounts that are left after an implicit move along one set of links."""
    amounts, pivot, onward, returning = self._net, self._pivot, self._onward, self._returning
    for k in range(len(self.area)):
        pivot[k, low:high] = 1.0  # until its turn, the weight of staying
    for k in range(len(self.area)):
        staying = self._staying[low:high]
        for i in range(high - low):
            staying[i] = pivot[k, low + i]
        for p in range(starts[k], starts[k + 1]):
            _add(pivot[k, low:], onward[p, low:high])
        for p in range(starts[k], starts[k + 1]):
            j, whole = self._later[p], pivot[k, low:high]
            _add_share(amounts[j, low:], amounts[k, low:], onward[p, low:], whole)
            _add_share(pivot[j, low:], returning[p, low:], staying, whole)
            r = starts[j]
            for q in range(p + 1, starts[k + 1]):
                while self._later[r] != self._later[q]:
                    r += 1
                _add_share(onward[r, low:], returning[p, low:], onward[q, low:], whole)
                _add_share(returning[r, low:], returning[q, low:], onward[p, low:], whole)
    for k in range(len(self.area) - 1, -1, -1):
        own, whole = amounts[k, low:high], pivot[k, low:high]
        for i in range(len(own)):
            own[i] /= whole[i]
        for p in range(starts[k], starts[k + 1]):
            _add_share(own, amounts[self._later[p], low:], returning[p, low:], whole)


def _add_share(total: Array, values: Array, part: Array, whole: Array) -> None:
    for i in range(len(whole)):
        total[i] += values[i] * (part[i] / whole[i])
