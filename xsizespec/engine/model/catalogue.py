"""The library's processes, and what a process class declares."""

import sys
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from pkgutil import walk_packages
from typing import Any

import attr
from xsimlab.process import NotAProcessClassError, get_process_cls

import process_library
from xsizespec.engine.compiler.bytecode import in_library

Metadata = Mapping[str, Any]


def library_processes(family: str | None = None) -> Iterator[type]:
    """Every public process class of the library, or of one family: "schools", or "" for none."""
    for found in walk_packages(process_library.__path__, "process_library."):
        wanted = family in (None, ".".join(found.name.split(".")[1:-1]))
        if wanted and "._" not in found.name and found.name != "process_library.kit":
            module = import_module(found.name)
            yield from (getattr(module, name) for name in module.__all__)


def public_module(cls: type) -> str:
    """Name the module that users import a class from, where it lies in a private part of one."""
    module = cls.__module__
    package, _, last = module.rpartition(".")
    is_exported = in_library(cls) and getattr(sys.modules.get(package), cls.__name__, None) is cls
    return package if last.startswith("_") and is_exported else module


def class_name(cls: type) -> str:
    """Name a class as stores and saved models do."""
    return f"{public_module(cls)}.{cls.__qualname__}"


@cache
def library_classes() -> dict[str, type]:
    """Map names to the library's classes, the only ones that a name in a file can stand for."""
    from process_library._carrying import Carrying, Eating
    from process_library.totals import LABELS_BY_DIM

    helpers = Carrying, Eating, *LABELS_BY_DIM.values()
    return {class_name(cls): cls for cls in [*library_processes(), *helpers]}


def classes_named(names: Mapping[str, str], supplied: Mapping[str, type]) -> dict[str, type]:
    """Look up the processes that a file lists. The user must supply any of their own."""
    if unused := supplied.keys() - names.keys():
        raise ValueError(f"processes has {min(unused)!r}, which the saved model had not")
    for key, name in names.items():
        if key not in supplied and name not in library_classes():
            raise ValueError(
                f"process {key!r} was {name}, which is not in the library. "
                f"Pass it as processes={{{key!r}: ...}}."
            )
    return {key: supplied.get(key) or library_classes()[name] for key, name in names.items()}


def label(cls: type) -> str:
    """Name a class for a message, as in "feeding.HollingII"."""
    module = public_module(cls).removeprefix("process_library.")
    return f"{module}.{cls.__name__}".removeprefix("__main__.")


@cache
def declared_variables(cls: type) -> dict[str, Metadata]:
    return {
        field.name: field.metadata for field in attr.fields(cls) if "var_type" in field.metadata
    }


def declared_class(cls: type) -> type:
    """The class as its author wrote it. A model holds a subclass, which does not pickle."""
    if not isinstance(cls, type):
        raise TypeError(f"a process must be a class decorated with @xs.process, not {cls!r}")
    try:
        return get_process_cls(cls).__bases__[0]
    except NotAProcessClassError:
        raise NotAProcessClassError(
            f"{cls.__name__} is not a process. Put @xs.process above its class statement."
        ) from None
