"""A member whose state is that of many cells."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from math import ceil, inf
from typing import Any

import numpy as np

from process_library._numerics.memory import require_memory
from xsizespec.cf.clock import Clock
from xsizespec.engine.member.interface import Array, Member, StateLayout, Stretch, Timing
from xsizespec.engine.member.recipe import Recipe
from xsizespec.engine.member.sea_map import AREAS
from xsizespec.engine.member.simulation import Simulation, ignore_progress
from xsizespec.engine.member.stepping import blank
from xsizespec.engine.sea.bench import Bench, Moment
from xsizespec.engine.sea.exchanges import Exchanges, variables_for_exchanges
from xsizespec.engine.sea.forms import find_forms
from xsizespec.engine.sea.layout import joined
from xsizespec.engine.sea.stepping import Stepper
from xsizespec.engine.sea.store import Store

_WORTH_A_THREAD = 5e4  # numbers in the state: fewer take about as long as to hand them over
_MOST_NOTES = 5
_VECTORS = 150  # about the most states that a search holds


class Sea(Member):
    """It is started and reused as a `Simulation` is. Its records have the cells after the time.

    `idle` has members of its cells' model, whose memory it may take.
    """

    can_update = True

    def __init__(
        self,
        recipe: Recipe,
        inputs: Mapping[str, Any],
        number: int = -1,
        quiet: bool = False,
        idle: Collection[Simulation] = (),
    ) -> None:
        self.composition, self.on_progress = recipe.model._composition, ignore_progress
        self._idle, self._benches = list(idle), list[Bench]()
        self.reinitialise(recipe, inputs, number)

    def reinitialise(self, recipe: Recipe, inputs: Mapping[str, Any], number: int = -1) -> None:
        assert recipe.sea
        self.recipe, self.inputs, self._number, self._map = recipe, inputs, number, recipe.sea
        self._places = recipe.sea.places(inputs)
        self._of_cells = replace(recipe, floats=recipe.floats_for(inputs))
        self._idle += [bench.put_back() for bench in self._benches]
        self._benches = []
        vars(self).pop("_vectors", None)

    def _cell_named(self, cell: int) -> str:
        return self._map.name(self._places[cell])

    def _started(self, cell: int) -> Simulation:
        inputs = self._map.of_cell(self.inputs, self._places[cell])
        try:
            if not self._idle:
                return Simulation(self._of_cells, inputs, self._number, quiet=True).start()
            member = self._idle.pop()
            member.reinitialise(self._of_cells, inputs, self._number, quiet=True)
            return member.start()
        except Exception as error:
            error.add_note(f"This is in the cell {self._cell_named(cell)}.")
            raise

    def started_cells(self) -> Iterator[Simulation]:
        """Yield each cell as it was initialised. Each overwrites the one before."""
        for cell in range(len(self._places)):
            yield (member := self._started(cell))
            self._idle.append(member)

    def start(self) -> "Sea":
        used, self._computed = variables_for_exchanges(self.composition)
        self._notes: dict[str, None] = {}
        known: dict[str, Any] = {}

        def started(cell: int) -> Simulation:
            member = self._started(cell)
            self._notes |= dict.fromkeys(member.notes())
            shared = {"solver__dt": np.array(member.step)} | member.labels
            for name, values in shared.items():
                if not np.array_equal(known.setdefault(name, values), values):
                    raise ValueError(
                        f"all cells must share {name!r}, but the inputs of "
                        f"{self._cell_named(cell)} change it. Fix the grid's range, if that "
                        "follows the species."
                    )
            return member

        count, are_alike = len(self._places), not self._map.axes
        self._forms = find_forms(count, started, self._idle.append, used, are_alike)
        first = self._forms[0].member or self._started(0)
        self._forms[0].member, self.outputs = first, first.outputs
        self.instance, self.state, self._first = first.instance, first.state, first
        self._store = Store(self._forms, first, self.inputs)
        area = self._map.area.copy(data=self.inputs[AREAS])
        self._shares = area.values[(*self._places.T,)] / np.nansum(area.values)
        self._exchanges, self._time = Exchanges(first, self._store, area), self.clock.start
        self._lay_out(threads=1)
        return self

    def _lay_out(self, threads: int) -> None:
        """Give each form a bench. The only one is spread over a bench for each thread."""
        spots = np.ravel_multi_index((*self._places.T,), self._map.area.shape)
        for bench in self._benches:
            bench.put_back()
        self._benches = []
        for form in self._forms:
            for k, rows in enumerate(np.array_split(np.arange(len(form.cells)), threads)):
                member = (None if k else form.member) or self._started(form.cells[0])
                form.member = form.member or member
                for name in member.outputs:
                    if (variable := self.composition.variables[name]).is_constant_table:
                        member.program.compute(variable.key)
                given = form, rows.tolist(), self._store, spots, self._computed, self._cell_named
                self._benches.append(Bench(member, *given))
        self._stepper = Stepper(self._benches, self._store, self._exchanges)

    def _in_threads(self) -> Any:
        most = min(
            len(self._places), int(len(self._places) * self.instance.cells / _WORTH_A_THREAD)
        )
        threads = max(1, min(self.threads, most)) if len(self._forms) == 1 else 1
        if threads > len(self._benches):
            self._lay_out(threads)
        return self._stepper.in_threads(threads)

    @property
    def cost(self) -> float:
        return self._first.cost * len(self._places)

    @property
    def clock(self) -> Clock:
        return self.recipe.clock

    @property
    def step(self) -> float:
        return self._first.step

    @property
    def labels(self) -> dict[str, Array]:
        return self._first.labels

    @property
    def timing(self) -> Timing:
        return self._first.timing

    def _now(self, during: tuple[float, float] | None = None) -> Moment:
        start, end = during or (self._time, self._time + self.step)
        return Moment(np.array([start, end]), np.ones(1, np.int64), 0, 0)

    def _visits(
        self, now: Moment | None = None, keeps: bool = False
    ) -> Iterator[tuple[int, Simulation]]:
        now = now or self._now()
        return ((k, bench.member) for bench in self._benches for k in bench.visits(now, keeps))

    def in_places(self, most: int) -> Iterator[Member]:
        stride = ceil(len(self._places) / most)
        return (member for cell, member in self._visits() if cell % stride == 0)

    def _of_each(self, find: Callable[[Simulation], Any], now: Moment | None = None) -> list[Any]:
        found = {cell: find(member) for cell, member in self._visits(now)}
        return [found[cell] for cell in range(len(found))]

    @cached_property
    def _vectors(self) -> tuple[StateLayout, list[Array]]:
        size = 8.0 * _VECTORS * len(self._places) * len(self._first.layout.row)
        require_memory(size, f"a search in {len(self._places)} cells", "Use a long run instead.")
        return joined(self._of_each(lambda member: member.layout), self._shares)

    def _vector(self, find: Callable[[Simulation], Array], now: Moment | None = None) -> Array:
        (layout, places), parts = self._vectors, self._of_each(find, now)
        vector = np.empty((*parts[0].shape[:-1], len(layout.row)))
        for own, part in zip(places, parts, strict=True):
            vector[..., own] = part
        return vector

    @property
    def layout(self) -> StateLayout:
        return self._vectors[0]

    def set_inputs(self, changes: Mapping[str, Any]) -> None:
        changes = {self.composition.input(name).name: np.array(x) for name, x in changes.items()}
        self.reinitialise(self.recipe, {**self.inputs, **changes}, self._number)
        self.start()

    def get_state(self) -> Array:
        return self._vector(Simulation.get_state)

    def set_state(self, state: Array) -> None:
        places = self._vectors[1]
        for cell, member in self._visits(keeps=True):
            member.set_state(state[places[cell]])

    def evaluate(self) -> None:
        self._stepper.exchange(self._now())  # each cell's own rates follow when they are read

    def derivative(self, during: tuple[float, float] | None = None) -> Array:
        # Fast movement depends on the length of the step, so the exchanges are told the true one.
        self._stepper.exchange(self._now(during and (during[0], during[0] + self.step)))
        return self._vector(Simulation.derivative, self._now(during))

    def _evaluated(self, find: Callable[[Simulation], Any]) -> Callable[[Simulation], Any]:
        def after_rates(member: Simulation) -> Any:
            member.evaluate()
            return find(member)

        return after_rates

    def loss_rates(self) -> Array:
        return self._vector(self._evaluated(Simulation.loss_rates))

    def transport(self) -> Array:
        return self._vector(self._evaluated(Simulation.transport))

    def advance(
        self, start: float, interval: float, count: int, step: float, record: Collection[str] = ()
    ) -> Stretch:
        ticks = start + interval * np.arange(count + 1)
        steps = np.full(count, max(1, ceil(interval / step * (1 - 1e-9))))
        states, recorded = [], []
        with self._in_threads():
            for tick in range(count + 1):
                states.append(self.get_state())
                recorded.append([self.live(name).copy() for name in record])
                for number in range(steps[tick] if tick < count else 0):
                    self._stepper.step(Moment(ticks, steps, tick, number))
                self.on_progress(ticks[tick])
        self._time = float(ticks[-1])
        by_name = zip(record, zip(*recorded, strict=True), strict=True)
        return Stretch(np.array(states), {name: np.array(values) for name, values in by_name})

    def value(self, name: str) -> Any:
        """Copy a variable of every cell that is sea."""
        return np.array(self._of_each(self._evaluated(lambda cell: np.array(cell.value(name)))))

    def terms(self, group: str) -> list[tuple[str, Array]]:
        names = self.composition.groups.get(group, ())
        return [(self.composition.variables[name].key[0], self.value(name)) for name in names]

    def live(self, name: str) -> Array:
        variable = self.composition.shared.get(name) or self.composition.variables[name]
        if not variable.is_state:
            raise ValueError(
                f"in a sea of cells, {variable.name} cannot be changed during a search"
            )
        return self._store.state(variable.key)

    def computed(self) -> dict[str, Array]:
        found = self._of_each(self._evaluated(Simulation.computed))
        return {name: np.concatenate([x[name].ravel() for x in found]) for name in found[0]}

    def notes(self) -> list[str]:
        return [*self._exchanges.notes(), *list(self._notes)[:_MOST_NOTES]]

    def run_in_pieces(self, length: float) -> Iterator[tuple[slice, dict[str, Array]]]:
        """As `run`, but yield the outputs for so many saved times at once. The pieces overlap."""
        with self._in_threads():
            steps = self._first.steps
            yield from self._stepper.records(self.recipe, steps, length, self.on_progress)  # type: ignore[arg-type]
        self._time = self.clock.end
        for _, member in self._visits():
            member.evaluate()
            member.finalize()
            self._notes |= dict.fromkeys(member.notes())
        self._exchanges.finalize()

    def run(self) -> dict[str, Array]:
        [(_, records)] = self.run_in_pieces(inf)
        return records

    def finish(self) -> dict[str, Array]:
        shape = self._map.area.shape
        found = {
            n: np.full(shape + x.shape, blank(x.dtype), x.dtype) for n, x in self.outputs.items()
        }
        self.evaluate()
        for cell, member in self._visits():
            for name, values in member.finish(with_tables=False).items():
                found[name][*self._places[cell]] = values
            self._notes |= dict.fromkeys(member.notes())
        self._exchanges.finalize()
        return found
