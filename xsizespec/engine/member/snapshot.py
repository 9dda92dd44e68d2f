"""A copy of all the memory that a run can change, from which the next member starts."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from xsizespec.engine.member.program import Program
from xsizespec.engine.model.variable import Key


class Snapshot:
    def __init__(self, program: Program) -> None:
        self._binder, self._state = program.binder, program.instance.state
        composition = program.instance.composition
        self._owned: dict[str, list[Key]] = {key: [] for key in composition.classes}
        for key, variable in composition.by_key.items():
            is_input = variable.name in composition.inputs and not variable.is_state
            # No run changes labels or a static input.
            if not (
                variable in composition.indexes or is_input and variable.field.metadata["static"]
            ):
                self._owned[key[0]].append(key)
        self._values: dict[Key, Any] = {}
        self._copies: dict[str, list[tuple[Any, Any]]] = {}
        self.take(composition.classes)

    def take(self, processes: Iterable[str]) -> None:
        state = self._state
        for process in processes:
            arrays = list(self._binder.private.get(process, {}).values())
            for key in self._owned[process]:
                value = state.pinned.get(key)
                if value is None and key in state:
                    value = self._values[key] = state.get(key)
                if isinstance(value, np.ndarray):
                    arrays.append(value)
            self._copies[process] = [(a, a.copy()) for a in arrays if a.flags.writeable]

    def restore(self) -> None:
        dict.update(self._state, self._values)
        for copies in self._copies.values():
            for array, copy in copies:
                array[...] = copy
