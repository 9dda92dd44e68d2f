"""Which lines of users' code a trial has run, so that it passes no judgement on the others."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from types import CodeType, FrameType
from typing import Any

from xsizespec.engine.compiler.bytecode import in_library
from xsizespec.engine.compiler.instructions import instructions
from xsizespec.engine.model.code import reach

_MOST_LINES = 2_000_000  # about a second of plain Python
_WRITING = ("STORE_SUBSCR", "STORE_ATTR", "CALL", "BINARY_OP")
_ON_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR", "COPY")


class TooLong(BaseException):
    """The trial has run all the lines that it may. Users' code does not catch this."""


def _with_inner(code: CodeType) -> list[CodeType]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [code, *(found for constant in inner for found in _with_inner(constant))]


def _own_code(cls: type) -> list[CodeType]:
    # Without what only the library calls, in packages such as dask.
    parents = [base for base in cls.__mro__ if in_library(base) and "__attrs_attrs__" in vars(base)]
    own = reach(cls).own.functions.difference(*(reach(base).functions for base in parents))
    return [code for function in own for code in _with_inner(function.__code__)]


class Coverage:
    def __init__(self, classes: Iterable[type]) -> None:
        # By identity, as hashing a code object is slow.
        self._lines = {id(code): Counter[int | None]() for cls in classes for code in _own_code(cls)}
        self._count = 0

    def _on_line(self, frame: FrameType, event: str, argument: Any) -> Any:
        if (lines := self._lines.get(id(frame.f_code))) is None:
            return None
        if event == "exception":
            lines[frame.f_lineno] -= 1  # it did not run to its end
        elif event == "line":
            lines[frame.f_lineno] += 1
            self._count += 1
            if self._count > _MOST_LINES:
                raise TooLong
        return self._on_line

    @contextmanager
    def tracing(self) -> Iterator[None]:
        debugger = sys.gettrace()
        sys.settrace(self._on_line)
        try:
            yield
        finally:
            sys.settrace(debugger)

    def may_yet_use(self, cls: type, name: str) -> bool:
        """Whether a branch of the user's that was not taken might use an attribute."""
        is_named = name in reach(cls).names
        for code in _own_code(cls):
            line_at = {at: line for low, high, line in code.co_lines() for at in range(low, high)}
            run = {line for line, times in self._lines[id(code)].items() if times > 0}
            for step, following in pairwise(instructions(code)):
                if line_at[step.offset] not in run:
                    loads_self = step.argval == "self" and step.opname.startswith("LOAD_")
                    lends_self = loads_self and following.opname not in _ON_ATTRIBUTE
                    if lends_self or (is_named and step.opname.startswith(_WRITING)):
                        return True
                elif step.jump_effect is not None:
                    run.discard(line_at[step.offset])  # the rest of this line may have been skipped
        return False
