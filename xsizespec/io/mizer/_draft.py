"""A model in the making, which keeps a stored array wherever its formula would not give it."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from process_library import community, grid
from xsizespec.engine.api import Model, Origin, Preview
from xsizespec.io.mizer._params import Params
from xsizespec.models._multispecies import PROCESSES

ROUNDING = 1e-12  # a formula stands for an array only if they agree to this share
_PROCESSES: dict[str, type] = {
    **PROCESSES,
    "grid": grid.Prescribed,
    "community": community.Prescribed,
}


@cache
def _plain_model() -> Model:
    return Model(_PROCESSES)


def same(stored: np.ndarray, formula: Any, floor: Any = 0.0) -> bool:
    with np.errstate(invalid="ignore"):
        near = np.abs(stored - formula) <= ROUNDING * np.abs(stored) + floor
    return bool(((stored == formula) | (near & np.isfinite(stored))).all())


@dataclass
class Draft:
    params: Params
    processes: dict[str, type] = field(default_factory=_PROCESSES.copy)
    inputs: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # for the user, as warnings
    observations: pd.DataFrame | None = None

    def set(self, name: str, values: Any, *dims: str, **attrs: Any) -> None:
        labels = {dim: self.labels[dim] for dim in dims if dim in self.labels}
        self.inputs[name] = xr.DataArray(np.array(values, order="C"), labels, dims, attrs=attrs)

    def differs(self, stored: np.ndarray, formula: Any) -> bool:
        """Whether a formula fails to give an array, in the classes that mizer has it for."""
        fish = slice(self.params.below, None)
        return formula is None or not same(stored[..., fish], formula[..., fish])

    def model(self) -> Model:
        origins = dict.fromkeys(self.inputs, Origin.SAVED)
        return Model(self.processes)._with_inputs(self.inputs, origins, self.observations)

    def formulas(self, *keys: str) -> list[Any]:
        """These processes, initialised from the inputs so far. None for any that refuses them."""
        inputs = {name: getattr(value, "values", value) for name, value in self.inputs.items()}
        preview, found = Preview(_plain_model(), inputs, {"species", "grid", "community"}), []
        for key in keys:
            try:
                found.append(preview.initialised(key))
            except ValueError:
                found.append(None)
        return found
