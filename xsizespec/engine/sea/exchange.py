"""Runs one exchange for a whole sea, in whose methods every variable has the cells as an axis."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from xsimlab.process import SimulationStage as Stage
from xsimlab.variable import VarType

from process_library import kit
from process_library._shared import CONSUMERS
from process_library.kit._groups import group_facts
from process_library.kit._hooks import is_kernel, notes
from xsizespec.engine.compiler.frame_type import Field
from xsizespec.engine.compiler.kernels import compile_kernel, runtime_field
from xsizespec.engine.member import loop
from xsizespec.engine.member.context import Context
from xsizespec.engine.member.frames import address
from xsizespec.engine.member.interface import Array
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.member.values import as_buffer
from xsizespec.engine.model.catalogue import declared_class, declared_variables
from xsizespec.engine.model.code import reach_in_steps
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Key, Variable
from xsizespec.engine.sea.forms import by_cell
from xsizespec.engine.sea.store import Store

_OF_ALL_CELLS = declared_variables(kit.Exchange)


def reads_of(composition: Composition, key: str) -> dict[Key, list[Variable]]:
    """For each variable that an exchange reads, those of the cells that it is, or adds up."""
    found = {}
    for name in declared_variables(composition.classes[key]).keys() - _OF_ALL_CELLS.keys():
        variable = composition.referred(key, name)
        assert variable
        if gathered := variable.spec.gathered:
            found[variable.key] = [v for v in composition.sources_of(gathered) if v.key[0] != key]
        elif variable.is_state or variable.key not in composition.written[key]:
            found[variable.key] = [variable]
    return found


def is_computed(composition: Composition, variable: Variable) -> bool:
    """Whether the cells must work a variable out at each step."""
    cls = composition.classes[variable.key[0]]
    has_steps = hasattr(cls, "run_step") or hasattr(cls, "finalize_step")
    is_given = variable.name in composition.inputs or variable.spec.fixed
    return not is_given and (has_steps or variable.kind is VarType.ON_DEMAND)


def _locked(values: Array) -> Array:
    view = values.view()
    view.flags.writeable = False
    return view


class _Variables(dict[Key, Any]):
    """To assign to an output fills its memory, which the cells read."""

    def __setitem__(self, key: Key, value: Any) -> None:
        if not isinstance(memory := self.get(key), np.ndarray):
            super().__setitem__(key, value)
        elif np.shape(value) not in [(), memory.shape]:
            raise ValueError(
                f"{'__'.join(key)} has shape {memory.shape}, with the cells first, and cannot take "
                f"shape {np.shape(value)}"
            )
        else:
            memory[...] = value


class SeaExchange:
    """`sums` pairs each array that the cells must fill with the variables that add up to it."""

    def __init__(
        self, key: str, first: Simulation, store: Store, area: xr.DataArray, context: Context
    ) -> None:
        self.key, self._first, self._store, self._context = key, first, store, context
        self._composition = composition = first.composition
        self._process = process = composition.classes[key]()
        self._variables, self._states = _Variables(), dict[Key, Key]()
        vars(process).update(vars(first.instance.processes[key]), __xsimlab_state__=self._variables)
        self.sums: dict[Key, tuple[Array, list[Key]]] = {}
        for name in _OF_ALL_CELLS:
            keys = composition.state_keys[key][name]
            for target in keys if isinstance(keys, list) else [keys]:
                if target in store.forms[0].first and by_cell(store.forms, target).strides[0]:
                    raise ValueError(
                        f"{key} needs each species to have the same size classes in all cells, so "
                        "its largest and its smallest mass cannot differ by cell"
                    )
                self._variables.update({target: first.state[target]})
        self._variables.update(
            {k: x for k, x in store.given.items() if k in composition.written[key]}
        )
        for target, sources in reads_of(composition, key).items():
            self._variables.update({target: self._read(target, sources)})
        self.terms = [
            target
            for target in composition.written[key]
            if CONSUMERS.joined_by in composition.by_key[target].groups
        ]
        self.carries = "moving" in reach_in_steps(declared_class(type(process))).names
        self._frames: dict[Any, Any] = {}
        self._private: dict[str, Array] = {}
        shares = area.values[area.notnull().values]
        process.cells, process.area = area, _locked(shares / shares.sum())
        self._show()
        try:
            self._execute(Stage.INITIALIZE)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from error

    def _read(self, target: Key, sources: list[Variable]) -> Any:
        store, composition, memory = self._store, self._composition, self._store.forms[0].first
        if not sources:
            name = composition.by_key[target].spec.gathered
            dims = next(iter(group_facts(name).dims), ())
            return np.broadcast_to(
                0.0, (store.count, *(self._first.state.size(d) or 0 for d in dims))
            )
        keys = [source.key for source in sources]
        if keys[0] not in memory:  # it holds no numbers
            assert self._first.recipe.sea
            if sources[0].name in self._first.recipe.sea.axes:
                raise ValueError(f"{sources[0].name} is no number, so it cannot differ by cell")
            return self._first.state[keys[0]]
        if len({(memory[key].shape, memory[key].dtype) for key in keys}) > 1:
            raise ValueError(f"{'__'.join(target)} cannot add up terms that differ in their dims")
        shape = store.count, *memory[keys[0]].shape
        if len(keys) == 1 and sources[0].is_state:
            self._states[target] = keys[0]
            return None
        if len(keys) == 1 and keys[0] in store.forced:
            return np.broadcast_to(store.forced[keys[0]], shape)
        if any(is_computed(composition, v) or v.is_state or v.key in store.forced for v in sources):
            self.sums[target] = np.zeros(shape, memory[keys[0]].dtype), keys
            return _locked(self.sums[target][0])
        first, *others = (by_cell(store.forms, key) for key in keys)
        return _locked(sum(others, first))

    def needs(self, target: Key) -> bool:
        """Whether the exchange needs one of its `sums` at this tick."""
        if not (switch := self._composition.by_key[target].spec.only_if):
            return True
        values = getattr(self._process, switch)
        return bool(values[: None if values.strides[0] else 1].any())

    def notes(self) -> list[str]:
        composition, found = self._composition, notes(self._process)
        for target, sources in reads_of(composition, self.key).items():
            spec = composition.by_key[target].spec
            own = (
                [v for v in composition.sources_of(spec.gathered) if v not in sources]
                if spec.only_if
                else []
            )
            is_read = any({*composition.read_in_steps(v)} - {self.key} for v in own)
            if spec.only_if and self.needs(target) and (not sources or (own and not is_read)):
                found.append(
                    f"{self.key}__{spec.only_if} has no effect, as this model makes no use of "
                    f"{spec.gathered}"
                )
        return found

    def _show(self, moving: Array | None = None, terms: Mapping[Key, Array] = {}) -> None:
        """Point the process at the present states, and at what it is to move."""
        store = self._store
        self._variables.update({t: _locked(store.state(key)) for t, key in self._states.items()})
        self._variables.update({key: terms.get(key, store.given[key]) for key in self.terms})
        fish = store.state(self._composition.shared[CONSUMERS.state].key)
        self._process.moving = _locked(fish if moving is None else moving)

    def _execute(self, stage: Stage) -> None:
        if executor := self._process.__xsimlab_executor__.runtime_executors.get(stage):
            executor.execute(self._process, self._context)

    def _attribute(self, name: str, is_assigned: bool) -> Array | None:
        if name not in self._private:
            value = getattr(self._process, name, None)
            value = float(value) if type(value) is int and is_assigned else value
            if (buffer := as_buffer(value, any_layout=True)) is None or name == "moving":
                return buffer
            self._private[name] = buffer
        return self._private[name]

    def _bound(self, executor: Any) -> tuple[Array, Any]:
        """Lay out a program of the kernel alone. The second item must be kept alive with it."""
        process, declared = self._process, declared_variables(self._composition.classes[self.key])
        binder = self._first.program.binder
        function, fingerprint = binder.kernel_of(self.key, executor.meth)
        fields, words = list[Field](), list[int]()
        arrays = {runtime_field(name): self._context.cells[name] for name in executor.args}
        for name in fingerprint.names:
            if name not in declared:
                array = self._attribute(name, name in fingerprint.assigned)
            elif "group" in declared[name]:
                field, entry = binder.group(name, [*map(np.asarray, getattr(process, name))], 1)
                fields, words, array = [*fields, field], [*words, *entry], None
            else:
                array = as_buffer(getattr(process, name), any_layout=True)
            arrays |= {} if array is None else {name: array}
        for name, array in arrays.items():
            # So that one compilation serves, whether or not an input differs by cell.
            target = self._composition.state_keys[self.key].get(name)
            may_repeat = name in declared and not (name in _OF_ALL_CELLS or array.flags.writeable)
            may_repeat &= target not in (*self._states, *self.sums)
            is_strided, is_locked = (
                may_repeat or not array.flags.c_contiguous,
                not array.flags.writeable,
            )
            fields.append(
                Field(name, array.dtype.str, array.ndim, None, not is_locked, is_strided, is_locked)
            )
            words += address(array), *array.shape, *array.strides * is_strided
        owner = f"{type(process).__name__}.run_step of process {self.key!r}"
        code = compile_kernel(function, fingerprint, tuple(fields), tuple(executor.args), owner)
        frame = np.array(words, np.int64)
        return np.array([(code, address(frame)), (loop.STOP, 0)], np.int64), (frame, arrays)

    def run(self, moving: Array | None = None, terms: Mapping[Key, Array] = {}) -> None:
        """Find its terms. For an amount that is `moving`, those of arrivals go into `terms`."""
        executor = self._process.__xsimlab_executor__.runtime_executors.get(Stage.RUN_STEP)
        if executor and is_kernel(executor.meth):
            if (case := (self._store.side, moving is None)) not in self._frames:
                self._show(moving, terms)
                self._frames[case] = self._bound(executor)
            if self._first.program.outcome_of(self._frames[case][0]) == loop.DONE:
                return
        try:  # compiled code leaves no traceback, so Python must meet its error too
            self._show(moving, terms)
            self._execute(Stage.RUN_STEP)
        except Exception as error:
            error.add_note(
                f"in run_step of the exchange {self.key!r}, whose arrays have the cells first"
            )
            raise
        if executor and is_kernel(executor.meth):
            raise RuntimeError(f"the compiled run_step of process {self.key!r} raised an exception")

    def finalize(self) -> None:
        self._show()
        vars(self._process).update({n: x if x.ndim else x.item() for n, x in self._private.items()})
        self._execute(Stage.FINALIZE)
