"""Gives an initialised member other inputs, and redoes only the initialisation that they reach.

The result is what a fresh start would give, bit for bit. Wherever that is not certain,
`StartAfresh` is raised, and the member must be thrown away.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xsizespec.engine.member.context import Context
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.model.catalogue import declared_class
from xsizespec.engine.model.code import reach_in_steps
from xsizespec.engine.model.variable import Key, Variable

_ABSENT = object()


class StartAfresh(Exception):
    pass


def _signature(value: Any) -> Any:
    """What is equal for equal values, NaN included, and does not follow later edits of them."""
    if isinstance(value, np.ndarray | np.generic):
        contents = value.tolist() if value.dtype.kind in "OT" else value.tobytes()
        return value.dtype, value.shape, contents
    return (type(value), repr(value)) if isinstance(value, float | int | str) else object()


def _same(old: Any, new: Any) -> bool:
    if type(old) is type(new) is np.ndarray and old.dtype == new.dtype == float:
        return old.shape == new.shape and old.tobytes() == new.tobytes()
    if type(old) is np.ndarray and type(new) is not np.ndarray and not old.ndim:
        old = old.item()  # a pinned number
    return _signature(old) == _signature(new)


class Updater:
    def __init__(self, instance: Instance, inputs: Mapping[str, Any]) -> None:
        """Takes an instance that has just been initialised from these inputs."""
        self.instance, self._composition = instance, instance.composition
        self._given = {name: (value, _signature(value)) for name, value in inputs.items()}
        # By process, the variables that have a value by now. The rest start as zeros.
        self._made: dict[str, list[Key]] = {key: [] for key in instance.processes}
        for key in instance.state:
            self._made[key[0]].append(key)
        self._checked: dict[str, set[Any]] = {}
        self._facts: dict[str, tuple[list[Variable], list[Key], set[Key]]] = {}

    def _changed(self, inputs: Mapping[str, Any], trusting: bool) -> set[Key]:
        names = self._given.keys() - inputs.keys()
        for name in names:
            del self._given[name]
        for name, value in inputs.items():
            last, signature = self._given.get(name, (_ABSENT, None))
            if not (trusting and value is last):
                self._given[name] = value, (new := _signature(value))
                if new != signature:
                    names.add(name)
        return {self._composition.inputs[name].key for name in names}

    def update(
        self, inputs: Mapping[str, Any], context: Context, trusting: bool = False
    ) -> tuple[list[str], list[Key]]:
        """Returns the processes that were initialised again, and the inputs set without that.

        With `trusting`, an array that is the very one given last time has not been edited.
        """
        composition, reads = self._composition, self.instance.reads
        changed = self._changed(inputs, trusting)
        if not changed:
            return [], []
        if composition.seed in changed and self.instance.state.exposure.users:
            raise StartAfresh  # their kernels' streams of draws are fixed
        redone: list[str] = []
        changed, replaced = self._revise_table(changed, inputs)
        # Other processes fill gaps in the table, which must be open again before they do.
        reopens = any(not changed.isdisjoint(read) for read in reads.values())
        stale: set[Any] = set(changed)
        pending: dict[str, set[Key]] = {}
        for target in changed:
            pending.setdefault(target[0], set()).add(target)
        for key, read in reads.items():
            renewed = (
                [v for v in composition.inputs_of[key] if v.key in pending[key]]
                if key in pending
                else []
            )
            if not stale.isdisjoint(read) or (reopens and key == composition.table):
                stale |= self._redo(key, renewed, inputs, context)
                redone.append(key)
                for trait in stale & composition.readers.keys() if key == composition.table else ():
                    for reader in composition.readers[trait]:
                        pending.setdefault(reader.key[0], set()).add(reader.key)
                        stale.add(reader.key)
            elif renewed:
                for variable in renewed:
                    self._replace(variable, inputs)
                replaced += [variable.key for variable in renewed]
        for key in self.instance.state.exposure.users & reads.keys() if redone else ():
            # A user's initialize may have written to what it read, or kept a view of it.
            if any(type(item) is tuple and item[0] in redone for item in reads[key]):
                raise StartAfresh
        return redone, replaced

    def _revise_table(
        self, changed: set[Key], inputs: Mapping[str, Any]
    ) -> tuple[set[Key], list[Key]]:
        """Write traits straight into the table, if no initialize depends on anything changed.

        Returns the inputs that are then left to be changed, and those that were set.
        """
        composition, instance = self._composition, self.instance
        table, users = composition.table, instance.state.exposure.users
        own = [composition.by_key[key] for key in changed if key[0] == table]
        if not own or table in users or table not in instance.reads:
            return changed, []
        process = instance.processes[table]
        leaves = getattr(process, "_leaves", {})
        if any(v.key[1] not in leaves or self._opens_gaps(v, inputs) for v in own):
            return changed, []
        traits = {trait for variable in own for trait in leaves[variable.key[1]]}
        readers = {reader.key for trait in traits for reader in composition.readers.get(trait, ())}
        reached = {*changed, *traits, *readers, (table, "table")}
        for key, read in instance.reads.items():
            # A user's process may take the traits in a way that is not seen.
            hidden = key in users and (table, "traits") in read
            if key != table and (hidden or not reached.isdisjoint(read)):
                return changed, []
        for variable in own:
            self._replace(variable, inputs)
        process._revise([variable.key[1] for variable in own])
        return {key for key in changed if key[0] != table} | readers, [v.key for v in own]

    def _opens_gaps(self, variable: Variable, inputs: Mapping[str, Any]) -> bool:
        new, old = inputs.get(variable.name, np.nan), self.instance.state[variable.key]
        return bool((np.isnan(new) > np.isnan(old)).any())

    def _replace(self, variable: Variable, inputs: Mapping[str, Any]) -> None:
        """Set an input that no initialize reads, in its old memory if kernels know that."""
        instance, state = self.instance, self.instance.state
        was_pinned, old = variable.key in state.pinned, state.forget(variable.key)
        instance.give(variable, inputs.get(variable.name, variable.default))
        instance.settle(variable)
        if variable.is_state or variable.derived:
            instance.complete([variable])
        if was_pinned:
            new = np.asarray(state[variable.key])
            if new.shape != old.shape or new.dtype != old.dtype:
                raise StartAfresh
            old[...] = new
            state.pinned[variable.key] = old

    def _about(self, key: str) -> tuple[list[Variable], list[Key], set[Key]]:
        """The inputs that initialize may write to, its outputs, and those that its steps write."""
        if key not in self._facts:
            composition = self._composition
            inputs = composition.inputs_of[key]
            in_steps = reach_in_steps(declared_class(composition.classes[key])).names
            outputs = [k for k in self._made[key] if "__".join(k) not in composition.inputs]
            self._facts[key] = (
                [v for v in inputs if v.derived or v.is_state or not v.field.metadata["static"]],
                outputs,
                {k for k in outputs if k[1] in in_steps},
            )
        return self._facts[key]

    def _redo(
        self, key: str, renewed: list[Variable], inputs: Mapping[str, Any], context: Context
    ) -> set[Any]:
        """Initialise a process again. Returns its variables and traits that are now different."""
        instance, composition, state = self.instance, self._composition, self.instance.state
        if key in state.exposure.users:
            raise StartAfresh
        writable, outputs, written = self._about(key)
        reset = {variable.key: variable for variable in [*writable, *renewed]}
        old = {k: state.forget(k) for k in [*reset, *outputs]}
        attributes = vars(instance.processes[key])
        for name in [name for name in attributes if not name.startswith("__xsimlab")]:
            del attributes[name]
        for variable in reset.values():
            instance.give(variable, inputs.get(variable.name, variable.default))
        instance.initialize_process(key, reset.values(), context)
        if len(instance.reads) == len(instance.processes):
            instance.complete(reset.values())
        if instance.reads[key] != self._checked.get(key):
            self._check_reads(key)
            self._checked[key] = instance.reads[key]

        stale: set[Any] = set()
        for k, value in old.items():
            new = state.get(k)
            if k == (composition.table, "traits"):
                stale.update(n for n, v in state[k].items() if not _same(dict.get(value, n), v))
            elif k in written or composition.by_key[k].is_state or not _same(value, new):
                stale.add(k)
        if any(index.key in stale for index in composition.indexes):
            raise StartAfresh
        return stale

    def _check_reads(self, key: str) -> None:
        """What a process has read must be as a fresh start would have had it."""
        composition = self._composition
        order = composition.order
        for item in self.instance.reads[key]:
            if type(item) is not tuple:
                continue
            if item[0] == key:
                is_right = item in self._made[key]
            else:
                # Later processes have been initialised by now, and anyone may write to a state.
                earlier = order.index(item[0]) < order.index(key)
                is_right = earlier and not composition.by_key[item].is_state
            if not is_right:
                raise StartAfresh
