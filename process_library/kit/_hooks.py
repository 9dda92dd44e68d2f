"""How a process tells the engine more than xarray-simlab lets it.

`kernel`, `base`, `after_initialize`, `unused` and `warn` are public. The others serve the numerics.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np

Method = TypeVar("Method", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)
Kernels = list[Any]  # functions of a process alone

_HOOK, _BASE = "__xsizespec_hook__", "__xsizespec_base__"
_DOUBTS, _WARNINGS = "__xsizespec_doubts__", "__xsizespec_warnings__"
_CHOSEN, _NOTES = "__xsizespec_chosen_kernel__", "__xsizespec_notes__"
_UNUSED, _AROUND = "__xsizespec_unused__", "__xsizespec_around_step__"


def kernel(method: Method) -> Method:
    """Have numba compile a process's `run_step` or `finalize_step`.

    The method stays an ordinary Python function, and is compiled when a model first runs it.
    It may use the process's numbers, arrays and groups, NumPy, `super()`, and plain
    functions, which are compiled with it.

    Parameters
    ----------
    method
        The process's `run_step` or `finalize_step`.

    Returns
    -------
    function
        The same method, marked.
    """
    name = getattr(method, "__name__", repr(method))
    if name not in ("run_step", "finalize_step"):
        raise TypeError(f"@kernel goes on run_step or finalize_step, not on {name}")
    method.__xsizespec_kernel__ = True  # type: ignore[attr-defined]
    return method


def is_kernel(method: Any) -> bool:
    return getattr(method, "__xsizespec_kernel__", False)


def base(cls: Class) -> Class:
    """Mark a role's base class: it declares what others expect, and only its subclasses run.

    Parameters
    ----------
    cls
        A class that `@xs.process` has decorated.

    Returns
    -------
    type
        The same class, marked.
    """
    setattr(cls, _BASE, True)
    return cls


def is_base(cls: type) -> bool:
    return _BASE in vars(cls)


def after_initialize(method: Method) -> Method:
    """Have a method called once all processes are initialised, for a start that needs the rates.

    It gets one argument, `rates`. `rates.evaluate()` computes every rate from the present state,
    `rates.value(name)` is a shared variable, and `rates.terms(group)` lists a group's terms, each
    with the key of its process.

    Parameters
    ----------
    method
        A method of the process, under any name.

    Returns
    -------
    function
        The same method, marked.
    """
    setattr(method, _HOOK, after_initialize)
    return method


def unused(process: Any, name: str, why: str, where: Any = True) -> None:
    """In `initialize`, say that an input has no effect, so that a user who gives it is warned.

    Parameters
    ----------
    process
        The process, which is `self`.
    name
        The input's name in that process.
    why
        The end of the sentence "It has no effect, as ...".
    where
        True, or an array that is true for the species in which it has no effect.
    """
    vars(process).setdefault(_UNUSED, {})[name] = np.asarray(where), why


def warn(process: Any, message: str) -> None:
    """In `initialize`, have the user warned, once for a whole sweep and in each member's `reason`.

    Parameters
    ----------
    process
        The process, which is `self`.
    message
        What is doubtful in its inputs, and what to do about it.
    """
    vars(process).setdefault(_WARNINGS, []).append(message)


def unused_inputs(process: Any) -> dict[str, tuple[Any, str]]:
    return vars(process).get(_UNUSED, {})


def with_own_states(method: Method) -> Method:
    """Have a method called, before any kernel is compiled, with the model's `OwnState`s."""
    setattr(method, _HOOK, with_own_states)
    return method


def at_ticks(method: Method) -> Method:
    """Mark a `run_step` that only reports on the state, and so is needed only when saving."""
    setattr(method, _HOOK, at_ticks)
    return method


def revises_traits(method: Method) -> Method:
    """Mark the method by which a species table takes in changed traits, without `initialize`.

    It gets the names of the changed inputs, which are all in its `TraitTable.revisable`. It returns
    the traits that are now different, or None if only `initialize` will do.
    """
    setattr(method, _HOOK, revises_traits)
    return method


def reopens_traits(method: Method) -> Method:
    """Mark the method that empties the traits which other processes derived, and returns those."""
    setattr(method, _HOOK, reopens_traits)
    return method


def keeps_classes(method: Method) -> Method:
    """Mark the method by which a grid stays as it was, though the species have changed.

    It gets the coordinates that the model had. It returns the inputs with which the grid has those
    classes, and any further ones that the species need above them.
    """
    setattr(method, _HOOK, keeps_classes)
    return method


@cache
def hooked(cls: type, hook: Callable[..., Any]) -> tuple[str, ...]:
    """The names of the methods with a hook. An override keeps the hook of what it replaces."""
    members = (item for parent in reversed(cls.__mro__) for item in vars(parent).items())
    return tuple({name: None for name, value in members if getattr(value, _HOOK, None) is hook})


def use_kernel(process: Any, function: Callable[[Any], None]) -> None:
    """In `initialize`, choose a quicker way to the result of `run_step`, such as an FFT."""
    vars(process)[_CHOSEN] = function


def chosen_kernel(process: Any) -> Any:
    return vars(process).get(_CHOSEN)


def run_around_step(solver: Any, before: Kernels, after: Kernels) -> None:
    """In `with_own_states`, have further kernels run before and after a solver's step."""
    vars(solver)[_AROUND] = before, after


def kernels_around_step(solver: Any) -> tuple[Kernels, Kernels]:
    return vars(solver).get(_AROUND, ([], []))


def note_repairs(process: Any, notes: list[str]) -> None:
    """In `initialize`, have the user told what the process changed in its inputs."""
    vars(process)[_NOTES] = notes


def note_doubts(process: Any, doubts: list[str]) -> None:
    """In `initialize` or `finalize`, have the user told why the results may be inaccurate."""
    vars(process)[_DOUBTS] = doubts


def notes(process: Any) -> list[str]:
    return [note for kind in (_NOTES, _DOUBTS, _WARNINGS) for note in vars(process).get(kind, ())]
