"""Remembers what follows from a model's processes alone."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

from xsizespec.engine.model.composition import Composition

Found = TypeVar("Found")


def per_model(function: Callable[[Composition], Found]) -> Callable[[Composition], Found]:
    """Cache a function of a composition, without keeping the model and its spare member alive."""
    known: WeakKeyDictionary[Composition, Found] = WeakKeyDictionary()

    @wraps(function)
    def remembered(composition: Composition) -> Found:
        if (found := known.get(composition)) is None:
            found = known[composition] = function(composition)
        return found

    return remembered
