"""What a process's methods reach, read from their code."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from types import FunctionType
from typing import Any

import attr

from process_library.kit._hooks import after_initialize, hooked
from xsizespec.engine.compiler.fingerprint import Fingerprint, in_library

_known = cache(Fingerprint)


def fingerprint_of(function: FunctionType) -> Fingerprint:
    # The library's code is not edited while Python runs, as a user's may be.
    return _known(function) if in_library(function) else Fingerprint(function)


@dataclass(frozen=True)
class Reach:
    names: frozenset[str]  # every attribute name that the code mentions
    draws: bool  # whether code of the user's may draw random numbers


def _reach(cls: type, methods: Iterable[Any]) -> Reach:
    pending, names, draws = list(methods), set[str](), False
    while pending:
        method = pending.pop()
        method = getattr(method, "fget", method)
        if isinstance(method, FunctionType):
            fingerprint = fingerprint_of(method)
            draws |= fingerprint.draws and not in_library(method)
            new = set(fingerprint.names) - names
            names |= new
            # Follow calls to other methods, overridden ones too.
            pending += [vars(base).get(name) for name in new for base in cls.__mro__]
    return Reach(frozenset(names), draws)


def _steps(cls: type) -> list[Any]:
    steps = [getattr(cls, stage, None) for stage in ("run_step", "finalize_step")]
    return steps + [field.metadata.get("compute_method") for field in attr.fields(cls)]


def reach_in_steps(cls: type) -> Reach:
    """Of the methods that run after the start."""
    return _reach(cls, _steps(cls))


def reach(cls: type) -> Reach:
    """Of all the methods that a run calls."""
    once = ("initialize", *hooked(cls, after_initialize), "finalize")
    return _reach(cls, [*(getattr(cls, name, None) for name in once), *_steps(cls)])
