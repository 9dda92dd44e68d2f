"""What a function changes besides its own variables, read from its bytecode."""

from collections.abc import Iterator
from functools import cache
from types import CodeType
from typing import Any, NamedTuple

from xsizespec.engine.compiler.instructions import Step, instructions

# A variable's name, then attribute names and keys, as in `log.counts["steps"]`.
Path = tuple[Any, ...]
WHOLE = ...  # ends a path whose object is changed in place, in no particular part

_ROOTS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST")
_LOOKUPS = ("LOAD_ATTR", "LOAD_METHOD")
_NO_RESULT = ("POP_", "STORE_", "DELETE_", "NOP", "NOT_TAKEN", "EXTENDED_ARG", "KW_", "PRECALL")
_ENDS = ("JUMP_FORWARD", "JUMP_BACKWARD", "RETURN_VALUE", "RETURN_CONST", "RAISE", "RERAISE")
CHANGERS = {"append", "appendleft", "extend", "insert", "add", "update", "setdefault", "write"}
CHANGERS |= {"pop", "popleft", "popitem", "remove", "discard", "clear"}


class _Constant(NamedTuple):
    value: Any


def _part(whole: Any, key: Any) -> Path:
    """The path of an attribute or an item. Only a constant key tells which part it is."""
    if type(whole) is not tuple or not whole:
        return ()
    return whole if whole[-1] is WHOLE else (*whole, key.value if key else WHOLE)


def _item(whole: Any, key: Any) -> Path:
    return _part(whole, key if isinstance(key, _Constant) else None)


def _stack_after(step: Step, stack: list[Any]) -> list[Any]:
    """The stack after an instruction. Each value is a path, a constant, or () if unknown."""
    name, height = step.opname, len(stack) + step.effect
    if name == "SWAP":
        stack = stack.copy()
        stack[-1], stack[-step.argval] = stack[-step.argval], stack[-1]
        return stack
    if name == "COPY":
        return [*stack, stack[-step.argval]]
    if name in _ROOTS:
        return stack + [(step.argval,)] * step.effect
    if name == "LOAD_CONST":
        return [*stack, _Constant(step.argval)]
    if name in _LOOKUPS:
        return stack[:-1] + [_part(stack[-1], _Constant(step.argval))] * (step.effect + 1)
    if name == "BINARY_SUBSCR":
        return [*stack[:-2], _item(*stack[-2:])]
    if name in ("CALL", "CALL_KW"):  # a result goes by its function's name, as in `type(self).n`
        return [*stack[: height - 1], stack[height - 1] or stack[height]]
    if step.effect > 0 or step.jump_effect is not None or name.startswith(_NO_RESULT):
        return stack[:height] + [()] * step.effect
    return [*stack[: height - 1], ()]


def _with_stacks(code: CodeType) -> Iterator[tuple[Step, list[Any]]]:
    """Each instruction, and the stack that it finds."""
    # An exception's handler is reached by no jump, so it starts with unknown values.
    unknown: list[Any] = [()] * (code.co_stacksize + 2)
    stack, jumped = unknown, dict[int, list[Any]]()
    for step in instructions(code):
        stack = jumped.pop(step.offset, stack)
        yield step, stack
        if step.jump_effect is not None:
            jumped[step.argval] = _stack_after(step._replace(effect=step.jump_effect), stack)
        stack = unknown if step.opname.startswith(_ENDS) else _stack_after(step, stack)


@cache
def written_paths(code: CodeType) -> tuple[Path, ...]:
    paths = list[Path]()
    for step, stack in _with_stacks(code):
        if step.opname == "STORE_GLOBAL" or (
            step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        ):
            paths.append((step.argval,))
        elif step.opname in ("STORE_SUBSCR", "DELETE_SUBSCR"):
            paths.append(_item(*stack[-2:]))
        elif step.opname == "STORE_ATTR":
            paths.append(_part(stack[-1], _Constant(step.argval)))
        elif step.opname in _LOOKUPS and step.argval in CHANGERS:
            paths.append(_part(stack[-1], None))
    inner = [p for c in code.co_consts if isinstance(c, CodeType) for p in written_paths(c)]
    return tuple(path for path in paths + inner if path)


@cache
def rebound_names(code: CodeType) -> frozenset[str]:
    """The attributes that get a new value with `=`. An array's `+=` works in place."""
    steps = instructions(code)
    return frozenset(
        step.argval
        for k, step in enumerate(steps)
        if step.opname == "STORE_ATTR"
        and not (steps[k - 1].opname == "SWAP" and steps[k - 2].argrepr.endswith("="))
    )


@cache
def lent_names(code: CodeType) -> dict[Path, str]:
    """Name the globals that get a second name, as in `self.log = LOG` or `log = LOG`."""
    steps, found = instructions(code), dict[Path, str]()
    for source, second, third in zip(steps, steps[1:], steps[2:], strict=False):
        if source.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            if second.opname == "STORE_FAST":
                found[(second.argval,)] = source.argval
            elif second.opname in _ROOTS and third.opname == "STORE_ATTR":
                found[second.argval, third.argval] = source.argval
    return found
