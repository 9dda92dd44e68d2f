"""Tells the attributes that code writes from those that it only reads.

This works on bytecode, as a class that was typed in has no source. It follows each attribute to the
instruction that takes it off Python's stack. Whatever it does not understand may be a write, so a
doubt never gets a process refused.
"""

import builtins
from dataclasses import dataclass, field
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from xsizespec.engine.compiler.bytecode import closure_of, in_library, python_function
from xsizespec.engine.compiler.instructions import instructions
from xsizespec.engine.model.code import Reach

_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")
_NEUTRAL = ("NOP", "EXTENDED_ARG", "KW_NAMES", "NOT_TAKEN")
_LEAVING = ("RETURN", "RAISE", "RERAISE", "YIELD", "JUMP_BACKWARD", "FOR_ITER")
_BY_NAME = ("getattr", "setattr", "__setattr__", "attrgetter", "vars", "exec", "eval")
# Attributes and functions that neither change an array nor hand out its memory.
_LOOKING = {
    *("shape", "size", "ndim", "dtype", "sum", "mean", "min", "max", "any", "all", "copy", "item"),
    *("len", "float", "int", "abs", "print", "where", "dot", "total", "type", "isinstance"),
    *("zeros_like", "ones_like", "empty_like", "full_like", "hasattr", "super"),
}


@dataclass
class Access:
    """Attribute names, by what some code does with them."""

    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    lent: set[str] = field(default_factory=set)  # handed to code that may write them
    opaque: bool = False  # the code may use attributes that it does not name

    def may_write(self, name: str) -> bool:
        return self.opaque or name in self.written or name in self.lent

    def may_read(self, name: str) -> bool:
        return self.opaque or name in self.read

    def add(self, other: "Access") -> None:
        self.read |= other.read
        self.written |= other.written
        self.lent |= other.lent
        self.opaque |= other.opaque


class Reader:
    """Reads one code object, given what its global and free names stand for."""

    def __init__(self, code: CodeType, scope: dict[str, Any], process: str | None) -> None:
        self.steps = instructions(code)
        self.places = {step.offset: k for k, step in reversed([*enumerate(self.steps)])}
        self.process = process  # the local name of the process
        self.callees: dict[int, tuple[int, Any]] = {}  # by call: where it was loaded, and what
        for k, step in enumerate(self.steps):
            free = step.opname == "LOAD_DEREF" and step.argval in code.co_freevars
            if (free or step.opname == "LOAD_GLOBAL") and step.argval in scope:
                self._note_call(k, scope[step.argval])

    def _note_call(self, k: int, value: Any) -> None:
        while self.steps[k + 1].opname in _ATTRIBUTE and isinstance(value, ModuleType | type):
            k += 1
            value = getattr(value, self.steps[k].argval, None)
        # What is called is loaded before its arguments, so the first one stays.
        self.callees.setdefault(self._consumer(k)[0], (k, value))

    def _consumer(self, k: int) -> tuple[int, int]:
        """The instruction that uses the result of the k-th, and how many values then lie on it."""
        depth = 0
        while True:
            k += 1
            step, name = self.steps[k], self.steps[k].opname
            if name == "JUMP_FORWARD":
                k = self.places[step.argval] - 1
            elif name.startswith(_LEAVING) or k + 1 == len(self.steps):
                return k, depth
            elif name not in _NEUTRAL:
                after = depth + step.effect
                if name in ("COPY", "SWAP"):
                    taken = step.argval > depth
                elif name.startswith(("POP_", "STORE_")):
                    taken = after < 0
                else:
                    adds = name.startswith(("LOAD_", "PUSH_", "BUILD_")) and name not in _ATTRIBUTE
                    taken = after <= 0 or not (depth or adds)
                if taken:
                    return k, depth
                depth = after

    def _callee(self, k: int, argument: int) -> Any:
        """What the k-th instruction calls with the result of another, if that is known."""
        loaded, value = self.callees.get(k, (argument, None))
        return value if "CALL" in self.steps[k].opname and loaded < argument else None

    def _effects_on_result(self, k: int, aliases: frozenset[str] = frozenset()) -> set[str]:
        """Tell whether the result of the k-th instruction may be "written", "lent" or both."""
        taker, depth = self._consumer(k)
        step, name = self.steps[taker], self.steps[taker].opname
        if name == "BINARY_SUBSCR":
            return self._effects_on_result(taker, aliases)  # it may be a view
        if name == "STORE_SUBSCR":
            return {"written"} if depth == 1 else set()
        if name == "COPY" and self.steps[taker + 1].opname.startswith(("TO_BOOL", "POP_JUMP")):
            return {"lent"}  # as in `rate or default`
        if name == "COPY" or (name == "BINARY_OP" and depth and step.argrepr.endswith("=")):
            return {"written"}  # as in `rate[s] += 1`, and `rate += 1`
        if name.startswith(("BINARY_OP", "COMPARE_OP", "UNARY_", "POP_", "TO_BOOL", "FORMAT_")):
            return set()
        if name in _ATTRIBUTE:
            return set() if step.argval in _LOOKING else {"lent"}
        if name == "STORE_FAST":
            return set() if step.argval in aliases else self._effects_on_local(step.argval, aliases)
        return set() if self._only_reads_argument(taker, k) else {"lent"}

    def _effects_on_local(self, local: str, aliases: frozenset[str]) -> set[str]:
        fates: set[str] = set()
        for k, step in enumerate(self.steps):
            if step.opname == "LOAD_FAST" and step.argval == local:
                fates |= self._effects_on_result(k, aliases | {local})
        return fates

    def _only_reads_argument(self, call: int, argument: int) -> bool:
        callee = self._callee(call, argument)
        if python_function(callee) and not in_library(callee):
            return False
        if not isinstance(callee, np.ufunc) and getattr(callee, "__name__", "") not in _LOOKING:
            return False
        # A later argument may be the place for the result.
        arguments = range(self.callees[call][0] + 1, argument)
        earlier = [k for k in arguments if self.steps[k].opname != "PUSH_NULL"]
        return all(self._consumer(k)[0] != call for k in earlier)

    def _literal_name(self, k: int) -> str | None:
        """The name in a call such as `setattr(self, "rate", 0)`, whose callee is the k-th."""
        call = self._consumer(k)[0]
        direct = [self.steps[j] for j in range(k + 1, call) if self._consumer(j)[0] == call]
        plain = len(direct) > 1 and direct[1].opname == "LOAD_CONST"
        return direct[1].argval if plain and isinstance(direct[1].argval, str) else None

    def _escapes(self, k: int) -> bool:
        """Whether the process, which the k-th instruction loads, goes where we cannot follow."""
        taker, _ = self._consumer(k)
        if self.steps[taker].opname in (*_ATTRIBUTE, "STORE_ATTR", "COPY"):
            return False
        callee = self._callee(taker, k)
        known = getattr(callee, "__name__", "") in (*_LOOKING, *_BY_NAME)
        return not (known or python_function(callee))

    def access(self) -> Access:
        found = Access()
        for k, step in enumerate(self.steps):
            name, value = step.opname, step.argval
            if name == "STORE_ATTR":
                found.written.add(value)
            elif name in (*_ATTRIBUTE, "LOAD_GLOBAL") and value in _BY_NAME:
                literal = self._literal_name(k) if value in ("getattr", "setattr") else None
                found.add(Access({literal}, lent={literal}) if literal else Access(opaque=True))
            elif name in _ATTRIBUTE:
                if self.steps[
                    self._consumer(k)[0]
                ].opname != "STORE_SUBSCR" or not self._effects_on_result(k):
                    found.read.add(value)
                for fate in self._effects_on_result(k):
                    getattr(found, fate).add(value)
                found.opaque |= value.startswith(("__xsimlab", "__dict__"))
            elif name in ("LOAD_FAST", "LOAD_DEREF"):
                found.opaque |= value == self.process and self._escapes(k)
        return found


def _of_code(code: CodeType, scope: dict[str, Any], process: str | None) -> Access:
    found = Reader(code, scope, process).access()
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            found.add(_of_code(constant, scope, process))
    return found


def scope_of(function: FunctionType) -> dict[str, Any]:
    return vars(builtins) | function.__globals__ | closure_of(function)


def _of_function(function: FunctionType) -> Access:
    code, scope = function.__code__, scope_of(function)
    found = _of_code(code, scope, "self" if "self" in code.co_varnames[:1] else None)
    found.opaque &= not in_library(function)  # the library looks up only inputs by name
    return found


_known = cache(_of_function)


def access(reach: Reach) -> Access:
    found = Access()
    for function in reach.functions:
        found.add((_known if in_library(function) else _of_function)(function))
    return found
