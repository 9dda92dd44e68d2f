"""Lets a kernel call `super().run_step()`, which numba cannot compile.

A method call puts a function and its first argument on Python's stack. So the instructions that
look the method up are overwritten by two that load the parent's function, as a global, and `self`.
This works on bytecode, as a class from a notebook or one sent to a worker has no source.
"""

import dis
from collections.abc import Callable
from functools import cache
from types import CodeType, FunctionType

from xsizespec.engine.errors import KernelError

_LOOKUPS = ("LOAD_METHOD", "LOAD_SUPER_ATTR", "LOAD_ATTR")


def _instruction(name: str, argument: int = 0) -> bytes:
    return bytes([dis.opmap[name], argument])


@cache
def _patched(code: CodeType) -> tuple[CodeType, str]:
    """Code in which the global `super` is the parent's method, and that method's name."""
    steps, patched, names = list(dis.get_instructions(code)), bytearray(code.co_code), set()
    load_self = "LOAD_DEREF" if code.co_varnames[0] in code.co_cellvars else "LOAD_FAST"
    for k, step in enumerate(steps):
        if (step.opname, step.argval) == ("LOAD_GLOBAL", "super"):
            last = next(j for j in range(k, len(steps)) if steps[j].opname in _LOOKUPS)
            if any(between.opname == "LOAD_GLOBAL" for between in steps[k + 1 : last]):
                raise KernelError(f"in the kernel {code.co_qualname}, super() takes no arguments")
            names.add(steps[last].argval)
            patched[step.offset + 1] &= 0xFE  # the last bit would push a NULL as well
            start, end = steps[k + 1].offset, steps[last + 1].offset
            filler = _instruction("NOP") * ((end - start) // 2 - 1)
            patched[start:end] = _instruction(load_self) + filler
    if len(names) > 1:
        raise KernelError(f"the kernel {code.co_qualname} calls several methods of super()")
    return code.replace(co_code=bytes(patched)), names.pop() if names else ""


def with_parent(
    method: FunctionType,
    cls: type,
    chosen: Callable[[FunctionType], FunctionType] = lambda method: method,
) -> FunctionType:
    """Return a method of `cls` as a plain function. `chosen` may swap each for another."""
    method = chosen(method)
    code = method.__code__
    if "super" not in code.co_names or "__class__" not in code.co_freevars:
        return method
    assert method.__closure__
    owner = method.__closure__[code.co_freevars.index("__class__")].cell_contents
    code, name = _patched(code)
    parents = cls.__mro__[cls.__mro__.index(owner) + 1 :]
    parent = next((vars(base)[name] for base in parents if name in vars(base)), None)
    if not isinstance(parent, FunctionType):
        raise KernelError(f"{code.co_qualname} calls super().{name}, which no parent class has")
    return _bound(method, code, with_parent(parent, cls, chosen))


def _bound(method: FunctionType, code: CodeType, parent: FunctionType) -> FunctionType:
    scope = {**method.__globals__, "super": parent}
    return FunctionType(code, scope, method.__name__, method.__defaults__, method.__closure__)
