"""Computes the members of some work, into memory or into a store."""

import sys
from math import prod
from typing import Any

import numpy as np
from tqdm import tqdm

from process_library._numerics.memory import require_memory
from xsizespec.engine.inputs.datasets import is_lazy
from xsizespec.engine.inputs.sources import Block, Source
from xsizespec.engine.store.layout import SUCCESS, Results
from xsizespec.engine.store.zarr_store import ResultStore, Stored
from xsizespec.engine.sweep import schedulers
from xsizespec.engine.sweep.blocks import blocks, members_in
from xsizespec.engine.sweep.job import Job, Share
from xsizespec.engine.sweep.members import Outcome, Runner
from xsizespec.engine.sweep.work import Part, Work


def check_size(work: Work, target: ResultStore | None) -> None:
    member = sum(output.nbytes for output in work.whole.values())
    require_memory(member, "the result of one run", "Raise save_every, or save fewer outputs.")
    if target is None:
        size = sum(output.nbytes for output in work.outputs.values()) * prod(work.shape)
        require_memory(size + work.setup.nbytes, "this result", "Pass store= to write it to disk.")


def _is_shown(progress: bool | None) -> bool:
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return watched if progress is None else progress


def progress_bar(progress: bool | None, **options: Any) -> tqdm:
    return tqdm(disable=not _is_shown(progress), delay=0 if progress else 2, **options)


def compute(
    work: Work, scheduler: Any, progress: bool | None, target: ResultStore | None = None
) -> Results:
    """Run what is missing. The results are returned, unless they go to a store."""
    if work.sweep:
        lengths = target.block_lengths() if target else work.block_lengths()
        todo = list(blocks(work.shape, lengths))
        return _sweep(
            work, scheduler, progress, target, target.unfinished(todo) if target else todo
        )
    if target and not target.unfinished([()]):
        return {}
    results = _single(work, progress)
    if target:
        target.write((), results)
    return results


def _watched(work: Work, progress: bool | None) -> Results:
    [part] = work.parts
    start, end = part.plan.recipe.ticks[[0, -1]]
    with progress_bar(
        progress,
        total=end - start,
        bar_format="{l_bar}{bar}| {n:.4g}/{total:.4g} yr [{elapsed}<{remaining}]",
    ) as bar:
        records = work.method(part.first, lambda now: bar.update(min(now, end) - start - bar.n))
        bar.update(end - start - bar.n)
    return records


def _single(work: Work, progress: bool | None) -> Results:
    [part] = work.parts
    shown = _is_shown(progress)
    records = _watched(work, progress) if shown else work.method(part.first, lambda now: None)
    notes = [note for note in part.first.instance.notes() if note not in part.plan.notes]
    records = {"status": SUCCESS, "reason": "; ".join(notes), **records}
    if keeper := work.keeper(part):
        results = {name: output.blank(()) for name, output in work.outputs.items()}
        sources = {name: source.cut(()) for name, source in work.sources(part).items()}
        keeper.fill(results, (), sources, {(): Outcome(records)})
        return results
    return {
        name: np.asarray(records.get(name, output.fill), output.dtype)
        for name, output in work.outputs.items()
    }


def _share(work: Work, part: Part, target: ResultStore | None) -> tuple[Share, dict[str, Source]]:
    """What goes with the job, and the inputs that go with each block."""
    sources, stored, keeper = work.sources(part), {}, work.keeper(part)
    for variable in [v for v, values in part.plan.arranged.items() if is_lazy(values)]:
        name, values = variable.name, work.arranged(part, variable)
        if target and sources[name].axes:
            holder = part.holder(variable)
            whole = work.described().variables.get(holder)
            if whole is None or whole.sizes != values.sizes:
                lengths = dict(zip(work.sweep, target.block_lengths(), strict=True))
                holder, whole = target.staged(values, lengths), values
            stored[name] = Stored(holder, whole.get_axis_num(values.dims), sources.pop(name).axes)
        else:
            sources[name] = sources[name].cut((slice(None),) * len(work.shape))
    labels = part.first.instance.labels()
    bound = {dim for values in part.plan.arranged.values() for dim in values.dims}
    free = (
        [n for n, (dims, _) in keeper.coordinates.items() if bound.isdisjoint(dims)]
        if keeper
        else []
    )
    runner = Runner(part.plan.recipe, part.outputs, labels, frozenset(free), work.method)
    shared = {name: source for name, source in sources.items() if not source.axes}
    by_block = {name: source for name, source in sources.items() if source.axes}
    return Share(runner, shared, stored, keeper), by_block


def _sweep(
    work: Work, scheduler: Any, progress: bool | None, target: ResultStore | None, todo: list[Block]
) -> Results:
    if not todo:
        return {}
    shares, sources = zip(*(_share(work, part, target) for part in work.parts), strict=True)
    skipped = [work.skipped(part) for part in work.parts]
    tasks = [
        (n, block, {name: s.cut(block) for name, s in sources[n].items()}, skipped[n][block])
        for n, block in zip(map(work.part_of, todo), todo, strict=True)
    ]
    results = {} if target else {name: o.blank(work.shape) for name, o in work.outputs.items()}
    total, sizes = prod(work.shape), [prod(members_in(block)) for block in todo]
    with progress_bar(progress, total=total, initial=total - sum(sizes), unit="member") as bar:

        def finished(number: int, block_results: Results | None) -> None:
            for name, values in (block_results or {}).items():
                results[name][todo[number]] = values
            bar.update(sizes[number])

        job = Job(list(shares), work.shape, work.outputs, target)
        schedulers.execute(scheduler, job, tasks, finished)
    return results
