"""Runs a sea's exchanges in order, each after the cells have computed what it reads."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr

from process_library._shared import CONSUMERS
from xsizespec.engine.member.context import Context
from xsizespec.engine.member.interface import Array
from xsizespec.engine.member.shapes import targets
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.model.catalogue import declared_variables
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Key
from xsizespec.engine.sea.exchange import SeaExchange, is_computed, reads_of
from xsizespec.engine.sea.forms import ARRIVING
from xsizespec.engine.sea.store import Store


@dataclass(frozen=True, eq=False)
class Gathering:
    """A pass over the cells, before some exchanges."""

    processes: list[str]
    given: dict[Key, Array]  # the exchanges' outputs that those read. Later ones are neutral.
    sums: list[tuple[Array, list[Key]]]
    final: list[str]  # those of the processes whose rates the later exchanges leave as they are


def variables_for_exchanges(composition: Composition) -> tuple[list[Key], list[Key]]:
    """List the cells' variables that exchanges use, and those of them that change in a run."""
    sums = [vs for e in composition.exchanges for vs in reads_of(composition, e).values()]
    written = (composition.by_key[k] for e in composition.exchanges for k in composition.written[e])
    outputs = [v.key for v in written if v.widest or v.dims]
    bounds = [composition.shared[name].key for name in (CONSUMERS.first, CONSUMERS.stop)]
    changing = [v.key for vs in sums for v in vs if len(vs) > 1 or is_computed(composition, v)]
    return [v.key for vs in sums for v in vs] + outputs + bounds, changing


def _stages(composition: Composition) -> list[list[str]]:
    """Group the exchanges. Those that each depend on the other's terms are in one group."""
    after = {}
    for key in composition.exchanges:
        owners = {v.key[0] for sources in reads_of(composition, key).values() for v in sources}
        after[key] = composition.ancestors(owners) & {*composition.exchanges}
    for _ in after:
        after = {key: found.union(*(after[k] for k in found)) for key, found in after.items()}
    depth = {key: sum(key not in after[k] for k in found) for key, found in after.items()}
    return [list(keys) for _, keys in groupby(sorted(depth, key=depth.__getitem__), depth.get)]


class Exchanges:
    def __init__(self, first: Simulation, store: Store, area: xr.DataArray) -> None:
        self._store, self._composition = store, first.composition
        self.context = Context(first.clock.years)
        self._neutral = {key: values[:1].copy() for key, values in store.given.items()}
        self._stages = [
            [SeaExchange(key, first, store, area, self.context) for key in keys]
            for keys in _stages(first.composition)
        ]
        self._all = [exchange for stage in self._stages for exchange in stage]
        self._movers = [exchange for exchange in self._all if exchange.terms]
        self._carried = [v for v in first.composition.states if v.is_carried and self._movers]
        self._fish = first.composition.shared[CONSUMERS.state].key
        shape = store.state(self._fish).shape if self._carried else ()
        self._amounts = np.zeros(shape)
        self._moved = {key: np.zeros(shape) for mover in self._movers for key in mover.terms}
        self._known: dict[Any, list[Gathering | None]] = {}
        self.plan()

    def plan(self) -> None:
        """See what is needed under the present forcing."""
        by_stage = [
            {key: x for one in stage for key, x in one.sums.items() if one.needs(key)}
            for stage in self._stages
        ]
        if (case := tuple((*sums,) for sums in by_stage)) not in self._known:
            for number in range(len(by_stage) - 1, 0, -1):
                # One pass can serve two stages, if the first does not change what the second reads.
                owners = {key[0] for _, keys in by_stage[number].values() for key in keys}
                before = {one.key for one in self._stages[number - 1]}
                if by_stage[number - 1] and before.isdisjoint(self._composition.ancestors(owners)):
                    by_stage[number - 1] |= by_stage[number]
                    by_stage[number] = {}
            self._known[case] = [
                self._gathering(number, [*sums.values()]) if sums else None
                for number, sums in enumerate(by_stage)
            ]
        self._gatherings = self._known[case]

    def _gathering(self, stage: int, sums: list[tuple[Array, list[Key]]]) -> Gathering:
        composition, read = self._composition, {key for _, keys in sums for key in keys}
        needed = composition.ancestors({key[0] for key in read}) - {*composition.exchanges}
        for key in needed:
            names = declared_variables(composition.classes[key])
            read.update(target for name in names for target in targets(composition, key, name))
        done = {one.key for earlier in self._stages[:stage] for one in earlier}
        given = {
            key: values if key[0] in done else self._neutral[key]
            for key, values in self._store.given.items()
            if key in read
        }
        later = {*composition.exchanges} - done
        final = [key for key in needed if later.isdisjoint(composition.ancestors({key}))]
        return Gathering([key for key in composition.order if key in needed], given, sums, final)

    @property
    def fullest(self) -> Gathering | None:
        """The pass that leaves least for the step to compute."""
        return max(filter(None, self._gatherings), key=lambda one: len(one.final), default=None)

    def run(self, gather: Callable[[Gathering], None]) -> None:
        for variable in self._carried:
            self._store.given[ARRIVING, variable.name].fill(0.0)
        for stage, gathering in zip(self._stages, self._gatherings, strict=True):
            if gathering:
                gather(gathering)
            for exchange in stage:
                if self._carried and exchange.terms:
                    self._run_with_carried(exchange)
                else:
                    exchange.run()

    def _run_with_carried(self, exchange: SeaExchange) -> None:
        store = self._store
        if not exchange.carries:
            exchange.run()
        for variable in self._carried:
            for_each, arriving = store.state(variable.key), store.given[ARRIVING, variable.name]
            if exchange.carries:
                np.multiply(for_each, store.state(self._fish), self._amounts)
                exchange.run(self._amounts, self._moved)
            for key in exchange.terms:
                brought = self._moved[key] if exchange.carries else for_each * store.given[key]
                arriving += brought.reshape(arriving.shape)
        if exchange.carries:
            exchange.run()

    def finalize(self) -> None:
        for exchange in self._all:
            exchange.finalize()

    def notes(self) -> list[str]:
        left_behind = [
            f"process {mover.key!r} moves fish, and {variable.name} does not go with them. Make "
            "its arrivals proportional to self.moving"
            for mover in self._movers
            for variable in self._carried
            if not mover.carries
        ]
        return [note for exchange in self._all for note in exchange.notes()] + left_behind
