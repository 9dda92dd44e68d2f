"""Finds everything that a kernel's machine code depends on, and hashes it.

Numba's own cache misses an edit in a function that a cached one calls. This works from code
objects, not source files, so it also covers notebook cells and classes sent to workers.
"""

from collections.abc import Callable
from enum import Enum
from functools import partial
from types import FunctionType, ModuleType
from typing import Any
from uuid import uuid4

import numpy as np

from process_library.kit._loops import NATIVE
from xsizespec.engine.compiler.bytecode import (
    closure_of,
    code_digest,
    digest,
    file_digest,
    in_library,
    is_external,
    names_in,
    python_function,
    references,
)
from xsizespec.engine.compiler.contents import content_hash
from xsizespec.engine.compiler.inheritance import with_parent

_EMBEDDED_BYTES = 10**6  # numba refers to a larger array by its address
_DECLARING = ("process_library.kit._variables", "process_library.kit._states")
_WATCHED_BYTES = 2**16  # a larger array takes too long to compare at every step


def is_namespace(value: Any) -> bool:
    """Whether this is a module or a plain class, from which a kernel may take members."""
    if isinstance(value, ModuleType):
        return not is_external(value.__name__)
    return (
        isinstance(value, type)
        and not issubclass(value, Enum | tuple | BaseException)
        and not is_external(value.__module__)
        and not hasattr(value, "class_type")  # numba's jitclass
    )


def members(space: Any, names: tuple[str, ...]) -> dict[str, Any]:
    """What some code may use of a module or class, given all the attribute names in that code."""
    if isinstance(space, type):
        found = {name: getattr(space, name) for name in names if hasattr(space, name)}
        return {
            name: with_parent(value, space) if isinstance(value, FunctionType) else value
            for name, value in found.items()
            if not name.startswith("__")
        }
    found = {name: vars(space)[name] for name in names if name in vars(space)}
    # The kit's declarations share their names with many variables, such as `curve`.
    return {
        name: value
        for name, value in found.items()
        if getattr(value, "__module__", None) not in _DECLARING
    }


def _is_random(value: Any) -> bool:
    """Whether this is NumPy's or Python's random module, or one of their functions."""
    owner = getattr(value, "__self__", None)
    place = value.__name__ if isinstance(value, ModuleType) else type(owner).__module__
    return place == "random" or place.startswith("numpy.random")


class Fingerprint:
    """The hash of a function and all it reaches, and every attribute name used on the way."""

    def __init__(self, function: FunctionType) -> None:
        self._seen: dict[Any, Any] = {}
        self._parts: list[Any] = []
        self._names: dict[str, None] = {}
        self._constants: list[tuple[str, Callable[[], Any], Any]] = []
        self._arrays: list[tuple[str, np.ndarray, bytes]] = []
        self.assigned: set[str] = set()  # the names that are assigned as a whole
        self.unchecked: set[str] = set()  # the names in library kernels, which check no index
        self.parents: list[tuple[type, str]] = []  # the methods that are called by their class
        self.draws = False  # whether it may draw random numbers
        self.lasting = True  # whether the machine code will also hold in another Python process
        self._visit(function, (), "")
        self.digest = digest(*self._parts)
        self.names = tuple(self._names)
        self.draws |= not {"random", "rvs"}.isdisjoint(self.names)

    def changed(self, thorough: bool = True) -> str | None:
        """The name of a value that was hashed, and is no longer what it was."""
        for name, read, value in self._constants:
            now = read()
            if now is not value and content_hash(now) != content_hash(value):
                return name
        for name, array, data in self._arrays:
            if (thorough or len(data) <= _WATCHED_BYTES) and array.tobytes() != data:
                return name
        return None

    def _is_new(self, value: Any, *more: Any) -> bool:
        key = id(value), *more
        if key in self._seen:
            self._parts.append(list(self._seen).index(key))
            return False
        self._seen[key] = value
        return True

    def _visit(self, value: Any, names: tuple[str, ...], name: str) -> None:
        self.draws |= _is_random(value)
        if function := python_function(value):
            options = getattr(value, "targetoptions", None)
            self._parts.append((function.__name__, options and content_hash(options).digest))
            if self._is_new(function):
                self._visit_function(function)
        elif is_namespace(value):
            if self._is_new(value, names):
                self._visit_members(value, names)
        elif isinstance(value, ModuleType):
            self._parts.append(value.__name__)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._arrays.append((name, value, data := value.tobytes()))
            self._parts.append((value.dtype.descr, value.shape, digest(data)))
            self.lasting &= value.nbytes <= _EMBEDDED_BYTES
        elif isinstance(value, tuple):
            self._parts.append((len(value), getattr(value, "_fields", None)))
            for item in value:
                self._visit(item, names, name)
        elif type(value) in (int, float, bool, str, type(None)):
            self._parts.append(repr(value))
        else:
            self._visit_object(value, names, name)

    def _visit_object(self, value: Any, names: tuple[str, ...], name: str) -> None:
        contents = content_hash(value, whole=True)
        self._parts.append(contents.digest)
        if contents.unhashable:
            self._parts.append(uuid4().hex)
            self.lasting = False
        inner = python_function(getattr(value, "_dispatcher", None))  # numba.vectorize
        if inner:
            self._visit(inner, names, name)
        # Code that numba compiled earlier keeps its address, and the constants of that time.
        reads = inner and [*closure_of(inner).values(), *dict(references(inner)).values()]
        if hasattr(value, "_pyfunc") or not all(isinstance(v, ModuleType) for v in reads or ()):
            self._parts.append(id(value))
            self.lasting = False

    def _visit_members(self, space: Any, names: tuple[str, ...]) -> None:
        for name, member in members(space, names).items():
            self._parts.append(name)
            self._watch(name, partial(getattr, space, name, None), member)
            if isinstance(space, type) and isinstance(member, FunctionType):
                self.parents.append((space, name))
            self._visit(member, tuple(other for other in names if other != name), name)

    def _watch(self, name: str, read: Callable[[], Any], value: Any) -> None:
        if not (callable(value) or isinstance(value, ModuleType)):
            self._constants.append((name, read, value))

    def _visit_function(self, function: FunctionType) -> None:
        code = function.__code__
        names = names_in(code)
        self._names.update(dict.fromkeys(names))
        self.assigned.update(names_in(code, ("STORE_ATTR",)))
        if hasattr(function, NATIVE):
            self._parts.append(file_digest(code.co_filename))
            return
        own = not in_library(function)
        if not own:
            self.unchecked.update(names)
        self._parts.append((code_digest(code), own))
        for name, value in references(function):
            if own:
                self._watch(name, partial(function.__globals__.get, name), value)
            self._visit(value, names, name)
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        for name, value in closure_of(function).items():
            if name != "__class__":
                self._watch(name, partial(getattr, cells[name], "cell_contents"), value)
                self._visit(value, names, name)
        keywords = tuple((function.__kwdefaults__ or {}).items())
        self._visit((function.__defaults__, keywords), names, f"a default of {code.co_name}")
