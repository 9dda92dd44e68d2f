"""Undoes what users' code does outside the model during a trial."""

import io
import logging
import random
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from operator import delitem, setitem
from types import FunctionType
from typing import Any

import numpy as np

from xsizespec.engine.compiler.bytecode import closure_of, names_in
from xsizespec.engine.compiler.contents import is_users
from xsizespec.engine.member.seeding import seeded


def _refill(container: Any, items: list[Any]) -> None:
    if list(map(id, container)) != list(map(id, items)):
        container.clear()
        (container.update if isinstance(container, set) else container.extend)(items)


def _reset(holder: Any, saved: dict[Any, Any]) -> None:
    """Put back the items of a dict, or the attributes of a class."""
    now = vars(holder) if isinstance(holder, type) else holder
    put, drop = (setitem, delitem) if now is holder else (setattr, delattr)
    for name in now.keys() - saved.keys():
        drop(holder, name)
    for name, value in saved.items():
        if name not in now or now[name] is not value:
            put(holder, name, value)


def _undo_later(value: Any, stack: ExitStack) -> None:
    if isinstance(value, np.random.Generator | np.random.BitGenerator):
        bits: Any = getattr(value, "bit_generator", value)
        stack.callback(setattr, bits, "state", bits.state)
    elif isinstance(value, np.random.RandomState):
        stack.callback(value.set_state, value.get_state(legacy=False))
    elif type(value) is random.Random:
        stack.callback(value.setstate, value.getstate())
    elif type(value) is np.ndarray and value.flags.writeable:
        stack.callback(np.copyto, value, value.copy())
    elif isinstance(value, dict):
        stack.callback(_reset, value, dict(value))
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
        stack.callback(_reset, value if isinstance(value, type) else vars(value), dict(vars(value)))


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
            seeded(0, 0.0),
            redirect_stdout(io.StringIO()),
            redirect_stderr(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
            np.errstate(all="ignore"),
        ):
            yield
