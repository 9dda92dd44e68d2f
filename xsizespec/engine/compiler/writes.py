"""What a function changes besides its own variables, read from its bytecode."""

import dis
from functools import cache
from types import CodeType
from typing import Any

# A variable's name, then attribute names and keys, as in `log.counts["steps"]`.
Path = tuple[Any, ...]
WHOLE = ...  # ends a path whose object is changed in place, in no particular part

_ROOTS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST")
_LOOKUPS = ("LOAD_ATTR", "LOAD_METHOD")
CHANGERS = {"append", "appendleft", "extend", "insert", "add", "update", "setdefault", "write"}
CHANGERS |= {"pop", "popleft", "popitem", "remove", "discard", "clear"}


def _start(step: dis.Instruction) -> Any:
    return step.positions and (step.positions.lineno, step.positions.col_offset)


def _path(steps: list[dis.Instruction], last: int) -> Path:
    """All parts of an expression such as `a.b["c"]` start at one place in the source."""
    path: list[Any] = []
    end = steps[last].positions
    for k in range(last, -1, -1):
        step = steps[k]
        if _start(step) != _start(steps[last]):
            continue
        if k < last and step.positions == end:  # the reading half of `+=`
            continue
        if step.opname in _ROOTS:
            return step.argval, *reversed(path)
        if step.opname.endswith("_SUBSCR"):
            before = (s for s in steps[k - 1 :: -1] if _start(s) != _start(step))
            inside = [s for s in before if _within(s, step)]
            constant = len(inside) == 1 and inside[0].opname == "LOAD_CONST"
            path = [*path, inside[0].argval] if constant else [WHOLE]
        elif step.opname in (*_LOOKUPS, "STORE_ATTR"):
            path.append(WHOLE if k == last and step.opname in _LOOKUPS else step.argval)
    return ()


def _within(inner: dis.Instruction, outer: dis.Instruction) -> bool:
    """Whether an instruction computes the last subscript of another."""
    a, b = inner.positions, outer.positions
    if not (a and b and a.end_col_offset and b.end_col_offset):
        return False
    return a.end_lineno == b.end_lineno and a.end_col_offset == b.end_col_offset - 1


@cache
def written_paths(code: CodeType) -> tuple[Path, ...]:
    steps, paths = list(dis.get_instructions(code)), list[Path]()
    for k, step in enumerate(steps):
        if step.opname == "STORE_GLOBAL" or (
            step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        ):
            paths.append((step.argval,))
        elif step.opname in ("STORE_SUBSCR", "DELETE_SUBSCR", "STORE_ATTR") or (
            step.opname in _LOOKUPS and step.argval in CHANGERS
        ):
            paths.append(_path(steps, k))
    inner = [p for c in code.co_consts if isinstance(c, CodeType) for p in written_paths(c)]
    return tuple(path for path in paths + inner if path)


@cache
def rebound_names(code: CodeType) -> frozenset[str]:
    """The attributes that get a new value with `=`. An array's `+=` works in place."""
    steps = list(dis.get_instructions(code))
    return frozenset(
        step.argval
        for k, step in enumerate(steps)
        if step.opname == "STORE_ATTR"
        and not (steps[k - 1].opname == "SWAP" and steps[k - 2].argrepr.endswith("="))
    )


@cache
def lent_names(code: CodeType) -> dict[Path, str]:
    """The globals that get a second name, as in `self.log = LOG` or `log = LOG`."""
    steps, found = list(dis.get_instructions(code)), dict[Path, str]()
    for source, second, third in zip(steps, steps[1:], steps[2:], strict=False):
        if source.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            if second.opname == "STORE_FAST":
                found[(second.argval,)] = source.argval
            elif second.opname in _ROOTS and third.opname == "STORE_ATTR":
                found[second.argval, third.argval] = source.argval
    return found
