"""The values of a running model, which kernels and plain Python processes share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from xsimlab.variable import VarType

from xsizespec.engine.member.shapes import conformed, exposure_of, fitted
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Key


class NeedsFloat(TypeError):
    """A variable that started as an integer was given a float."""

    def __init__(self, key: Key) -> None:
        super().__init__(
            f"{'__'.join(key)} started as an integer and is now given a float; start it as 0.0"
        )
        self.key = key


def as_buffer(value: Any, any_layout: bool = False) -> NDArray[Any] | None:
    """Return a value as contiguous, writable memory, in place if possible; None unless numeric."""
    if not isinstance(value, np.ndarray | np.generic | int | float | complex | list | tuple):
        return None
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        return None
    if array.dtype.kind not in "fiubc":
        return None
    if not array.dtype.isnative or array.dtype.char in "eg":  # numba has no such types
        return array.astype(
            float if array.dtype.kind == "f" else array.dtype.newbyteorder("="), "C"
        )
    usable = any_layout or (array.flags.c_contiguous and array.flags.writeable)
    return array if usable else array.copy()


class WatchedTraits(dict[str, Any]):
    """The species' traits, noting by name which of them are read."""

    def __init__(self, traits: dict[str, Any], read: set[Any]) -> None:
        super().__init__(traits)
        self._read = read

    def __getitem__(self, name: str) -> Any:
        self._read.add(name)
        return dict.__getitem__(self, name)

    def get(self, name: str, default: Any = None) -> Any:
        self._read.add(name)
        return super().get(name, default)


class State(dict[Key, Any]):
    """Stands in for xarray-simlab's state dictionary.

    An output that was never set is allocated as zeros on first use. Once a variable is *pinned*,
    compiled code knows its address, so assigning to it copies into the same memory.
    """

    def __init__(self, composition: Composition) -> None:
        super().__init__()
        self._composition = composition
        self.floats: frozenset[Key] = frozenset()  # to be pinned as floats, even if they are whole
        self.pinned: dict[Key, NDArray[Any]] = {}
        self.sizes: dict[str, int] = {}
        self.read: set[Any] = set()  # the variables that were read or set, and the traits read
        self.exposure = exposure_of(composition)
        self.originals: dict[Key, Any] = {}  # what was there before it had to be copied
        self._conformed: dict[Key, Any] = {}

    def size(self, dim: str) -> int | None:
        if dim not in self.sizes:
            for index in self._composition.indexes:
                if index.key in self and index.dims == ((dim,),):
                    self.sizes[dim] = len(self[index.key])
                    break
        return self.sizes.get(dim)

    def zeros(self, key: Key) -> Any:
        """Zeros of a variable's declared shape, or None if that is not known."""
        variable = self._composition.by_key[key]
        shape: list[Any] = [self.size(dim) for dim in variable.widest]
        if (len(variable.dims) != 1 and not variable.spec.broadcast) or None in shape:
            return None
        zeros = np.zeros(shape, variable.field.metadata["encoding"].get("dtype", float))
        return zeros if shape else zeros.item()

    def __missing__(self, key: Key) -> Any:
        zeros = self.zeros(key) if self._composition.by_key[key].kind is VarType.VARIABLE else None
        if zeros is None:
            raise KeyError(key)
        super().__setitem__(key, zeros)
        return zeros

    def __getitem__(self, key: Key) -> Any:
        self.read.add(key)
        buffer = self.pinned.get(key)
        if buffer is None:
            return dict.__getitem__(self, key)  # super() is slow enough to tell here
        return buffer if buffer.ndim else buffer.item()

    def __setitem__(self, key: Key, value: Any) -> None:
        self.read.add(key)
        buffer = self.pinned.get(key)
        if buffer is None:
            dict.__setitem__(self, key, value)
        elif value is not buffer:
            if key in self.exposure.keys:
                value = self._checked(key, value, buffer)
            value = np.asarray(value)
            if value.dtype.kind == "f" and buffer.dtype.kind in "iub":
                raise NeedsFloat(key)
            try:
                buffer[...] = value
            except ValueError:
                raise ValueError(
                    f"{'__'.join(key)} has shape {buffer.shape}, and cannot take shape "
                    f"{value.shape}"
                ) from None

    def _checked(self, key: Key, value: Any, buffer: NDArray[Any]) -> Any:
        variable = self._composition.by_key[key]
        if variable.shared_facts.counts_classes:
            if not np.array_equal(value, buffer):
                raise ValueError(f"{variable.name} cannot change after initialize")
            return buffer
        return conformed(variable, value, self.size) if np.ma.isMaskedArray(value) else value

    def conform(self, key: Key) -> None:
        """Give a value of a user's the shape and type that library kernels need, or refuse it."""
        value = self.get(key)
        if value is not None and value is not self._conformed.get(key):
            variable = self._composition.by_key[key]
            fit = conformed(variable, value, self.size)
            if isinstance(fit, np.ndarray):
                if None not in map(self.size, variable.widest):
                    self._conformed[key] = fit
                if fit is not value:
                    self.originals.setdefault(key, value)
            super().__setitem__(key, fit)

    def forget(self, key: Key) -> Any:
        """Take a variable out, and return what it held."""
        self.originals.pop(key, None)
        value = self.pop(key, None)
        return self.pinned.pop(key, value)

    def pin(self, key: Key, assigned: bool = False) -> NDArray[Any] | None:
        """Fix a variable's memory. None if it is not numeric."""
        if key not in self.pinned:
            if key in self.exposure.keys:
                self.conform(key)
            value = self[key]
            # A kernel would truncate what it adds to a total that was started as 0.
            whole = assigned and type(value) is int
            buffer = as_buffer(value)
            if buffer is None:
                return None
            if whole or key in self.floats or _is_term(self._composition, key):
                buffer = buffer.astype(float, copy=False)
            dims = self._composition.by_key[key].dims
            if (
                len(dims) == 1
                and len(dims[0]) > buffer.ndim
                and (full := self.zeros(key)) is not None
            ):
                buffer = fitted("__".join(key), buffer, dims[0], self.size) + full
            if buffer is not value and buffer.ndim:
                self.originals.setdefault(key, value)
            self.pinned[key] = buffer
        return self.pinned[key]


def _is_term(composition: Composition, key: Key) -> bool:
    return bool(composition.by_key[key].groups)
