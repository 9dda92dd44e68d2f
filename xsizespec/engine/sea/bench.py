"""One member's memory, in which some cells of one form take their turns."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from process_library._numerics.control import FAULT, NEGATIVE
from xsizespec.engine.errors import SimulationError
from xsizespec.engine.member import loop
from xsizespec.engine.member.diagnosis import diagnosis
from xsizespec.engine.member.frames import address
from xsizespec.engine.member.interface import Array
from xsizespec.engine.member.program import NO_COPIES
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.model.variable import Key
from xsizespec.engine.sea import turns
from xsizespec.engine.sea.forms import Form, changing_on_demand, lasting, memory_of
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


def _copy(live: Array, stored: Array, counted_by: int = turns.IN_SEA, adds: bool = False) -> Copy:
    stride = live.nbytes * (len(stored) > 1)
    return address(live), address(stored), stride, live.nbytes, counted_by, adds


def _table(copies: Iterable[Copy]) -> Array:
    return np.array([*copies], np.int64).reshape(-1, 6)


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
        self._cells = np.column_stack([self.cells, rows, spots[self.cells]])
        self._memory = memory = memory_of(member, computed)
        lasts = lasting(member, memory)
        self._lasting = {key: store.lasting(form, key) for key in _outermost(memory, lasts)}
        others = {*lasts, *store.given, *store.forced}
        own = _outermost(memory, (key for key in form.own if key in memory and key not in others))
        self._own = {key: form.own[key] for key in own}
        swapped = [*self._own, *self._lasting, *store.given, *store.forced]
        self._as_started = [(memory[key], memory[key].copy()) for key in swapped if key in memory]
        self._in = [self._copies_in(side, store.given) for side in (0, 1)]
        self._out = [
            _table(_copy(memory[key], sides[side]) for key, sides in self._lasting.items())
            for side in (0, 1)
        ]
        at_ticks = program.computing_at_ticks(changing_on_demand(member))
        self._stepping = program.stepping([], at_ticks, hoists=False)
        self._passes: dict[Any, Any] = {}
        self._turn, self._take_turns = np.zeros(6, np.int64), turns.compiled_turns()
        self._zeros = {s.name: np.zeros_like(s.values) for s in program.own_states if s.is_integral}
        self.record_into({}, {}, NO_COPIES)

    def _copies_in(self, side: int, given: Mapping[Key, Array]) -> Array:
        # In this order, as the earlier ones may be views of the later.
        copies = [_copy(self._memory[key], x, turns.IN_FORM) for key, x in self._own.items()]
        stored = {key: sides[side] for key, sides in self._lasting.items()}
        stored = {**stored, **self._store.forced, **given}
        return _table(
            copies + [_copy(self._memory[k], x) for k, x in stored.items() if k in self._memory]
        )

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

    def step(self, now: Moment) -> None:
        """Take a step in each cell, and record it if the step begins at a tick."""
        now.show(self._program.context)
        side = self._store.side
        self._run(self._stepping, self._in[side], self._out[1 - side], now, range(len(self.cells)))

    def gather(self, wanted: Any, now: Moment) -> None:
        """Compute in each cell what some exchanges read. `wanted` is a `Gathering`."""
        side, program = self._store.side, self._program
        if (wanted, side) not in self._passes:
            rows = [row for key in wanted.processes for row in program.rows_of[key]]
            after = _table(
                _copy(self._memory[key], total, adds=number > 0)
                for total, keys in wanted.sums
                for number, key in enumerate(keys)
            )
            table = np.array([*rows, (loop.STOP, 0)], np.int64)
            self._passes[wanted, side] = table, self._copies_in(side, wanted.given), after
        now.show(program.context)
        table, before, after = self._passes[wanted, side]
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
