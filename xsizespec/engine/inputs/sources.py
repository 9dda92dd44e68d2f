"""An input's values across the members of a sweep."""

from dataclasses import dataclass
from typing import Any

import numpy as np

Block = tuple[slice, ...]  # members, as a range along each of the sweep's dimensions


@dataclass(frozen=True)
class Source:
    """An input's values, with its sweep axes first, then time, then its own."""

    values: Any
    axes: tuple[int, ...]  # which of the sweep's dimensions it varies along

    def cut(self, block: Block) -> "Source":
        part = self.values[tuple(block[axis] for axis in self.axes)] if self.axes else self.values
        return Source(np.asarray(part), self.axes)

    def at(self, index: tuple[int, ...]) -> Any:
        return np.asarray(
            self.values[tuple(index[axis] for axis in self.axes)] if self.axes else self.values
        )
