"""Whether a user's process can be run again without being initialised again."""

import enum
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any

import numpy as np
from xsimlab.variable import VarType

from process_library.kit._hooks import after_initialize, hooked, is_kernel
from xsizespec.engine.compiler.bytecode import closure_of, in_library, names_in, references
from xsizespec.engine.compiler.contents import class_members
from xsizespec.engine.compiler.writes import written_paths
from xsizespec.engine.model.catalogue import declared_variables
from xsizespec.engine.model.code import declaring_class, reach, reach_of

_PURE_PACKAGES = {"numpy", "scipy", "math", "process_library"}
_IMPURE_BUILTINS = {"open", "print", "input", "next", "eval", "exec", "globals", "setattr", "id"}
_CONSTANTS = (int, float, complex, str, bytes, slice, range, enum.Enum, np.generic, np.ufunc)


def _is_constant(value: Any, is_written: bool) -> bool:
    if isinstance(value, tuple):
        return all(_is_constant(item, is_written) for item in value)
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] in _PURE_PACKAGES
    if isinstance(value, np.ndarray | type | FunctionType):
        return not is_written  # the code of the user's own functions is read in its turn
    if isinstance(value, BuiltinFunctionType):
        return (value.__module__ or "").partition(".")[0] in _PURE_PACKAGES
    return value is None or isinstance(value, _CONSTANTS)


def _is_pure(function: FunctionType, cls: type) -> bool:
    """Whether it uses nothing but its arguments and constants, and leaves no trace elsewhere."""
    code = function.__code__
    if names_in(code, ("STORE_GLOBAL", "IMPORT_NAME")) or "__class__" in names_in(code):
        return False
    if set(names_in(code, ("STORE_DEREF",))) & set(code.co_freevars):
        return False
    if _IMPURE_BUILTINS.intersection(names_in(code, ("LOAD_GLOBAL",))):
        return False
    paths = written_paths(code)
    written = {name for path in paths for name in path[:2]}
    outside = {**dict(references(function)), **closure_of(function)}
    outside |= {name: getattr(cls, name) for name in names_in(code) if hasattr(cls, name)}
    return all(
        _is_constant(value, name in written)
        and not (isinstance(value, FunctionType) and value.__module__ in ("time", "os", "uuid"))
        for name, value in outside.items()
    )


def is_repeatable(cls: type) -> bool:
    """True if all that a run changes in it lies in memory that the engine knows.

    Its steps must be kernels, and its `initialize` must depend on the model's variables alone.
    """
    if in_library(cls):
        return True
    steps = [getattr(cls, name) for name in ("run_step", "finalize_step") if hasattr(cls, name)]
    start = getattr(getattr(cls, "initialize", None), "__xsimlab_executor__", None)
    methods = [getattr(cls, name) for name in hooked(cls, after_initialize)]
    return (
        all(map(is_kernel, steps))
        and not hasattr(cls, "finalize")
        and not (start and start.args)
        and all(map(in_library, methods))
        and all(
            in_library(declaring_class(cls, name))
            for name, facts in declared_variables(cls).items()
            if facts["var_type"] is VarType.ON_DEMAND
        )
        and not reach_of(cls, ["initialize"]).own.draws
        and all(_is_pure(function, cls) for function in reach(cls).own.functions)
    )


def adds_to_parents(cls: type) -> bool:
    """Whether a class has a method, a constant or a variable of its own."""
    fields = vars(cls).get("__attrs_attrs__", ())
    return bool(class_members(cls)) or not all(field.inherited for field in fields)
