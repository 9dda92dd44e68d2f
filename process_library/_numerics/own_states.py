"""The states that processes declare for themselves, as the solvers see them.

Each is cut into rows no longer than the size axis, which are views of its own memory. The
functions for kernels take `rows`, the number of those rows or None if there are none. Numba then
drops their bodies before it compiles them, so a model without such states pays nothing.
"""

from dataclasses import dataclass
from math import exp, expm1, inf, nan
from typing import Any

import numpy as np

from process_library._numerics.control import (
    CLASS,
    EXTINCT,
    NEGATIVE,
    NOT_FINITE,
    OWN_STATE,
    SPECIES,
)
from process_library.kit._loops import Array

# How a semi-implicit step treats a row. `coupled` steps the last kind.
FROZEN_RATES, FORWARD, INTEGRAL, COUPLED = range(4)

_SAME_RESPONSE = 1e-7  # relative


@dataclass(frozen=True)
class Flow:
    """Moves a share a year of some cells into others. Each such pair of cells is a link."""

    name: str
    target: str  # the name of a state
    rates: Array  # flat and live
    # These have a value for each link.
    rate_cells: Array
    source_cells: Array
    target_cells: Array
    conversion: Array  # what one unit of the source is in the target's units


@dataclass(frozen=True)
class Carried:
    """What goes with a state that each fish carries. All arrays are flat and live."""

    in_eggs: Array  # one value, or one for each species
    amounts: Array  # in all the fish of each class
    amount_change: Array
    arriving: Array  # the amount a year that migrants bring, less what they take away
    eaten: tuple[tuple[Array, Array], ...]  # an output, and what a gram of plankton holds


@dataclass(frozen=True)
class OwnState:
    """d values / dt = Σ changes - Σ loss_rates values, and its flows. Arrays are flat and live."""

    name: str
    values: Array
    changes: list[Array]
    loss_rates: list[Array]
    signed: bool
    grams: Array | None = None  # in each unit, if it holds mass
    is_integral: bool = False  # an output alone, on which no rate depends
    deaths: Array | None = None  # the mortality, by species and size, behind an integral
    response: Array | None = None  # by species, as in `Spec.response`
    shape: tuple[int, ...] = ()
    flows: tuple[Flow, ...] = ()  # those out of it
    carried: Carried | None = None
    # Its equations are known to be safe with their rates frozen for a step, as the plankton's are.
    has_frozen_rates: bool = False
    sees: frozenset[str] = frozenset()  # the shared names and groups of those that change it
    is_plankton: bool = False  # which counts as an own state only where a flow reaches it


def linked_names(states: list[OwnState]) -> set[str]:
    """Name the states that flows leave or enter."""
    return {name for state in states for flow in state.flows for name in (state.name, flow.target)}


class Arrays(list[Array]):
    """Arrays of floats with `ndim` dims, which a kernel can index and loop over like a group."""

    def __init__(self, arrays: Any, ndim: int = 1) -> None:
        super().__init__(arrays)
        self.ndim = ndim


def table(rows: Any, columns: int) -> Array:
    """Make a table of whole numbers, which has its columns even if it has no rows."""
    return np.array([*rows], dtype=np.int64).reshape(-1, columns)


class Rows:
    """A base class for processes that `lay_out` sets up, with what they may use of that."""

    _own: Arrays
    _own_rows: Any
    _own_positive: int
    _links: Any
    _cells: Any  # of `coupled.lay_out`


def lay_out(process: Any, states: list[OwnState], width: int) -> None:
    """Set a process up for the functions below. The rows that must stay positive come first."""
    rows = [
        (number, state, slice(start, start + width))
        for number, state in sorted(enumerate(states), key=lambda item: item[1].signed)
        for start in range(0, state.values.size, width)
    ]
    process._own = Arrays(state.values[cut] for _, state, cut in rows)
    process._own_rows = np.int64(len(rows)) if rows else None
    process._own_positive = sum(not state.signed for _, state, _ in rows)
    process._own_gain, process._own_loss = np.zeros((2, len(rows), width))
    process._links = None
    if not rows:
        return
    process._own_next, process._own_grams = np.zeros((2, len(rows), width))
    process._own_origin = table(((number, cut.start) for number, _, cut in rows), 2)
    terms = [
        (term[cut], row, is_loss)
        for row, (_, state, cut) in enumerate(rows)
        for is_loss, listed in enumerate([state.changes, state.loss_rates])
        for term in listed
    ]
    process._own_terms = Arrays(term for term, _, _ in terms)
    process._own_targets = table(((row, is_loss) for _, row, is_loss in terms), 2)
    linked = linked_names(states)
    process._own_kind = np.array([_kind(state, linked) for _, state, _ in rows])
    for row, (_, state, cut) in enumerate(rows):
        if state.grams is not None:
            process._own_grams[row, : len(process._own[row])] = state.grams[cut]
    killing = {row: state for row, (_, state, _) in enumerate(rows) if state.deaths is not None}
    process._own_deaths = Arrays((state.deaths for state in killing.values()), ndim=2)
    process._own_responses = Arrays(
        np.zeros(0) if state.response is None else state.response for state in killing.values()
    )
    process._own_killing = np.array([*killing], dtype=np.int64)
    if linked:
        _lay_out_links(process, states)


def _kind(state: OwnState, linked: set[str]) -> int:
    if state.is_integral:
        return INTEGRAL
    return FROZEN_RATES if state.has_frozen_rates and state.name not in linked else COUPLED


def places(process: Any, number: int, cells: Array) -> Array:
    """Find the row and the column of some cells of the state with this number."""
    rows, columns = np.divmod(cells, process._own_gain.shape[1])
    return np.column_stack([rows + (process._own_origin[:, 0] == number).argmax(), columns])


def _lay_out_links(process: Any, states: list[OwnState]) -> None:
    numbers = {state.name: number for number, state in enumerate(states)}
    flows = [(numbers[state.name], flow) for state in states for flow in state.flows]
    process._flow_rates = Arrays(flow.rates for _, flow in flows)
    process._flow_stops = np.cumsum([0, *(len(flow.rate_cells) for _, flow in flows)])
    process._link_rate_cell = np.concatenate([flow.rate_cells for _, flow in flows])
    process._link_conversion = np.concatenate([flow.conversion for _, flow in flows])
    process._link_source = np.vstack([places(process, n, f.source_cells) for n, f in flows])
    process._link_target = np.vstack(
        [places(process, numbers[f.target], f.target_cells) for _, f in flows]
    )
    process._link_rate = np.zeros(len(process._link_rate_cell))
    process._links = np.int64(len(process._link_rate))


def step_forward(process: Any) -> None:
    """After `lay_out`, have the states with frozen rates take a plain forward step."""
    if process._own_rows is not None:
        process._own_kind[process._own_kind == FROZEN_RATES] = FORWARD


def add_up(self: Any, rows: Any) -> None:
    """Sum each row's changes and loss rates."""
    if rows is None:
        return
    for row in range(rows):
        for i in range(len(self._own[row])):
            self._own_gain[row, i] = self._own_loss[row, i] = 0.0
    for number in range(len(self._own_targets)):
        term, row = self._own_terms[number], self._own_targets[number, 0]
        sums = self._own_loss if self._own_targets[number, 1] else self._own_gain
        for i in range(len(term)):
            sums[row, i] += term[i]


def read_flows(self: Any, links: Any) -> None:
    """Copy the rate of each link. A negative one becomes NaN, which stops the run."""
    if links is None:
        return
    for number in range(len(self._flow_stops) - 1):
        rates = self._flow_rates[number]
        for link in range(self._flow_stops[number], self._flow_stops[number + 1]):
            rate = rates[self._link_rate_cell[link]]
            self._link_rate[link] = rate if rate >= 0.0 else nan


def add_flows(self: Any, links: Any) -> None:
    """After `add_up`, count the flows among the changes and the loss rates."""
    if links is None:
        return
    read_flows(self, links)
    for link in range(links):
        row, i = self._link_source[link, 0], self._link_source[link, 1]
        self._own_loss[row, i] += self._link_rate[link]
        moved = self._link_rate[link] * self._own[row][i] * self._link_conversion[link]
        self._own_gain[self._link_target[link, 0], self._link_target[link, 1]] += moved


def mass_gained(self: Any, rows: Any) -> float:
    """The grams a year that the states gain."""
    if rows is None:
        return 0.0
    add_up(self, rows)
    add_flows(self, self._links)
    gained = 0.0
    for row in range(rows):
        values = self._own[row]
        for i in range(len(values)):
            change = self._own_gain[row, i] - self._own_loss[row, i] * values[i]
            gained += self._own_grams[row, i] * change
    return gained


def masses(self: Any, rows: Any) -> tuple[float, float]:
    """The grams in the states, now and as proposed."""
    if rows is None:
        return 0.0, 0.0
    now, proposed = 0.0, 0.0
    for row in range(rows):
        values = self._own[row]
        for i in range(len(values)):
            now += self._own_grams[row, i] * values[i]
            proposed += self._own_grams[row, i] * self._own_next[row, i]
    return now, proposed


def fault(self: Any, rows: Any) -> float:
    """What is wrong with the proposed states, noting where."""
    if rows is None:
        return 0.0
    for row in range(rows):
        for i in range(len(self._own[row])):
            value = self._own_next[row, i]
            finite = -inf < value < inf
            if not finite or (value < 0.0 and row < self._own_positive):
                self.step_control[SPECIES] = OWN_STATE - self._own_origin[row, 0]
                self.step_control[CLASS] = self._own_origin[row, 1] + i
                return NEGATIVE if finite else NOT_FINITE
    return 0.0


def accept(self: Any, rows: Any, scale: float) -> None:
    """Make the proposed states the states. Those that hold mass are multiplied by `scale`."""
    if rows is None:
        return
    for row in range(rows):
        values = self._own[row]
        for i in range(len(values)):
            value = self._own_next[row, i] * (scale if self._own_grams[row, i] else 1.0)
            values[i] = 0.0 if -EXTINCT < value < EXTINCT else value


def relaxed(start: float, gain: float, loss: float, step: float) -> float:
    """The exact solution of dx/dt = gain - loss x."""
    decay = loss * step
    # What is left of the start is then below rounding.
    if decay > 50.0 and 0.0 <= start * loss < 1e5 * gain:
        return gain / loss
    if decay > 0.5:
        left = exp(-decay)
        return start * left + gain / loss * (1.0 - left)
    gone = -expm1(-decay)
    return start * (1.0 - gone) + gain * (gone / loss if loss else step)


def propose(self: Any, rows: Any, step: float) -> None:
    """Propose a step for the rows that are not coupled, with their rates as they are now."""
    if rows is None:
        return
    add_up(self, rows)
    for row in range(rows):
        values, kind = self._own[row], self._own_kind[row]
        for i in range(len(values) if kind != COUPLED else 0):
            now, gain, loss = values[i], self._own_gain[row, i], self._own_loss[row, i]
            if kind == FORWARD:
                # A longer step would overshoot the balance of gain and loss.
                span = step if loss * step < 1.0 else 1.0 / loss
                self._own_next[row, i] = now * max(1.0 - step * loss, 0.0) + span * gain
            else:
                self._own_next[row, i] = relaxed(now, gain, loss, step)


def count_implicit_deaths(self: Any, rows: Any) -> bool:
    """Correct the proposed integrals of deaths, which a semi-implicit step takes from its end.

    False if the rates assumed another response, and so must be found again.
    """
    if rows is None:
        return True
    count, holds = len(self.first), True
    for number in range(len(self._own_killing)):
        deaths, row = self._own_deaths[number], self._own_killing[number]
        values, response = self._own[row], self._own_responses[number]
        for i in range(len(values)):
            s, at_start, at_end = (self._own_origin[row, 1] + i) % count, 0.0, 0.0
            if self._own_next[row, i] != values[i]:
                for j in range(self.first[s], self.stop[s]):
                    at_start += deaths[s, j] * self.mass[j] * self.abundance[s, j]
                    at_end += deaths[s, j] * self.mass[j] * self._next[s, j]
            if at_start > 0.0:
                added = self._own_next[row, i] - values[i]
                self._own_next[row, i] = values[i] + added * at_end / at_start
                if len(response) and at_end > 0.0:
                    holds &= abs(response[s] * at_start - at_end) <= _SAME_RESPONSE * at_end
                    response[s] = at_end / at_start
    return holds
