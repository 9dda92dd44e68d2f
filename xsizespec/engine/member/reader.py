"""Reads a vector of sums and products from cells all over a member's memory, in one call."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xsizespec.engine.compiler.addresses import floats_at
from xsizespec.engine.compiler.functions import compiled
from xsizespec.engine.member.frames import address
from xsizespec.engine.member.interface import Array

_ONE = np.ones(1)


class Cells(NamedTuple):
    """Some cells of a flat array of floats."""

    array: Array
    which: Array | int

    def addresses(self) -> Array:
        assert self.array.dtype == float and self.array.ndim == 1
        return address(self.array) + self.array.strides[0] * np.asarray(self.which)


class Product(NamedTuple):
    """Adds `weight * first * second` to each of some places. A place of -1 is left out."""

    places: Array
    weight: Array | float
    first: Cells
    second: Cells = Cells(_ONE, 0)


@compiled
def _add_up(table: Array, weights: Array, found: Array) -> None:
    for k in range(len(weights)):
        found[table[k, 0]] += weights[k] * floats_at(table[k, 1])[0] * floats_at(table[k, 2])[0]


class Reader:
    def __init__(self, length: int, products: Iterable[Product]) -> None:
        self._length, self._products = length, list(products)  # kept alive, as are their arrays
        columns = [
            np.broadcast_arrays(p.places, p.first.addresses(), p.second.addresses(), p.weight)
            for p in self._products
        ]
        *table, weights = map(np.concatenate, zip(*columns, strict=True))
        counts = (table[0] >= 0) & (weights != 0)
        self._table, self._weights = np.stack(table, 1)[counts], weights[counts].astype(float)

    def __call__(self) -> Array:
        _add_up(self._table, self._weights, found := np.zeros(self._length))
        return found
