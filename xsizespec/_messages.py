"""Help in wording errors, and warnings that point at the user's own line."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from types import FrameType

_SAID: ContextVar[set[str] | None] = ContextVar("said", default=None)
_MUTED = ContextVar("muted", default=False)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Drop repeats of a warning, as in work that is done again for each variant of a sweep."""
    token = _SAID.set(set())
    try:
        yield
    finally:
        _SAID.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """Drop our warnings in this thread, as in a trial that the user did not ask for."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def is_muted() -> bool:
    return _MUTED.get()


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside this package, however deep in it the call is."""
    if is_muted():
        return
    if (said := _SAID.get()) is not None:
        if message in said:
            return
        said.add(message)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "xsizespec":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listed(names: Iterable[object], most: int = 4) -> str:
    """List names for a sentence: "Cod, Sole and Dab", or "Cod, Sole, Dab and 5 more"."""
    words = list(map(str, names))
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def nearest(name: str, known: Iterable[str]) -> str:
    """Suggest the closest known name, in a sentence to end a message with, or return ""."""
    known = list(known)
    matches = [k for k in known if k.endswith(f"__{name}")] or get_close_matches(name, known, n=1)
    return f" Did you mean {matches[0]!r}?" if matches else ""
