"""Tells the user what went wrong in a sweep that has run."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import xarray as xr

from xsizespec._messages import warn_user
from xsizespec.engine.results.format import FAILED, PENDING, SKIPPED, SUCCESS
from xsizespec.engine.results.record import Record
from xsizespec.engine.setup.plan import Plan
from xsizespec.engine.setup.sampling import spread_over
from xsizespec.engine.sweep.work import Work


def _labelled(work: Work, index: tuple[int, ...]) -> str:
    labels = (work.setup[dim].values[i] for dim, i in zip(work.sweep, index, strict=True))
    return ", ".join(f"{dim}={label}" for dim, label in zip(work.sweep, labels, strict=True))


def warn_of_problems(work: Work, status: np.ndarray, result: xr.Dataset) -> None:
    """Tell of members that failed or are in doubt, and of a sweep that had no effect."""
    if pending := int((status == PENDING).sum()):
        raise RuntimeError(
            f"{pending} members did not reach the store. Do all workers see the same one?"
        )
    # Those that create_setup has warned of are no news.
    known = {note for survey in work.surveys for note in survey.notes}
    reasons = result.variables["reason"].values[status == SUCCESS]
    news = [r for r in reasons if r and not set(r.split("; ")) <= known]
    if not work.sweep:
        for note in [note for reason in news for note in reason.split("; ") if note not in known]:
            warn_user(note)
        return
    if news:
        warn_user(
            f"inputs of {len(news)} members were repaired or are in doubt; see reason. The "
            f"first: {news[0]}"
        )
    if failed := np.argwhere(status == FAILED).tolist():
        index = tuple(failed[0])
        warn_user(
            f"{len(failed)} of {status.size} members failed, and their results are NaN; see the "
            f"variables status and reason. The first, {_labelled(work, index)}: "
            f"{result['reason'][index].values}",
            RuntimeWarning,
        )
    for names in _idle_sweeps(work, result).values():
        warn_user(
            f"the sweep of {', '.join(names)} had no effect: its members have the very same "
            "results. Does another input switch it off, or is the grid too coarse to see it?",
        )


def _idle_sweeps(work: Work, result: xr.Dataset) -> dict[str, list[str]]:
    """The dimensions that have no effect in any variant, and the inputs along each."""
    if work.keepers:
        return {}  # what was kept need not show the effect
    results = Record(result).variant_results(repeats=False)
    idle: dict[str, list[str]] = {}
    active = set()
    for plan, one in zip(work.plans, results, strict=True):
        status = one.variables["status"].set_dims(tuple(plan.sweep)).values
        found = set(_idle_dims(plan, status, one))
        active |= plan.sweep.keys() - found
        idle |= {d: [v.name for v, x in plan.values.items() if d in x.dims] for d in found}
    return {dim: idle[dim] for dim in work.sweep if dim in idle.keys() - active}


def _idle_dims(plan: Plan, status: np.ndarray, result: xr.Dataset) -> Iterator[str]:
    """The dimensions along which the inputs differ, and no output does."""
    outputs = [result.variables[name] for name in plan.outputs if name in result]
    ran = ~np.isin(status, [FAILED, SKIPPED])
    if not any(v.is_state and v.name in result for v in plan.composition.inputs.values()):
        return  # what was saved need not show the effect
    for axis, dim in enumerate(plan.sweep):
        swept = {v: values for v, values in plan.values.items() if dim in values.dims}
        if plan.sweep[dim] < 2 or any(v.is_state or x.chunks for v, x in swept.items()):
            continue
        # A look at a few members is nearly always enough, and spares reading a whole store.
        for index in islice(spread_over(plan.shape), 8):
            place = dict(zip(plan.sweep, index, strict=True))
            other = (*index[:axis], index[axis] - 1, *index[axis + 1 :])
            pair = place | {dim: [index[axis], other[axis]]}
            if ran[index] and ran[other] and any(_varies(x.isel(pair), dim) for x in outputs):
                break
        else:
            differ = any(_varies(values, dim) for values in swept.values())
            if differ and ran.all() and not any(_varies(values, dim) for values in outputs):
                yield dim


def _varies(values: xr.Variable, dim: str) -> bool:
    values = values.to_base_variable()
    return not values.broadcast_equals(values.isel({dim: 0}))
