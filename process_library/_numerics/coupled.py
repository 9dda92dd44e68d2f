"""A semi-implicit solver's step for the states whose equations it does not know.

Each cell moves by the step times its change at the *mean* of all states over the step. So what one
state loses another gains, and steady states are true ones. A cell's mean is that of an exponential
approach, which makes the step exact for one linear equation. The means are found by trials, each
with the rates computed anew. Cells of what fish carry come last, and `carried` solves for them.

`gather` and `try_again` are kernels of their own, so that other models need not compile them.
"""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

from process_library._numerics import carried, flows, mixing, own_states
from process_library._numerics.control import EXTINCT, IS_NEW, SHORTEST
from process_library._numerics.own_states import COUPLED, OwnState
from process_library.kit._loops import Array

# What the present rates are for: a step's first trial, a later one, the spectra as they will be
# (which gives the states' changes), or the trial that has held. A verdict on a trial is AGAIN,
# SETTLED or TOO_LONG.
FIRST, AGAIN, AHEAD, SETTLED, TOO_LONG = range(5)

FINEST = 1 / 256  # of dt: accuracy alone shortens a step no further
_GROSS = 0.1  # of a state: the most by which its coupling may change a step's result
# Where a change jumps, no step may be short enough. After so many of this length, any must do.
_CRAWL, _MOST_CRAWLS = 1e-5, 100
_TOLERANCE, _ROUNDING = 1e-5, 1e-12  # of a cell's change, and of its value
_PATIENCE, _MOST_TRIALS = 12, 100
_FEW = 8  # cells of a state, which are then probed and judged one by one
_NUDGE = 1e-3


def lay_out(
    process: Any, states: list[OwnState], inside: Any = None, more: Sequence[Array] = ()
) -> bool:
    """After `own_states.lay_out`, prepare the search, and tell whether there is any to do.

    `inside` has the classes, as flat indices, that fish live in. `more` has the masses of further
    rows of cells, which are searched for too, but are no states.
    """
    linked, process._phase = own_states.linked_names(states), np.int64(FIRST)
    chosen = [
        (number, state, inside if state.carried else np.arange(state.values.size))
        for number, state in sorted(enumerate(states), key=lambda x: x[1].carried is not None)
        if not state.is_integral and (state.name in linked or not state.has_frozen_rates)
    ]
    process._cells = process._carried_cells = None
    process._rough_steps, process._most_rough_steps, process._is_rough = 0.0, 0.0, False
    if not chosen:
        return False
    lengths = [len(cells) for _, _, cells in chosen]
    parts = [part for length in lengths for part in ([length] if length > _FEW else [1] * length)]
    process._cells = np.int64(sum(lengths))
    process._state_stops = np.cumsum([0, *parts, *map(len, more)])
    count = int(process._state_stops[-1])
    process._place = np.vstack([own_states.places(process, n, cells) for n, _, cells in chosen])
    process._is_frozen = np.repeat([s.has_frozen_rates for _, s, _ in chosen], lengths)
    process._is_signed = np.repeat([s.signed for _, s, _ in chosen], lengths)
    grams = process._own_grams[tuple(process._place.T)]
    process._size = np.concatenate([np.where(grams > 0, grams, 1.0), *more])
    colours = _colours([(state, cells) for _, state, cells in chosen], linked)
    process._colours = np.pad(colours, [(0, 0), (0, count - process._cells)])
    process._may_probe_more = bool((process._colours[0] != process._colours[1]).any())
    for name in ("start", "trial", "mean", "end", "first_end", "gain", "loss", "unstated"):
        setattr(process, f"_{name}", np.zeros(count))
    process._supply, process._leak = np.zeros((2, count))
    for name in ("round", "colour", "probes", "idle", "verdict", "crawls"):
        setattr(process, f"_{name}", np.int64(0))
    process._least_error = process._last_error = inf
    plain = sum(len(cells) for _, state, cells in chosen if not state.carried)
    _lay_out_flows(process, plain)
    carried.lay_out(process, [state for _, state, _ in chosen if state.carried], plain)
    mixing.lay_out(process, count)
    return True


def _lay_out_flows(process: Any, count: int) -> None:
    if process._links is None:
        process._link_rate, none = np.zeros(0), np.zeros(0, np.int64)
        return flows.lay_out(process, np.ones(count), none, none, np.zeros(0))
    numbers = np.zeros(process._own_gain.shape, np.int64)
    numbers[tuple(process._place.T)] = np.arange(process._cells)
    sources, targets = (numbers[tuple(x.T)] for x in (process._link_source, process._link_target))
    # Individuals count by their mass where a flow turns them into grams, or grams into them.
    units, conversion = np.ones(count), process._link_conversion
    units[sources[conversion != 1]] = process._size[sources[conversion != 1]]
    units[targets[conversion != 1]] = process._size[targets[conversion != 1]]
    flows.lay_out(process, units, sources, targets, conversion)


def _colours(chosen: list[tuple[OwnState, Array]], linked: set[str]) -> Array:
    """Number the probes that find each cell's loss rate. Neighbours are never in the same one.

    Row 0 is for the states that declare no loss, and row 1 for when the others need it too.
    """
    found: list[list[Array]] = [[], []]
    for probes_all, colours in enumerate(found):
        taken = 0
        for state, cells in chosen:
            declares = state.loss_rates or state.carried or state.name in linked
            has_terms = (state.changes or state.loss_rates) and not state.has_frozen_rates
            own = np.arange(len(cells))
            if len(cells) > _FEW:
                own = np.sum(np.unravel_index(cells, state.shape), axis=0) % 2
            is_probed = has_terms and (probes_all or not declares)
            colours.append(taken + 1 + own if is_probed else 0 * own)
            taken = max(taken, colours[-1].max())
    return np.array([np.concatenate(colours) for colours in found], dtype=np.int64)


def begin(self: Any) -> None:
    """Start the trials of a step from the present state."""
    for row in range(self._own_rows):
        values = self._own[row]
        for i in range(len(values) if self._own_kind[row] == COUPLED else 0):
            self._own_next[row, i] = values[i]
    for k in range(self._cells):
        self._start[k] = self._trial[k] = self._own_next[self._place[k, 0], self._place[k, 1]]
        self._unstated[k] = 0.0
    self._round = self._colour = self._probes = 0


def take_rates(self: Any, cells: Any, frozen: bool) -> None:
    """After `add_up`, keep the rates of the cells whose rates are frozen, or of the others."""
    if cells is None:
        return
    for k in range(cells if self._colour == 0 else 0):
        if self._is_frozen[k] == frozen:
            row, i = self._place[k, 0], self._place[k, 1]
            self._gain[k], self._loss[k] = self._own_gain[row, i], self._own_loss[row, i]


def show(self: Any, cells: Any, trial: bool, frozen_too: bool) -> None:
    """Set the states to the trial, or else to the start."""
    if cells is None:
        return
    for k in range(cells):
        is_tried = trial and (frozen_too or not self._is_frozen[k])
        values = self._own[self._place[k, 0]]
        values[self._place[k, 1]] = self._trial[k] if is_tried else self._start[k]


def verdict(self: Any, cells: Any) -> int:
    """Return what came of the last trial. If it has held, propose its end."""
    if cells is None:
        return SETTLED
    for k in range(cells if self._verdict == SETTLED else 0):
        self._own_next[self._place[k, 0], self._place[k, 1]] = self._end[k]
    return self._verdict


def move_to_end(self: Any) -> None:
    for k in range(self._cells):
        values = self._own[self._place[k, 0]]
        values[self._place[k, 1]] = self._end[k]


def allowance(most: float, dt: float) -> float:
    """Scale a limit on the error with solver__dt, so that a test of convergence sees that error."""
    return most * min(max(10.0 * dt, 0.1), 1.0)


def count_rough_step(self: Any, is_rough: bool) -> None:
    self._rough_steps = self._rough_steps + 1 if is_rough else 0.0
    self._most_rough_steps = max(self._most_rough_steps, self._rough_steps)


def doubts(self: Any) -> list[str]:
    """Say if a whole step was too long, even when cut as finely as accuracy allows."""
    if self._most_rough_steps * FINEST < 1:
        return []
    return [
        "the solver could not follow the states or arrivals of your processes, even in "
        f"{1 / FINEST:.0f} parts of a step. Lower solver__dt, give a fast transfer as a kit.flow, "
        "smooth any rate that jumps with a state, and make random draws in finalize_step"
    ]


def _is_finest(self: Any) -> bool:
    return self._step <= FINEST * self.dt


def gather(self: Any) -> None:
    """Take in the rates at a trial. If they are the spectra's, put the states back to the start."""
    if self.step_control[IS_NEW]:
        self._phase, self._crawls = FIRST, 0
    if self._phase == FIRST:
        begin(self)
    elif self._phase != AHEAD:
        show(self, self._cells, False, False)
    else:
        own_states.add_up(self, self._own_rows)
        # In the finest steps flows keep their second rates, so that they never hold up the search.
        if self._colour == 0 and (self._round < 2 or not _is_finest(self)):
            own_states.read_flows(self, self._links)


def try_again(self: Any) -> None:
    """Take in the rates at a trial, and give a verdict. For AGAIN, choose the next trial."""
    if self._phase != AHEAD:
        return
    take_rates(self, self._cells, False)
    self._verdict = AGAIN
    if self._round == 0 and _probe(self):
        return
    for k in range(self._cells):
        self._supply[k] = self._gain[k] + self._unstated[k] * self._trial[k]
        self._leak[k] = self._loss[k] + self._unstated[k]
    flows.advance(self, self._step)
    carried.advance(self)
    for k in range(self._cells):
        if self._mean[k] < 0.0 and not self._is_signed[k]:
            self._mean[k] = 0.0
        if self._round == 0:
            self._first_end[k] = self._end[k]
    self._verdict = _judge(self)
    if self._verdict in (SETTLED, TOO_LONG):
        self._verdict = _finish(self, self._verdict == SETTLED)
    elif self._verdict == FIRST:
        for k in range(self._cells):
            self._trial[k] = self._start[k]
        self._verdict, self._probes, self._round = AGAIN, 1, 0
    elif self._verdict == AGAIN:
        mixing.mix(self, max(self._round - (len(self._link_rate) > 0 and _is_finest(self)), 0))
        for k in range(self._cells):
            if self._trial[k] < 0.0 and not self._is_signed[k]:
                self._trial[k] = self._mean[k]
        self._round += 1


def _probe(self: Any) -> bool:
    """Find by nudges how much faster cells relax than they declare. True until that is done."""
    colours, start, trial = self._colours[self._probes], self._start, self._trial
    colour, is_probing = self._colour, False
    for state in range(len(self._state_stops) - 1):
        cells, largest = range(self._state_stops[state], self._state_stops[state + 1]), 0.0
        for k in cells:
            largest = max(largest, abs(start[k]))
        for k in cells:
            change = self._gain[k] - self._loss[k] * start[k]
            if colours[k] == colour > 0 and trial[k] != start[k]:
                row, i = self._place[k, 0], self._place[k, 1]
                nudged = self._own_gain[row, i] - self._own_loss[row, i] * trial[k]
                loss = max((change - nudged) / (trial[k] - start[k]), min(self._loss[k], 0.0))
                self._unstated[k], trial[k] = loss - self._loss[k], start[k]
            elif colours[k] == colour + 1 and (start[k] or change or len(cells) == 1):
                move = abs(change) * self._step
                size = abs(start[k]) + min(move, largest or move) + 1e-5 * move
                trial[k] = start[k] + _NUDGE * (size or _NUDGE)
            is_probing |= colours[k] == colour + 1
    self._colour = colour + 1 if is_probing else 0
    return is_probing


def _error(self: Any, k: int) -> float:
    """By how much a cell's end departs from the change that was declared at the trial."""
    return abs(self._mean[k] - self._trial[k]) * (1.0 + abs(self._leak[k]) * self._step)


def _allowed(self: Any, k: int) -> float:
    return _TOLERANCE * min(abs(self._end[k] - self._start[k]), abs(self._end[k]))


def _noise(self: Any, k: int) -> float:
    turnover = abs(self._mean[k]) * (1.0 + abs(self._leak[k]) * self._step)
    return _ROUNDING * turnover + 1e-3 * _ROUNDING * abs(self._start[k]) + EXTINCT


def _judge(self: Any) -> int:
    """Give a verdict on a trial. FIRST asks to begin again, with all loss rates probed."""
    is_exact, worst, most_coupling, total = True, 0.0, 0.0, 0.0
    for state in range(len(self._state_stops) - 1):
        cells = range(self._state_stops[state], self._state_stops[state + 1])
        size = moved = error = coupling = 0.0
        for k in cells:
            weight, start, end = self._size[k], self._start[k], self._end[k]
            size = max(size, weight * max(abs(start), abs(end)))
            moved = max(moved, weight * abs(end - start))
            coupling = max(coupling, weight * abs(end - self._first_end[k]))
            error, total = max(error, weight * _error(self, k)), total + end
        for k in cells:
            negligible = 1e-20 * size / self._size[k]
            is_exact &= _error(self, k) <= _allowed(self, k) + _noise(self, k) + negligible
        worst = max(worst, error / (0.1 * _TOLERANCE * moved + 10 * _ROUNDING * size + EXTINCT))
        most_coupling = max(most_coupling, coupling / (size + 1e100 * EXTINCT))
    is_gross = most_coupling > allowance(_GROSS, self.dt)
    is_slow = self._round > 0 and not is_exact and worst > max(0.25 * self._last_error, 1.0)
    if (is_slow or is_gross) and self._may_probe_more and not self._probes:
        return FIRST
    may_shorten = not _is_finest(self) and self._crawls < _MOST_CRAWLS
    if not -inf < total < inf or (is_gross and may_shorten):
        return TOO_LONG
    if self._round == 0 or worst < 0.9 * self._least_error:
        self._least_error, self._idle = worst, 0
    else:
        self._idle += 1
    self._last_error, self._is_rough = worst, most_coupling > _GROSS
    most = _MOST_TRIALS if self._step >= _CRAWL * self.dt else _PATIENCE
    is_stuck = self._idle >= _PATIENCE or self._round >= most
    # Rounding in the processes' own sums may keep the error from falling any further.
    if is_exact or (worst <= 1.0 and (self._idle >= 2 or is_stuck)):
        return SETTLED
    return TOO_LONG if is_stuck else AGAIN


def _finish(self: Any, has_held: bool) -> int:
    """Make each cell's step its declared change exactly, so that transfers keep their totals."""
    must_do = self._crawls >= _MOST_CRAWLS or self._step < SHORTEST * self.dt
    if not (has_held or must_do):
        return TOO_LONG
    for k in range(self._cells):
        decay = self._step * self._leak[k]
        rest = decay * (self._mean[k] - self._trial[k])
        if k < len(self._unit) and (decay <= 1.0 or abs(rest) <= _allowed(self, k)):
            self._end[k] += rest
        if not has_held:
            self._end[k] = self._first_end[k]
        if self._end[k] < 0.0 and not self._is_signed[k]:
            # A state may run empty in a finite time. It is at fault only if it then falls further.
            runs_empty = must_do and self._start[k] > 0.0
            if runs_empty or -self._end[k] <= _ROUNDING * self._start[k] + _noise(self, k):
                self._end[k] = 0.0
            elif not must_do:
                return TOO_LONG
    self._crawls += self._step < _CRAWL * self.dt
    if self._crawls >= _MOST_CRAWLS:
        self._most_rough_steps = inf
    return SETTLED
