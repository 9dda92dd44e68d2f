"""Names and hashes read from code objects, and whose code a function is."""

import dis
import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from process_library.kit._loops import is_library

_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "STORE_ATTR")
_KNOWN_TO_NUMBA = {"numpy", "scipy", "numba", "rocket_fft", *sys.stdlib_module_names}


def is_external(module: str | None) -> bool:
    """Whether a module's functions are numba's to implement, not ours to compile."""
    return (module or "").partition(".")[0] in _KNOWN_TO_NUMBA


def in_library(definition: Any) -> bool:
    """Whether a function or class is the process library's, and not a user's."""
    return is_library(definition.__module__)


def python_function(value: Any) -> FunctionType | None:
    """Return the code behind a plain or numba-compiled function of the user's or the library's."""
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
        return code_digest(value)
    # The order in a set changes from one Python process to the next.
    return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)


@cache
def code_digest(code: CodeType) -> str:
    """Hash a code object. Released stores hold these hashes, so the recipe must stay."""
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


def closure_of(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            found[name] = cell.cell_contents
    return found
