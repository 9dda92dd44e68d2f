"""Lets pickles of earlier releases find the classes that have since moved to another module."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# By the old module: the new one, and the names that a pickled report refers to.
_MOVED = {
    "analysis.report": ("display.report", {"Report", "_Summary"}),
    "calibration.fitting.summary": ("fitting.summary", {"FitReport"}),
}


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        new, names = _MOVED[self.__name__.removeprefix("xsizespec.")]
        if name not in names:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"xsizespec.{new}"), name)


def install() -> None:
    for old in (f"xsizespec.{name}" for name in _MOVED):
        package = old.rpartition(".")[0]
        sys.modules[package], sys.modules[old] = ModuleType(package), _OldModule(old)
