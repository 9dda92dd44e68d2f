"""Joins a process's kernel to one member's memory."""

import ctypes
from collections.abc import Iterable
from itertools import accumulate
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xsimlab.variable import VarIntent, VarType

from process_library._numerics.own_states import Arrays
from process_library._shared import shared_facts
from process_library.kit._groups import group_facts
from process_library.kit._hooks import chosen_kernel
from xsizespec.engine.compiler.bytecode import in_library, names_in
from xsizespec.engine.compiler.fingerprint import Fingerprint
from xsizespec.engine.compiler.frame_type import Field
from xsizespec.engine.compiler.inheritance import with_parent
from xsizespec.engine.compiler.kernels import compile_kernel, runtime_field
from xsizespec.engine.errors import KernelError
from xsizespec.engine.member.aliases import Aliases
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.member.shapes import conformed, fitted, targets
from xsizespec.engine.member.values import as_buffer
from xsizespec.engine.model.catalogue import declared_class, declared_variables
from xsizespec.engine.model.variable import Key

Buffer = NDArray[Any]
# What a run has read from its classes' code. By method, class and chosen alternative, it has the
# function to compile and its fingerprint.
Kernels = dict[tuple[Any, ...], Any]

# The library's code is not edited while Python runs, as a user's may be.
_LIBRARY_KERNELS: Kernels = {}


def address(buffer: Buffer) -> int:
    # Three times quicker than buffer.ctypes, which tells on short members.
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(buffer.data)) if buffer.size else 0
    except (TypeError, BufferError):  # read-only, or with gaps
        return buffer.ctypes.data


class Binder:
    """Builds frames. `on_demand` collects the buffers that Python must fill for a kernel."""

    def __init__(self, instance: Instance, kernels: Kernels) -> None:
        self.instance, self._kernels = instance, kernels
        self.on_demand: dict[Key, Buffer] = {}
        self.private: dict[str, dict[str, Buffer]] = {}
        # By frame, the memory that its kernel only reads, and that it may write.
        self.reads: dict[int, set[int]] = {}
        self.writes: dict[int, set[int]] = {}
        self._entries: dict[int, tuple[Buffer, tuple[int, ...]]] = {}
        # By process, the undeclared attributes that kernels use, as Python last had them.
        self._shown: dict[str, dict[str, Any]] = {}
        self.uses: dict[int, dict[Key, bool]] = {}  # by frame, its memory, and if that is writable
        self._own_code: list[tuple[str, Fingerprint]] = []
        # By process and name, each buffer of a kernel, and where in the frames it is written down.
        self._places: dict[str, dict[str, tuple[Buffer, list[Buffer]]]] = {}
        self._listed: dict[Key, Buffer] = {}  # the arrays in lists, numbered after the list's name
        self.has_views: set[Key] = set()  # the variables of which there are views elsewhere
        self.aliases = Aliases(instance, kernels)
        self.aliases.copy_shared_arrays()

    def _entry(self, buffer: Buffer) -> tuple[int, ...]:
        if id(buffer) not in self._entries:
            strides = () if buffer.flags.c_contiguous else buffer.strides
            self._entries[id(buffer)] = buffer, (address(buffer), *buffer.shape, *strides)
        return self._entries[id(buffer)][1]

    def buffer(self, key: Key, assigned: bool = False) -> Buffer | None:
        state, variable = self.instance.state, self.instance.composition.by_key[key]
        if variable.kind is VarType.ON_DEMAND:
            if key not in self.on_demand:
                zeros = state.zeros(key)
                value = getattr(self.instance.processes[key[0]], key[1]) if zeros is None else zeros
                if key in state.exposure.keys:
                    value = conformed(variable, value, state.size)
                # The first value may happen to be whole, and a later one not.
                is_term = variable.groups
                self.on_demand[key] = np.array(value, float if is_term else None, order="C")
            return self.on_demand[key]
        try:
            buffer = state.pin(key, assigned)
        except KeyError:
            raise ValueError(
                f"{variable.name} has no value after initialize, and its shape does not follow "
                "from its dims. Set it in initialize."
            ) from None
        if key in state.originals and self.aliases.names:
            self.aliases.check_copy(key, state.originals.pop(key))
        return buffer

    def group(self, name: str, terms: list[Any], ndim: int) -> tuple[Field, list[int]]:
        """Lay out a group for a kernel. `ndim` is what the terms would have, were there any."""
        if any(term is None for term in terms) or len({term.dtype for term in terms}) > 1:
            raise KernelError(f"the terms of the group {name!r} must be numbers of one type")
        dtype, ndim = (terms[0].dtype.str, terms[0].ndim) if terms else ("<f8", ndim)
        words = [word for term in terms for word in self._entry(term)]
        return Field(name, dtype, ndim, tuple(term.ndim for term in terms), False), words

    def _size(self, dim: str) -> int | None:
        """The length of a dim, or a shared count of classes."""
        state, count = self.instance.state, self.instance.composition.shared.get(dim)
        return int(state[count.key]) if count and not count.widest else state.size(dim)

    def _undeclared_attribute(self, key: str, name: str, fingerprint: Fingerprint) -> Buffer | None:
        known = self.private.setdefault(key, {})
        if name not in known:
            value = shown = getattr(self.instance.processes[key], name, None)
            if type(value) is int and name in fingerprint.assigned:
                value = float(value)
            own = key in self.aliases.names
            buffer = as_buffer(value, any_layout=own and name not in fingerprint.unchecked)
            if buffer is None:
                return None
            known[name] = self._as_kernel_value(key, name, buffer, fingerprint) if own else buffer
            self._shown.setdefault(key, {})[name] = shown
        return known[name]

    def _as_kernel_value(
        self, key: str, name: str, buffer: Buffer, fingerprint: Fingerprint
    ) -> Buffer:
        """Bring an undeclared attribute of a user's process to a form that kernels use rightly."""
        process, holder = self.instance.processes[key], (key, name)
        value, label = getattr(process, name), f"self.{name} of process {key!r}"
        if np.ma.is_masked(value):
            raise ValueError(f"{label} has masked values, which kernels cannot skip; fill them")
        if isinstance(getter := getattr(type(process), name, None), property):
            self._check_property(key, name, getter, {name})
        dims = self.instance.composition.facts(key).table_dims.get(name)
        if dims and name in fingerprint.unchecked:
            # A table over the first few classes may go on beyond them.
            longer = shared_facts(dims[0]).counts_classes and buffer.size > (
                self._size(dims[0]) or 0
            )
            buffer = fitted(label, buffer, ("",) if longer else dims, self._size)
            buffer = buffer.astype(float, copy=False)
        if name in self.aliases.names[key].rebound and buffer.ndim:
            return buffer.copy() if self.aliases.needs_own_copy(holder, value) else buffer
        if buffer is not value and buffer.base is not value and buffer.ndim:
            self.aliases.check_copy(holder, value)
        return buffer

    def _check_property(self, key: str, name: str, getter: property, seen: set[str]) -> None:
        """Refuse a property that changes, as a kernel only gets its value at the start."""
        composition, process = self.instance.composition, self.instance.processes[key]
        value = getattr(process, name)
        if isinstance(value, np.ndarray) and np.shares_memory(value, getattr(process, name)):
            return  # a view, which is live
        code = getattr(getter.fget, "__code__", None)
        for used in sorted(set(names_in(code) if code else ()) - seen):
            seen.add(used)
            sources, inner = targets(composition, key, used), getattr(type(process), used, None)
            if used in self.aliases.names[key].written or any(map(self.aliases.varies, sources)):
                raise KernelError(
                    f"a kernel of process {key!r} reads the property {name}, which depends on "
                    f"{used} and would keep its first value. Use a plain function of self."
                )
            if isinstance(inner, property) and not sources:
                self._check_property(key, name, inner, seen)

    def kernel_of(self, key: str, method: FunctionType) -> tuple[FunctionType, Fingerprint]:
        """The function to compile for a method."""
        process = self.instance.processes[key]
        quicker = chosen_kernel(process)

        def chosen(step: FunctionType) -> FunctionType:
            return quicker if quicker and in_library(step) and step.__name__ == "run_step" else step

        cls, identity = type(process), (method, declared_class(type(process)), quicker)
        known = _LIBRARY_KERNELS if in_library(declared_class(cls)) else self._kernels
        # One member's initialize may have set a global that the kernel reads.
        if identity not in known or (known is self._kernels and known[identity][1].changed()):
            function = with_parent(method, cls, chosen)
            known[identity] = function, Fingerprint(function)
            _check_parents(cls, known[identity][1])
        function, fingerprint = known[identity]
        if known is self._kernels:
            self._own_code.append((key, fingerprint))
        return function, fingerprint

    def bind(self, key: str, method: FunctionType, runtime: dict[str, Buffer]) -> tuple[int, int]:
        """Return the addresses of a kernel's code and frame. The binder keeps the memory alive."""
        process, composition = self.instance.processes[key], self.instance.composition
        function, fingerprint = self.kernel_of(key, method)
        assigned, own = fingerprint.assigned, key in self.aliases.names
        declared = declared_variables(composition.classes[key])
        state_keys, od_keys = composition.state_keys[key], composition.od_keys[key]
        fields: list[Field] = []
        words: list[int] = []
        holders: list[tuple[Key, Buffer, int]] = []
        reads: set[int] = set()
        writes: set[int] = set()

        def add(name: str, buffer: Buffer | None, writable: bool, holder: Key | None) -> None:
            if buffer is not None:
                if holder:
                    holders.append((holder, buffer, len(words)))
                layout = (
                    (not buffer.flags.c_contiguous, not buffer.flags.writeable)
                    if own
                    else (False, False)
                )
                fields.append(Field(name, buffer.dtype.str, buffer.ndim, None, writable, *layout))
                words.extend(self._entry(buffer))
                (writes if writable else reads).add(id(buffer))

        def add_group(name: str, terms: list[Any], ndim: int, keys: Iterable[Key] = ()) -> None:
            field, entry = self.group(name, terms, ndim)
            offsets = accumulate((1 + term.ndim for term in terms), initial=len(words))
            holders.extend(zip(keys, terms, offsets, strict=False))
            fields.append(field)
            words.extend(entry)
            reads.update(map(id, terms))

        for name in fingerprint.names:
            metadata = declared.get(name)
            if metadata is None:
                value = vars(process).get(name, getattr(type(process), name, False))
                if value is None:
                    self._shown.setdefault(key, {})[name] = None
                    fields.append(Field(name, "", 0, None, False))
                elif isinstance(value, Arrays) and value:
                    field, entries = self.group(name, value, value.ndim)
                    fields.append(field._replace(terms=(value.ndim,), listed=True))
                    words.extend([self._entry(np.array(entries, dtype=np.int64))[0], len(value)])
                    reads.update(map(id, value))
                    self._listed |= {(key, f"{name} {k}"): x for k, x in enumerate(value)}
                elif isinstance(value, Arrays):
                    add_group(name, value, value.ndim)
                else:
                    add(name, self._undeclared_attribute(key, name, fingerprint), True, (key, name))
            elif metadata["var_type"] is VarType.GROUP:
                keys = state_keys[name] + od_keys[name]
                ndim = len(next(iter(group_facts(metadata["group"]).dims), ()))
                add_group(name, [self.buffer(term) for term in keys], ndim, keys)
            elif metadata["var_type"] is not VarType.GROUP_DICT:
                target = state_keys.get(name) or od_keys[name]
                buffer = self.buffer(target, name in assigned)
                add(name, buffer, metadata["intent"] is not VarIntent.IN, target)
        for name, cell in runtime.items():
            add(runtime_field(name), cell, True, None)
        owner = f"{type(process).__name__}.{function.__name__} of process {key!r}"
        code = compile_kernel(function, fingerprint, tuple(fields), tuple(runtime), owner)
        table = np.array(words, dtype=np.int64)
        for (process_key, name), buffer, start in holders:
            places = self._places.setdefault(process_key, {}).setdefault(name, (buffer, []))[1]
            places.append(table[start : start + 1 + buffer.ndim])
        frame = self._entry(table)[0]
        self.reads[frame], self.writes[frame] = reads, writes
        listed = {name: False for name, x in self._listed.items() if id(x) in reads}
        self.uses[frame] = listed | {holder: id(x) in writes for holder, x, _ in holders}
        return code, frame

    def memory(self) -> dict[Key, Buffer]:
        """All that the kernels use, by process and name."""
        places = self._places.items()
        return {(key, n): x for key, own in places for n, (x, _) in own.items()} | self._listed

    def repoint(self, key: str) -> bool:
        """Point the frames at the memory of a library process that was initialised again.

        False if its kernels would have to be bound anew.
        """
        state, process = self.instance.state, self.instance.processes[key]
        places, private = self._places.get(key, {}), self.private.get(key, {})
        for name, (old, words) in places.items():
            if name in private:
                self._shown[key][name] = value = getattr(process, name, None)
                new = as_buffer(
                    float(value) if type(value) is int and old.dtype == float else value
                )
            elif state.pinned.get((key, name)) is old:
                continue
            else:
                new = state.pin((key, name), assigned=old.dtype == float)
            if new is None or new.dtype != old.dtype or new.ndim != old.ndim:
                return False
            if not new.ndim:
                old[...] = new
                if name not in private:
                    state.pinned[key, name] = old
            elif (key, name) in self.has_views:
                return False
            else:
                self._entries.pop(id(old), None)
                places[name], entry = (new, words), (address(new), *new.shape)
                for place in words:
                    place[:] = entry
                if name in private:
                    private[name] = new
        return all((key, name) in state.pinned for owner, name in self.has_views if owner == key)

    def push(self, key: str) -> None:
        """Let Python see what kernels did to a process's undeclared attributes."""
        for name, buffer in self.private.get(key, {}).items():
            value = self._shown[key][name] = buffer if buffer.ndim else buffer.item()
            vars(self.instance.processes[key])[name] = value

    def pull(self, key: str) -> None:
        """Let kernels see what Python did to them."""
        attributes = vars(self.instance.processes[key])
        for name, shown in self._shown.get(key, {}).items():
            value = attributes.get(name, shown)
            if value is shown:
                continue
            buffer = self.private.get(key, {}).get(name)
            try:
                np.copyto(buffer, value)  # type: ignore[arg-type]
            except (TypeError, ValueError):
                raise ValueError(
                    f"self.{name} of process {key!r} is used by a kernel, so it must keep the "
                    f"shape and type that initialize gave it: it was {_form(buffer)}, and is now "
                    f"{_form(value)}"
                ) from None
            self._shown[key][name] = value

    def after_python(self, key: str) -> None:
        """Take in what a plain method did. It may not change a global that a kernel has read."""
        self.pull(key)
        for owner, fingerprint in self._own_code if key in self.aliases.names else ():
            if name := fingerprint.changed(thorough=False):
                raise KernelError(
                    f"a kernel of process {owner!r} takes {name} as a constant, but it was changed "
                    "during the run. Make it a variable of a process."
                )


def _form(value: Any) -> str:
    return "None" if value is None else f"{np.asarray(value).dtype} of shape {np.shape(value)}"


def _check_parents(cls: type, fingerprint: Fingerprint) -> None:
    """Refuse a call `Parent.run_step(self)` that would be compiled with the wrong `super()`."""
    for parent, name in fingerprint.parents:
        code = getattr(getattr(parent, name), "__code__", None)
        if parent in cls.__mro__ and code and "super" in code.co_names:
            after = cls.__mro__[cls.__mro__.index(parent) :]
            if any(name in vars(base) and base not in parent.__mro__ for base in after):
                raise KernelError(
                    f"a kernel of {cls.__name__} calls {parent.__name__}.{name}, whose super() "
                    f"leads to another of its parents. Call super().{name}() in its place."
                )
