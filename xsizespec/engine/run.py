"""`run`: from a setup to a result."""

from collections.abc import Iterable
from typing import Any

import xarray as xr
import xsimlab as xs

from xsizespec.engine.inputs.plan import Plan
from xsizespec.engine.member.runtime_hooks import collect_hooks
from xsizespec.engine.model.model import as_model
from xsizespec.engine.store.layout import described, outputs_of
from xsizespec.engine.store.resume import difference
from xsizespec.engine.store.zarr_store import ResultStore
from xsizespec.engine.sweep import schedulers
from xsizespec.engine.sweep.execution import block_lengths, check_size, compute, in_memory, report


def run(
    setup: xr.Dataset,
    model: xs.Model,
    store: Any = None,
    scheduler: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    hooks: Iterable[Any] | None = None,
) -> xr.Dataset:
    """Run a setup, and return its inputs and results.

    Parameters
    ----------
    setup, model
        What `create_setup` returned, and the model it was made for.
    store
        A path, an fsspec URL or a zarr store to write to. The result is then lazy; without a
        store it is in memory.
    scheduler
        Where the members of a sweep run: "threads", "processes", "synchronous" or a
        `distributed.Client`. By default an active client, or else threads on all cores.
    resume
        Run only what the store lacks. The setup and the model must be those that began it.
    overwrite
        Replace an existing xsizespec store.
    progress
        Show a progress bar. By default, for long runs in a terminal or a notebook.
    hooks
        xarray-simlab runtime hooks.
    """
    if resume and overwrite:
        raise ValueError("resume and overwrite contradict each other")
    if store is None and (resume or overwrite):
        raise ValueError(f"{'resume' if resume else 'overwrite'}=True needs a store")
    if str(store).lower().endswith(".nc"):
        raise ValueError(f"a store is a zarr folder; for {store}, use the result's to_netcdf")
    scheduler = schedulers.choose(scheduler)
    target = None if store is None else ResultStore(store)
    exists = target is not None and target.holds_results()
    if exists and not (resume or overwrite):
        raise FileExistsError(
            f"{store} exists. Use resume to finish it, or overwrite to replace it."
        )
    if target and target.in_memory and not schedulers.shares_memory(scheduler):
        raise ValueError(
            "workers in other processes cannot write to a store in this one's memory; use a path"
        )

    plan = Plan(setup, as_model(model), collect_hooks(hooks))
    if len(plan.recipe.ticks) < 2:
        raise ValueError("say how long to run, with years= or time= in create_setup")
    first = plan.first_simulation()
    outputs = outputs_of(first)
    check_size(plan, outputs, target)
    if target is None:
        results = compute(plan, first, outputs, scheduler, progress)
        result, status = in_memory(plan, first, outputs, results), results["status"]
    else:
        skeleton = described(plan, first)
        if not (exists and resume):
            _check_not_a_source(plan, target)
            target.create(skeleton, outputs, plan.sweep, block_lengths(plan, first, outputs))
        elif found := difference(target.open(), skeleton, outputs):
            raise ValueError(f"cannot resume {store}: {found}")
        try:
            compute(plan, first, outputs, scheduler, progress, target)
        except BaseException as error:  # an interrupt, a full disk, a lost worker
            error.add_note(f"{store} keeps the members that finished; resume runs the rest.")
            raise
        result, status = target.open(), target.status()
    report(plan, status, result)
    return result.set_index(plan.stacked) if plan.stacked else result


def _check_not_a_source(plan: Plan, target: ResultStore) -> None:
    for variable, values in plan.arranged.items():
        if values.chunks and target.feeds(values.data):
            raise ValueError(
                f"cannot replace {target.name}, as the setup reads {variable.name} from it; load "
                "that first"
            )
