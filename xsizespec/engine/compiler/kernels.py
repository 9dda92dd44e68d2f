"""Turns a kernel into machine code that the loop can call by address."""

import dis
import linecache
import re
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from process_library.kit._loops import IN_LOOP, NATIVE
from xsizespec.engine.compiler import groups, scalars, stepping, sums, vectors
from xsizespec.engine.compiler.bytecode import (
    closure_of,
    digest,
    in_library,
    names_in,
    python_function,
    references,
)
from xsizespec.engine.compiler.cache import compile_cached, toolchain
from xsizespec.engine.compiler.fingerprint import Fingerprint, is_namespace, members
from xsizespec.engine.compiler.frame_type import Field, Self
from xsizespec.engine.errors import KernelError

Options = dict[str, Any]
_COMMON: Options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# No flag that assumes finite values: the solvers' NaN checks must survive.
_LIBRARY = {**_COMMON, "fastmath": {"reassoc", "contract"}, "_nrt": False}
# A user's kernel does its arithmetic in the order written, and cannot write past an array.
_USER = {**_COMMON, "boundscheck": True}

_FAILURES = (
    NumbaError,
    UnsupportedBytecodeError,
    NotImplementedError,
    AssertionError,
)

# The dispatchers own the machine code, so they are kept for good.
_compiled: dict[tuple[Any, ...], tuple[int, Any]] = {}
_helpers: dict[tuple[str, str, int], Any] = {}


def _native(function: FunctionType, options: Options) -> Any:
    """What stands for a function that has machine code of its own."""
    name = function.__name__
    if options is _USER and name in vars(scalars):
        return _linked(vars(scalars)[name], (), options)
    modules = (groups, stepping, sums, vectors)
    return next(vars(module)[name] for module in modules if name in vars(module))


def _options(function: FunctionType, caller: Options = _USER) -> Options:
    """Choose numba's options for a function. Helpers within a loop are compiled like the loop."""
    if hasattr(function, IN_LOOP) or function.__module__.startswith("process_library.kit."):
        return caller
    return _LIBRARY if in_library(function) else _USER


def _blank_copy(function: FunctionType, key: str) -> FunctionType:
    cells = tuple(CellType() for _ in function.__closure__ or ())
    scope = {"__name__": __name__}
    copy = FunctionType(function.__code__, scope, None, function.__defaults__, cells or None)
    copy.__kwdefaults__ = function.__kwdefaults__
    # The hash in the name keeps the symbols of an edited function apart from the old ones.
    copy.__qualname__ = f"{function.__name__}_{key}"
    return copy


def _link(copy: FunctionType, function: FunctionType, options: Options) -> FunctionType:
    """Point a copy at compiled versions of the functions that the original calls."""
    names = names_in(function.__code__)
    for name, value in references(function):
        copy.__globals__[name] = _linked(value, names, options)
    closure = {**closure_of(function), "__class__": None}
    for name, cell in zip(copy.__code__.co_freevars, copy.__closure__ or (), strict=True):
        cell.cell_contents = _linked(closure.get(name), names, options)
    return copy


def _frozen(value: Any) -> Any:
    """Copy an array that a kernel reads as a constant, as numba may refer to it by its address."""
    if type(value) is np.ndarray:
        return value.copy("K")
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_frozen, value))
    return value


def _linked(value: Any, names: tuple[str, ...], caller: Options) -> Any:
    if is_namespace(value):
        module = ModuleType(value.__name__)
        vars(module)["__call__"] = None  # so that numba names the line that calls a class
        for name, member in members(value, names).items():
            rest = tuple(other for other in names if other != name)
            setattr(module, name, _linked(member, rest, caller))
        return module
    function = python_function(value)
    if function is None:
        return _frozen(value)
    if hasattr(function, NATIVE):
        return _native(function, caller)
    options = _options(function, caller)
    key = digest(Fingerprint(function).digest, options is _LIBRARY)
    place = key, function.__code__.co_filename, function.__code__.co_firstlineno
    if place not in _helpers:
        copy = _blank_copy(function, key)
        _helpers[place] = numba.njit(forceinline=options is _LIBRARY, **options)(copy)
        _link(copy, function, options)
    return _helpers[place]


def _entry(function: FunctionType, runtime_args: tuple[str, ...]) -> FunctionType:
    """Wrap a kernel as a function of `self` alone without closures, as the loop and cache need."""
    if not runtime_args and function.__closure__ is None:
        return _link(_blank_copy(function, "kernel"), function, _options(function))
    arguments = "".join(f", self.{runtime_field(name)}" for name in runtime_args)
    scope = {"__name__": __name__, "body": _linked(function, (), _USER)}
    exec(f"def entry(self): body(self{arguments})", scope)
    return scope["entry"]  # type: ignore[return-value]


def runtime_field(name: str) -> str:
    return f"runtime_{name}_"


def _explain(
    error: Exception, function: FunctionType, fields: tuple[Field, ...], owner: str
) -> KernelError:
    code = function.__code__
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    own_lines = {line for _, line in dis.findlinestarts(code)}
    places = [int(line) for line in re.findall(r'(?:", line |\.py \(|> \()(\d+)', text)]
    line = next((n for n in places if n in own_lines), code.co_firstlineno)
    lines = [part.strip() for part in text.splitlines()]
    ours = [part for part in lines if part.startswith("self.") and " this process" in part]
    ours += [part.removeprefix("TypingError: ") for part in lines if " of this group " in part]
    reasons = ours or [p for p in lines if p and not p.startswith("Failed in")] or [repr(error)]
    reason = " ".join(reasons[: 2 if reasons[0].endswith(":") else 1]).replace(">>> ", "")
    # Numba reports an assignment of another number of dimensions as a failed cast or assertion.
    if isinstance(error, AssertionError) or reason.startswith("Cannot cast"):
        arrays = {field.name for field in fields if field.ndim}
        for step in dis.get_instructions(code):
            if step.opname == "STORE_ATTR" and step.argval in arrays and step.positions:
                line = step.positions.lineno or line
                reason = f"To fill an array by broadcasting, write self.{step.argval}[:] = ..."
                break
    source = linecache.getline(code.co_filename, line).strip()
    return KernelError(
        f"cannot compile {owner}, at line {line} of {code.co_filename}:\n    {source}\n"
        f"{reason}\nWithout @kernel the method runs as plain Python."
    )


def compile_kernel(
    function: FunctionType,
    fingerprint: Fingerprint,
    fields: tuple[Field, ...],
    runtime_args: tuple[str, ...],
    owner: str,
) -> int:
    """The address of a kernel's machine code, from memory, from the cache or compiled now."""
    identity = fingerprint.digest, fields, runtime_args, in_library(function)
    if identity not in _compiled:
        with global_compiler_lock:
            if identity not in _compiled:
                options = _options(function)
                key = digest(identity, toolchain()) if fingerprint.lasting else None
                arguments = (Self(fields, digest(fields)),)
                try:
                    dispatcher = compile_cached(
                        _entry(function, runtime_args), key, arguments, **options
                    )
                except _FAILURES as error:
                    raise _explain(error, function, fields, owner) from error
                result = dispatcher.overloads[arguments]
                if result.signature.return_type != numba.types.none:
                    raise KernelError(f"{owner} returns a value, which a kernel cannot pass on")
                address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
                _compiled[identity] = address, dispatcher
    return _compiled[identity][0]
