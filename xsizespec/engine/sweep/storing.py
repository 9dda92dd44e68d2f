"""Computes some work into a store: a new one, one that it replaces, or one that it finishes."""

from itertools import islice
from typing import Any

import xarray as xr

from xsizespec.engine.results.format import PENDING, SUCCESS
from xsizespec.engine.store.drafting import draft, publish
from xsizespec.engine.store.repair import inputs_are_damaged, reopen, restore_inputs
from xsizespec.engine.store.resume import difference
from xsizespec.engine.store.zarr_store import ResultStore
from xsizespec.engine.sweep.blocks import blocks
from xsizespec.engine.sweep.execution import compute
from xsizespec.engine.sweep.schedulers import shares_memory
from xsizespec.engine.sweep.work import Work


def checked_store(store: Any, scheduler: Any, resume: bool, overwrite: bool) -> ResultStore | None:
    """Refuse at once a store that the run could not write to."""
    if resume and overwrite:
        raise ValueError("resume and overwrite contradict each other")
    if store is None and (resume or overwrite):
        raise ValueError(f"{'resume' if resume else 'overwrite'}=True needs a store")
    if str(store).lower().endswith(".nc"):
        raise ValueError(f"a store is a zarr folder; for {store}, use the result's to_netcdf")
    target = None if store is None else ResultStore(store)
    if target:
        _holds_results(target, resume or overwrite)
    if target and target.in_memory and not shares_memory(scheduler):
        raise ValueError(
            "workers in other processes cannot write to a store in this one's memory; use a path"
        )
    return target


def compute_into(
    target: ResultStore,
    work: Work,
    given: xr.Dataset,
    scheduler: Any,
    progress: bool | None,
    resume: bool,
    overwrite: bool,
) -> None:
    """Run all members that the store lacks. The caller must have claimed it.

    `given` is the user's setup, whose lazy inputs the work has copies of.
    """
    # Asked again, as another run may have come while this one was being checked.
    exists = _holds_results(target, resume or overwrite)
    if exists and resume:
        _check_and_reopen(work, target)
    else:
        target.check_all_is_ours()
        _check_not_a_source(given, target)
        _draft(work, target)
        if exists:
            _run_until_first_success(work, scheduler, progress, target)
        publish(target)
    try:
        compute(work, scheduler, progress, target)
        if work.sweep and (target.status() == PENDING).any():
            # A run that this one stopped has taken back a block that it wrote too late.
            compute(work, scheduler, False, target)
    except BaseException as error:  # an interrupt, a full disk, a lost worker
        error.add_note(f"{target.name} keeps the members that finished; resume runs the rest.")
        raise


def _holds_results(target: ResultStore, allowed: bool) -> bool:
    if (exists := target.holds_results()) and not allowed:
        raise FileExistsError(
            f"{target.name} exists. Use resume to finish it, or overwrite to replace it."
        )
    return exists


def _draft(work: Work, target: ResultStore) -> None:
    draft(target, work.skeleton, work.outputs, work.sweep, work.block_lengths())


def _check_and_reopen(work: Work, target: ResultStore) -> None:
    if inputs_are_damaged(target, work.outputs):
        _draft(work, target)
        restore_inputs(target, work.outputs)
    if found := difference(target.open(), work.skeleton, work.outputs):
        raise ValueError(f"cannot resume {target.name}: {found}")
    reopen(target, work.outputs)


def _run_until_first_success(
    work: Work, scheduler: Any, progress: bool | None, target: ResultStore
) -> None:
    """Run into the draft until a member succeeds, so that a bad run costs no old results."""
    left, count = blocks(work.shape, target.block_lengths()), 1
    try:
        while some := list(islice(left, count)):
            compute(work, scheduler, False if work.sweep else progress, target, some)
            if any((target.status(block) == SUCCESS).any() for block in some):
                return
            count *= 8
        raise RuntimeError(f"no member succeeded. The first: {target.first_failure()}")
    except BaseException as error:
        error.add_note(f"This run has not replaced the results in {target.name}.")
        raise


def _check_not_a_source(setup: xr.Dataset, target: ResultStore) -> None:
    for name, values in setup.variables.items():
        if values.chunks and target.claim.is_seen_by(values.data):
            raise ValueError(
                f"cannot replace {target.name}, as the setup reads {name} from it; load that first"
            )
