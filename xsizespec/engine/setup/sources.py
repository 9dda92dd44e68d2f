"""An input's values across the members of a sweep."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

Block = tuple[slice, ...]  # members, as a range along each of the sweep's dimensions


def lengths_for(members: float, shape: Sequence[int]) -> tuple[int, ...]:
    """The shape of blocks that have at most so many members, and at least one."""
    room, lengths = max(1, int(members)), []
    for size in reversed(shape):
        pieces = -(-size // room)
        lengths.append(-(-size // pieces))
        room //= lengths[-1]
    return tuple(reversed(lengths))


@dataclass(frozen=True)
class Source:
    """An input's values, with its sweep axes first, then time, then its own."""

    values: Any
    axes: tuple[int, ...]  # which of the sweep's dimensions it varies along

    @classmethod
    def of(cls, values: xr.Variable, sweep: Iterable[Any]) -> "Source":
        """Wrap values whose dims are in that order already."""
        return cls(values.data, tuple(axis for axis, dim in enumerate(sweep) if dim in values.dims))

    def cut(self, block: Block) -> "Source":
        part = self.values[tuple(block[axis] for axis in self.axes)] if self.axes else self.values
        return Source(np.asarray(part), self.axes)

    def at(self, index: tuple[int, ...]) -> Any:
        return np.asarray(
            self.values[tuple(index[axis] for axis in self.axes)] if self.axes else self.values
        )
