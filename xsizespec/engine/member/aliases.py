"""Keeps arrays that share memory as they would be in plain Python, or refuses them.

Kernels know an array by its address. So one in the wrong form is copied at the start, and
assigning to one in a step writes into its old memory. Either could part a view from its source, or
overwrite an array that only lent its values.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xsizespec.engine.compiler.bytecode import in_library, names_in
from xsizespec.engine.compiler.writes import rebound_names, written_paths
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.member.shapes import targets
from xsizespec.engine.model.catalogue import declared_class
from xsizespec.engine.model.code import reach_in_steps
from xsizespec.engine.model.variable import Key


class StepNames(NamedTuple):
    """The attributes that a class's steps mention."""

    used: frozenset[str]
    by_user: frozenset[str]
    rebound: frozenset[str]
    written: frozenset[str]  # as far as the code shows


def step_names(cls: type) -> StepNames:
    reach = reach_in_steps(cls)
    own = [function.__code__ for function in reach.functions if not in_library(function)]
    paths = [path for code in own for path in written_paths(code)]
    return StepNames(
        frozenset(reach.names),
        frozenset(name for code in own for name in names_in(code)),
        frozenset(name for code in own for name in rebound_names(code)),
        frozenset(path[1] for path in paths if len(path) > 1),
    )


def _arrays_in(value: Any) -> Iterator[NDArray[Any]]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            if isinstance(item, int | float | str):
                return
            yield from _arrays_in(item)


def _memory(array: Any) -> int:
    while getattr(array, "base", None) is not None:
        array = array.base
    return id(array)


class Aliases:
    """Who holds which memory after `initialize`. A holder is a variable or an attribute."""

    def __init__(self, instance: Instance, known: dict[Any, Any]) -> None:
        self._instance, self._state = instance, instance.state
        self._composition, self._timed = instance.composition, set(instance.state.pinned)
        self.names: dict[str, StepNames] = {}
        for key in sorted(self._state.exposure.users):
            cls = declared_class(self._composition.classes[key])
            if (cls,) not in known:
                known[(cls,)] = step_names(cls)
            self.names[key] = known[(cls,)]

    @cached_property
    def _holders(self) -> dict[int, list[tuple[Key, NDArray[Any]]]]:
        held = [*self._state.items(), *self._state.originals.items()]
        for key in self.names:
            held += [
                ((key, n), v)
                for n, v in vars(self._instance.processes[key]).items()
                if n[:2] != "__"
            ]
        found: dict[int, list[tuple[Key, NDArray[Any]]]] = {}
        for holder, value in held:
            for array in _arrays_in(value):
                found.setdefault(_memory(array), []).append((holder, array))
        return found

    def _sharing(self, holder: Key, value: Any) -> list[tuple[Key, NDArray[Any]]]:
        return [
            (other, theirs)
            for array in _arrays_in(value)
            for other, theirs in self._holders.get(_memory(array), ())
            if other != holder and np.shares_memory(array, theirs)
        ]

    def _label(self, holder: Key) -> str:
        declared = holder in self._composition.by_key
        return "__".join(holder) if declared else f"self.{holder[1]} of process {holder[0]!r}"

    def varies(self, holder: Key) -> bool:
        """Whether something may write to a holder during the run."""
        composition, (key, name) = self._composition, holder
        variable = composition.by_key.get(holder)
        if variable is None:
            return name in self.names[key].by_user
        if variable.is_state or holder in self._timed:
            return True
        if variable.name in composition.inputs or variable in composition.indexes:
            return key in self.names and name in self.names[key].written
        if key in self.names:
            return name in self.names[key].used
        return name in reach_in_steps(declared_class(composition.classes[key])).names

    def check_copy(self, holder: Key, original: Any) -> None:
        """Refuse a copy that would lose touch with an array that changes."""
        for other, _ in self._sharing(holder, original):
            variable = self._composition.by_key.get(holder)
            if self.varies(other) or (not variable and holder[1] in self.names[holder[0]].written):
                raise ValueError(
                    f"{self._label(holder)} shares its memory with {self._label(other)}, but "
                    "kernels need a copy of it, which would not follow a change. Make it one "
                    "C-ordered array of floats in its full shape, or set it in run_step."
                )

    def needs_own_copy(self, holder: Key, value: Any) -> bool:
        """Whether an array that a step assigns anew needs memory of its own first.

        It keeps its memory if there are views of it, so that those follow.
        """
        followers, lenders = list[Key](), list[Key]()
        for other, theirs in self._sharing(holder, value):
            is_view = theirs is not value and theirs.base is value
            (followers if is_view or self._got_array_from(other, holder) else lenders).append(other)
        if followers and lenders:
            raise ValueError(
                f"{self._label(holder)} is assigned in a step, but shares its memory with "
                f"{self._label(lenders[0])} and {self._label(followers[0])}; start it as a copy"
            )
        return not followers

    def _got_array_from(self, taker: Key, giver: Key) -> bool:
        """Whether one holder must have got its array from another, going by their order."""
        order, declared = self._composition.order, self._composition.by_key
        if giver not in declared or "__".join(taker) in self._composition.inputs:
            return False
        return order.index(taker[0]) > order.index(giver[0])

    def copy_shared_arrays(self) -> None:
        """Give each variable that a step assigns anew its own memory, before any is pinned.

        Otherwise a step could overwrite the array that the variable started as.
        """
        for key, names in self.names.items():
            for name in sorted(names.rebound):
                for target in targets(self._composition, key, name):
                    value = dict.get(self._state, target)
                    settled = target in self._state.pinned or target[0] not in self.names
                    if settled or not isinstance(value, np.ndarray):
                        continue
                    if self.needs_own_copy(target, self._state.originals.get(target, value)):
                        self._state.originals.pop(target, None)
                        self._state[target] = value.copy()
                        vars(self).pop("_holders", None)

    def touched(self) -> set[int]:
        """Find the pinned buffers, by identity, that users' steps may write to in place."""
        composition, pinned = self._composition, self._state.pinned
        fixed = {v.key for v in composition.indexes}
        fixed |= {v.key for v in composition.shared.values() if v.shared_facts.counts_classes}
        keys: set[Key] = set()
        for key, names in self.names.items():
            attributes = vars(self._instance.processes[key])
            for name in names.by_user:
                keys.update(targets(composition, key, name))
                if any(True for _ in _arrays_in(attributes.get(name))):
                    keys.update(k for k, _ in self._sharing((key, name), attributes[name]))
        # A term that is a view of something else changes with that.
        for target in self._state.exposure.keys & pinned.keys():
            if any(self.varies(other) for other, _ in self._sharing(target, pinned[target])):
                keys.add(target)
        return {id(pinned[key]) for key in keys - fixed if key in pinned and pinned[key].ndim}
