"""The group `availability_factor`, for a process that declares it as `availability_factors`."""

from typing import Any

import numpy as np

from process_library import kit
from process_library.kit._loops import in_loop


@in_loop
def reach(self: Any, s: int, j: int, i: Any) -> Any:
    """The product of the factors for predators of species s, and prey of species j in class i."""
    return kit.product(self.availability_factors, s, j, i)


def has_factors(self: Any) -> bool:
    """In `initialize`, tell whether the group has terms, and refuse those for other prey."""
    shapes, count = [np.shape(factor) for factor in self.availability_factors], len(self.first)
    for shape in shapes:
        if len(shape) > 1 and shape[1] != count:
            raise ValueError(
                f"an availability_factor has {shape[1]} values along 'prey', and needs one for "
                f"each of the {count} species"
            )
    return bool(shapes)
