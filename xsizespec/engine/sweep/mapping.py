"""`map_members`: the one path from a setup to a result."""

from collections.abc import Iterable
from contextlib import nullcontext
from typing import Any

import xarray as xr
import xsimlab as xs

from xsizespec._messages import warn_user
from xsizespec.engine.member.runtime_hooks import collect_hooks
from xsizespec.engine.model.model import as_model
from xsizespec.engine.setup.plans import doubt_about, plans_of
from xsizespec.engine.setup.unfinished import finished
from xsizespec.engine.store.staging import loaded
from xsizespec.engine.sweep.execution import check_size, compute
from xsizespec.engine.sweep.findings import warn_of_problems
from xsizespec.engine.sweep.keep.function import Keep
from xsizespec.engine.sweep.keep.plan import prepare_keeping, with_needs
from xsizespec.engine.sweep.method import Method
from xsizespec.engine.sweep.schedulers import choose_scheduler, reading_with
from xsizespec.engine.sweep.storing import checked_store, compute_into
from xsizespec.engine.sweep.work import Work


def map_members(
    setup: xr.Dataset,
    model: xs.Model,
    method: Method,
    *,
    keep: Keep | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    hooks: Iterable[Any] | None = None,
    store: Any = None,
    resume: bool = False,
    overwrite: bool = False,
) -> xr.Dataset:
    """Apply a method to every member of a setup, in every variant. The options are `run`'s.

    In a sweep, a member that raises is flagged in `status` and the others go on.
    """
    scheduler = choose_scheduler(scheduler)
    target = checked_store(store, scheduler, resume, overwrite)
    model = as_model(model)
    with reading_with(scheduler, setup), target.claim.held() if target else nullcontext():
        setup = finished(setup, model)
        readable = target.with_copies(setup) if target else loaded(setup)
        plans = plans_of(readable, model)
        for doubt in filter(None, dict.fromkeys(map(doubt_about, plans))):
            warn_user(doubt)
        if keep:
            plans = [with_needs(plan, keep, method.has_time) for plan in plans]
        work = Work(
            readable,
            plans,
            method,
            collect_hooks(hooks) if method.calls_hooks else [],
            one_grid=keep is None,
        )
        if keep:
            prepare_keeping(work, keep)
        check_size(work, target)
        if target:
            compute_into(target, work, setup, scheduler, progress, resume, overwrite)
            result, status = work.result_from_store(target.open()), target.status()
        else:
            results = compute(work, scheduler, progress)
            result, status = work.result_in_memory(results), results["status"]
        for runner in work.runners:
            runner.release()
        warn_of_problems(work, status, result)
    return result.set_index(work.stacked) if work.stacked else result
