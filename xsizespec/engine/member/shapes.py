"""Fits what users' processes hand over to what library kernels expect, as those check nothing."""

from collections.abc import Callable
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from xsimlab.variable import VarType

from process_library._numerics.sums import Weights
from process_library.kit._spec import SPECTRA, Dims
from xsizespec.engine.compiler.fingerprint import in_library
from xsizespec.engine.model.catalogue import declared_class, declared_variables, library_processes
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Key, Variable

Size = Callable[[str], int | None]

# The shared variables that kernels loop over.
CLASS_NUMBERS = ("first_class", "stop_class", "plankton_classes", "first_consumer")
_BY_SIZE = ("size",)
# By module, the tables that library kernels index by species or class. A subclass may replace one.
_TABLES: dict[str, dict[str, Dims]] = {
    "encounter": {"_shape": SPECTRA, "_external_shape": SPECTRA},
    "feeding": {"_shape": SPECTRA},
    "fishing": {"_pattern": _BY_SIZE},
    "growth": {"_kills": ("size", "size")},
    "metabolism": {"_shape": SPECTRA},
    "mortality": {"_shape": SPECTRA, "_per_gram": _BY_SIZE},
    "plankton": {"_shape": _BY_SIZE, "_shares": ("plankton_classes",)},
    "predation": dict.fromkeys(("_by_prey", "_from_below", "_from_above"), _BY_SIZE),
    "reproduction": {"_shape": SPECTRA},
    "resource": {"_shape": _BY_SIZE, "_full": _BY_SIZE},
    "transport": dict.fromkeys(
        ("_leave", "_rise", "_sink", "_spread", "_carried", "_grown", "_flux", "_factor"), _BY_SIZE
    )
    | {"_per_crossing": SPECTRA},
}


def table_dims(module: str, name: str) -> Dims | None:
    return _TABLES.get(module.removeprefix("process_library."), {}).get(name)


def fitted(name: str, value: Any, dims: Dims, size: Size) -> NDArray[Any]:
    """A value broadcast to the lengths of its dims, as far as those are known."""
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


def _check_preference(name: str, weights: Any, size: Size) -> None:
    species, classes = size("species"), size("size") or 0
    if not isinstance(weights, Weights):
        raise ValueError(f"{name} must come from a subclass of preference.Preference")
    if weights.values.shape not in ((species, classes, classes), (species, 2 * classes - 1)):
        raise ValueError(
            f"{name} has shape {weights.values.shape}: `curve` must return a value for each pair "
            "of predator and prey, in the shape of predator / prey"
        )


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
    shared = variable.field.metadata.get("global_name")
    usual = _shared_dims().get(shared, set()) if shared else set()
    if len(usual) == 1 and not usual & set(variable.dims):
        return next(iter(usual))
    if variable.spec.broadcast:
        return variable.widest
    return next((dims for dims in variable.dims if len(dims) == ndim), variable.widest)


def conformed(variable: Variable, value: Any, size: Size) -> Any:
    """A value in the shape and type that library kernels need. The same object, if it has them."""
    name, shared = variable.name, variable.field.metadata.get("global_name")
    if shared == "preference":
        _check_preference(name, value, size)
    if variable.kind is VarType.OBJECT and shared != "overlap":
        return value
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked values, which kernels cannot skip; fill them")
    array = np.asarray(value)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must hold real numbers, not complex ones")
    if array.dtype.kind not in "fiub":
        return value
    dims = _expected_dims(variable, array.ndim)
    if shared == "overlap":
        count, dims = size("species"), ("species", "species and plankton")
        size = dict(zip(dims, (count, count and count + 1), strict=True)).get
    elif variable.spec.broadcast and array.ndim in map(len, variable.dims):
        array = variable.spread(array) if array.ndim < len(dims) else array
    if variable.kind is VarType.INDEX and array.shape != (size(dims[0]),):
        raise ValueError(f"{name} has shape {array.shape}, and needs ({size(dims[0])},)")
    array = fitted(name, array, dims, size)
    if shared in CLASS_NUMBERS:
        array = _whole(name, array, size("size"))
    elif array.dtype.kind == "f" or "size" in dims or shared in ("overlap", "edges"):
        array = array.astype(float, copy=False)
    return array if array.ndim else array.item()


class Exposure:
    """The variables that library code reads and that a user's process may set."""

    def __init__(self, composition: Composition) -> None:
        classes = {key: declared_class(cls) for key, cls in composition.classes.items()}
        self.users = frozenset(key for key, cls in classes.items() if not in_library(cls))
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
