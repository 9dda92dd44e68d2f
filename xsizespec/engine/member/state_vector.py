"""Reads and writes the states that a solver advances as one flat vector."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from operator import is_

import numpy as np

from process_library._numerics.own_states import OwnState
from process_library._shared import CLASS_MASS, CLOSED_LOOP, CONSUMERS, SPECTRUM_STATES, Spectrum
from xsizespec.engine.member.interface import Array, StateLayout
from xsizespec.engine.member.program import Program
from xsizespec.engine.member.reader import Cells, Product, Reader
from xsizespec.engine.model.catalogue import declared_class
from xsizespec.engine.model.code import reach_in_steps


@dataclass(frozen=True)
class _Part:
    """One state's live memory, flat, and which of its cells are in the vector."""

    name: str
    values: Array
    gains: list[Array]
    loss_rates: list[Array]
    cells: Array
    # These have a value for each of those cells. Rows are numbered from 0.
    rows: Array
    grams: Array
    inside: Array
    default: Array
    signed: bool = False
    is_own: bool = False
    carriers: str = ""  # if `values` is for one individual, the state that counts those
    weight: Array | None = None  # if that is not `grams`, or else 1

    def weights(self) -> Array:
        return np.where(self.grams > 0, self.grams, 1.0) if self.weight is None else self.weight


def _spectrum_part(spectrum: Spectrum, program: Program) -> _Part:
    """Leave out the empty classes outside a species' sizes, unless a process might fill them."""
    values, mass = program.value(spectrum.state), program.value(CLASS_MASS)
    first, stop = (
        np.asarray(program.value(name) if name else 0)[..., None]
        for name in (spectrum.first, spectrum.stop)
    )
    classes = np.arange(len(mass))
    inside = (classes >= first) & (classes < stop)
    counted = inside | (values != 0) | bool(program.finals or program.interpreted)
    counted[..., 0] |= ~counted.any(axis=-1)  # no row may be without a cell
    cells = np.flatnonzero(counted)
    rows, classes = np.divmod(cells, len(mass))
    return _Part(
        program.instance.composition.shared[spectrum.state].name,
        values.reshape(-1),
        [program.value(spectrum.gain).reshape(-1)],
        [program.value(spectrum.loss_rate).reshape(-1)] if spectrum.loss_rate else [],
        cells,
        rows,
        mass[classes],
        inside.ravel()[cells],
        np.ravel(program.value(spectrum.default))[cells],
    )


def _own_part(state: OwnState, program: Program) -> _Part:
    variable = program.instance.composition.variables[state.name]
    shape = program.instance.state.pinned[variable.key].shape
    joined = [
        1 if dim == "size" and state.grams is not None else length
        for dim, length in zip(variable.dims_of(len(shape)), shape, strict=True)
    ]
    rows = np.broadcast_to(np.arange(np.prod(joined, dtype=int)).reshape(joined), shape).ravel()
    cells, zeros = np.arange(rows.size), np.zeros(rows.size)
    grams = zeros if state.grams is None else state.grams
    arrays = state.values, state.changes, state.loss_rates, cells, rows, grams, cells >= 0, zeros
    return _Part(state.name, *arrays, signed=state.signed, is_own=True)


def _carried_part(state: OwnState, change: Array, fish: _Part) -> _Part:
    zeros = np.zeros(len(fish.cells))
    cells = fish.cells, fish.rows, zeros, fish.inside, zeros
    part = _Part(state.name, state.values, [change], [], *cells, state.signed, is_own=True)
    return replace(part, carriers=fish.name, weight=fish.grams)


def _set_by_events(program: Program, parts: list[_Part]) -> tuple[str, ...]:
    """Name the states whose rates, if they have any, do not tell all that happens to them."""
    composition = program.instance.composition
    touched = {
        variable.name
        for key, cls in composition.classes.items()
        if key != composition.solver and hasattr(cls, "finalize_step")
        for name in reach_in_steps(declared_class(cls)).names
        if (variable := composition.referred(key, name))
    }
    by_rates = {part.name for part in parts if not (part.is_own and part.name in touched)}
    others = (state for state in composition.states if state.name not in by_rates)
    return tuple(state.name for state in others if program.binder.buffer(state.key) is not None)


def _slices(names: Iterable[str], lengths: Iterable[int]) -> dict[str, slice]:
    spans = pairwise(accumulate(lengths, initial=0))
    return {name: slice(*span) for name, span in zip(names, spans, strict=True)}


def _sources(program: Program) -> tuple[list[Array], list[bytes]]:
    """The memory that a vector of the two spectra points to, and the values that shape it."""
    memory, shaping = list(CONSUMERS.moves), [CLASS_MASS, CLOSED_LOOP]
    for spectrum in SPECTRUM_STATES:
        memory += spectrum.state, spectrum.gain, spectrum.loss_rate
        shaping += spectrum.first, spectrum.stop, spectrum.default
    values = [np.asarray(program.value(name)) for name in shaping if name]
    values += [program.value(spectrum.state) != 0 for spectrum in SPECTRUM_STATES]
    return [program.value(name) for name in memory if name], [x.tobytes() for x in values]


class StateVector:
    def __init__(self, program: Program) -> None:
        self._made_from = _sources(program)
        parts = self._parts = [_spectrum_part(spectrum, program) for spectrum in SPECTRUM_STATES]
        for state in program.own_states:
            if state.carried:
                parts.append(_carried_part(state, state.carried.amount_change, parts[0]))
            elif not (state.is_integral or state.is_plankton):
                parts.append(_own_part(state, program))
        self._flows = [(state.name, flow) for state in program.own_states for flow in state.flows]
        self._moves = [program.value(name).reshape(-1) for name in CONSUMERS.moves]
        self.memory = {part.name: part.values for part in parts}
        lengths = [len(part.cells) for part in parts]
        rows = _slices(self.memory, (int(part.rows.max(initial=-1)) + 1 for part in parts))
        self.layout = StateLayout(
            cells=_slices(self.memory, lengths),
            rows=rows,
            row=np.concatenate([part.rows + rows[part.name].start for part in parts]),
            grams=np.concatenate([part.grams for part in parts]),
            weight=np.concatenate([part.weights() for part in parts]),
            inside=np.concatenate([part.inside for part in parts]),
            signed=np.repeat([part.signed for part in parts], lengths),
            is_own=np.repeat([part.is_own for part in parts], lengths),
            has_loss_rate=np.repeat([bool(part.loss_rates) for part in parts], lengths),
            carrier=np.concatenate(
                [
                    np.arange(n) if p.carriers else np.full(n, -1)
                    for p, n in zip(parts, lengths, strict=True)
                ]
            ),
            default=np.concatenate([part.default for part in parts]),
            conserves_mass=bool(program.value(CLOSED_LOOP)),
            set_by_events=_set_by_events(program, parts),
        )

    def still_fits(self, program: Program) -> bool:
        """Whether it surely serves the same program after some inputs have changed."""
        (memory, shaping), (now, shaping_now) = self._made_from, _sources(program)
        is_plain = len(self._parts) == len(SPECTRUM_STATES) and not self._flows
        return is_plain and shaping == shaping_now and all(map(is_, memory, now))

    def gathered(self, arrays: Mapping[str, Array]) -> Array:
        """Make vectors out of arrays that are like `memory` along their last axis."""
        amounts = {p.name: arrays[p.name] * arrays[p.carriers] for p in self._parts if p.carriers}
        arrays = {**arrays, **amounts}
        return np.concatenate([arrays[p.name].take(p.cells, -1) for p in self._parts], -1)

    def put(self, state: Array) -> None:
        for part in self._parts:
            cells, values = part.cells, state[self.layout.cells[part.name]]
            if part.carriers:
                numbers = self.memory[part.carriers][cells]
                cells, values = cells[numbers != 0], values[numbers != 0] / numbers[numbers != 0]
            part.values[cells] = values

    def _places(self, name: str, cells: Array) -> Array:
        """Where these cells of a state's memory lie in the vector, or else -1."""
        part, span = next(p for p in self._parts if p.name == name), self.layout.cells[name]
        places = np.full(part.values.size, -1)
        places[part.cells] = np.arange(span.start, span.stop)
        return places[cells]

    def _losses(self) -> Iterator[tuple[Array, Cells, Cells]]:
        """Each rate of loss, with the places that it acts on, and their values."""
        for part in self._parts:
            for rate in part.loss_rates:
                places = self._places(part.name, part.cells)
                yield places, Cells(rate, part.cells), Cells(part.values, part.cells)
        for source, flow in self._flows:
            values = Cells(self.memory[source], flow.source_cells)
            yield (
                self._places(source, flow.source_cells),
                Cells(flow.rates, flow.rate_cells),
                values,
            )

    @cached_property
    def change(self) -> Reader:
        products = [
            Product(self._places(part.name, part.cells), 1.0, Cells(gain, part.cells))
            for part in self._parts
            for gain in part.gains
        ]
        products += [Product(places, -1.0, *factors) for places, *factors in self._losses()]
        for source, flow in self._flows:
            moved = (
                Cells(flow.rates, flow.rate_cells),
                Cells(self.memory[source], flow.source_cells),
            )
            places = self._places(flow.target, flow.target_cells)
            products.append(Product(places, flow.conversion, *moved))
        return Reader(len(self.layout.row), products)

    @cached_property
    def loss_rates(self) -> Reader:
        products = (Product(places, 1.0, rates) for places, rates, _ in self._losses())
        return Reader(len(self.layout.row), products)

    @cached_property
    def transport(self) -> Reader:
        """The three rows of `Member.transport`, end to end."""
        row, inside, fish = self.layout.row, self.layout.inside, self._parts[0].cells
        joined = (row[1:] == row[:-1]) & inside[1:] & inside[:-1]
        links, count = (np.append(joined, 0), inside, np.append(0, joined)), len(row)
        products = [
            Product(k * count + np.arange(len(fish)), links[k][: len(fish)], Cells(rates, fish))
            for k, rates in enumerate(self._moves)
        ]
        products += [Product(count + at, inside[at] & (at >= 0), x) for at, x, _ in self._losses()]
        return Reader(3 * count, products)
