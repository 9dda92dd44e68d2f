"""A copy of all the memory that a run can change, from which the next member starts."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from xsizespec.engine.member.frames import address
from xsizespec.engine.member.program import Program
from xsizespec.engine.model.variable import Key


def _is_zero(array: np.ndarray) -> bool:
    return array.dtype.kind == "f" and array.tobytes() == bytes(array.nbytes)


def _outermost(arrays: list[np.ndarray]) -> Iterator[np.ndarray]:
    """The writable arrays, without the views that lie within one before them."""
    spans: list[tuple[int, int]] = []
    for array in arrays:
        if not array.flags.writeable:
            continue
        if array.base is not None and array.nbytes > 4000 and array.flags.c_contiguous:
            start = address(array)
            stop = start + array.nbytes
            if any(low <= start and stop <= high for low, high in spans):
                continue
            spans.append((start, stop))
        yield array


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
        # Most start as zeros, and copies of those would only crowd the processor's cache.
        for copies in self._copies.values():
            copies[:] = [(a, 0 if _is_zero(a) else copy) for a, copy in copies]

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
            self._copies[process] = [(a, a.copy()) for a in _outermost(arrays)]

    def restore(self) -> None:
        dict.update(self._state, self._values)
        for copies in self._copies.values():
            for array, copy in copies:
                array[...] = copy
