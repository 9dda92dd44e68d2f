"""`run`: from a setup to a result."""

import sys
import warnings
from collections.abc import Iterable
from math import prod
from typing import Any

import numpy as np
import xarray as xr
import xsimlab as xs
from tqdm import tqdm

from process_library._memory import require_memory
from xsizespec.engine import schedulers
from xsizespec.engine.blocks import Job, Results, block_shape, blocks, members_in
from xsizespec.engine.hooks import collect_hooks
from xsizespec.engine.layout import FAILED, PENDING, SUCCESS, Output, described, outputs_of
from xsizespec.engine.model import as_model
from xsizespec.engine.plan import Block, Plan
from xsizespec.engine.provenance import START
from xsizespec.engine.resume import difference
from xsizespec.engine.simulation import Simulation, first_simulation
from xsizespec.engine.store import ResultStore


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
    first = first_simulation(plan.recipe, plan.inputs(plan.first_member), quiet=bool(plan.sweep))
    plan.check_coordinates(first.instance)
    outputs = outputs_of(first)
    _check_size(plan, outputs, target)
    if target is None:
        results = _compute(plan, first, outputs, scheduler, progress)
        filled = {
            n: xr.Variable(
                (*plan.sweep, *o.dims),
                results[n],
                o.attrs,
                fastpath=o.dtype.kind == "f" and bool(o.dims),
            )
            for n, o in outputs.items()
        }
        result, status = described(plan, first, filled), results["status"]
    else:
        skeleton = described(plan, first)
        if not (exists and resume):
            _check_not_a_source(plan, target)
            target.create(skeleton, outputs, plan.sweep, _block_lengths(plan, first, outputs))
        elif found := difference(target.open(), skeleton, outputs):
            raise ValueError(f"cannot resume {store}: {found}")
        try:
            _compute(plan, first, outputs, scheduler, progress, target)
        except (OSError, KeyboardInterrupt) as error:
            error.add_note(f"{store} keeps the members that finished; resume runs the rest.")
            raise
        result, status = target.open(), target.status()
    _report(plan, status, result)
    return result.set_index(plan.stacked) if plan.stacked else result


def _check_not_a_source(plan: Plan, target: ResultStore) -> None:
    for variable, values in plan.arranged.items():
        if values.chunks and target.feeds(values.data):
            raise ValueError(
                f"cannot replace {target.name}, as the setup reads {variable.name} from it; load "
                "that first"
            )


def _check_size(plan: Plan, outputs: dict[str, Output], target: ResultStore | None) -> None:
    member = sum(output.nbytes for output in outputs.values())
    require_memory(member, "the result of one run", "Raise save_every, or save fewer outputs.")
    if target is None:
        size = member * prod(plan.shape) + plan.setup.nbytes
        require_memory(size, "this result", "Pass store= to write it to disk.")


def _block_lengths(plan: Plan, first: Simulation, outputs: dict[str, Output]) -> tuple[int, ...]:
    cells = first.instance.cells
    return block_shape(
        plan.shape, sum(o.nbytes for o in outputs.values()), float(first.steps.sum()) * cells
    )


def _bar(progress: bool | None, **options: Any) -> tqdm:
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    shown = watched if progress is None else progress
    return tqdm(disable=not shown, delay=0 if progress else 2, **options)


def _compute(
    plan: Plan,
    first: Simulation,
    outputs: dict[str, Output],
    scheduler: Any,
    progress: bool | None,
    target: ResultStore | None = None,
) -> Results:
    """Run what is missing. The results are returned, unless they go to a store."""
    lengths = target.block_lengths() if target else _block_lengths(plan, first, outputs)
    todo = list(blocks(plan.shape, lengths))
    if target:
        todo = target.unfinished(todo)
    if plan.sweep:
        return _sweep(plan, first, outputs, scheduler, progress, target, todo)
    if not todo:
        return {}
    start, end = plan.recipe.ticks[[0, -1]]
    with _bar(
        progress,
        total=end - start,
        bar_format="{l_bar}{bar}| {n:.4g}/{total:.4g} yr [{elapsed}<{remaining}]",
    ) as bar:
        results = first.run(lambda now: bar.update(min(now, end) - start - bar.n))
        bar.update(end - start - bar.n)
    results |= {"reason": outputs["reason"].blank(()), "status": np.array(SUCCESS, np.int8)}
    if target:
        target.write((), results)
    return results


def _sweep(
    plan: Plan,
    first: Simulation,
    outputs: dict[str, Output],
    scheduler: Any,
    progress: bool | None,
    target: ResultStore | None,
    todo: list[Block],
) -> Results:
    sources = dict(plan.sources)
    for variable, values in plan.arranged.items():
        if values.chunks and target and sources[variable.name].axes:
            holder = plan.holders[variable]
            holder += START if holder in outputs else ""
            order = tuple(plan.setup.variables[plan.holders[variable]].get_axis_num(values.dims))
            target.lazy[variable.name] = holder, order, sources.pop(variable.name).axes
        elif values.chunks:
            sources[variable.name] = sources[variable.name].cut((slice(None),) * len(plan.shape))
    shared = {name: source for name, source in sources.items() if not source.axes}
    job = Job(plan.recipe, plan.shape, outputs, first.instance.labels(), shared, plan.notes, target)
    tasks = [
        (
            block,
            {name: source.cut(block) for name, source in sources.items() if source.axes},
            plan.skipped[block],
        )
        for block in todo
    ]
    results = {} if target else {name: output.blank(plan.shape) for name, output in outputs.items()}
    total, sizes = prod(plan.shape), [prod(members_in(block)) for block in todo]
    with _bar(progress, total=total, initial=total - sum(sizes), unit="member") as bar:

        def finished(number: int, block_results: Results | None) -> None:
            for name, values in (block_results or {}).items():
                results[name][todo[number]] = values
            bar.update(sizes[number])

        schedulers.execute(scheduler, job, tasks, finished)
    return results


def _report(plan: Plan, status: np.ndarray, result: xr.Dataset) -> None:
    if pending := int((status == PENDING).sum()):
        raise RuntimeError(
            f"{pending} members did not reach the store. Do all workers see the same one?"
        )
    if plan.sweep and plan.composition.table:
        repaired = (status == SUCCESS) & (result["reason"].values != "")
        if repaired.any():
            note = result["reason"].values[repaired][0]
            warnings.warn(
                f"inputs of {repaired.sum()} members were repaired; see reason. The first: {note}",
                stacklevel=3,
            )
    if failed := np.argwhere(status == FAILED).tolist():
        index = tuple(failed[0])
        warnings.warn(
            f"{len(failed)} of {status.size} members failed, and their results are NaN; see the "
            f"variables status and reason. The first, {plan.describe(index)}: "
            f"{result['reason'][index].values}",
            RuntimeWarning,
            stacklevel=3,
        )
