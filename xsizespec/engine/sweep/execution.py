"""Computes the members of some work, into memory or into a store."""

import sys
from collections.abc import Callable, Iterable, Mapping
from math import prod
from typing import Any, cast

import numpy as np
from tqdm import tqdm

from process_library._numerics.memory import require_memory
from xsizespec._shortcuts import is_lazy
from xsizespec.engine.member.interface import Member
from xsizespec.engine.results.outputs import Results
from xsizespec.engine.setup.plan import Plan
from xsizespec.engine.setup.sources import Block, Source
from xsizespec.engine.store.zarr_store import ResultStore, Stored
from xsizespec.engine.sweep import schedulers
from xsizespec.engine.sweep.blocks import block_shape, blocks, count_blocks, members_in
from xsizespec.engine.sweep.job import Job, Task
from xsizespec.engine.sweep.method import with_status
from xsizespec.engine.sweep.runner import Function, Outcome, Runner
from xsizespec.engine.sweep.work import Work

_MOST_BLOCKS = 10**6  # beyond this, it takes many minutes just to open the result


def check_size(work: Work, target: ResultStore | None) -> None:
    member = sum(output.nbytes for output in work.whole.values())
    if not (work.keepers and all(keeper.times_at_once for keeper in work.keepers)):
        keep = " Or keep indicators by name, or a function whose attribute by_time is True."
        advice = "Raise save_every, or save fewer outputs." + keep * bool(work.plans[0].sea)
        require_memory(member, "the result of one run", advice)
    if target is None and (work.sweep or work.keepers):
        size = sum(output.nbytes for output in work.outputs.values()) * prod(work.shape)
        require_memory(size + work.setup.nbytes, "this result", "Pass store= to write it to disk.")
    if work.sweep and (count := count_blocks(work.shape, work.block_lengths())) > _MOST_BLOCKS:
        raise ValueError(
            f"the sweep needs {count:,} blocks of members, and the limit is {_MOST_BLOCKS:,}. Pass "
            "keep= or raise save_every, so that a block holds more, or run the sweep in parts."
        )


def _is_shown(progress: bool | None) -> bool:
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return watched if progress is None else progress


def progress_bar(progress: bool | None, **options: Any) -> tqdm:
    return tqdm(disable=not _is_shown(progress), delay=0 if progress else 2, **options)


def compute(
    work: Work,
    scheduler: Any,
    progress: bool | None,
    target: ResultStore | None = None,
    todo: list[Block] | None = None,
) -> Results:
    """Run these blocks, or all that are missing. Results are returned, or else go to the store."""
    if todo is None:
        every = blocks(work.shape, target.block_lengths() if target else work.block_lengths())
        todo = target.unfinished(every) if target else list(every)
    if not todo:
        return {}
    if work.sweep:
        return _run_sweep(work, scheduler, progress, target, todo)
    results = _run_alone(work, scheduler, progress)
    if target:
        target.write((), results)
    return results


def _with_progress_bar(method: Function, member: Member, progress: bool | None) -> Results:
    start, end = member.clock.start, member.clock.end
    form = "{l_bar}{bar}| {n:.4g}/{total:.4g} yr [{elapsed}<{remaining}]"
    with progress_bar(progress, total=end - start, bar_format=form) as bar:
        member.on_progress = lambda now: bar.update(min(now, end) - start - bar.n)
        values = method(member)
        member.on_progress(end)
    return values


def _run_alone(work: Work, scheduler: Any, progress: bool | None) -> Results:
    """Run the only member here, so that its errors are raised and not only noted."""
    [survey], method = work.surveys, cast(Function, work.method)
    member, sources = survey.first, {}
    member.threads = schedulers.threads_for_each(scheduler, members=1)
    if work.keepers:
        sources = {name: source.cut(()) for name, source in work.sources(survey.plan).items()}
        method = work.keepers[0].running((), sources) or method
    values = _with_progress_bar(method, member, progress) if _is_shown(progress) else method(member)
    notes = [note for note in member.notes() if note not in survey.notes]
    values = with_status(values, notes)
    if work.keepers:
        results = {name: output.blank(()) for name, output in work.outputs.items()}
        work.keepers[0].fill(results, (), sources, {(): Outcome(values)})
        return results
    return {
        name: np.asarray(values.get(name, output.fill), output.dtype)
        for name, output in work.outputs.items()
    }


def _sort_inputs(
    work: Work, plan: Plan, target: ResultStore | None
) -> tuple[dict[str, Source], dict[str, Source], dict[str, Stored]]:
    """Sort a variant's inputs: for all blocks, for each block, and to be read from the store."""
    sources, stored = work.sources(plan), {}
    for variable in [v for v, values in plan.values.items() if is_lazy(values)]:
        name, values = variable.name, work.values(plan, variable)
        if target and sources[name].axes:
            holder = plan.holder_in_result(variable)
            whole = work.skeleton.variables.get(holder)
            if whole is None or whole.sizes != values.sizes:
                lengths = dict(zip(work.sweep, target.block_lengths(), strict=True))
                holder, whole = target.staged(values, lengths), values
            stored[name] = Stored(holder, whole.get_axis_num(values.dims), sources.pop(name).axes)
        else:
            sources[name] = sources[name].cut((slice(None),) * len(work.shape))
    shared = {name: source.cut(()) for name, source in sources.items() if not source.axes}
    return shared, {name: source for name, source in sources.items() if source.axes}, stored


def _run_sweep(
    work: Work, scheduler: Any, progress: bool | None, target: ResultStore | None, todo: list[Block]
) -> Results:
    shared, swept, stored = zip(*(_sort_inputs(work, p, target) for p in work.plans), strict=True)
    for runner, inputs in zip(work.runners, shared, strict=True):
        runner.shared = inputs
        runner.threads = schedulers.threads_for_each(scheduler, prod(work.shape))
    skipped = [work.skipped(plan) for plan in work.plans]
    tasks = (
        (n, block, {name: s.cut(block) for name, s in swept[n].items()}, skipped[n][block])
        for n, block in zip(map(work.variant_of, todo), todo, strict=True)
    )
    job = Job(work.runners, work.shape, work.outputs, work.keepers, target, stored)
    total, left = prod(work.shape), sum(prod(members_in(block)) for block in todo)
    with progress_bar(progress, total=total, initial=total - left, unit="member") as bar:
        return _gathered(job, tasks, scheduler, bar.update)


def _gathered(
    job: Job, tasks: Iterable[Task], scheduler: Any, done: Callable[[int], Any]
) -> Results:
    """Run blocks, and put together what they return. `done` is told each one's size."""
    results = {} if job.store else {name: o.blank(job.shape) for name, o in job.outputs.items()}

    def finished(task: Task, found: Results | None) -> None:
        block = task[1]
        for name, values in (found or {}).items():
            results[name][block] = values
        done(prod(members_in(block)))

    schedulers.execute(scheduler, job, tasks, finished)
    return results


def map_cases(
    runner: Runner,
    cases: Mapping[str, np.ndarray],
    scheduler: Any,
    done: Callable[[int], Any] = lambda count: None,
) -> Results:
    """Apply a runner to many members, whose own inputs lie along the first axis of `cases`.

    Unlike `map_members` this makes no Dataset, and so suits a search that asks again and again.
    """
    shape = (len(next(iter(cases.values()))),)
    size = sum(output.nbytes for output in runner.outputs.values())
    sources, skipped = {name: Source(x, (0,)) for name, x in cases.items()}, np.zeros(shape, bool)
    tasks: list[Task] = [
        (0, block, {name: source.cut(block) for name, source in sources.items()}, skipped[block])
        for block in blocks(shape, block_shape(shape, size, runner.cost))
    ]
    return _gathered(Job([runner], shape, runner.outputs), tasks, scheduler, done)
