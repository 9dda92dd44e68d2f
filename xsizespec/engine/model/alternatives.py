"""Which of the library's processes could take a role in a model."""

from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from graphlib import CycleError, TopologicalSorter

from xsimlab.variable import VarIntent, VarType

from process_library.kit._hooks import is_base
from xsizespec.engine.compiler.bytecode import in_library
from xsizespec.engine.model.catalogue import declared_variables, library_processes, public_module
from xsizespec.engine.model.wiring import HELPER_MODULES, check_wiring, with_helpers


def _family_and_role(cls: type) -> tuple[str, str]:
    """The family, such as "schools" or "", and the role after which its module is named."""
    family, _, role = public_module(cls).removeprefix("process_library.").rpartition(".")
    return family, role


@cache
def _library(family: str) -> tuple[type, ...]:
    return tuple(library_processes(family))


def _ancestors(cls: type) -> list[type]:
    """The library's public processes that a class is, or derives from, nearest first."""
    found = [c for c in cls.__mro__ if in_library(c) and "._" not in public_module(c)]
    return [c for c in found if not c.__name__.startswith("_")]


def _base(cls: type) -> type | None:
    return next(filter(is_base, _ancestors(cls)), None)


def _shared(cls: type) -> set[str]:
    own = (v for v in declared_variables(cls).values() if v["var_type"] is not VarType.GLOBAL)
    return {v["global_name"] for v in own if v.get("global_name")}


def _replace_each_other(one: type, other: type) -> bool:
    """Whether two processes of one role replace each other, where others add to each other."""
    if _base(one) and _base(one) is _base(other):
        return True
    if _shared(one) and _shared(other):
        return bool(_shared(one) & _shared(other))
    if _family_and_role(one)[0] != _family_and_role(other)[0] and _base(other):
        return True  # a family's own version of a role need not derive from its base
    return not (_base(one) or _base(other))


def _has_cycle(classes: Mapping[str, type]) -> bool:
    """Whether outputs need each other. Building each model would tell too, but takes seconds."""
    variables = [(key, v) for key, cls in classes.items() for v in declared_variables(cls).values()]
    givers: dict[tuple[str, str], set[str]] = {}
    for key, v in variables:
        if v["intent"] is VarIntent.OUT:
            givers.setdefault(("variable", v.get("global_name", "")), set()).add(key)
            for group in v.get("groups", ()):
                givers.setdefault(("group", group), set()).add(key)
    sorter = TopologicalSorter[str]()
    for key, v in variables:
        if v["var_type"] is VarType.GLOBAL:
            sorter.add(key, *givers.get(("variable", v["global_name"]), set()) - {key})
        elif "group" in v:
            sorter.add(key, *givers.get(("group", v["group"]), set()) - {key})
    try:
        sorter.prepare()
    except CycleError:
        return True
    return False


def _fits(chosen: Mapping[str, type]) -> bool:
    classes = with_helpers(chosen)
    try:
        check_wiring(classes, advise=False)
    except ValueError:
        return False
    return not _has_cycle(classes)


def _candidates(key: str, cls: type, library: list[type]) -> Iterator[type]:
    if parents := _ancestors(cls):
        peers = [
            other
            for other in library
            if _family_and_role(other)[1] == _family_and_role(parents[0])[1]
        ]
        like = parents[0]
    else:  # only its key tells the role of a process that was written from nothing
        peers = [other for other in library if _family_and_role(other)[1] == key]
        like = next(filter(None, map(_base, peers)), cls)
    return (other for other in peers if _replace_each_other(like, other))


@lru_cache(maxsize=32)
def _alternatives(processes: tuple[tuple[str, type], ...]) -> dict[str, tuple[type, ...]]:
    chosen = dict(processes)
    places = {_family_and_role(parent) for cls in chosen.values() for parent in _ancestors(cls)[:1]}
    families = sorted({"", *(family for family, _ in places)})
    library = [cls for family in families for cls in _library(family) if not is_base(cls)]
    library = [cls for cls in library if cls not in chosen.values()]
    found = {key: list(_candidates(key, cls, library)) for key, cls in chosen.items()}
    for cls in library:
        if (role := _family_and_role(cls)[1]) not in chosen and public_module(
            cls
        ) not in HELPER_MODULES:
            found.setdefault(role, []).append(cls)
    return {
        key: tuple(cls for cls in classes if _fits({**chosen, key: cls}))
        for key, classes in found.items()
    }


def alternatives(chosen: Mapping[str, type]) -> Mapping[str, tuple[type, ...]]:
    """Find, by key, the classes that fit with no other swap. Empty roles are included.

    A family such as the schools is drawn on only if the model already holds one of its processes.
    """
    return _alternatives(tuple(chosen.items()))
