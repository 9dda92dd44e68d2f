"""Check an input Dataset against a model, and reduce it to what a simulation needs."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
import xsimlab as xs

Key = tuple[str, str]


@dataclass(frozen=True)
class SimulationPlan:
    """The clocks, inputs and outputs of a run, free of any Model so that it pickles."""

    clock: str
    ticks: np.ndarray
    inputs: dict[Key, xr.Variable]
    # The clock of each output; None saves it once, at the end.
    outputs: dict[Key, str | None]
    # For each clock, a map from a position on the master clock to a position on that clock.
    slots: dict[str, dict[int, int]]
    batch_dim: str | None
    batch_size: int
    batch: int = -1

    def member(self, batch: int) -> "SimulationPlan":
        """Select by position: labels may be unsorted, repeated or absent."""
        where = {self.batch_dim: batch}
        inputs = {key: var.isel(where, missing_dims="ignore") for key, var in self.inputs.items()}
        return replace(self, inputs=inputs, batch=batch)


def make_plan(
    dataset: xr.Dataset, model: xs.Model, batch_dim: str | None, check_dims: str | None
) -> SimulationPlan:
    clock = dataset.xsimlab.master_clock_dim
    if clock is None:
        raise ValueError("Missing master clock dimension / coordinate")
    master = dataset.indexes[clock]
    monotonic = master.is_monotonic_increasing or master.is_monotonic_decreasing
    if master.empty or master.hasnans or not (monotonic and master.is_unique):
        raise ValueError(f"Master clock {clock!r} must be non-empty and strictly monotonic")
    clocks = dataset.xsimlab.clock_coords

    if batch_dim is not None:
        if batch_dim not in dataset.dims:
            raise KeyError(f"Batch dimension {batch_dim} missing in input dataset")
        if batch_dim in clocks:
            raise ValueError(f"Batch dimension {batch_dim!r} is a clock")
        if not dataset.sizes[batch_dim]:
            raise ValueError(f"Batch dimension {batch_dim!r} is empty")

    names = {key: "__".join(key) for key in model.input_vars}
    if missing := [name for name in names.values() if name not in dataset.variables]:
        raise KeyError(f"Missing variables {missing} in Dataset")
    inputs = {
        key: _input(dataset.variables[name], model.cache[key], clock, batch_dim, check_dims)
        for key, name in names.items()
    }

    outputs = dict(dataset.xsimlab.output_vars)
    for key in outputs:
        name = "__".join(key)
        if key not in model.cache:
            raise KeyError(f"Output {name!r} is not a variable of the model")
        if name in dataset.xindexes:
            raise ValueError(f"{name!r} labels a dimension, so it cannot be an output as well")

    return SimulationPlan(
        clock=clock,
        ticks=dataset[clock].values,
        inputs=inputs,
        outputs=outputs,
        slots={name: _match_clock(dataset.indexes[name], master) for name in clocks},
        batch_dim=batch_dim,
        batch_size=-1 if batch_dim is None else dataset.sizes[batch_dim],
    )


def _input(
    var: xr.Variable, info: dict, clock: str, batch_dim: str | None, check_dims: str | None
) -> xr.Variable:
    """Return the loaded input with its dimensions ordered as batch, clock, then its own."""
    if clock in var.dims and info["metadata"].get("static"):
        raise ValueError(f"Static variable {info['name']!r} cannot vary along {clock!r}")
    leading = [dim for dim in (batch_dim, clock) if dim in var.dims]
    own = tuple(dim for dim in var.dims if dim not in leading)
    accepted = info["metadata"]["dims"]
    if check_dims == "transpose" and own not in accepted:
        own = next((dims for dims in accepted if set(dims) == set(own)), own)
    if check_dims is not None and own not in accepted:
        raise ValueError(
            f"Invalid dimension(s) for variable {info['name']!r}: found {var.dims}, but apart "
            f"from the master clock and `batch_dim` they must be one of {list(accepted)}"
        )
    return xr.Variable(var.dims, var.values).transpose(*leading, *own)


def _match_clock(clock: pd.Index, master: pd.Index) -> dict[int, int]:
    kinds = {clock.dtype.kind, master.dtype.kind}
    if "f" in kinds and kinds <= set("fiu"):
        ticks = master.astype(float)
        eps = max(np.finfo(index.dtype).eps for index in (clock, master) if index.dtype.kind == "f")
        step = np.abs(np.diff(ticks)).min() if len(ticks) > 1 else 1.0
        # Wide enough for accumulated rounding, and never near to a neighbouring tick.
        tolerance = min(max(1e-6 * step, 4 * float(eps) * np.abs(ticks).max()), 0.1 * step)
        found = ticks.get_indexer(clock.astype(float), method="nearest", tolerance=tolerance)
    else:
        found = master.get_indexer(clock)
    if (found < 0).any():
        raise ValueError(
            f"Clock {clock.name!r} is not synchronized with master clock {master.name!r}, "
            f"which lacks {clock[found < 0].values}"
        )
    slots = {int(tick): slot for slot, tick in enumerate(found)}
    if len(slots) < len(clock):
        raise ValueError(f"Clock {clock.name!r} repeats a time")
    return slots
