"""Moves a species along links between cells, keeping its numbers, and positive at any rate.

While no cell loses all its fish in a step, the arrivals are those of the equations, so steady
states are exact. A faster class makes the rest of its move implicitly, along one set of links after
another. That elimination only adds and divides (Grassmann et al. 1985), so nothing cancels.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from process_library.kit._loops import Array, classes, occupied, where

MOST_LEAVING = 1 - 1e-9  # of a cell's fish in a step, so that rounding leaves none negative


class Linked:
    """What `lay_out` gives a process to fill."""

    _ends: Array
    _set_starts: Array
    _forth: Array
    _back: Array


def lay_out(process: Any, sets: Sequence[Array]) -> None:
    """Prepare for sets of links. Each link is a row with two cells, the lower number first."""
    cells, sizes = len(process.area), len(process.mass)
    process._ends = np.concatenate([np.reshape(links, (-1, 2)) for links in sets]).astype(np.int64)
    process._set_starts = np.cumsum([0, *map(len, sets)])
    process._by_last_cell = order = np.argsort(process._ends[:, 1], kind="stable")
    process._cell_starts = np.searchsorted(process._ends[order, 1], np.arange(cells + 1))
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
    process._forth, process._back = np.zeros((2, sizes))
    process._most_links = float(np.bincount(process._ends.ravel()).max(initial=0))
    process._onward, process._returning = np.zeros((2, len(later), sizes))
    process._net, process._pivot = np.zeros((2, cells, sizes))
    process._fastest = np.zeros((len(process.first), sizes))
    process._pace, process._staying = np.zeros((2, sizes))


def by_rows(values: Array) -> Array:
    """View values by cell, species and size as a table. It has one cell if all share the values."""
    return values[: None if values.strides[0] else 1].reshape(-1, values.shape[-1])


def row(self: Any, table: Array, cell: int, s: int) -> int:
    """Find a cell's species in such a table."""
    return s + (cell * len(self.first) if len(table) > len(self.first) else 0)


def move(self: Any, step: float, find_rates: Callable[..., None]) -> None:
    """Set the arrivals, and by species about how much biomass too long a step misplaces.

    `find_rates(self, s, link)` fills `_forth` and `_back` with that link's rates, by class.
    """
    self._fastest[:] = 0.0
    for b in range(len(self.area)):  # cell by cell, so that memory is read only once
        arrivals, numbers = self.arrivals[b], self.moving[b]
        for s in self._swimmers:
            for i in occupied(self, s):
                arrivals[s, i] = 0.0 * numbers[s, i]  # which fetches them all at once
        for s in self._swimmers:
            for link in self._by_last_cell[self._cell_starts[b] : self._cell_starts[b + 1]]:
                find_rates(self, s, link)
                _flow(self, s, self._ends[link, 0], b)
    for s in self._swimmers:
        may_be_fast = max(self._fastest[s]) * self._most_links * step > MOST_LEAVING
        self._lag[s] = _slow_down(self, s, step, find_rates) if may_be_fast else 0.0


def _flow(self: Any, s: int, a: int, b: int) -> None:
    forth, back, fastest = self._forth, self._back, self._fastest
    one, other, to_one, to_other = (
        self.moving[a],
        self.moving[b],
        self.arrivals[a],
        self.arrivals[b],
    )
    ratio, inverse = self.area[a] / self.area[b], self.area[b] / self.area[a]
    for i in occupied(self, s):
        goes, comes = forth[i] * one[s, i], back[i] * other[s, i]
        to_one[s, i] += comes * inverse - goes
        to_other[s, i] += goes * ratio - comes
        faster = where(forth[i] > back[i], forth[i], back[i])
        fastest[s, i] = where(faster > fastest[s, i], faster, fastest[s, i])


def _slow_down(self: Any, s: int, step: float, find_rates: Callable[..., None]) -> float:
    """Find the classes that would leave a cell more than once in a step, and move them anew."""
    leaving, pace, most = self._pivot, self._pace, MOST_LEAVING / step
    for c in range(len(self.area)):
        for i in occupied(self, s):
            leaving[c, i], pace[i] = 0.0, most
    for link in range(len(self._ends)):
        find_rates(self, s, link)
        a, b = self._ends[link, 0], self._ends[link, 1]
        for i in occupied(self, s):
            leaving[a, i] += self._forth[i]
            leaving[b, i] += self._back[i]
            faster = where(leaving[a, i] > leaving[b, i], leaving[a, i], leaving[b, i])
            pace[i] = where(faster > pace[i], faster, pace[i])
    low, high = self.stop[s], self.first[s]  # the span of the fast classes
    for k in range(self.first[s], self.stop[s]):
        if pace[k] > most:
            low, high = min(low, k), k + 1
        pace[k] = most / pace[k]
    return _finish_move(self, s, low, high, step, find_rates) if low < high else 0.0


def _finish_move(
    self: Any, s: int, low: int, high: int, step: float, find_rates: Callable[..., None]
) -> float:
    amounts, pace, lag = self._net, self._pace, 0.0
    for c in range(len(self.area)):
        numbers, arrivals = self.moving[c], self.arrivals[c]
        for i in classes(low, high):
            amounts[c, i] = self.area[c] * (numbers[s, i] + step * pace[i] * arrivals[s, i])
    for number in range(len(self._slot_starts)):
        starts = self._slot_starts[number]
        for slot in range(starts[0], starts[len(self.area)]):
            for i in classes(low, high):
                self._onward[slot, i], self._returning[slot, i] = 0.0, 0.0
        for link in range(self._set_starts[number], self._set_starts[number + 1]):
            find_rates(self, s, link)
            for i in classes(low, high):
                span = step * (1.0 - pace[i])
                self._onward[self._slots[link], i] += span * self._forth[i]
                self._returning[self._slots[link], i] += span * self._back[i]
        _eliminate(self, starts, low, high)
    for c in range(len(self.area)):
        for k in range(low, high):
            if pace[k] < 1.0:
                before = self.moving[c, s, k]
                change = amounts[c, k] / self.area[c] - before
                if before > 0.0 and amounts[c, k] >= 0.0:
                    change = max(change, (1e-14 - 1.0) * before)  # or rounding might pass zero
                self.arrivals[c, s, k] = change / step
                lag += self.area[c] * abs(change) * (1.0 - pace[k]) * self.mass[k]
    return lag


def _eliminate(self: Any, starts: Array, low: int, high: int) -> None:
    """Solve for the amounts that are left after an implicit move along one set of links."""
    amounts, pivot, onward, returning = self._net, self._pivot, self._onward, self._returning
    staying = self._staying
    for k in range(len(self.area)):
        for i in classes(low, high):
            pivot[k, i] = 1.0  # until its turn, the weight of staying
    for k in range(len(self.area)):
        for i in classes(low, high):
            staying[i] = whole = pivot[k, i]
            for p in range(starts[k], starts[k + 1]):
                whole += onward[p, i]
            pivot[k, i] = 1.0 / whole
        for p in range(starts[k], starts[k + 1]):
            j = self._later[p]
            for i in classes(low, high):
                amounts[j, i] += amounts[k, i] * (onward[p, i] * pivot[k, i])
                pivot[j, i] += returning[p, i] * (staying[i] * pivot[k, i])
            r = starts[j]
            for q in range(p + 1, starts[k + 1]):
                while self._later[r] != self._later[q]:
                    r += 1
                for i in classes(low, high):
                    onward[r, i] += returning[p, i] * (onward[q, i] * pivot[k, i])
                    returning[r, i] += returning[q, i] * (onward[p, i] * pivot[k, i])
    for k in range(len(self.area) - 1, -1, -1):
        for i in classes(low, high):
            own = amounts[k, i] * pivot[k, i]
            for p in range(starts[k], starts[k + 1]):
                own += amounts[self._later[p], i] * (returning[p, i] * pivot[k, i])
            amounts[k, i] = own
