"""Help in wording errors, and warnings that point at the user's own line."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from types import FrameType

_SAID: ContextVar[set[str] | None] = ContextVar("said", default=None)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Drop repeats of a warning, as in work that is done again for each variant of a sweep."""
    token = _SAID.set(set())
    try:
        yield
    finally:
        _SAID.reset(token)


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside this package, however deep in it the call is."""
    if (said := _SAID.get()) is not None:
        if message in said:
            return
        said.add(message)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "xsizespec":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def nearest(name: str, known: Iterable[str]) -> str:
    """Suggest the closest known name, in a sentence to end a message with, or return ""."""
    known = list(known)
    matches = [k for k in known if k.endswith(f"__{name}")] or get_close_matches(name, known, n=1)
    return f" Did you mean {matches[0]!r}?" if matches else ""
