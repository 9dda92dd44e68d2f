"""Computes the members of a checked setup, into memory or into a store."""

import sys
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from process_library._numerics.memory import require_memory
from xsizespec.engine.inputs.plan import Plan
from xsizespec.engine.inputs.sources import Block
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.store.layout import SUCCESS, Output, Results, described
from xsizespec.engine.store.provenance import START
from xsizespec.engine.store.zarr_store import ResultStore
from xsizespec.engine.sweep import schedulers
from xsizespec.engine.sweep.blocks import block_shape, blocks, members_in
from xsizespec.engine.sweep.job import Job, Method
from xsizespec.engine.sweep.outcome import report  # noqa: F401


def check_size(plan: Plan, outputs: dict[str, Output], target: ResultStore | None) -> None:
    member = sum(output.nbytes for output in outputs.values())
    require_memory(member, "the result of one run", "Raise save_every, or save fewer outputs.")
    if target is None:
        size = member * prod(plan.shape) + plan.setup.nbytes
        require_memory(size, "this result", "Pass store= to write it to disk.")


def block_lengths(plan: Plan, first: Simulation, outputs: dict[str, Output]) -> tuple[int, ...]:
    cells = first.instance.cells
    return block_shape(
        plan.shape, sum(o.nbytes for o in outputs.values()), float(first.steps.sum()) * cells
    )


def _bar(progress: bool | None, **options: Any) -> tqdm:
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    shown = watched if progress is None else progress
    return tqdm(disable=not shown, delay=0 if progress else 2, **options)


def compute(
    plan: Plan,
    first: Simulation,
    outputs: dict[str, Output],
    scheduler: Any,
    progress: bool | None,
    target: ResultStore | None = None,
    method: Method = Simulation.run,
) -> Results:
    """Run what is missing. The results are returned, unless they go to a store."""
    lengths = target.block_lengths() if target else block_lengths(plan, first, outputs)
    todo = list(blocks(plan.shape, lengths))
    if target:
        todo = target.unfinished(todo)
    if plan.sweep:
        return _sweep(plan, first, outputs, scheduler, progress, target, todo, method)
    if not todo:
        return {}
    start, end = plan.recipe.ticks[[0, -1]]
    with _bar(
        progress,
        total=end - start,
        bar_format="{l_bar}{bar}| {n:.4g}/{total:.4g} yr [{elapsed}<{remaining}]",
    ) as bar:
        records = method(first, lambda now: bar.update(min(now, end) - start - bar.n))
        bar.update(end - start - bar.n)
    records = {"status": SUCCESS, "reason": "", **records}
    results = {
        name: np.asarray(records.get(name, output.fill), output.dtype)
        for name, output in outputs.items()
    }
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
    method: Method,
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
    job = Job(
        plan.recipe,
        plan.shape,
        outputs,
        first.instance.labels(),
        shared,
        target,
        method,
    )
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


def in_memory(
    plan: Plan, first: Simulation, outputs: dict[str, Output], results: Results
) -> xr.Dataset:
    filled = {
        name: xr.Variable((*plan.sweep, *output.dims), results[name], output.attrs, fastpath=True)
        for name, output in outputs.items()
    }
    return described(plan, first, filled)
