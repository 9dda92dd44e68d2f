"""The cells of an input that a method varies, under the key that names them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsizespec.dynamics.equations import Array
from xsizespec.engine.api import InputCells, Variable, input_name, is_size_dim


@dataclass(frozen=True)
class Varied:
    key: str
    variable: Variable
    dims: tuple[str, ...]
    mask: NDArray[np.bool_]
    base: Array  # of the other cells
    present: Array

    @property
    def is_size(self) -> bool:
        """Whether it is a mass or a length of fish, which may act through whole size classes."""
        return self.variable.attrs.get("units") in ("g", "cm") and not self.variable.spec.amount

    def set_to(self, value: Any) -> Array:
        return np.where(self.mask, value, self.base)

    def times(self, factor: float) -> Array:
        return self.set_to(self.present * factor)


def varied(cells: InputCells, key: str, is_apart: bool) -> list[Varied]:
    """Find the cells under a key: as one group, or else apart for each species, gear or pair."""
    if not isinstance(key, str):
        raise TypeError(f"an input is named by a text such as 'fishing__effort', not by {key!r}")
    variable = cells.plan.composition.input(input_name(key))
    spec, own = variable.spec, cells.in_effect(variable)
    if spec.text or spec.integer or own.dtype.kind not in "fiu":
        raise ValueError(f"{variable.name} does not vary smoothly. Sweep its values instead.")
    if variable.is_state:
        raise ValueError(f"{variable.name} is only where a run starts, and no parameter")
    plain = [dims for dims in variable.dims if not any(map(is_size_dim, dims))]
    is_curve = not plain or any(map(is_size_dim, own.dims))
    if cells.on_map(variable) and not is_apart:
        raise ValueError(
            f"{variable.name} differs by cell, so it has no one value to follow. Follow an input "
            "that all cells share, such as the effort that fleets.Gravity shares out."
        )
    dims = cells.on_map(variable) + (variable.widest if is_curve else max(plain, key=len))
    if why := cells.why_unused(key, variable, dims):
        raise ValueError(f"{key} has no effect, as {why}")
    mask = cells.in_use(variable, dims)
    if "[" in key:
        part = cells.of_part(key, variable, dims)
        mask = part & mask if (part & mask).any() else part
    elif not is_apart and mask.all() and () in variable.dims:
        return [Varied(key, variable, (), np.array(True), np.array(0.0), own.values)]
    sizes = cells.sizes(dims)
    given, present = (np.array(x.set_dims(sizes), float) for x in (cells.given(variable), own))
    # Where gaps are allowed, the other cells go on following what they are derived from.
    base = given if variable.has_gaps else present
    groups = cells.apart(key, mask, dims) if is_apart and "[" not in key else {key: mask}
    if not (spec.gaps or variable.derived) and any(
        np.isnan(base[~x]).any() for x in groups.values()
    ):
        raise ValueError(f"give {variable.name} a value in the setup, to vary a part of it")
    return [Varied(name, variable, dims, x, base, present) for name, x in groups.items()]
