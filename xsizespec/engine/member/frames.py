"""Joins a process's kernel to one member's memory."""

import ctypes
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xsimlab.variable import VarIntent, VarType

from process_library._numerics.own_states import Arrays
from process_library.kit._hooks import chosen_kernel
from process_library.kit._spec import GROUPS
from xsizespec.engine.compiler.fingerprint import Fingerprint, in_library
from xsizespec.engine.compiler.frame_type import Field
from xsizespec.engine.compiler.inheritance import with_parent
from xsizespec.engine.compiler.kernels import compile_kernel, runtime_field
from xsizespec.engine.errors import KernelError
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.member.values import as_buffer
from xsizespec.engine.model.catalogue import declared_class, declared_variables
from xsizespec.engine.model.variable import Key

Buffer = NDArray[Any]
# By method, class and chosen alternative: the function to compile, and its fingerprint.
Kernels = dict[tuple[Any, ...], tuple[FunctionType, Fingerprint]]

# The library's code is not edited while Python runs, as a user's may be.
_LIBRARY_KERNELS: Kernels = {}


def address(buffer: Buffer) -> int:
    # Three times quicker than buffer.ctypes, which tells on short members.
    return ctypes.addressof(ctypes.c_char.from_buffer(buffer.data)) if buffer.size else 0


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

    @property
    def buffers(self) -> list[Buffer]:
        """All the memory that kernels can reach."""
        return [buffer for buffer, _ in self._entries.values()]

    def _entry(self, buffer: Buffer) -> tuple[int, ...]:
        if id(buffer) not in self._entries:
            self._entries[id(buffer)] = buffer, (address(buffer), *buffer.shape)
        return self._entries[id(buffer)][1]

    def buffer(self, key: Key, assigned: bool = False) -> Buffer | None:
        state, variable = self.instance.state, self.instance.composition.by_key[key]
        if variable.kind is VarType.ON_DEMAND:
            if key not in self.on_demand:
                zeros = state.zeros(key)
                value = getattr(self.instance.processes[key[0]], key[1]) if zeros is None else zeros
                self.on_demand[key] = np.array(value, order="C")
            return self.on_demand[key]
        try:
            return state.pin(key, assigned)
        except KeyError:
            raise ValueError(
                f"{variable.name} has no value after initialize, and its shape does not follow "
                "from its dims. Set it in initialize."
            ) from None

    def _group(self, name: str, terms: list[Any], ndim: int) -> tuple[Field, list[int]]:
        """`ndim` is what the terms would have, were there any."""
        if any(term is None for term in terms) or len({term.dtype for term in terms}) > 1:
            raise KernelError(f"the terms of the group {name!r} must be numbers of one type")
        dtype, ndim = (terms[0].dtype.str, terms[0].ndim) if terms else ("<f8", ndim)
        words = [word for term in terms for word in self._entry(term)]
        return Field(name, dtype, ndim, tuple(term.ndim for term in terms), False), words

    def _private(self, key: str, name: str, assigned: bool) -> Buffer | None:
        process, known = self.instance.processes[key], self.private.setdefault(key, {})
        if name not in known:
            value = getattr(process, name, None)
            buffer = as_buffer(float(value) if assigned and type(value) is int else value)
            if buffer is None:
                return None
            known[name] = buffer
        return known[name]

    def _kernel(self, key: str, method: FunctionType) -> tuple[FunctionType, Fingerprint]:
        """The function to compile for a method."""
        process = self.instance.processes[key]
        quicker = chosen_kernel(process)

        def chosen(step: FunctionType) -> FunctionType:
            return quicker if quicker and in_library(step) and step.__name__ == "run_step" else step

        cls, identity = type(process), (method, declared_class(type(process)), quicker)
        known = _LIBRARY_KERNELS if in_library(declared_class(cls)) else self._kernels
        if identity not in known:
            function = with_parent(method, cls, chosen)
            known[identity] = function, Fingerprint(function)
        return known[identity]

    def bind(self, key: str, method: FunctionType, runtime: dict[str, Buffer]) -> tuple[int, int]:
        """The addresses of a kernel's code and frame. The binder keeps the memory alive."""
        process, composition = self.instance.processes[key], self.instance.composition
        function, fingerprint = self._kernel(key, method)
        assigned = fingerprint.assigned
        declared = declared_variables(composition.classes[key])
        state_keys, od_keys = composition.state_keys[key], composition.od_keys[key]
        fields: list[Field] = []
        words: list[int] = []
        reads: set[int] = set()
        writes: set[int] = set()

        def add(name: str, buffer: Buffer | None, writable: bool) -> None:
            if buffer is not None:
                fields.append(Field(name, buffer.dtype.str, buffer.ndim, None, writable))
                words.extend(self._entry(buffer))
                (writes if writable else reads).add(id(buffer))

        def add_group(name: str, terms: list[Any], ndim: int) -> None:
            field, entry = self._group(name, terms, ndim)
            fields.append(field)
            words.extend(entry)
            reads.update(map(id, terms))

        for name in fingerprint.names:
            metadata = declared.get(name)
            if metadata is None:
                value = vars(process).get(name, False)
                if value is None:
                    fields.append(Field(name, "", 0, None, False))
                elif isinstance(value, Arrays):
                    add_group(name, value, value.ndim)
                else:
                    add(name, self._private(key, name, name in assigned), True)
            elif metadata["var_type"] is VarType.GROUP:
                terms = [self.buffer(term) for term in state_keys[name] + od_keys[name]]
                add_group(name, terms, len(GROUPS.get(metadata["group"], [()])[0]))
            elif metadata["var_type"] is not VarType.GROUP_DICT:
                buffer = self.buffer(state_keys.get(name) or od_keys[name], name in assigned)
                add(name, buffer, metadata["intent"] is not VarIntent.IN)
        for name, cell in runtime.items():
            add(runtime_field(name), cell, True)
        owner = f"{type(process).__name__}.{function.__name__} of process {key!r}"
        code = compile_kernel(function, fingerprint, tuple(fields), tuple(runtime), owner)
        frame = self._entry(np.array(words, dtype=np.int64))[0]
        self.reads[frame], self.writes[frame] = reads, writes
        return code, frame

    def push(self, key: str) -> None:
        """Let Python see what kernels did to a process's undeclared attributes."""
        for name, buffer in self.private.get(key, {}).items():
            vars(self.instance.processes[key])[name] = buffer if buffer.ndim else buffer.item()

    def pull(self, key: str) -> None:
        """Let kernels see what Python did to them."""
        for name, buffer in self.private.get(key, {}).items():
            np.copyto(buffer, getattr(self.instance.processes[key], name))
