"""Gives an initialised member other inputs, and redoes only the initialisation that they reach.

The result is what a fresh start would give, bit for bit. Wherever that is not certain,
`StartAfresh` is raised, and the member must be thrown away.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from process_library.kit._hooks import hooked, reopens_traits, revises_traits
from xsizespec.engine.member.context import Context
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.model.catalogue import declared_class
from xsizespec.engine.model.code import reach_in_steps
from xsizespec.engine.model.variable import Key, Variable

_ABSENT = object()


class StartAfresh(Exception):
    """A member cannot take its new inputs in place."""


@contextmanager
def _afresh_if_it_fails() -> Iterator[None]:
    """Guard code that a fresh start runs too, such as a process's `initialize`.

    It may fail only because it meets arrays of the old size. If the inputs or the code are at
    fault, the fresh start raises the same error again.
    """
    try:
        yield
    except Exception as error:
        raise StartAfresh from error


def signature(value: Any) -> Any:
    """Make a copy of a value that is equal for equal values, NaN included."""
    if isinstance(value, np.ndarray | np.generic):
        contents = value.tolist() if value.dtype.kind in "OT" else value.tobytes()
        return value.dtype, value.shape, contents
    return (type(value), repr(value)) if isinstance(value, float | int | str) else object()


def _same(old: Any, new: Any) -> bool:
    if type(old) is type(new) is np.ndarray and old.dtype == new.dtype == float:
        return old.shape == new.shape and old.tobytes() == new.tobytes()
    if type(old) is np.ndarray and type(new) is not np.ndarray and not old.ndim:
        old = old.item()  # a pinned number
    return signature(old) == signature(new)


class Updater:
    def __init__(self, instance: Instance, inputs: Mapping[str, Any]) -> None:
        """Takes an instance that has just been initialised from these inputs."""
        self.instance, self._composition = instance, instance.composition
        self._given = {name: (value, signature(value)) for name, value in inputs.items()}
        # By process, the variables that have a value by now. The rest start as zeros.
        self._made: dict[str, list[Key]] = {key: [] for key in instance.processes}
        for key in instance.state:
            self._made[key[0]].append(key)
        self._checked: dict[str, set[Any]] = {}
        self._facts: dict[str, tuple[list[Variable], list[Key], set[Key]]] = {}

    @property
    def inputs(self) -> dict[str, Any]:
        return {name: value for name, (value, _) in self._given.items()}

    def _changed(self, inputs: Mapping[str, Any], assume_unedited: bool) -> set[Key]:
        names = self._given.keys() - inputs.keys()
        for name in names:
            del self._given[name]
        for name, value in inputs.items():
            last, before = self._given.get(name, (_ABSENT, None))
            if not (assume_unedited and value is last):
                self._given[name] = value, (new := signature(value))
                if new != before:
                    names.add(name)
        return {self._composition.inputs[name].key for name in names}

    def update(
        self, inputs: Mapping[str, Any], context: Context, assume_unedited: bool = False
    ) -> tuple[list[str], list[Key]]:
        """Take new inputs. Return the processes initialised again, and the inputs set directly.

        With `assume_unedited`, an array that is the very one given last time has not been edited.
        """
        composition, reads = self._composition, self.instance.reads
        changed = self._changed(inputs, assume_unedited)
        if not changed:
            return [], []
        if composition.seed in changed and self.instance.state.exposure.users:
            raise StartAfresh  # their kernels' streams of draws are fixed
        redone: list[str] = []
        table, users = composition.table, self.instance.state.exposure.users
        stale: set[Any] = set(changed)
        pending: dict[str, set[Key]] = {}
        replaced: list[Key] = []

        def renew(targets: Iterable[Key]) -> None:
            for target in targets:
                pending.setdefault(target[0], set()).add(target)
                stale.add(target)

        def pass_on(traits: Iterable[Any]) -> None:
            for trait in traits:
                stale.add(trait)
                renew(reader.key for reader in composition.readers.get(trait, ()))

        renew(changed)
        # What the table says of its traits depends on some inputs of other processes.
        is_reached = any(key[0] != table and key in reads.get(table, ()) for key in changed)
        revised = None if is_reached else self._revise_table(pending.get(table, ()), inputs)
        if revised is not None:
            replaced += pending.pop(table, ())
            pass_on([*revised, *composition.trait_arrays] if revised else ())
        # Other processes fill gaps in the table, which must be open again before they do.
        reopens = any(not stale.isdisjoint(read) for key, read in reads.items() if key != table)
        if reopens and revised is not None:
            if opened := self._table_hook(reopens_traits)():
                pass_on([*opened, *composition.trait_arrays])
            replaced += composition.trait_arrays
        for key, read in reads.items():
            renewed = (
                [v for v in composition.inputs_of[key] if v.key in pending[key]]
                if key in pending
                else []
            )
            if key == table and revised is not None:
                continue
            if not stale.isdisjoint(read) or (reopens and key == table):
                different = self._initialise_again(key, renewed, inputs, context)
                stale |= different
                redone.append(key)
                pass_on(different if key == table else ())
            elif renewed:
                for variable in renewed:
                    self._replace(variable, inputs)
                replaced += [variable.key for variable in renewed]
        touched = [*redone, table] if reopens else redone
        for key in users if touched else ():
            # A user's initialize may have written to what it read, or kept a view of it.
            if any(type(item) is tuple and item[0] in touched for item in reads[key]):
                raise StartAfresh
        return redone, replaced

    def _revise_table(self, changed: Iterable[Key], inputs: Mapping[str, Any]) -> list[str] | None:
        """Write these inputs of the species table straight into it.

        Returns the traits that are then different, or None if it must be initialised again.
        """
        composition, instance = self._composition, self.instance
        table, users = composition.table, instance.state.exposure.users
        if table in users or table not in instance.reads:
            return None
        columns, revisable = [name for _, name in changed], composition.traits.revisable
        if not revisable or not revisable.issuperset(columns):
            return None
        # A user's process may take the traits in a way that is not seen.
        whole = composition.traits_key, *composition.trait_arrays
        if any(not instance.reads[key].isdisjoint(whole) for key in users):
            return None
        for key in changed:
            self._replace(composition.by_key[key], inputs)
        try:
            return self._table_hook(revises_traits)(columns) if columns else []
        except ValueError as error:  # it refuses the values, as a fresh start will
            raise StartAfresh from error

    def _table_hook(self, hook: Callable[..., Any]) -> Callable[..., Any]:
        table = self._composition.table
        [name] = hooked(self._composition.classes[table], hook)
        return getattr(self.instance.processes[table], name)

    def _replace(self, variable: Variable, inputs: Mapping[str, Any]) -> None:
        """Set an input that no initialize reads, in its old memory if kernels know that."""
        instance, state = self.instance, self.instance.state
        was_pinned, old = variable.key in state.pinned, state.forget(variable.key)
        with _afresh_if_it_fails():
            instance.give(variable, inputs.get(variable.name, variable.default))
            instance.bring_to_form(variable)
            if variable.is_state or variable.derived:
                instance.complete([variable])
        if was_pinned:
            new = np.asarray(state[variable.key])
            if new.shape != old.shape or new.dtype != old.dtype:
                raise StartAfresh
            old[...] = new
            state.pinned[variable.key] = old

    def _writable_parts(self, key: str) -> tuple[list[Variable], list[Key], set[Key]]:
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

    def _initialise_again(
        self, key: str, renewed: list[Variable], inputs: Mapping[str, Any], context: Context
    ) -> set[Any]:
        """Initialise a process again. Returns its variables and traits that are now different."""
        instance, composition, state = self.instance, self._composition, self.instance.state
        if key in state.exposure.users:
            raise StartAfresh
        writable, outputs, written = self._writable_parts(key)
        reset = {variable.key: variable for variable in [*writable, *renewed]}
        old = {k: state.forget(k) for k in [*reset, *outputs]}
        attributes = vars(instance.processes[key])
        for name in [name for name in attributes if not name.startswith("__xsimlab")]:
            del attributes[name]
        with _afresh_if_it_fails():
            for variable in reset.values():
                instance.give(variable, inputs.get(variable.name, variable.default))
            instance.initialize_process(key, reset.values(), context)
            instance.complete(reset.values())
        if instance.reads[key] != self._checked.get(key):
            self._check_reads(key)
            self._checked[key] = instance.reads[key]

        stale: set[Any] = set()
        for k, value in old.items():
            new = state.get(k)
            if k == composition.traits_key:
                stale.update(n for n, v in state[k].items() if not _same(dict.get(value, n), v))
            elif k in written or composition.by_key[k].is_state or not _same(value, new):
                stale.add(k)
        if any(index.key in stale for index in composition.indexes):
            raise StartAfresh
        return stale

    def _check_reads(self, key: str) -> None:
        """Raise `StartAfresh` unless a process has read what it would have in a fresh start."""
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
