"""A member seen as an equation dx/dt = f(x), over one flat vector of cells.

Cells that add up to a biomass make a row: each species, the plankton, and each spectrum of a state
that holds mass. Any other cell of a process's own state is a row by itself, as nothing says how it
compares with its neighbours.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from process_library._numerics.own_states import OwnState
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.model.catalogue import declared_class
from xsizespec.engine.model.code import reach_in_steps

Array = NDArray[Any]

NEGLIGIBLE = 1e-12  # of a row's biomass, or of the most that it has held
_RARE = 1000 * NEGLIGIBLE
_NEAR_ZERO = 1e-3  # of what a row has held or what drives it: its unit, where it has no other
_NUDGE = 1e-6


@dataclass(frozen=True)
class _Part:
    """Live memory, flat, and which of its cells count. Rows are numbered from 0."""

    name: str
    values: Array
    cells: Array
    rows: Array
    grams: Array
    inside: Array
    signed: bool = False


def _spectra(name: str, values: Array, mass: Array, inside: Array, whole: bool) -> _Part:
    """Most classes lie outside a species' sizes. Unless `whole`, those that are empty stay out."""
    counted = inside | (values != 0) | whole
    counted[..., 0] |= ~counted.any(axis=-1)  # no row may be without a cell
    cells = np.flatnonzero(counted)
    rows, classes = np.divmod(cells, len(mass))
    return _Part(name, values.reshape(-1), cells, rows, mass[classes], inside.ravel()[cells])


def _own(state: OwnState, simulation: Simulation) -> _Part:
    variable = simulation.composition.variables[state.name]
    shape = simulation.state.pinned[variable.key].shape
    joined = [
        1 if dim == "size" and state.grams is not None else length
        for dim, length in zip(variable.dims_of(len(shape)), shape, strict=True)
    ]
    rows = np.broadcast_to(np.arange(np.prod(joined, dtype=int)).reshape(joined), shape)
    cells = np.arange(rows.size)
    grams = np.zeros(rows.size) if state.grams is None else state.grams
    return _Part(state.name, state.values, cells, rows.ravel(), grams, cells >= 0, state.signed)


def _set_by_events(simulation: Simulation, advanced: list[OwnState]) -> dict[str, Array]:
    """The states whose rates, if they have any, do not tell all that happens to them."""
    composition, program = simulation.composition, simulation.program
    touched = {
        composition.referred(key, name)
        for key, cls in composition.classes.items()
        if key != composition.solver and hasattr(cls, "finalize_step")
        for name in reach_in_steps(declared_class(cls)).names
    }
    names = {state.name for state in advanced} - {v.name for v in touched if v}
    names |= {composition.shared[name].name for name in ("abundance", "plankton_abundance")}
    buffers = {
        name: program.binder.buffer(v.key)
        for name, v in composition.variables.items()
        if v.is_state and name not in names
    }
    return {name: buffer for name, buffer in buffers.items() if buffer is not None}


class Dynamics:
    """`row`, `weight`, `grams`, `signed` and `inside` have one value for each cell."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, program = simulation, simulation.program
        mass, self.closed = program.value("mass"), bool(program.value("closed_loop"))
        self._advanced = [state for state in program.own_states if not state.is_integral]
        self._rates = [program.value(n) for n in ("change", "plankton_gain", "plankton_loss")]
        classes = np.arange(len(mass))
        first, stop = program.value("first_class")[:, None], program.value("stop_class")[:, None]
        of_species = (classes >= first) & (classes < stop)
        of_plankton = classes < program.value("plankton_classes")
        whole = bool(program.finals or program.interpreted)  # those might fill any class
        parts = self._parts = [
            _spectra("consumers", program.value("abundance"), mass, of_species, whole),
            _spectra("plankton", program.value("plankton_abundance"), mass, of_plankton, whole),
            *(_own(state, simulation) for state in self._advanced),
        ]
        lengths = [len(part.cells) for part in parts]
        self._spans = [slice(*span) for span in pairwise(accumulate(lengths, initial=0))]
        firsts = np.cumsum([0, *(part.rows.max(initial=-1) + 1 for part in parts)])
        self.species, self.own_rows = firsts[1], np.arange(firsts[-1]) >= firsts[2]
        self.row = np.concatenate([p.rows + k for p, k in zip(parts, firsts, strict=False)])
        self.grams = np.concatenate([part.grams for part in parts])
        self.inside = np.concatenate([part.inside for part in parts])
        self.weight = np.where(self.grams > 0, self.grams, 1.0)
        self.signed = np.repeat([part.signed for part in parts], lengths)
        in_order = (self.row[1:] >= self.row[:-1]).all()
        self._by_row = slice(None) if in_order else np.argsort(self.row, kind="stable")
        self._row_starts = np.searchsorted(self.row[self._by_row], np.arange(firsts[-1]))
        self._signed_rows = self.totals(self.signed) > 0
        self.highest = self.totals(np.abs(self.state()))  # the most that each row has held
        self._classes = len(mass)

        self._events = _set_by_events(simulation, self._advanced)
        self.live = {**self._events, **{part.name: part.values for part in parts}}

    @property
    def has_equations(self) -> bool:
        return not self._events

    def require_equations(self) -> None:
        if self._events:
            raise ValueError(
                f"newton and stability cover states that only the solver changes, not "
                f"{min(self._events)}, which a finalize_step may set. Give it a kit.change_of "
                "instead."
            )

    def _gathered(self, arrays: Iterable[Array]) -> Array:
        """The cells that count, from an array for each part."""
        pairs = zip(arrays, self._parts, strict=True)
        return np.concatenate([values.take(part.cells, -1) for values, part in pairs], axis=-1)

    def state(self) -> Array:
        return self._gathered(part.values for part in self._parts)

    def states(self, records: dict[str, Array]) -> Array:
        return self._gathered(records[part.name] for part in self._parts)

    def put(self, state: Array) -> None:
        for part, span in zip(self._parts, self._spans, strict=True):
            part.values[part.cells] = state[span]

    def change(self) -> Array:
        self._simulation.program.evaluate()
        consumers, gain, loss = self._rates
        plankton = gain - loss * self._parts[1].values
        return self._gathered([consumers.ravel(), plankton, *(s.change for s in self._advanced)])

    def totals(self, states: Array) -> Array:
        """The biomass or value of each row, for one state or a series of them."""
        return np.add.reduceat((states * self.weight)[..., self._by_row], self._row_starts, -1)

    def occupied(self) -> Array:
        """Whether each row holds anything."""
        return np.bincount(self.row, self.state() != 0) > 0

    def remember(self, states: Array) -> Array:
        """Take note of the highest totals in a series of states, and return all its totals."""
        totals = self.totals(states)
        sizes = self.totals(np.abs(states)) if self.signed.any() else totals
        self.highest = np.maximum(self.highest, sizes.max(axis=0))
        return totals

    def has_rare_species(self) -> bool:
        """Whether any is near the level at which it would count as extinct."""
        totals = self.totals(self.state())
        return bool(((totals > 0) & (totals < _RARE * self.highest) & ~self.own_rows).any())

    def signals(self, totals: Array) -> Array:
        """A series of totals in which rows swing comparably: logarithms, where they can be."""
        faded = self._has_faded(np.abs(totals[-len(totals) // 3 :]).max(axis=0))
        positive = (totals > 0).all(axis=0)
        logs = np.log(np.abs(totals) + 1e-300) * positive
        linear = self._signed_rows | (self.own_rows & ~positive)
        return np.where(linear, totals / (self.highest + 1e-250), logs) * ~faded

    def _drive(self) -> Array:
        """About the size of the terms that cancel in each signed row's change.

        Such a row may rest at zero, where its own value is no measure of anything.
        """
        if not self.signed.any():
            return np.zeros(len(self.highest))
        state = self.state()
        # Uneven nudges, so that opposing terms do not cancel again.
        self.put(state * (1 + _NUDGE * np.random.default_rng(0).random(len(state))))
        nudged = self.change()
        self.put(state)
        return self.totals(np.abs(nudged - self.change()) * self.signed) / _NUDGE

    def _has_faded(self, sizes: Array) -> Array:
        return self.own_rows & (sizes <= NEGLIGIBLE * self.highest)

    def scale(self) -> Array:
        """A unit for each cell: its value, unless that is negligible or may pass through zero."""
        state = np.abs(self.state())
        sizes = self.totals(state)
        near_zero = self.highest + self._drive()
        near_zero = _NEAR_ZERO * np.where(near_zero > 0, near_zero, 1.0)
        least = np.where(self._signed_rows | self._has_faded(sizes), near_zero, NEGLIGIBLE * sizes)
        return state + (least[self.row] + 1e-250) / self.weight

    def invading_scale(self) -> Array:
        """As `scale`, with a few individuals as the unit of a species that is absent."""
        absent = ~self.occupied() & ~self.own_rows
        defaults = map(self._simulation.program.value, ("default_abundance", "default_plankton"))
        own = (np.zeros_like(state.values) for state in self._advanced)
        start = self.totals(self._gathered(map(np.ravel, [*defaults, *own])))
        rare = 1e-6 * np.maximum(start, 1e-6)[self.row] / (self.weight * self._classes)
        return np.where(absent[self.row], rare, self.scale())

    def sizes(self, change: Array) -> Array:
        """What a change in each row is measured against."""
        sizes = self.totals(np.abs(self.state()))
        if self.own_rows.any():
            # A state that fades for ever does so at the same share a year, however little is left.
            gone = self._has_faded(sizes) & (self._signed_rows | (self.totals(change) <= 0))
            sizes = np.where(gone, self.highest, sizes) + _NEAR_ZERO * self._drive()
        return sizes + 1e-250

    def relative(self, change: Array) -> float:
        """The largest change in a cell, over the size of its row."""
        with np.errstate(over="ignore"):
            largest = np.abs(change * self.weight / self.sizes(change)[self.row]).max()
        return float(largest) if np.isfinite(largest) else np.inf

    def residual(self) -> float:
        """The fastest change in a cell, over the size of its row. Infinite if not a number."""
        return self.relative(self.change())

    def drift(self, records: dict[str, Array], spacing: float) -> float:
        """The same for the states that events set, from successive records."""
        if not self._events:
            return 0.0
        drifts = [
            np.abs(np.diff(records[n], axis=0)).max() / (np.abs(records[n]).max() + 1e-250)
            for n in self._events
        ]
        largest = np.max(drifts, initial=0.0) / spacing
        return float(largest) if np.isfinite(largest) else np.inf
