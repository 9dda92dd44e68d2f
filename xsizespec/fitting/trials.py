"""Runs the model for vectors of unknowns, one at a time or many at once."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xsizespec.dynamics.equilibrium import Equilibrium
from xsizespec.engine.api import (
    SUCCESS,
    Member,
    NotSaved,
    Output,
    Plan,
    Runner,
    SimulationError,
    map_cases,
    result_skeleton,
)
from xsizespec.fitting.comparison import Comparison
from xsizespec.fitting.measures import Measure
from xsizespec.fitting.parameters import Floats, Parameters
from xsizespec.fitting.series import Series
from xsizespec.fitting.timeline import Timeline

MISFIT = "misfit"
_ROUGH_STEP = 0.5  # years
Results = dict[str, NDArray[Any]]
OnStart = Callable[[Floats], Any]  # is given the `Equilibrium.origin` of a steady start


def _ignore(origin: Floats) -> None:
    pass


def _carried(plan: Plan) -> dict[str, str]:
    """Name the inputs that a run needs to go on from a spin-up, and the output behind each."""
    composition = plan.composition
    carried = {name: name for name, variable in composition.inputs.items() if variable.is_state}
    if composition.changes:  # from another state of a process's own, a run finds other values
        carried |= plan.left_to_find()
    return carried


def _outputs_for(plan: Plan, needs: Iterable[str]) -> dict[str, str | None]:
    """List the outputs behind some variables and groups, each to be saved at every time."""
    composition = plan.composition
    names = [name for need in needs for name in composition.groups.get(need, [need])]
    variables = [composition.variables[name] for name in names if name in composition.variables]
    names = [name for v in variables for name in (v.name, *composition.saved_with(v))]
    return {
        name: None if composition.variables[name].is_constant_table else "time" for name in names
    }


class Trials:
    """Gives the misfit of each observation for a vector, and any state after the spin-up."""

    def __init__(
        self,
        plan: Plan,
        labels: Mapping[str, Any],
        parameters: Parameters,
        series: list[Series],
        spin_up: float | str,
    ) -> None:
        self.parameters, self.labels, timeline = parameters, labels, Timeline(plan, series)
        if timeline.has_more and plan.composition.takes_whole_steps:
            raise ValueError("for this model, every observation must be at one of the saved times")
        self.carried = _carried(plan) if spin_up else {}
        self.is_steady, years = (True, 0.0) if isinstance(spin_up, str) else (False, spin_up)
        skeleton = result_skeleton(plan, labels)
        observed = [one.variable.name for one in series if one.variable]
        wanted = (
            _outputs_for(plan, (need for one in series for need in one.needs(skeleton)))
            | plan.outputs
            | dict.fromkeys([*observed, *self.carried.values()], "time")
        )
        while True:
            try:
                first = self._first_run(timeline.plan(wanted).spun_up(years), timeline, series)
                break
            except NotSaved as error:  # only running a user's function shows what it reads
                more = _outputs_for(plan, error.outputs)
                if more.keys() <= wanted.keys():
                    raise
                wanted = more | wanted
        self.comparisons = [Comparison(one.series, one.like) for one in self.measures]
        count = sum(len(one.weights) for one in self.comparisons)
        outputs = {
            MISFIT: Output.of_numbers("misfit", "1", observation=count),
            **{name: self._outputs[of].at_one_time() for name, of in self.carried.items()},
            **{name: self._outputs[name] for name in ("reason", "status")},
        }
        self._runner = Runner(first, self._misfit, outputs)
        solver = plan.composition.solver
        can_stride = plan.composition.facts(solver).takes_any_step and not first.timing.has_events
        is_worth = self.is_steady and can_stride and first.step <= _ROUGH_STEP / 2
        self._rough_inputs = {f"{solver}__dt": _ROUGH_STEP} if is_worth else {}
        self._further: dict[str, float] = {}

    def rough(self) -> "Trials | None":
        """The same trials in long time steps, where the steady start does not depend on those."""
        rough = copy(self)
        rough._further, rough._rough_inputs = self._rough_inputs, {}
        return rough if self._rough_inputs else None

    def _inputs(self, x: Floats) -> dict[str, Any]:
        further = {name: np.full(x.shape[:-1], value) for name, value in self._further.items()}
        return self.parameters.inputs(x) | further

    def _first_run(self, plan: Plan, timeline: Timeline, series: list[Series]) -> Member:
        """Run the start and set up the measures here, so that a mistake is raised and not noted."""
        first, variables = (
            plan.start(self.parameters.inputs(self.parameters.start)),
            plan.composition.variables,
        )
        self._outputs = plan.outputs_of(first)
        self._totals = [n for n, on in plan.outputs.items() if on and variables[n].spec.integral_of]
        self._holders = {
            name: plan.holder_in_result(variables[name]) for name in self.parameters.dims
        }
        try:
            records = self._records(first)
        except Exception as error:
            error.add_note("This is the run from which the fit would start.")
            raise
        forms = {name: (o.dims, o.attrs) for name, o in self._outputs.items()}
        for name, holder in self._holders.items():
            forms[holder] = self.parameters.dims[name], variables[name].attrs
        result = result_skeleton(plan, first.labels).assign(
            {name: xr.Variable(forms[name][0], x, forms[name][1]) for name, x in records.items()}
        )
        self.measures = [Measure(one, timeline, result, records, self._totals) for one in series]
        return first

    def _records(
        self, member: Member, near: Floats | None = None, on_start: OnStart = _ignore
    ) -> Results:
        """Run a member, and return what sets its result apart, as if it began after the spin-up."""
        self.parameters.check(member.inputs)
        if self.is_steady:
            steady = Equilibrium(member, False, near)
            steady.polish()
            on_start(steady.origin)
        records = member.run()
        for name in self._totals:
            records[name][0] = 0.0
        return records | {holder: member.inputs[name] for name, holder in self._holders.items()}

    def _misfit(
        self, member: Member, near: Floats | None = None, on_start: OnStart = _ignore
    ) -> Results:
        records = self._records(member, near, on_start)
        pairs = zip(self.measures, self.comparisons, strict=True)
        misfit = np.concatenate([one.misfit(measure(records)) for measure, one in pairs])
        return {MISFIT: misfit} | {name: records[of][0] for name, of in self.carried.items()}

    def starts_unstable(self, x: Floats) -> bool:
        def stability(member: Member) -> Results:
            return {"is_stable": np.array(Equilibrium(member).is_stable)}

        inputs = self.parameters.inputs(x)
        return self.is_steady and not self._runner.run(inputs, function=stability).values.get(
            "is_stable"
        )

    def one(self, x: Floats, on_start: OnStart = _ignore) -> dict[str, Any]:
        """Try a vector. If its run fails there is only a `status` and a `reason`."""
        misfit = partial(self._misfit, on_start=on_start)
        return self._runner.run(self._inputs(x), function=misfit).values

    def _measured(self, member: Member) -> Results:
        records = self._records(member)
        return {f"series {i}": measure(records) for i, measure in enumerate(self.measures)}

    def modelled(self, points: Floats, scheduler: Any = "synchronous") -> list[Floats]:
        """Return the model's side of each series in full, for each row."""
        series = {
            f"series {i}": Output.of_numbers(
                "", "1", **{str(d): n for d, n in m.like.sizes.items()}
            )
            for i, m in enumerate(self.measures)
        }
        outputs = series | {name: self._outputs[name] for name in ("reason", "status")}
        runner = self._runner.applying(self._measured, outputs)
        found = map_cases(runner, self.parameters.inputs(points), scheduler)
        if (failed := found["status"] != SUCCESS).any():
            raise SimulationError(found["reason"][failed][0])
        return [found[name] for name in series]

    def many(
        self,
        points: Floats,
        scheduler: Any,
        done: Callable[[int], Any] = lambda count: None,
        near: Floats | None = None,
    ) -> Results:
        """Try each row. One that fails has NaN as its misfits, and a `reason`.

        `near` is the steady start of a vector from which they hardly differ.
        """
        runner = self._runner.applying(partial(self._misfit, near=near))
        return map_cases(runner, self._inputs(points), scheduler, done)
