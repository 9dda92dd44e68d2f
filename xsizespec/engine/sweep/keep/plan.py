"""Prepares a sweep for `keep`: saves what it reads, and lays out what it returns."""

import warnings
from itertools import islice

import numpy as np
import xarray as xr

from xsizespec._shortcuts import is_lazy
from xsizespec.engine.errors import KernelError, NotSaved, is_environmental
from xsizespec.engine.results.kept_inputs import kept_skeleton
from xsizespec.engine.results.variants import with_coordinates_of
from xsizespec.engine.sea.sea import Sea
from xsizespec.engine.sea.starting import new_member
from xsizespec.engine.setup.plan import Plan
from xsizespec.engine.setup.sampling import Index, spread_over
from xsizespec.engine.setup.skeleton import result_skeleton
from xsizespec.engine.setup.survey import Survey
from xsizespec.engine.setup.swept_roles import naming
from xsizespec.engine.sweep.keep.apply import Keeper
from xsizespec.engine.sweep.keep.function import CannotKeep, Keep
from xsizespec.engine.sweep.keep.layout import kept_layout, refuse_changing_axes
from xsizespec.engine.sweep.keep.pieces import made_up, times_at_once
from xsizespec.engine.sweep.method import Method, with_status
from xsizespec.engine.sweep.runner import Outcome, Runner
from xsizespec.engine.sweep.work import Work

_LARGE = 1e5  # a swept input with more numbers reaches `keep` with its block, not with the job
_MOST_TRIALS = 32  # members that are run in search of one for which `keep` works


def with_needs(plan: Plan, keep: Keep, has_time: bool) -> Plan:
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
        if name in computed and (has_time or not computed[name].spec.integral_of)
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
    keepers, samples, errors = [], [], []
    for survey, runner in zip(work.surveys, work.runners, strict=True):
        with naming(survey.plan.variant):
            keepers.append(keeper := _keeper(work, survey.plan, runner, keep))
            if survey.plan.sea and type(work.method) is Method and keep.is_by_time:
                keeper.times_at_once = times_at_once(runner.outputs)
            sample = _sample(work, survey, keeper)
            if isinstance(sample, Exception):
                errors.append(sample)  # its members fail, unless that leaves none
            else:
                samples.append(sample)
                refuse_changing_axes(sample, survey.changing, keeper.coordinates)
        # A member may have axes of its own, unless an input lies along them.
        bound = {dim for values in survey.plan.values.values() for dim in values.dims}
        runner.free = frozenset(
            n for n, (dims, _) in keeper.coordinates.items() if bound.isdisjoint(dims)
        )
    if not samples:
        with naming(work.plans[0].variant):
            raise errors[0]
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
    return Keeper(
        keep, work.sweep, work.stacked, template, large, coordinates, work.whole, runner.outputs
    )


def _sample(work: Work, survey: Survey, keeper: Keeper) -> xr.Dataset | Exception:
    """Find what is kept of the first member had it stayed as it began, or else of a real run.

    If a user's function fails for every member that is tried, the first error is returned.
    """
    plan, first, sources = survey.plan, survey.first, work.sources(survey.plan)

    def kept_of(index: Index, run: bool = True) -> xr.Dataset:
        own = dict(zip(plan.sweep, index, strict=True)) | plan.place
        block = tuple(slice(i := own.get(dim, 0), i + 1) for dim in work.sweep)
        cut = {name: sources[name].cut(block) for name in (sources if run else keeper.large)}
        only = (0,) * len(block)
        member, length = first, keeper.times_at_once
        if run:
            inputs = {**first.inputs, **{name: source.at(only) for name, source in cut.items()}}
            member = new_member(first.recipe, inputs, quiet=True).start()
        labels = member.labels if run else None
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # the real members will warn
            if isinstance(member, Sea) and length:
                still = made_up(first.outputs, keeper.own, length)
                pieces = member.run_in_pieces(length) if run else still
                return keeper.reduced_in_pieces(pieces, block, cut, labels)
            values = {n: np.broadcast_to(x, keeper.own[n].shape) for n, x in first.outputs.items()}
            outcome = Outcome(with_status(work.method(member) if run else values, []), labels)
            return keeper.reduced(keeper.result(block, cut, {only: outcome}), block, only)

    others = islice((i for i in spread_over(plan.shape) if not plan.skipped[i]), _MOST_TRIALS)
    members = dict.fromkeys([survey.index, *others])
    errors = []
    # A user's function may fail only because nothing changes, or only for some members.
    for index, run in [(survey.index, False), *((index, True) for index in members)]:
        try:
            return kept_of(index, run)
        except (CannotKeep, NotSaved, KernelError):
            raise  # no fault of this one member
        except Exception as error:
            if keeper.keep.function is None or is_environmental(error):
                raise
            errors.append(error)
    count = "one member" if len(members) == 1 else f"{len(members)} members, and all failed"
    errors[1].add_note(f"This arose in keep, when it was tried on {count}.")
    return errors[1]
