"""Prepares a sweep for `keep`: saves what it reads, and lays out what it returns."""

from typing import Any

import numpy as np
import xarray as xr

from xsizespec._shortcuts import is_lazy
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.results.format import SUCCESS
from xsizespec.engine.results.kept_inputs import kept_skeleton
from xsizespec.engine.results.variants import with_coordinates_of
from xsizespec.engine.setup.plan import Plan
from xsizespec.engine.setup.skeleton import result_skeleton
from xsizespec.engine.setup.survey import Survey
from xsizespec.engine.setup.swept_roles import naming
from xsizespec.engine.sweep.keep.apply import Keeper
from xsizespec.engine.sweep.keep.dry_run import dry_run_keep, kept_layout, refuse_changing_axes
from xsizespec.engine.sweep.keep.function import CannotKeep, Keep
from xsizespec.engine.sweep.method import Method
from xsizespec.engine.sweep.runner import Outcome, Runner
from xsizespec.engine.sweep.work import Work

_LARGE = 1e5  # a swept input with more numbers reaches `keep` with its block, not with the job


def with_needs(plan: Plan, keep: Keep, method: Method) -> Plan:
    """Add to a plan's outputs what is to be kept, and what is read to find that."""
    composition = plan.composition
    if "time" not in plan.setup.coords:
        return plan
    with naming(plan.variant):
        asked = keep.needs(lambda: result_skeleton(plan, Survey(plan).labels))
    computed = {
        name: v
        for name, v in composition.variables.items()
        if v.is_state or name not in composition.inputs
    }
    needs = [
        name
        for need in asked
        for name in composition.groups.get(need, [need])
        if name in computed and (method.has_time or not computed[name].spec.integral_of)
    ]
    needs += [other for name in needs for other in composition.saved_with(computed[name])]
    return plan.saving(
        {
            name: None if computed[name].is_constant_table and name not in keep.names else "time"
            for name in keep.names + needs
            if name in computed
        }
    )


def prepare_keeping(work: Work, keep: Keep) -> None:
    """Try `keep` on each variant, and have the work hold only what it returns."""
    variables = [name for plan in work.plans for name in plan.composition.variables]
    keep.check_names({*variables, *work.whole, *map(str, work.whole_skeleton.variables)})
    keepers, samples = [], []
    for survey, runner in zip(work.surveys, work.runners, strict=True):
        with naming(survey.plan.variant):
            keepers.append(keeper := _keeper(work, survey.plan, runner, keep))
            samples.append(_sample(work, survey, keeper))
            refuse_changing_axes(samples[-1], survey.changing, keeper.coordinates)
        # A member may have axes of its own, unless an input lies along them.
        bound = {dim for values in survey.plan.values.values() for dim in values.dims}
        runner.free = frozenset(
            n for n, (dims, _) in keeper.coordinates.items() if bound.isdisjoint(dims)
        )
    kept, labels = kept_layout(samples, work.sweep)
    for keeper in keepers:
        keeper.kept, keeper.labels = kept, labels
    outputs = kept | {name: work.whole[name] for name in ("reason", "status")}
    skeleton = kept_skeleton(work.whole_skeleton, work.sweep, outputs, labels, keep.description())
    work.keep_only(keepers, outputs, skeleton)


def _keeper(work: Work, plan: Plan, runner: Runner, keep: Keep) -> Keeper:
    template, large = with_coordinates_of(work.whole_skeleton, plan.variant, plan.place), {}
    for variable in plan.values:
        values = work.values(plan, variable)
        if is_lazy(values) or values.size > _LARGE:
            large[variable.name] = plan.holder_in_result(variable), (values.dims, values.attrs)
    heavy = [n for n, v in template.data_vars.variables.items() if is_lazy(v)]
    template = template.drop_vars({*heavy, *(holder for holder, _ in large.values())}).compute()
    coordinates = {v.key[1]: (v.dims[0], v.attrs) for v in plan.composition.indexes}
    sweep = tuple(work.sweep)
    return Keeper(
        keep, sweep, work.stacked, template, large, coordinates, work.whole, runner.outputs
    )


def _sample(work: Work, survey: Survey, keeper: Keeper) -> xr.Dataset:
    """Find what is kept of the first member had it stayed as it began, or else of its real run."""
    plan, first = survey.plan, survey.first
    own = dict(zip(plan.sweep, survey.index, strict=True)) | plan.place
    places = {dim: own.get(dim, 0) for dim in work.sweep}
    block = tuple(slice(i, i + 1) for i in places.values())
    sources = work.sources(plan)
    sources = {name: sources[name].cut(block) for name in keeper.large}

    def kept_of(values: dict[str, Any]) -> xr.Dataset:
        outcomes = {(0,) * len(block): Outcome({"status": SUCCESS, "reason": "", **values})}
        return dry_run_keep(keeper, keeper.result(block, sources, outcomes), places, work.sweep)

    try:
        return kept_of(
            {n: np.broadcast_to(x, keeper.own[n].shape) for n, x in first.outputs.items()}
        )
    except Exception as error:
        # A user's function may fail only because nothing changes, but a real run may be long.
        if keeper.keep.function is None or isinstance(error, CannotKeep):
            raise
    values = work.method(Simulation(first.recipe, first.inputs, quiet=True).start())
    try:
        return kept_of(values)
    except Exception as error:
        error.add_note("This arose in keep, when it was tried on one member.")
        raise
