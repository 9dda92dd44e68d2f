"""The hash that the first stores have of a user's process. It sees methods and little else."""

from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from xsizespec.engine.compiler.bytecode import (
    closure_of,
    code_digest,
    digest,
    in_library,
    is_external,
    names_in,
    python_function,
    references,
)


class _LibraryCode(Exception):
    """Raised where the hash took in library code of that time, and so cannot be made again."""


def _parts(value: Any, names: tuple[str, ...], seen: set[Any]) -> list[Any]:
    own: list[Any]
    inner: list[Any] = []
    if function := python_function(value):
        if in_library(function):
            raise _LibraryCode
        own = [(function.__name__, getattr(value, "targetoptions", None))]
        if id(function) not in seen:
            seen.add(id(function))
            names = names_in(function.__code__)
            own.append(code_digest(function.__code__))
            inner = [*dict(references(function)).values(), *closure_of(function).values()]
            inner.append(function.__defaults__)
    elif isinstance(value, ModuleType):
        own = [value.__name__]
        if not is_external(value.__name__) and (id(value), names) not in seen:
            seen.add((id(value), names))
            inner = [vars(value)[name] for name in names if name in vars(value)]
    elif isinstance(value, np.ndarray):
        own = [(value.dtype.descr, value.shape, digest(value.tobytes()))]
    elif isinstance(value, tuple):
        own, inner = [(len(value), getattr(value, "_fields", None))], list(value)
    elif isinstance(value, int | float | complex | str | bytes | np.generic | None):
        own = [repr(value)]
    elif vectorized := python_function(getattr(value, "_dispatcher", None)):
        own, inner = [], [vectorized]
    else:
        name = getattr(value, "__qualname__", None)
        own = [name or getattr(value, "__name__", type(value).__name__)]
    return own + [part for item in inner for part in _parts(item, names, seen)]


def method_hash(cls: type) -> str | None:
    """Hash a class's methods as the first stores did. None if that cannot be done any more."""
    try:
        methods = {
            (depth, name): digest(*_parts(method, (), set()))
            for depth, base in enumerate(cls.__mro__)
            if not in_library(base)
            for name, method in vars(base).items()
            if isinstance(method, FunctionType) and not name.startswith("__")
        }
    except (_LibraryCode, RecursionError):
        return None
    return digest(sorted(methods.items()))
