"""Finds a member of a sweep that can stand for all, wherever in the sweep it is."""

from collections.abc import Callable, Iterable, Iterator
from math import prod
from typing import TypeVar

import numpy as np

from xsizespec.engine.errors import KernelError, is_environmental

Index = tuple[int, ...]
Made = TypeVar("Made")
_MOST_TRIES = 200


def spread_over(shape: tuple[int, ...]) -> Iterator[Index]:
    """Choose all members of a small sweep, or a sample of a large one. The first comes first."""
    count = prod(shape)
    yield (0,) * len(shape)
    for flat in np.random.default_rng(0).choice(count, min(count, _MOST_TRIES), replace=False):
        yield tuple(map(int, np.unravel_index(flat, shape)))


def first_that_works(make: Callable[[Index], Made], members: Iterable[Index]) -> tuple[Index, Made]:
    """Return the outcome of the first member that works, or raise the first error if none does."""
    errors: dict[Index, Exception] = {}
    for index in members:
        if index not in errors:
            try:
                return index, make(index)
            except Exception as error:
                if is_environmental(error) or isinstance(error, KernelError | Warning):
                    raise  # no fault of this one member
                errors[index] = error
    raise next(iter(errors.values()))
