"""What a process's methods reach, read from their code."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from inspect import ismodule
from itertools import pairwise
from types import CodeType, FunctionType, ModuleType
from typing import Any

import attr

from process_library.kit._hooks import after_initialize, hooked, with_own_states
from xsizespec.engine.compiler.bytecode import closure_of as closure_of
from xsizespec.engine.compiler.bytecode import in_library, is_external, names_in, python_function
from xsizespec.engine.compiler.fingerprint import Fingerprint, members
from xsizespec.engine.compiler.instructions import instructions

STEPS = ("run_step", "finalize_step")
# Where properties, static methods, partial functions and the like keep their code.
_WRAPPED = ("fget", "fset", "__func__", "func")


def _values(code: CodeType, scope: dict[str, Any]) -> Iterator[str]:
    for before, step in pairwise(instructions(code)):
        in_module = before.opname == "LOAD_GLOBAL" and ismodule(scope.get(before.argval))
        is_method = step.opname == "LOAD_METHOD" or "NULL|self" in step.argrepr
        if step.opname.endswith("_ATTR") and not (in_module or is_method):
            yield step.argval
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _values(inner, scope)


@dataclass(frozen=True)
class Reach:
    functions: frozenset[FunctionType]  # the methods, and all that they may call

    @property
    def names(self) -> set[str]:
        """Every attribute name that the code mentions."""
        return {name for function in self.functions for name in names_in(function.__code__)}

    @property
    def values(self) -> set[str]:
        """Those of the names that may be variables: no methods, and no members of a module."""
        found = (_values(f.__code__, f.__globals__) for f in self.functions)
        return {name for names in found for name in names}

    @property
    def own(self) -> "Reach":
        """The part that the user wrote."""
        return Reach(frozenset(f for f in self.functions if not in_library(f)))

    @property
    def draws(self) -> bool:
        """Whether code of the user's may draw random numbers."""
        return any(Fingerprint(function).draws for function in self.own.functions)


def declaring_class(cls: type, name: str) -> type:
    """The class, among this one and its parents, that declares one of its variables."""
    return next(
        base
        for base in cls.__mro__
        for field in vars(base).get("__attrs_attrs__", ())
        if field.name == name and not field.inherited
    )


def _inherited(order: tuple[type, ...], names: Iterable[str]) -> list[Any]:
    """What these names mean in a class with this order of parents."""
    scopes = [vars(base) for base in order if base is not object]
    return [next((scope[name] for scope in scopes if name in scope), None) for name in names]


def _unwrapped(value: Any, names: tuple[str, ...], seen: set[int]) -> Iterator[FunctionType]:
    """The functions that code with these attribute names may get from a value."""
    if value is None or id(value) in seen:
        return
    seen.add(id(value))
    inner: Iterable[Any] = ()
    if function := python_function(value):
        yield function
    elif isinstance(value, ModuleType):
        inner = () if is_external(value.__name__) else members(value, names).values()
    elif isinstance(value, type):
        inner = () if is_external(value.__module__) else _inherited(value.__mro__, names)
    elif isinstance(value, tuple | list | dict):
        inner = filter(callable, value.values() if isinstance(value, dict) else value)
    elif callable(value) or hasattr(type(value), "__get__"):
        inner = [getattr(value, name, None) for name in _WRAPPED if name in dir(value)]
    for item in inner:
        yield from _unwrapped(item, names, seen)


def _callees(function: FunctionType, cls: type) -> set[FunctionType]:
    """What a function may call when it works on a process of this class."""
    names, closure = names_in(function.__code__), closure_of(function)
    used = list(names_in(function.__code__, ("LOAD_GLOBAL",)))
    if in_library(function) and "use_kernel" in used:
        # A quicker kernel stands in for the library's run_step, and runs only if that does.
        del used[used.index("use_kernel") + 1]
    owner, order = closure.pop("__class__", None), cls.__mro__
    values = [*map(function.__globals__.get, used), *closure.values(), function.__defaults__, cls]
    if "super" in used and owner in order:
        values += _inherited(order[order.index(owner) + 1 :], names)
    elif "super" in used or not {"__base__", "__bases__", "__mro__"}.isdisjoint(names):
        values += order
    seen: set[int] = set()
    return {found for value in values for found in _unwrapped(value, names, seen)}


def _follow(cls: type, methods: tuple[Any, ...]) -> Reach:
    pending = {found for method in methods for found in _unwrapped(method, (), set())}
    functions: set[FunctionType] = set()
    while pending:
        functions.add(function := pending.pop())
        pending |= _callees(function, cls) - functions
    return Reach(frozenset(functions))


_known = cache(_follow)


def reach_of(cls: type, names: Iterable[str], on_demand: bool = False) -> Reach:
    """Find the code that some methods reach. One that is overridden counts only if it is called."""
    methods = _inherited(cls.__mro__, names)
    if on_demand:
        methods += [field.metadata.get("compute_method") for field in attr.fields(cls)]
    # The library's code is not edited while Python runs, as a user's may be.
    return (_known if in_library(cls) else _follow)(cls, tuple(methods))


def stages(cls: type) -> tuple[str, ...]:
    """The methods that a run calls."""
    hooks = (*hooked(cls, after_initialize), *hooked(cls, with_own_states))
    return ("initialize", *hooks, *STEPS, "finalize")


def reach_in_steps(cls: type) -> Reach:
    """Find the code that is reached by the methods that run after the start."""
    return reach_of(cls, STEPS, on_demand=True)


def reach(cls: type) -> Reach:
    """Find the code that is reached by all the methods that a run calls."""
    return reach_of(cls, stages(cls), on_demand=True)
