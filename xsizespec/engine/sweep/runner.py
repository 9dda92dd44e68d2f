"""Applies a method to the members of one variant, reusing those that are idle."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xsizespec.engine.errors import SimulationError, is_environmental
from xsizespec.engine.member.interface import Member
from xsizespec.engine.member.simulation import ignore_progress
from xsizespec.engine.member.spare import release
from xsizespec.engine.results.format import FAILED, same_labels
from xsizespec.engine.results.outputs import Output
from xsizespec.engine.sea.starting import Started, new_member
from xsizespec.engine.setup.sources import Source
from xsizespec.engine.sweep.method import with_status

Labels = dict[str, NDArray[Any]]
Function = Callable[[Member], dict[str, Any]]

_TURN = threading.Lock()


@contextmanager
def _taking_turns() -> Iterator[None]:
    """Let one thread at a time set a member up, as they lose much time passing the GIL around."""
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
    """Turn an error into a member's `status` and `reason`."""
    kind = "" if isinstance(error, SimulationError) else f"{type(error).__name__}: "
    reason = "; ".join([f"{prefix}{kind}{error}", *getattr(error, "__notes__", [])])
    return {"status": FAILED, "reason": reason}


class Runner:
    """Applies a function to members that are like `first`, and flags those that fail.

    It can be pickled for workers, and keeps an idle member for each thread that uses it.
    """

    def __init__(self, first: Member, function: Function, outputs: dict[str, Output]) -> None:
        assert isinstance(first, Started)
        self.function, self.outputs = function, outputs
        self.labels, self.cost, self._recipe = first.labels, first.cost, first.recipe
        self.free: frozenset[str] = frozenset()  # the coordinates in which a member may differ
        # The inputs that all members have, unless they are given their own.
        self.shared = {name: Source(values, ()) for name, values in first.inputs.items()}
        self._idle, self.threads = [first], 1

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": []}

    def applying(self, function: Function, outputs: dict[str, Output] | None = None) -> "Runner":
        """Make a runner of another function, which shares this one's idle members."""
        other = copy(self)
        other.function, other.outputs, other._idle = function, outputs or self.outputs, self._idle
        return other

    def _started(self, inputs: dict[str, Any], number: int) -> tuple[Started, Labels | None]:
        member, instance = None, None
        with suppress(IndexError):
            member = self._idle.pop()
        with _taking_turns():
            if member:
                instance = member.instance
                member.reinitialise(self._recipe, inputs, number)
            member = (member or new_member(self._recipe, inputs, number)).start()
        if member.instance is instance:
            return member, None  # it could be updated in place only because its axes stayed
        labels = member.labels
        changed = [name for name in labels if not same_labels(self.labels[name], labels[name])]
        if fixed := [name for name in changed if name not in self.free]:
            raise ValueError(
                f"its inputs change the {fixed[0]!r} axis, which all members must share"
            )
        return member, labels if changed else None

    def run(
        self,
        changes: Mapping[str, Any],
        number: int = -1,
        on_progress: Callable[[float], Any] = ignore_progress,
        function: Function | None = None,
    ) -> Outcome:
        """Apply the function, or another, to the member with these inputs of its own."""
        try:
            inputs = {name: source.values for name, source in self.shared.items()} | dict(changes)
            member, labels = self._started(inputs, number)
            member.on_progress, member.threads = on_progress, self.threads
            values = (function or self.function)(member)
            for name in values.keys() & self.outputs.keys():
                output, found = self.outputs[name], np.asarray(values[name])
                fits = labels or found.shape == output.shape
                if not (fits and np.can_cast(found.dtype, output.dtype)):
                    raise ValueError(f"{name} differs in shape or type from the first member's")
            notes = member.notes()
            if member.can_update and not labels:
                self._idle.append(member)
            return Outcome(with_status(values, notes), labels)
        except Exception as error:  # a process may raise anything, and `reason` then says what
            if is_environmental(error):
                raise  # the member is left to be resumed
            return Outcome(failure(error))

    def release(self) -> None:
        """Leave an idle member to the model's next call."""
        if self._idle:
            release(self._idle.pop())
