"""What a worker does with a block of members."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsizespec.engine.errors import SimulationError
from xsizespec.engine.inputs.notation import changed_coordinate
from xsizespec.engine.inputs.sources import Block, Source
from xsizespec.engine.member.reuse import restarted
from xsizespec.engine.member.simulation import Recipe, Simulation
from xsizespec.engine.store.layout import FAILED, SKIPPED, SUCCESS, Output, Results
from xsizespec.engine.sweep.blocks import members_in

# What is done with a member: a run, or a search for its steady state.
Method = Callable[[Simulation, Callable[..., Any]], dict[str, Any]]


_TURN = threading.Lock()


@contextmanager
def _taking_turns() -> Iterator[None]:
    """Threads that set members up side by side lose much time passing the GIL around."""
    # Only briefly, as a slow initialize may well be NumPy work that does run in parallel.
    mine = _TURN.acquire(timeout=0.02)
    try:
        yield
    finally:
        if mine:
            _TURN.release()


@dataclass
class Job:
    """All that a worker needs besides a block's own input values."""

    recipe: Recipe
    shape: tuple[int, ...]
    outputs: dict[str, Output]
    coordinates: dict[str, NDArray[Any]]
    shared: dict[str, Source]
    store: Any  # a ResultStore, or None to return the results
    method: Method
    _idle: list[Simulation] = field(default_factory=list)  # at most one for each thread

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": []}

    @contextmanager
    def _simulation(self, inputs: dict[str, Any], number: int) -> Iterator[Simulation]:
        spare = None
        with suppress(IndexError):
            spare = self._idle.pop()
        with _taking_turns():
            simulation = restarted(spare, self.recipe, inputs, number)
            if simulation is None:
                simulation = Simulation(self.recipe, inputs, number)
                if changed := changed_coordinate(self.coordinates, simulation.instance.labels()):
                    raise ValueError(
                        f"its inputs change the {changed!r} axis, which all members must share"
                    )
        yield simulation
        if simulation.can_restart:
            self._idle.append(simulation)

    def run(
        self,
        block: Block,
        sources: dict[str, Source],
        skipped: NDArray[Any],
        *,
        pulse: Callable[..., None],
    ) -> Results | None:
        members = members_in(block)
        sources = {**self.shared, **sources}
        if self.store is not None:
            sources |= self.store.read_inputs(block)
        results = {name: output.blank(members) for name, output in self.outputs.items()}
        for index in np.ndindex(members):
            pulse()
            if skipped[index]:
                outcome: dict[str, Any] = {
                    "status": SKIPPED,
                    "reason": "skipped: an input is all NaN here",
                }
            else:
                place = tuple(cut.start + i for cut, i in zip(block, index, strict=True))
                inputs = {name: source.at(index) for name, source in sources.items()}
                outcome = self._member(inputs, int(np.ravel_multi_index(place, self.shape)), pulse)
            for name, values in outcome.items():
                results[name][index] = values
        if self.store is None:
            return results
        self.store.write(block, results)
        return None

    def _member(
        self, inputs: dict[str, Any], number: int, pulse: Callable[..., None]
    ) -> dict[str, Any]:
        try:
            with self._simulation(inputs, number) as simulation:
                records = self.method(simulation, pulse)
            for name, values in records.items():
                output = self.outputs[name]
                if np.shape(values) != output.shape or not np.can_cast(
                    np.asarray(values).dtype, output.dtype
                ):
                    raise ValueError(f"{name} differs in shape or type from the first member's")
            return {"status": SUCCESS, "reason": "; ".join(simulation.instance.notes()), **records}
        except (OSError, MemoryError):
            raise  # the machine's trouble, not the member's: leave it to be resumed
        except Exception as error:
            kind = "" if isinstance(error, SimulationError) else f"{type(error).__name__}: "
            return {
                "status": FAILED,
                "reason": "; ".join([f"{kind}{error}", *getattr(error, "__notes__", [])]),
            }
