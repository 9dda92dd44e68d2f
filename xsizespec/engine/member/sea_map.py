"""Where the cells of a sea lie, and which inputs differ between them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from process_library.kit._exchange import DESTINATION

AREAS = "cells"  # among a member's inputs: the areas, with NaN wherever this member has land


@dataclass(frozen=True, eq=False)
class SeaMap:
    area: xr.DataArray
    # For each input that differs by cell, the axes of `area` that come before its own.
    axes: Mapping[str, tuple[int, ...]]

    @property
    def sizes(self) -> dict[str, int]:
        return {str(dim): size for dim, size in self.area.sizes.items()}

    def dims_of(self, name: str) -> tuple[str, ...]:
        """The dims of the cells along which an input lies."""
        return tuple(str(self.area.dims[axis]) for axis in self.axes.get(name, ()))

    def places(self, inputs: Mapping[str, Any]) -> np.ndarray:
        """The index on the map of each cell that is sea in a member, row by row."""
        return np.argwhere(~np.isnan(inputs[AREAS]))

    def of_cell(self, inputs: Mapping[str, Any], place: np.ndarray | None = None) -> dict[str, Any]:
        """Pick the inputs of one cell out of a member's. The default is its first cell."""
        place = self.places(inputs)[0] if place is None else place
        own = {name: x for name, x in inputs.items() if name != AREAS}
        return own | {n: inputs[n][(*place[[*axes]], ...)] for n, axes in self.axes.items()}

    def name(self, place: np.ndarray) -> str:
        """Name a cell for a message."""
        labels = (self.area[dim].values[k] for dim, k in zip(self.area.dims, place, strict=True))
        return ", ".join(f"{dim}={x}" for dim, x in zip(self.area.dims, labels, strict=True))

    @property
    def destinations(self) -> dict[str, np.ndarray]:
        """The labels of the dim along which inputs lead to the cells, if those have any."""
        dim, *others = self.area.dims
        return {} if others or dim not in self.area.coords else {DESTINATION: self.area[dim].values}

    def labelled(self, array: Any) -> Any:
        """Give an array that differs by cell all the cells' dims, with their labels and areas."""
        if DESTINATION in getattr(array, "dims", ()):
            array = array.assign_coords(self.destinations)
        if {*getattr(array, "dims", ())}.isdisjoint(self.area.dims):
            return array
        lacking = {dim: size for dim, size in self.sizes.items() if dim not in array.dims}
        coords = {name: coord.variable for name, coord in self.area.coords.items() if coord.dims}
        return array.expand_dims(lacking).assign_coords(coords)
