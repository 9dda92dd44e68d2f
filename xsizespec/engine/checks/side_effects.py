"""Undoes what users' code does outside the model during a trial."""

import io
import logging
import random
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from types import FunctionType
from typing import Any

import numpy as np

from xsizespec.engine.compiler.bytecode import closure_of, names_in
from xsizespec.engine.compiler.contents import is_users

_ABSENT = object()


def _refill(container: Any, items: list[Any]) -> None:
    is_dict = isinstance(container, dict)
    now = [x for pair in container.items() for x in pair] if is_dict else container
    if list(map(id, now)) == list(map(id, items)):
        return
    container.clear()
    if is_dict:
        for key, value in zip(items[::2], items[1::2], strict=True):
            container[key] = value
    else:
        (container.update if isinstance(container, set) else container.extend)(items)


def _reset(holder: Any, attributes: dict[str, Any]) -> None:
    for name in vars(holder).keys() - attributes.keys():
        delattr(holder, name)
    for name, value in attributes.items():
        if vars(holder).get(name, _ABSENT) is not value:
            setattr(holder, name, value)


def _undo_later(value: Any, stack: ExitStack) -> None:
    if isinstance(value, np.random.Generator | np.random.BitGenerator):
        bits: Any = getattr(value, "bit_generator", value)
        stack.callback(setattr, bits, "state", bits.state)
    elif isinstance(value, np.random.RandomState):
        stack.callback(value.set_state, value.get_state(legacy=False))
    elif type(value) is random.Random:
        stack.callback(value.setstate, value.getstate())
    elif isinstance(value, np.ndarray) and value.flags.writeable and value.base is None:
        stack.callback(np.copyto, value, value.copy())
    elif isinstance(value, dict):
        stack.callback(_refill, value, [x for pair in value.items() for x in pair])
    elif isinstance(value, list | set | deque):
        stack.callback(_refill, value, list(value))
    elif isinstance(value, logging.Logger):
        stack.callback(setattr, value, "disabled", value.disabled)
        value.disabled = True
    elif isinstance(value, FunctionType) and is_users(value):
        scope, assigned = value.__globals__, names_in(value.__code__, ("STORE_GLOBAL",))
        stack.callback(scope.update, {name: scope[name] for name in scope.keys() & assigned})
        cells = dict(zip(value.__code__.co_freevars, value.__closure__ or (), strict=True))
        for name, held in closure_of(value).items():
            stack.callback(setattr, cells[name], "cell_contents", held)
    if hasattr(value, "__dict__") and is_users(value):
        stack.callback(_reset, value, dict(vars(value)))


def can_undo(reached: Iterable[Any]) -> bool:
    """False if the code uses an iterator or an open file, which cannot be turned back."""
    return not any(isinstance(value, Iterator) for value in reached)


@contextmanager
def undone(reached: Iterable[Any]) -> Iterator[None]:
    """Hide what is printed or warned of, and afterwards put these objects back as they were."""
    with ExitStack() as stack:
        for value in reached:
            _undo_later(value, stack)
        with (
            redirect_stdout(io.StringIO()),
            redirect_stderr(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
            np.errstate(all="ignore"),
        ):
            yield
