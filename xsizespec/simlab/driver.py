"""Run an ordinary xarray-simlab model: one simulation, or a batch of them."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import dask
import pandas as pd
import xarray as xr
import xsimlab as xs
from xsimlab.hook import flatten_hooks, group_hooks

from xsizespec.engine.api import declared_class
from xsizespec.simlab import results, storage
from xsizespec.simlab.plan import SimulationPlan, make_plan
from xsizespec.simlab.simulation import Snapshots, simulate


def run(
    dataset: xr.Dataset,
    model: xs.Model,
    *,
    batch_dim: str | None = None,
    check_dims: str | None = "strict",
    validate: str | None = "inputs",
    store: Any = None,
    encoding: Mapping[str, Mapping[str, Any]] | None = None,
    decoding: Mapping[str, Any] | None = None,
    hooks: Iterable[Any] | None = None,
    parallel: bool = False,
    scheduler: Any = None,
    safe_mode: bool = True,
) -> xr.Dataset:
    """Run `model` on `dataset`. The options are those of `Dataset.xsimlab.run`."""
    if check_dims not in ("strict", "transpose", None):
        raise ValueError(f"check_dims must be 'strict', 'transpose' or None, not {check_dims!r}")
    if validate not in ("inputs", "all", None):
        raise ValueError(f"validate must be 'inputs', 'all' or None, not {validate!r}")
    # A hook that is both given and registered is called once.
    active = dict.fromkeys([*(hooks or ()), *xs.RuntimeHook.active])
    grouped = group_hooks(flatten_hooks(active))

    # The accessor caches its clocks; a copy gets a fresh one.
    dataset = dataset.copy()
    plan = make_plan(dataset, model, batch_dim, check_dims)
    encodings = storage.resolve_encodings(model, plan, encoding or {}, stored=store is not None)

    # zarr cannot hold a MultiIndex, so its levels travel as plain coordinates.
    stacked = {
        dim: list(index.names)
        for dim, index in dataset.indexes.items()
        if isinstance(index, pd.MultiIndex) and dim in dataset.dims
    }
    inputs = results.inputs_to_keep(dataset.reset_index(list(stacked)), model, plan)
    # Units that cannot be decoded should fail before the run, not after it.
    xr.decode_cf(inputs, **storage.resolve_decoding(decoding or {}, inputs))
    group = None if store is None else storage.open_empty_group(store, inputs)

    if batch_dim is None:
        runner = model.clone() if safe_mode else model
        records = [simulate(runner, plan, grouped, validate, parallel, scheduler)]
    else:
        member = partial(_run_member, type(model), process_classes(model), grouped, validate)
        # Bound in a partial, the arguments are not searched by dask for keys and collections.
        jobs = [partial(member, plan.member(batch)) for batch in range(plan.batch_size)]
        if parallel:
            tasks = [dask.delayed(job, pure=False)() for job in jobs]
            records = list(dask.compute(*tasks, scheduler=scheduler))
        else:
            records = [job() for job in jobs]

    raw = results.assemble(inputs, model, plan, records, encodings)
    decoding = storage.resolve_decoding(decoding or {}, raw)
    if group is None:
        result = xr.decode_cf(raw, **decoding).load()
    else:
        result = storage.write(raw, group, plan, encodings, decoding)
    if stacked:
        result = result.set_index(stacked)
    if check_dims == "transpose":
        result = results.transpose_like_inputs(result, dataset, plan)
    return result


def process_classes(model: xs.Model) -> dict[str, type]:
    """Return the classes, which pickle by name as a Model does not."""
    return {name: declared_class(type(process)) for name, process in model.items()}


def _run_member(
    model_type: type[xs.Model],
    classes: dict[str, type],
    hooks: dict,
    validate: str | None,
    plan: SimulationPlan,
) -> Snapshots:
    return simulate(model_type(classes), plan, hooks, validate)
