"""Hashes any value or callable by what it holds, alike in every Python process."""

import copyreg
import hashlib
import inspect
import io
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from enum import Enum
from functools import cached_property
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, NamedTuple

import attr
import numpy as np

from xsizespec._shortcuts import is_in_memory
from xsizespec.engine.compiler.bytecode import (
    closure_of,
    code_digest,
    digest,
    file_digest,
    is_external,
    names_in,
    references,
)
from xsizespec.engine.compiler.writes import CHANGERS, WHOLE, Path, lent_names, written_paths

_ATOMS = (int, float, complex, bool, str, bytes, range, type(None), type(...))
_BY_VERSION = {"process_library", "xsizespec", "xsimlab", "attr", "pandas", "xarray", "dask"}
# Locks, loggers and the like hold no parameters, and their state changes from run to run.
_SERVICES = {"threading", "_thread", "multiprocessing", "queue", "_queue", "logging", "asyncio"}
_SERVICES |= {"concurrent", "distributed", "tqdm", "tempfile", "_csv"}
_FILE_READERS = {"open", "load", "loadtxt", "genfromtxt", "fromfile", "read_text", "read_bytes"}
_FILE_READERS |= {"read_csv", "read_table", "read_excel", "read_parquet", "read_json", "loadmat"}
_FILE_READERS |= {"open_dataset", "open_dataarray", "open_mfdataset", "open_zarr", "load_dataset"}
_LAZY_BYTES = 10**8  # no more is read from a file to hash it
_ANNOTATIONS = ("description", "attrs", "encoding")  # these change no number


class ContentHash(NamedTuple):
    digest: str
    unhashable: tuple[str, ...]  # the types of the objects that the digest says nothing about
    left_out: tuple[str, ...] = ()  # what else may change without changing it, in words

    @property
    def unchecked(self) -> tuple[str, ...]:
        return self.unhashable + self.left_out


def content_hash(value: Any, whole: bool = False) -> ContentHash:
    """The hash of a value, function or class, with all the code and data that it refers to.

    What that code itself changes, such as a list of calls, is left out, unless `whole` is true.
    Installed packages go by their names and versions.
    """
    walk = _Walk(whole)
    while True:
        # Code that is met late may use more of a module, or write to what was met early.
        known = walk.knowledge
        walk.restart()
        try:
            result = digest(walk.of(value))
        except RecursionError:
            return ContentHash("", ("deeply nested object",))
        if walk.knowledge == known:
            return ContentHash(result, tuple(sorted(walk.unhashable)), tuple(sorted(walk.left_out)))


def reached_by(value: Any) -> list[Any]:
    """List the code and data that a value, function or class refers to."""
    walk = _Walk(whole=True)
    with suppress(RecursionError):
        for _ in range(2):  # the first pass finds out which names of a module are used
            walk.restart()
            walk.of(value)
    return [found for found, _ in walk.done.values()]


def is_users(value: Any) -> bool:
    """Whether a module, a function, a class or an object's class is code that the user edits."""
    is_module = isinstance(value, ModuleType)
    owner = value if isinstance(value, type | FunctionType) else type(value)
    return _fixed_code_stamp(value.__name__ if is_module else owner.__module__) is None


def _package(module: Any) -> str:
    return str(module).partition(".")[0]


def is_dependency(module: str | None) -> bool:
    """Whether a module is part of Python, of this library, or of a package that it stands on."""
    return is_external(module) or _package(module) in _BY_VERSION


def _fixed_code_stamp(module: str | None) -> Any:
    """Stand in for the code of a module that the user does not edit. None for any other."""
    if is_dependency(module):
        return _package(module)
    path = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    if module != "__main__" and ("site-packages" in path or "dist-packages" in path):
        version = getattr(sys.modules.get(_package(module)), "__version__", "")
        return module, str(version), file_digest(path)
    return None


def class_members(cls: type) -> dict[str, Any]:
    """List a class's members, without what Python, attrs, dataclasses and xarray-simlab add."""
    return {
        name: value
        for name, value in vars(cls).items()
        if not (name.startswith(("__", "_abc_")) or inspect.ismemberdescriptor(value))
        or (isinstance(value, FunctionType) and not _is_generated(value))
    }


def _is_generated(method: FunctionType) -> bool:
    """Whether attrs, dataclasses or Python made a special method."""
    name = method.__code__.co_qualname
    made_apart = name.startswith(("__", "_make_", "_recursive_repr")) or "__annotate__" in name
    return made_apart or _package(method.__globals__.get("__name__")) in ("attr", "dataclasses")


def _item_or_attribute(holder: Any, key: Any) -> Any:
    if isinstance(holder, dict):
        return dict.get(holder, key)
    if not isinstance(key, str):
        return None
    scopes = holder.__mro__ if isinstance(holder, type) else (holder, *type(holder).__mro__)
    return next((vars(s)[key] for s in scopes if key in getattr(s, "__dict__", ())), None)


class _Walk:
    def __init__(self, whole: bool) -> None:
        self._whole = whole
        self._names: set[str] = set()
        self._paths: set[Path] = set()  # all that any of the code writes to
        # By the identity of an object and a part of it. The object is kept, so that it holds.
        self._written: dict[tuple[int, Any], Any] = {}
        self.left_out: set[str] = set()
        self.restart()

    def restart(self) -> None:
        self.done: dict[int, tuple[Any, str]] = {}
        self.unhashable: set[str] = set()

    @property
    def knowledge(self) -> tuple[int, int]:
        return len(self._names) + len(self._paths), len(self._written)

    def of(self, value: Any) -> Any:
        if type(value) in _ATOMS:
            return repr(value)
        if (id(value), WHOLE) in self._written:
            return "written"
        if id(value) not in self.done:
            self.done[id(value)] = value, "circular"
            try:
                self.done[id(value)] = value, digest(self._describe(value))
            except RecursionError:
                raise
            except Exception:  # pickling and reading fail in many ways
                self.unhashable.add(f"{type(value).__module__}.{type(value).__qualname__}")
        return self.done[id(value)][1]

    def _each(self, values: Iterable[Any]) -> list[Any]:
        return [self.of(value) for value in values]

    def _named(self, holder: Any, parts: Mapping[str, Any]) -> list[Any]:
        kept = sorted(name for name in parts if (id(holder), name) not in self._written)
        return [(name, self.of(parts[name])) for name in kept]

    def _leave_out(self, holder: Any, path: Path, name: str) -> None:
        """Leave out the part of a named object that a path leads to."""
        key, *rest = path
        if rest and (inner := _item_or_attribute(holder, key)) is not None:
            self._leave_out(inner, tuple(rest), f"{name}.{key}")
            return
        if isinstance(holder, list | set | bytearray | np.ndarray):
            key = WHOLE
        elif key is WHOLE and not (isinstance(holder, dict) or hasattr(holder, "maxlen")):
            return  # a method such as `update` may do anything
        elif rest and not isinstance(holder, dict):
            return
        if not self._whole:
            self._written[id(holder), key] = holder
            part = name if key is WHOLE else f"{name}.{key}"
            self.left_out.add(f"value of {part.removeprefix('.')}")

    def _leave_out_what_methods_change(self, holder: Any, cls: type) -> None:
        """Leave out what the methods of a class change through `self`."""
        for base in cls.__mro__:
            for name, method in (
                vars(base).items() if _fixed_code_stamp(base.__module__) is None else ()
            ):
                code = getattr(getattr(method, "__func__", method), "__code__", None)
                if not isinstance(code, CodeType) or name.endswith("init__"):
                    continue
                # `self.rate = ...` hides a class's constant, and does not change it.
                hides = holder is cls and not isinstance(method, classmethod)
                for root, *path in written_paths(code):
                    if path[:1] == ["__class__"] or root == "type":
                        inside = tuple(path[path[0] == "__class__" :]) or (WHOLE,)
                        self._leave_out(cls, inside, cls.__name__)
                    elif code.co_varnames[:1] == (root,) and len(path) > hides:
                        self._leave_out(holder, tuple(path), cls.__name__)

    def _describe(self, value: Any) -> Any:
        kind = type(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            used = {name: v for name, v in vars(value).items() if name in self._names}
            return _fixed_code_stamp(value.__name__) and value.__name__ or self._named(value, used)
        if isinstance(value, Enum):
            return self.of(kind), value.name, self.of(value.value)
        if kind in (tuple, list):
            return kind.__name__, self._each(value)
        if kind in (set, frozenset):
            return "set", sorted(self._each(value))
        if isinstance(value, dict | MappingProxyType):
            items = [item for item in value.items() if (id(value), item[0]) not in self._written]
            extra = getattr(value, "default_factory", None), getattr(value, "__dict__", None)
            return self.of(kind), [self._each(item) for item in items], self._each(extra)
        if kind is np.ndarray or isinstance(value, np.generic | np.memmap):
            if value.dtype.hasobject:
                return value.shape, self._each(value.ravel().tolist())
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, np.ma.MaskedArray):
            return self._each((np.asarray(value), np.ma.getmaskarray(value)))
        if isinstance(value, MethodType):
            return self._each((value.__func__, value.__self__))
        if isinstance(value, property):
            return self._each((value.fget, value.fset))
        if isinstance(value, staticmethod | classmethod):
            return kind.__name__, self.of(value.__func__)
        if isinstance(value, cached_property):
            return self.of(value.func)
        return self._object(value)

    def _function(self, function: FunctionType) -> Any:
        code, closure = function.__code__, closure_of(function)
        if origin := _fixed_code_stamp(function.__globals__.get("__name__")):
            # A package's wrapper may hold a function or a value of the user's.
            made = "<locals>" in code.co_qualname and not _fixed_code_stamp(function.__module__)
            held = getattr(function, "__wrapped__", closure) if made else None
            if "<locals>" in function.__qualname__ and held is None:
                held = closure
            return origin, code.co_qualname, self.of(held)
        self._names.update(names_in(code), (c for c in code.co_consts if isinstance(c, str)))
        if not _FILE_READERS.isdisjoint(code.co_names):
            self.left_out.add("files")
        used = {**dict(references(function)), **closure}
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        for root, *path in written_paths(code):
            if path and root in used:
                self._leave_out(used[root], tuple(path), root)
            elif not path:
                self._leave_out(cells.get(root, function.__globals__), (root,), "")
        self._paths.update(written_paths(code))
        for alias, name in lent_names(code).items():
            for written in self._paths if len(alias) > 1 else written_paths(code):
                inside = written[len(alias) :] if written[: len(alias)] == alias else ()
                if inside and name in used and not isinstance(used[name], np.ndarray):
                    self._leave_out(used[name], inside, name)
        kept = {
            name: value
            for name, value in used.items()
            if (id(cells.get(name, function.__globals__)), name) not in self._written
        }
        defaults = self._each((function.__defaults__, function.__kwdefaults__))
        marks = self._named(function, vars(function))
        return code_digest(code), self._named(None, kept), defaults, marks

    def _class(self, cls: type) -> Any:
        if origin := _fixed_code_stamp(cls.__module__):
            return origin, cls.__qualname__
        self._leave_out_what_methods_change(cls, cls)
        own, fields = class_members(cls), []
        if issubclass(cls, Enum):
            own = {name: value for name, value in own.items() if not name.startswith("_")}
            own |= {name: member.value for name, member in cls.__members__.items()}
        for name, field in vars(cls).get("__dataclass_fields__", {}).items():
            own[name] = field.default, field.default_factory
        for field in vars(cls).get("__attrs_attrs__", ()):
            if not field.inherited:
                facts = {k: v for k, v in field.metadata.items() if k not in _ANNOTATIONS}
                facts["dtype"] = field.metadata.get("encoding", {}).get("dtype")
                # xarray-simlab keeps a variable's groups in the order of a set.
                facts["groups"] = sorted(facts.get("groups") or ())
                parts = field.default, field.converter, field.validator
                fields.append((field.name, self._each(parts), self._named(None, facts)))
        return cls.__name__, self._each(cls.__bases__), self._named(cls, own), fields

    def _object(self, value: Any) -> Any:
        kind, package = type(value), _package(type(value).__module__)
        name = f"{kind.__module__}.{kind.__qualname__}"
        if package in _SERVICES or isinstance(value, io.IOBase) or name == "itertools.count":
            self.left_out.update([] if package in _SERVICES else [name])
            return package
        if kind.__name__.endswith(("_descriptor", "_tuplegetter")) or value is attr.NOTHING:
            return name
        if kind.__module__.startswith(("numpy.random", "random")):
            return self._generator(value)
        if package == "numba" and (found := self._compiled(value)):
            return found
        if package in ("pandas", "xarray") and (data := _labelled(value)):
            return name, self._each(data)
        if package == "functools" and hasattr(value, "cache_info"):
            return self.of(value.__wrapped__)
        if isinstance(value, np.vectorize):
            return self._each((value.pyfunc, value.otypes, value.excluded, value.signature))
        if isinstance(value, np.ufunc) and "(vectorized)" not in value.__name__:
            return value.__name__
        if inspect.isbuiltin(value) and value.__name__ in CHANGERS:
            self._leave_out(value.__self__, (WHOLE,), f"a {type(value.__self__).__name__}")
        self._leave_out_what_methods_change(value, kind)
        reducer = copyreg.dispatch_table.get(kind)
        parts: Any = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(parts, str):  # a global of its module
            return getattr(value, "__module__", None), parts, self.of(kind)
        maker, arguments, state, *items = (*parts, None, None, None)[:5]
        items = [list(item or ()) for item in items]
        halves = state if type(state) is tuple and len(state) == 2 else [False]
        if all(isinstance(half, dict | None) for half in halves):  # attributes, and slots
            state = {
                name: part
                for half in halves
                if isinstance(half, dict)
                for name, part in half.items()
            }
        if isinstance(state, dict) and all(isinstance(key, str) for key in state):
            cached = {k for k in state if isinstance(_item_or_attribute(kind, k), cached_property)}
            state = self._named(value, {k: v for k, v in state.items() if k not in cached})
        else:
            state = self.of(state)
        return self._each((kind, maker, arguments, items)), state

    def _generator(self, value: Any) -> Any:
        """Describe a random generator by its seed alone, as drawing changes its state."""
        seeds = getattr(getattr(value, "bit_generator", value), "seed_seq", value)
        entropy = getattr(seeds, "entropy", None)
        if entropy is None:  # the older generators forget their seed
            self.left_out.add(f"seed of the {type(value).__name__}")
        # Without a seed, NumPy takes 128 random bits.
        return "generator", entropy if isinstance(entropy, int) and entropy < 2**64 else None

    def _compiled(self, value: Any) -> Any:
        """Describe a function of numba's by its Python code and options."""
        inner = getattr(value, "_dispatcher", None) or getattr(value, "gufunc_builder", value)
        function = getattr(inner, "py_func", None) or getattr(value, "_pyfunc", None)
        if function is None:
            return (str(value),) if ".types" in type(value).__module__ else None
        fixed = value.types if getattr(value, "_frozen", False) else getattr(value, "_sig", None)
        if not getattr(value, "_can_compile", True):
            fixed = value.signatures
        options = {k: v for k, v in getattr(inner, "targetoptions", {}).items() if v is not None}
        return self.of(function), self._named(None, options), str(fixed)


def _labelled(value: Any) -> tuple[Any, ...]:
    """The data and labels of a pandas or xarray object, whose own state also holds caches."""
    if hasattr(type(value), "data_vars"):
        return dict(value.variables), value.attrs
    if hasattr(type(value), "coords"):
        return value.name, value.variable, dict(value.coords.variables)
    if hasattr(type(value), "dims"):
        # Lazy data may be too large to read. Dask names it by its source.
        if not value.chunks and value.nbytes > _LAZY_BYTES and not is_in_memory(value):
            raise MemoryError
        data = value.data.name if value.chunks else value.values
        return value.dims, data, value.attrs
    if hasattr(type(value), "columns"):
        return value.index, value.columns, [column for _, column in value.items()]
    if hasattr(type(value), "iloc"):
        return value.name, value.index, str(value.dtype), value.to_numpy()
    if hasattr(type(value), "get_loc"):
        return list(value.names), value.to_numpy()
    return ()
