"""Takes all the cells of a sea through time together, and records them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from math import prod
from typing import Any

import numpy as np

from xsizespec.engine.member.interface import Array
from xsizespec.engine.member.program import NO_COPIES
from xsizespec.engine.member.recipe import Recipe
from xsizespec.engine.member.stepping import blank
from xsizespec.engine.sea.bench import Bench, GoesNegative, Moment
from xsizespec.engine.sea.exchanges import Exchanges, Gathering
from xsizespec.engine.sea.store import Store

_MOST_HALVINGS = 10
OVERLAP = 2  # saved times that a piece of the records shares with the one before


class Stepper:
    def __init__(self, benches: Sequence[Bench], store: Store, exchanges: Exchanges) -> None:
        self.benches, self._store, self._exchanges = benches, store, exchanges
        self._pool: ThreadPoolExecutor | None = None
        program = benches[0].member.program
        # What a plain finalize_step has done cannot be undone.
        self._may_repeat = bool(program.instance.composition.exchanges) and not (
            program.interpreted and program.finals
        )

    @contextmanager
    def in_threads(self, count: int) -> Iterator[None]:
        with ThreadPoolExecutor(max(count - 1, 1)) as pool:
            self._pool = pool if count > 1 else None
            try:
                yield
            finally:
                self._pool = None

    def _on_each(self, work: Callable[[Bench], None]) -> None:
        others = [self._pool.submit(work, b) for b in self.benches[1:]] if self._pool else []
        try:
            for bench in self.benches[: len(self.benches) - len(others)]:
                work(bench)
        finally:
            if others:
                wait(others)
        for other in others:
            other.result()

    def exchange(self, now: Moment) -> None:
        """Find the exchanges' terms from the present state."""
        now.show(self._exchanges.context)
        fullest = self._exchanges.fullest

        def gather(wanted: Gathering) -> None:
            self._on_each(lambda bench: bench.gather(wanted, now, wanted is fullest))

        self._exchanges.run(gather)

    def step(self, now: Moment, halvings: int = 0) -> None:
        """Take a step. If frozen exchanges would empty a class in it, take it in two halves."""
        self.exchange(now)
        try:
            self._on_each(lambda bench: bench.step(now, self._exchanges.fullest))
        except GoesNegative:
            if not self._may_repeat or halvings == _MOST_HALVINGS:
                raise
        else:
            self._store.side = 1 - self._store.side
            return
        for half in (0, 1):
            self.step(now._replace(steps=2 * now.steps, number=2 * now.number + half), halvings + 1)

    def records(
        self, recipe: Recipe, steps: Array, length: int, on_progress: Callable[[float], Any]
    ) -> Iterator[tuple[slice, dict[str, Array]]]:
        """Run through the clock, and yield the records in pieces of at most so many saved times.

        Each piece overwrites the one before.
        """
        assert recipe.sea
        ticks, shape, dims = recipe.clock.years, recipe.sea.area.shape, list(recipe.rows)
        wanted, counts = recipe.record_rows
        times = recipe.rows.get("time", np.zeros(len(ticks), int))
        held = {
            dim: min(n, length) if dim == "time" else n for dim, n in zip(dims, counts, strict=True)
        }
        records = {
            name: np.full((held[recipe.outputs[name]], *shape, *x.shape), blank(x.dtype), x.dtype)
            for name, x in self.benches[0].member.outputs.items()
        }
        rows, start = np.where(wanted < 0, -1, wanted * prod(shape)), 0
        along = {name: dims.index(recipe.outputs[name]) for name in records}
        try:
            for bench in self.benches:
                bench.record_into(records, along, rows)
            for tick in range(len(ticks)):
                is_last = tick == len(ticks) - 1
                is_full = times[tick] == start + length - 1 and times[tick] < times.max()
                if start and times[tick] >= 0:
                    rows[dims.index("time"), tick] -= start * prod(shape)
                if is_full and None in dims:
                    rows[dims.index(None), tick] = 0
                self._store.load(tick)
                self._exchanges.plan()
                for number in range(1 if is_last else steps[tick]):
                    self.step(Moment(ticks, steps, tick, number))
                    on_progress(ticks[tick])
                if is_full or is_last:
                    saved = slice(start, times[: tick + 1].max() + 1)
                    yield saved, _piece(records, recipe.outputs, saved.stop - start)
                    start = saved.stop - OVERLAP
                for name in records if is_full else ():
                    if recipe.outputs[name] == "time":
                        records[name][:OVERLAP] = records[name][-OVERLAP:]
        finally:
            for bench in self.benches:
                bench.record_into({}, {}, NO_COPIES)


def _piece(
    records: Mapping[str, Array], clocks: Mapping[str, str | None], times: int
) -> dict[str, Array]:
    cuts: dict[str | None, Any] = {None: 0, "time": slice(times)}
    return {name: values[cuts.get(clocks[name], ...)] for name, values in records.items()}
