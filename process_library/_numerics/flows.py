"""A step of dx/dt = supply - leak x + the flows between cells, with all rates frozen.

Each cell follows the exact solution for a steady inflow, and that inflow is what its sources pass
on from their means over the step. As in the modified Patankar scheme (Burchard et al. 2003), the
means solve a linear system whose inverse is positive, so the step keeps totals, signs and steady
states however long it is. The system is solved without a subtraction (Grassmann et al. 1985),
which holds the totals to rounding even where flows run in very fast circles.
"""

import heapq
from math import exp, expm1
from typing import Any

import numpy as np

from process_library._numerics.own_states import table
from process_library.kit._loops import Array

_PARTS = 8  # of a step, which keep a pulse sharp as it passes through a chain of cells


def lay_out(process: Any, units: Array, sources: Array, targets: Array, conversion: Array) -> None:
    """Prepare for links between cells. `units` has the weight of each cell in its total."""
    process._unit, process._link_cells = units, table(zip(sources, targets, strict=True), 2)
    arriving = conversion * units[targets] / units[sources]
    process._link_arriving = np.where(np.isclose(arriving, 1, 1e-12, 0), 1.0, arriving)
    entries: dict[tuple[int, int], int] = {}
    pairs = map(tuple, process._link_cells.tolist())
    process._link_entry = np.array([entries.setdefault(p, len(entries)) for p in pairs], np.int64)
    _plan_elimination(process, len(units), entries)
    process._entry = np.zeros(len(entries))
    process._outflow, process._inertia, process._pivot = np.zeros((3, len(units)))
    process._left, process._kept, process._inflow, process._held = np.zeros((4, len(units)))


def _plan_elimination(process: Any, count: int, entries: dict[tuple[int, int], int]) -> None:
    """Order the cells so that few new entries arise, and list what each step of it touches."""
    feeds: list[set[int]] = [set() for _ in range(count)]
    fed_by: list[set[int]] = [set() for _ in range(count)]
    for source, target in entries:
        feeds[source].add(target)
        fed_by[target].add(source)
    queue = sorted((len(feeds[cell]) * len(fed_by[cell]), cell) for cell in range(count))
    outs: list[tuple[int, ...]] = []
    ins, fills, steps = outs.copy(), outs.copy(), [(0, 0, 0, 0)]
    while queue:
        cost, cell = heapq.heappop(queue)
        if cost < (now := len(feeds[cell]) * len(fed_by[cell])):
            heapq.heappush(queue, (now, cell))
            continue
        outs += [(entries[cell, target], target) for target in sorted(feeds[cell])]
        ins += [(entries[source, cell], source) for source in sorted(fed_by[cell])]
        for source in sorted(fed_by[cell]):
            feeds[source].remove(cell)
            for target in sorted(feeds[cell] - {source}):
                entry = entries.setdefault((source, target), len(entries))
                fills.append((entry, entries[source, cell], entries[cell, target]))
                feeds[source].add(target)
                fed_by[target].add(source)
        for target in feeds[cell]:
            fed_by[target].remove(cell)
        steps.append((cell, len(outs), len(ins), len(fills)))
    process._eliminated, process._fills = table(steps, 4), table(fills, 3)
    process._outs, process._ins = table(outs, 2), table(ins, 2)


def shares(decay: float) -> tuple[float, float]:
    """For dx/dt = g - decay x over a unit of time, the shares of g in the end and in the mean.

    The first is also the share of the start in the mean.
    """
    if abs(decay) > 0.1:
        first = -expm1(-max(decay, -100.0)) / decay
        return first, (1.0 - first) / decay
    series = 1.0
    for term in range(11, 2, -1):
        series = 1.0 - decay / term * series
    return 1.0 - 0.5 * decay * series, 0.5 * series


def advance(self: Any, step: float) -> None:
    """From `_start`, `_supply` and `_leak`, find the `_mean` over a step and its `_end`."""
    count, parts = len(self._unit), _PARTS if len(self._link_rate) else 1
    span, held, inflow = step / parts, self._held, self._inflow
    _factorise(self, span)
    for k in range(count):
        self._mean[k], self._end[k] = 0.0, self._start[k]
    for _ in range(parts):
        for k in range(count):
            inflow[k] = self._unit[k] * self._supply[k]
            held[k] = self._unit[k] * self._inertia[k] * self._end[k] + inflow[k]
        _substitute(self)
        for link in range(len(self._link_rate)):
            source, target = self._link_cells[link, 0], self._link_cells[link, 1]
            inflow[target] += self._link_rate[link] * self._link_arriving[link] * held[source]
        for k in range(count):
            loss, unit = self._leak[k] + self._outflow[k], self._unit[k]
            self._mean[k] += held[k] / unit / parts
            if loss * span < 0.5:  # a small change is added with less rounding
                self._end[k] += span * (inflow[k] - loss * held[k]) / unit
            else:
                self._end[k] = self._left[k] * self._end[k] + self._kept[k] * inflow[k] / unit


def _factorise(self: Any, span: float) -> None:
    pivot, entry, steps = self._pivot, self._entry, self._eliminated
    for k in range(len(entry)):
        entry[k] = 0.0
    for k in range(len(pivot)):
        self._outflow[k] = pivot[k] = 0.0
    for link in range(len(self._link_rate)):
        source, rate = self._link_cells[link, 0], self._link_rate[link]
        self._outflow[source] += rate
        entry[self._link_entry[link]] += rate * self._link_arriving[link]
        pivot[source] += rate * (1.0 - self._link_arriving[link])
    for k in range(len(pivot)):
        decay = (self._leak[k] + self._outflow[k]) * span
        in_end, in_mean = shares(decay)
        self._left[k], self._kept[k] = exp(-min(max(decay, 0.0), 600.0)), span * in_end
        self._inertia[k] = in_end / (span * in_mean)
        pivot[k] += self._inertia[k] + self._leak[k]
    # Until its turn, a cell's pivot has only what does not pass to the cells that remain.
    for turn in range(1, len(steps)):
        cell = steps[turn, 0]
        stays = pivot[cell]
        for n in range(steps[turn - 1, 1], steps[turn, 1]):
            pivot[cell] += entry[self._outs[n, 0]]
        for n in range(steps[turn - 1, 2], steps[turn, 2]):
            pivot[self._ins[n, 1]] += entry[self._ins[n, 0]] * stays / pivot[cell]
        for n in range(steps[turn - 1, 3], steps[turn, 3]):
            through = entry[self._fills[n, 1]] * entry[self._fills[n, 2]] / pivot[cell]
            entry[self._fills[n, 0]] += through


def _substitute(self: Any) -> None:
    held, entry, steps = self._held, self._entry, self._eliminated
    for turn in range(1, len(steps)):
        cell = steps[turn, 0]
        for n in range(steps[turn - 1, 1], steps[turn, 1]):
            held[self._outs[n, 1]] += entry[self._outs[n, 0]] * held[cell] / self._pivot[cell]
    for turn in range(len(steps) - 1, 0, -1):
        cell = steps[turn, 0]
        for n in range(steps[turn - 1, 2], steps[turn, 2]):
            held[cell] += entry[self._ins[n, 0]] * held[self._ins[n, 1]]
        held[cell] /= self._pivot[cell]
