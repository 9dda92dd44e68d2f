"""Finds everything that a function's behaviour depends on, and hashes it.

Numba's own cache misses an edit in a function that a cached one calls. This works from code
objects, not source files, so it also covers notebook cells and classes sent to workers.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from process_library.kit._loops import NATIVE, is_library

_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "STORE_ATTR")
_KNOWN_TO_NUMBA = {"numpy", "scipy", "numba", "rocket_fft", *sys.stdlib_module_names}


def is_external(module: str | None) -> bool:
    """Whether a module's functions are numba's to implement, not ours to compile."""
    return (module or "").partition(".")[0] in _KNOWN_TO_NUMBA


def in_library(definition: Any) -> bool:
    """Whether a function or class is the process library's, and not a user's."""
    return is_library(definition.__module__)


def python_function(value: Any) -> FunctionType | None:
    """The code behind a plain or numba-compiled function of the user's or the library's."""
    if type(value).__module__.startswith("numba"):
        value = getattr(value, "py_func", None)
    return value if isinstance(value, FunctionType) and not is_external(value.__module__) else None


@cache
def names_in(code: CodeType, operations: tuple[str, ...] = _ATTRIBUTES) -> tuple[str, ...]:
    """The names that some code uses in these operations, inner functions included."""
    own = [op.argval for op in dis.get_instructions(code) if op.opname in operations]
    inner = [n for c in code.co_consts if isinstance(c, CodeType) for n in names_in(c, operations)]
    return tuple(dict.fromkeys(own + inner))


def _constant(value: Any) -> str:
    if isinstance(value, CodeType):
        return _code_digest(value)
    # The order in a set changes from one Python process to the next.
    return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)


def _code_digest(code: CodeType) -> str:
    constants = [_constant(value) for value in code.co_consts]
    return digest(code.co_code, code.co_names, code.co_varnames, code.co_argcount, constants)


def digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@cache
def file_digest(path: str) -> str:
    return digest(Path(path).read_bytes())


def references(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """The globals that a function names."""
    for name in names_in(function.__code__, ("LOAD_GLOBAL",)):
        if name in function.__globals__:
            yield name, function.__globals__[name]


def members(module: ModuleType, names: tuple[str, ...]) -> dict[str, Any]:
    """What some code may use of a module, given all the attribute names in that code."""
    found = {name: vars(module)[name] for name in names if name in vars(module)}
    # The kit's declarations share their names with many variables, such as `curve`.
    return {
        name: value
        for name, value in found.items()
        if getattr(value, "__module__", None) != "process_library.kit._variables"
    }


def _is_random(value: Any) -> bool:
    """Whether this is NumPy's or Python's random module, or one of their functions."""
    owner = getattr(value, "__self__", None)
    place = value.__name__ if isinstance(value, ModuleType) else type(owner).__module__
    return place == "random" or place.startswith("numpy.random")


class Fingerprint:
    """The hash of a function and all it reaches, and every attribute name used on the way."""

    def __init__(self, function: FunctionType) -> None:
        self._seen: set[int] = set()
        self._parts: list[Any] = []
        self._names: dict[str, None] = {}
        self.assigned: set[str] = set()  # the names that are assigned as a whole
        self.draws = False  # whether it may draw random numbers
        self._visit(function, ())
        self.digest = digest(*self._parts)
        self.names = tuple(self._names)
        self.draws |= not {"random", "rvs"}.isdisjoint(self.names)

    def _visit(self, value: Any, names: tuple[str, ...]) -> None:
        self.draws |= _is_random(value)
        if function := python_function(value):
            self._parts.append((function.__name__, getattr(value, "targetoptions", None)))
            if id(function) not in self._seen:
                self._seen.add(id(function))
                self._visit_function(function)
        elif isinstance(value, ModuleType):
            self._parts.append(value.__name__)
            if (
                not is_external(value.__name__)
                and (key := hash((id(value), names))) not in self._seen
            ):
                self._seen.add(key)
                for member in members(value, names).values():
                    self._visit(member, names)
        elif isinstance(value, np.ndarray):
            self._parts.append((value.dtype.descr, value.shape, digest(value.tobytes())))
        elif isinstance(value, tuple):
            self._parts.append((len(value), getattr(value, "_fields", None)))
            for item in value:
                self._visit(item, names)
        elif isinstance(value, int | float | complex | str | bytes | np.generic | None):
            self._parts.append(repr(value))
        elif inner := python_function(getattr(value, "_dispatcher", None)):  # numba.vectorize
            self._visit(inner, names)
        else:
            self._parts.append(
                getattr(value, "__qualname__", None)
                or getattr(value, "__name__", type(value).__name__)
            )

    def _visit_function(self, function: FunctionType) -> None:
        names = names_in(function.__code__)
        self._names.update(dict.fromkeys(names))
        self.assigned.update(names_in(function.__code__, ("STORE_ATTR",)))
        if hasattr(function, NATIVE):
            self._parts.append(file_digest(function.__code__.co_filename))
            return
        self._parts.append(_known_code(function.__code__))
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        for value in [*(v for _, v in references(function)), *cells, function.__defaults__]:
            self._visit(value, names)


_known_code = cache(_code_digest)
