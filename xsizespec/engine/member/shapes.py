"""Fits what users' processes hand over to what library kernels expect, as those check nothing."""

from collections.abc import Callable
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from xsimlab.variable import VarType

from process_library.kit._spec import Dims
from xsizespec.engine.compiler.bytecode import in_library
from xsizespec.engine.model.catalogue import declared_class, declared_variables, library_processes
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Key, Variable

Size = Callable[[str], int | None]


def fitted(name: str, value: Any, dims: Dims, size: Size) -> NDArray[Any]:
    """Broadcast a value to the lengths of its dims, as far as those are known."""
    array = np.asarray(value)
    own = (1,) * (len(dims) - array.ndim) + array.shape
    lengths = zip(dims, own[len(own) - len(dims) :], strict=True)
    shape = tuple(length if (known := size(dim)) is None else known for dim, length in lengths)
    if array.shape == shape:
        return array
    full = np.empty(shape, array.dtype)
    try:
        full[...] = array
    except ValueError:
        needs = f"{shape}, for dims {dims}" if dims else "a single value"
        raise ValueError(f"{name} has shape {array.shape}, and needs {needs}") from None
    return full


def _whole(name: str, array: NDArray[Any], most: int | None) -> NDArray[Any]:
    if array.dtype.kind == "f" and (array != np.floor(array)).any():
        raise ValueError(f"{name} counts size classes, so it must be whole, not {array}")
    if array.size and (array.min() < 0 or (most is not None and array.max() > most)):
        raise ValueError(f"{name} must lie between 0 and the grid's {most} classes, not {array}")
    return array.astype(np.int64, copy=False)


@cache
def _shared_dims() -> dict[str, set[Dims]]:
    """The dims with which the library itself provides each shared variable."""
    found: dict[str, set[Dims]] = {}
    for cls in library_processes():
        for facts in declared_variables(cls).values():
            if facts.get("global_name") and facts.get("dims"):
                found.setdefault(facts["global_name"], set()).add(max(facts["dims"], key=len))
    return found


def _expected_dims(variable: Variable, ndim: int) -> Dims:
    shared = variable.shared_as
    usual = _shared_dims().get(shared, set()) if shared else set()
    if len(usual) == 1 and not usual & set(variable.dims):
        return next(iter(usual))
    if variable.spec.broadcast:
        return variable.widest
    return next((dims for dims in variable.dims if len(dims) == ndim), variable.widest)


def conformed(variable: Variable, value: Any, size: Size) -> Any:
    """Give a value the shape and type that library kernels need, copying only if necessary."""
    name, facts = variable.name, variable.shared_facts
    if facts.check:
        facts.check(name, value, size)
    if variable.kind is VarType.OBJECT and not facts.array_dims:
        return value
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked values, which kernels cannot skip; fill them")
    array = np.asarray(value)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must hold real numbers, not complex ones")
    if array.dtype.kind not in "fiub":
        return value
    dims = _expected_dims(variable, array.ndim)
    if facts.array_dims:
        lengths = {own: (size(dim), surplus) for own, (dim, surplus) in facts.array_dims.items()}
        dims, size = tuple(lengths), {own: n and n + more for own, (n, more) in lengths.items()}.get
    elif variable.spec.broadcast and array.ndim in map(len, variable.dims):
        array = variable.spread(array) if array.ndim < len(dims) else array
    if variable.kind is VarType.INDEX and array.shape != (size(dims[0]),):
        raise ValueError(f"{name} has shape {array.shape}, and needs ({size(dims[0])},)")
    array = fitted(name, array, dims, size)
    if facts.counts_classes:
        array = _whole(name, array, size("size"))
    elif array.dtype.kind == "f" or "size" in dims or facts.array_dims or facts.bounds_classes:
        array = array.astype(float, copy=False)
    if isinstance(value, np.integer) and array.dtype == value.dtype and not array.ndim:
        return value  # unlike Python's int, it stays an integer in a kernel that assigns it
    return array if array.ndim else array.item()


class Exposure:
    """The variables that library code reads and that a user's process may set."""

    def __init__(self, composition: Composition) -> None:
        classes = {key: declared_class(cls) for key, cls in composition.classes.items()}
        self.users = frozenset(composition.users_processes)
        read: set[Key] = set()
        for key, cls in classes.items() if self.users else ():
            bases = [b for b in cls.__mro__ if in_library(b) and "__attrs_attrs__" in vars(b)]
            for name in {name for base in bases for name in declared_variables(base)}:
                read.update(targets(composition, key, name))
        self.by_process = {
            key: [v for v in read if v[0] == key or v in composition.written[key]]
            for key in self.users
        }
        for keys in self.by_process.values():
            keys.sort()
        self.keys = frozenset(key for keys in self.by_process.values() for key in keys)


def targets(composition: Composition, process: str, name: str) -> list[Key]:
    """The variables that a process knows by a name. A group has several."""
    found = [keys[process].get(name, []) for keys in (composition.state_keys, composition.od_keys)]
    return [key for part in found for key in (part if isinstance(part, list) else [part])]


_exposures: WeakKeyDictionary[Composition, Exposure] = WeakKeyDictionary()


def exposure_of(composition: Composition) -> Exposure:
    if composition not in _exposures:
        _exposures[composition] = Exposure(composition)
    return _exposures[composition]
