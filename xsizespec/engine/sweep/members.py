"""Runs the members of one variant of a model, one at a time."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xsizespec.engine.errors import SimulationError
from xsizespec.engine.inputs.notation import same_labels
from xsizespec.engine.member.reuse import restarted
from xsizespec.engine.member.simulation import Recipe, Simulation
from xsizespec.engine.store.layout import FAILED, SUCCESS, Output

# What is done with a member: a run, or a search for its steady state.
Method = Callable[[Simulation, Callable[..., Any]], dict[str, Any]]
Labels = dict[str, NDArray[Any]]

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


class Outcome(NamedTuple):
    values: dict[str, Any]  # with `status` and `reason`
    own_labels: Labels | None = None  # if they are not those of the first member


def failure(error: Exception, prefix: str = "") -> dict[str, Any]:
    kind = "" if isinstance(error, SimulationError) else f"{type(error).__name__}: "
    reason = "; ".join([f"{prefix}{kind}{error}", *getattr(error, "__notes__", [])])
    return {"status": FAILED, "reason": reason}


@dataclass
class Runner:
    recipe: Recipe
    outputs: dict[str, Output]
    labels: Labels
    free: frozenset[str]  # the coordinates in which a member may differ from the first
    method: Method
    _idle: list[Simulation] = field(default_factory=list)  # at most one for each thread

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": []}

    def _started(self, inputs: dict[str, Any], number: int) -> tuple[Simulation, Labels | None]:
        spare = None
        with suppress(IndexError):
            spare = self._idle.pop()
        with _taking_turns():
            if simulation := restarted(spare, self.recipe, inputs, number):
                return simulation, None
            simulation = Simulation(self.recipe, inputs, number)
        labels = simulation.instance.labels()
        changed = [name for name in labels if not same_labels(self.labels[name], labels[name])]
        if fixed := [name for name in changed if name not in self.free]:
            raise ValueError(
                f"its inputs change the {fixed[0]!r} axis, which all members must share"
            )
        return simulation, labels if changed else None

    def run(self, inputs: dict[str, Any], number: int, pulse: Callable[..., None]) -> Outcome:
        try:
            simulation, labels = self._started(inputs, number)
            records = self.method(simulation, pulse)
            for name, values in records.items():
                output = self.outputs[name]
                fits = labels or np.shape(values) == output.shape
                if not (fits and np.can_cast(np.asarray(values).dtype, output.dtype)):
                    raise ValueError(f"{name} differs in shape or type from the first member's")
            notes = "; ".join(simulation.instance.notes())
            if simulation.can_restart and not labels:
                self._idle.append(simulation)
            return Outcome({"status": SUCCESS, "reason": notes, **records}, labels)
        except (OSError, MemoryError):
            raise  # the machine's trouble, not the member's: leave it to be resumed
        except Exception as error:
            return Outcome(failure(error))
