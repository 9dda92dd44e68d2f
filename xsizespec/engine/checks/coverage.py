"""Which lines of users' code a trial has run, so that it passes no judgement on the others."""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from types import CodeType, FrameType
from typing import Any

from xsizespec.engine.compiler.contents import is_dependency
from xsizespec.engine.compiler.instructions import instructions
from xsizespec.engine.model.code import reach

_MOST_LINES = 3_000_000  # a second or two of plain Python
_WRITING = ("STORE_SUBSCR", "STORE_ATTR", "CALL", "BINARY_OP")
_ON_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR", "COPY")


class TooLong(BaseException):
    """The trial has run all the lines that it may. Users' code does not catch this."""


def _with_inner(code: CodeType) -> list[CodeType]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [code, *(found for constant in inner for found in _with_inner(constant))]


def _may_use(code: CodeType, lines: Counter[int | None], is_named: bool) -> bool:
    """Whether what did not run in some code hands `self` on, or may write to what is named."""
    line_at = {at: line for low, high, line in code.co_lines() for at in range(low, high)}
    run = {line for line, times in lines.items() if times > 0}
    for step, following in pairwise(instructions(code)):
        if line_at[step.offset] not in run:
            loads_self = step.argval == "self" and step.opname.startswith("LOAD_")
            if loads_self and following.opname not in _ON_ATTRIBUTE:
                return True
            if is_named and step.opname.startswith(_WRITING):
                return True
        elif step.jump_effect is not None:
            run.discard(line_at[step.offset])  # the rest of this line may have been skipped
    return False


class Coverage:
    def __init__(self) -> None:
        # By class, the code that its methods have called, and how often each line has run.
        self._lines: dict[type, dict[CodeType, Counter[int | None]]] = defaultdict(dict)
        self._count = 0

    @property
    def is_running_short(self) -> bool:
        return self._count > _MOST_LINES / 8

    def _on_call(self, cls: type, frame: FrameType, *event: Any) -> Any:
        if is_dependency(frame.f_globals.get("__name__")):
            return None
        lines = self._lines[cls].setdefault(frame.f_code, Counter())

        def on_line(frame: FrameType, event: str, argument: Any) -> Any:
            if event == "exception":
                lines[frame.f_lineno] -= 1  # it did not run to its end
            elif event == "line":
                lines[frame.f_lineno] += 1
                self._count += 1
                if self._count > _MOST_LINES:
                    raise TooLong
            return on_line

        return on_line

    @contextmanager
    def tracing(self, cls: type) -> Iterator[None]:
        debugger = sys.gettrace()
        sys.settrace(partial(self._on_call, cls))
        try:
            yield
        finally:
            sys.settrace(debugger)

    def may_yet_use(self, cls: type, name: str) -> bool:
        """Whether a branch of the user's that was not taken might use an attribute."""
        reached, called = reach(cls), self._lines[cls]
        own = (f for f in reached.functions if not is_dependency(f.__globals__.get("__name__")))
        known = {code for function in own for code in _with_inner(function.__code__)}
        # Code that only running revealed, such as the method of a helper, may do anything.
        return any(
            _may_use(code, called.get(code, Counter()), name in reached.names or code not in known)
            for code in known | called.keys()
        )
