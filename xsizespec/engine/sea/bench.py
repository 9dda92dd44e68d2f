"""One member's memory, in which some cells of one form take their turns."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, chain
from typing import Any, NamedTuple

import numpy as np

from process_library._numerics.control import FAULT, NEGATIVE
from process_library._shared import CONSUMERS
from process_library.kit import SPECTRA
from xsizespec.engine.errors import SimulationError
from xsizespec.engine.member import loop
from xsizespec.engine.member.diagnosis import diagnosis
from xsizespec.engine.member.frames import address
from xsizespec.engine.member.interface import Array
from xsizespec.engine.member.program import NO_COPIES
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.model.variable import Key
from xsizespec.engine.sea import turns
from xsizespec.engine.sea.exchanges import Gathering
from xsizespec.engine.sea.forms import Form, changing_on_demand, lasting, memory_of
from xsizespec.engine.sea.handover import handover
from xsizespec.engine.sea.store import Store

Copy = tuple[int, ...]
_NOTHING, _STOP = np.zeros((0, 6), np.int64), np.array([(loop.STOP, 0)], np.int64)


class GoesNegative(SimulationError):
    """A cell cannot take its step, and might with fresher exchanges."""


class Moment(NamedTuple):
    """A step of the sea: the `number`th of those that `steps` has from a tick to the next."""

    ticks: Array
    steps: Array
    tick: int
    number: int

    @property
    def length(self) -> float:
        span = min(self.tick, len(self.steps) - 1)  # the last record borrows the step before
        return (self.ticks[span + 1] - self.ticks[span]) / self.steps[span]

    def show(self, context: Any) -> None:
        """Set a clock as the loop would."""
        length = self.length
        start = self.ticks[self.tick] + self.number * length
        context.clock[:] = start, start + length, length, start, length
        context.cursor[loop.TICK] = self.tick


def _table(copies: Iterable[list[Copy]]) -> Array:
    return np.array([*chain(*copies)], np.int64).reshape(-1, 6)


def _by_fish(member: Simulation) -> tuple[set[Key], list[tuple[int, int]]]:
    """The arrays that matter only where a species lives, and the spans of bytes that hold that."""
    composition = member.composition
    first, stop, fish = (
        member.value(x) for x in (CONSUMERS.first, CONSUMERS.stop, CONSUMERS.state)
    )
    starts = 8 * (first + fish.shape[1] * np.arange(len(fish)))
    rates = (v for v in composition.variables.values() if v.dims == (SPECTRA,))
    keys = {v.key for v in rates if not composition.users_processes}
    keys.add(composition.shared[CONSUMERS.state].key)
    return keys, [*zip(starts.tolist(), (8 * (stop - first)).tolist(), strict=True)]


def _outermost(memory: Mapping[Key, Array], keys: Iterable[Key]) -> Iterator[Key]:
    """Leave out what cannot be copied, and views of what is copied anyway."""
    end, usable = 0, (k for k in keys if memory[k].flags.c_contiguous and memory[k].flags.writeable)
    for key in sorted(usable, key=lambda key: (address(memory[key]), -memory[key].nbytes)):
        if address(memory[key]) + memory[key].nbytes > end:
            end = address(memory[key]) + memory[key].nbytes
            yield key


class Bench:
    """`rows` are its cells' places in their form, and `spots` those of all cells on the map."""

    def __init__(
        self,
        member: Simulation,
        form: Form,
        rows: Sequence[int],
        store: Store,
        spots: Array,
        computed: Collection[Key],
        name_of: Callable[[int], str],
    ) -> None:
        self.member, self._store, self._name_of = member, store, name_of
        self._program = program = member.program
        self.cells = [form.cells[row] for row in rows]
        self._cells = np.column_stack([self.cells, rows, spots[self.cells], range(len(rows))])
        given = store.given.keys() & member.composition.by_key.keys()  # kernels may have only views
        self._memory = memory = memory_of(member, [*computed, *given])
        self._by_fish, self._spans = _by_fish(member)
        lasts = lasting(member, memory)
        self._lasting = {key: store.lasting(form, key) for key in _outermost(memory, lasts)}
        others = {*lasts, *store.given, *store.forced}
        own = _outermost(memory, (key for key in form.own if key in memory and key not in others))
        self._own = {key: form.own[key] for key in own}
        swapped = [*self._own, *self._lasting, *store.given, *store.forced]
        self._as_started = [(memory[key], memory[key].copy()) for key in swapped if key in memory]
        self._in = [self._copies_in(side, store.given) for side in (0, 1)]
        self._out = [
            _table(self._copy(key, sides[side]) for key, sides in self._lasting.items())
            for side in (0, 1)
        ]
        at_ticks = program.computing_at_ticks(changing_on_demand(member))
        self._settled = program.settle([*form.own, *others])
        every = map(tuple, program.stepping([], at_ticks, hoists=False).tolist())
        self._stepping = np.array([row for row in every if row not in self._settled], np.int64)
        self._passes: dict[Any, Any] = {}
        self._handovers: dict[Gathering | None, tuple[Array, list[Array], list[list[Copy]]]] = {}
        self._handovers[None], self._handed = (self._stepping, self._in, []), list[Array]()
        self._turn, self._take_turns = np.zeros(6, np.int64), turns.compiled_turns()
        self._zeros = {s.name: np.zeros_like(s.values) for s in program.own_states if s.is_integral}
        self.record_into({}, {}, NO_COPIES)

    def _copy(
        self, key: Key, stored: Array, counted_by: int = turns.IN_SEA, adds: bool = False
    ) -> list[Copy]:
        live = self._memory[key]
        stride, start = live.nbytes * (len(stored) > 1), address(live)
        spans = [(0, live.nbytes)] if counted_by == turns.IN_FORM else self._spans_of(key)
        return [(start + k, address(stored) + k, stride, n, counted_by, adds) for k, n in spans]

    def _spans_of(self, key: Key) -> list[tuple[int, int]]:
        return self._spans if key in self._by_fish else [(0, self._memory[key].nbytes)]

    def _packed(self, keys: list[Key]) -> list[Copy]:
        """Make room for some memory of each cell, in one stretch, which is quickest to read."""
        spans = [
            (address(self._memory[key]) + k, n) for key in keys for k, n in self._spans_of(key)
        ]
        *starts, stride = accumulate((n for _, n in spans), initial=0)
        self._handed.append(room := np.zeros((len(self.cells), stride), np.uint8))
        return [
            (live, address(room) + start, stride, n, turns.ON_BENCH, False)
            for (live, n), start in zip(spans, starts, strict=True)
        ]

    def _handover(self, last: Gathering | None) -> tuple[Array, list[Array], list[list[Copy]]]:
        """A step's program after that pass, its copies in for each side, and the pass's out."""
        if last not in self._handovers:
            assert last
            stepping, keys = handover(self._program, self._stepping, last.final, self._memory)
            gathered = {keys[0]: total for total, keys in last.sums if len(keys) == 1}
            keys = [*_outermost(self._memory, {*keys} - {*self._lasting})]
            out = [self._packed([key for key in keys if key not in gathered])]
            copies = [*out, *(self._copy(key, gathered[key]) for key in keys if key in gathered)]
            before = [np.concatenate([table, _table(copies)]) for table in self._in]
            self._handovers[last] = stepping, before, out
        return self._handovers[last]

    def _copies_in(self, side: int, given: Mapping[Key, Array]) -> Array:
        # In this order, as the earlier ones may be views of the later.
        copies = [self._copy(key, x, turns.IN_FORM) for key, x in self._own.items()]
        stored = {key: sides[side] for key, sides in self._lasting.items()}
        stored = {**stored, **self._store.forced, **given}
        return _table(copies + [self._copy(k, x) for k, x in stored.items() if k in self._memory])

    def put_back(self) -> Simulation:
        """Leave the member as it was started, so that it can take other inputs."""
        for live, values in self._as_started:
            live[...] = values
        return self.member

    def record_into(
        self, records: Mapping[str, Array], dims: Mapping[str, int], rows: Array
    ) -> None:
        """Have `step` fill these records, each at the places in its row of `rows`."""
        lives = [(name, self.member.outputs[name]) for name in records]
        restarts = {name: address(zeros) for name, zeros in self._zeros.items()}
        table = [(address(x), 0, x.nbytes, dims[n], restarts.get(n, 0)) for n, x in lives]
        self._records, self._rows = np.array(table, np.int64).reshape(-1, 5), rows
        self._bases = np.array([*map(address, records.values())], np.int64)

    def _run(self, table: Array, before: Array, after: Array, now: Moment, span: range) -> None:
        program, context, turn = self._program, self._program.context, self._turn
        turn[:] = span.start, span.stop, 0, now.tick, now.number, now.number == 0
        ours = turn, self._cells, before, after, self._bases, table, context.cursor, context.clock
        arguments = *ours, program.control, now.ticks, now.steps, self._records, self._rows
        while (outcome := self._take_turns(*arguments)) != loop.DONE:
            try:
                if outcome not in (loop.FAULTED, loop.STALLED):
                    program.serve(outcome, table, context.cursor)
                    continue
                is_negative = program.control[FAULT] == NEGATIVE
                raise (GoesNegative if is_negative else SimulationError)(
                    diagnosis(program, outcome)
                )
            except Exception as error:
                error.add_note(
                    f"This is in the cell {self._name_of(self.cells[turn[turns.CELL]])}."
                )
                raise

    def step(self, now: Moment, handed_by: Gathering | None) -> None:
        """Take a step in each cell, and record it if the step begins at a tick."""
        now.show(self._program.context)
        side, (stepping, before, _) = self._store.side, self._handover(handed_by)
        self._run(stepping, before[side], self._out[1 - side], now, range(len(self.cells)))

    def gather(self, wanted: Gathering, now: Moment, hands_over: bool) -> None:
        """Compute in each cell what some exchanges read."""
        side, program = self._store.side, self._program
        if (case := (wanted, side, hands_over)) not in self._passes:
            rows = [row for key in wanted.processes for row in program.rows_of[key]]
            rows = [row for row in rows if row not in self._settled]
            sums = [
                self._copy(key, total, adds=number > 0)
                for total, keys in wanted.sums
                for number, key in enumerate(keys)
            ]
            after = _table([*sums, *self._handover(wanted if hands_over else None)[2]])
            table = np.array([*rows, (loop.STOP, 0)], np.int64)
            self._passes[case] = table, self._copies_in(side, wanted.given), after
        now.show(program.context)
        table, before, after = self._passes[case]
        self._run(table, before, after, now, range(len(self.cells)))

    def visits(self, now: Moment, keeps: bool) -> Iterator[int]:
        """Put each cell into the member in turn. What then becomes of it stays, if it `keeps`."""
        side = self._store.side
        for k, cell in enumerate(self.cells):
            self._run(_STOP, self._in[side], _NOTHING, now, range(k, k + 1))
            now.show(self._program.context)
            yield cell
            if keeps:
                self._run(_STOP, _NOTHING, self._out[side], now, range(k, k + 1))
