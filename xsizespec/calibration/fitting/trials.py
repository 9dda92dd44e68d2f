"""Runs the model for vectors of unknowns, one at a time or as the members of a sweep."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xsizespec.analysis.results import NotSaved
from xsizespec.calibration.fitting.comparison import Comparison
from xsizespec.calibration.fitting.measures import Measure
from xsizespec.calibration.fitting.parameters import Floats, Parameters
from xsizespec.calibration.fitting.series import Series
from xsizespec.calibration.fitting.timeline import Timeline
from xsizespec.engine.errors import SimulationError
from xsizespec.engine.inputs.continuation import left_to_find
from xsizespec.engine.inputs.plan import Plan
from xsizespec.engine.inputs.sources import Source
from xsizespec.engine.member.reuse import first_simulation, release
from xsizespec.engine.member.simulation import Recipe, Simulation
from xsizespec.engine.store.layout import SUCCESS, Output, Results, described, outputs_of
from xsizespec.engine.store.provenance import START
from xsizespec.engine.sweep import schedulers
from xsizespec.engine.sweep.blocks import block_shape, blocks
from xsizespec.engine.sweep.job import Job, Share
from xsizespec.engine.sweep.members import Outcome, Runner, failure

MISFIT = "misfit"


def _quiet(*now: float) -> None:
    pass


def _spun_up(plan: Plan, years: float) -> tuple[Recipe, dict[str, Any]]:
    """The recipe and the inputs, with one more tick in front, which is not recorded."""
    recipe = plan.recipe
    inputs = {name: np.array(values) for name, values in plan.inputs(()).items()}
    if not years:
        return recipe, inputs
    ticks = np.append(recipe.ticks[0] - years, recipe.ticks)
    rows = {clock: np.append(-1, rows) for clock, rows in recipe.rows.items()}
    inputs |= {name: np.concatenate([inputs[name][:1], inputs[name]]) for name in recipe.timed}
    return replace(recipe, ticks=ticks, rows=rows), inputs


def _carried(plan: Plan) -> dict[str, str]:
    """The inputs that a run must be given to go on from a spin-up, and the output behind each."""
    composition = plan.composition
    carried = {name: name for name, variable in composition.inputs.items() if variable.is_state}
    if composition.changes:  # from another state of a process's own, a run finds other values
        carried |= left_to_find(composition, [])
    return carried


class Trials(Runner):
    """The engine's runner, given unknowns in place of inputs, and giving misfits."""

    def __init__(
        self, plan: Plan, parameters: Parameters, series: list[Series], spin_up: float
    ) -> None:
        self.parameters, timeline = parameters, Timeline(plan, series)
        self.carried = _carried(plan) if spin_up else {}
        observed = [one.indicator for one in series if one.variable]
        wanted = plan.recipe.outputs | dict.fromkeys([*observed, *self.carried.values()], "time")
        while True:
            try:
                self._prepare(
                    Plan(timeline.setup(wanted), plan.recipe.model, []), timeline, series, spin_up
                )
                break
            except NotSaved as error:
                if error.name in wanted or error.name not in plan.composition.variables:
                    raise
                more = plan.composition.saved_with(plan.composition.variables[error.name])
                wanted |= dict.fromkeys([error.name, *more], "time")
        self.comparisons = [Comparison(one.series, one.like) for one in self.measures]
        count = sum(len(one.weights) for one in self.comparisons)
        outputs = self.outputs
        self.results = {
            MISFIT: Output(("observation",), (count,), np.dtype(float), np.nan, {}),
            **{
                f"{name}{START}": replace(
                    outputs[of], dims=outputs[of].dims[1:], shape=outputs[of].shape[1:]
                )
                for name, of in self.carried.items()
            },
            **{name: outputs[name] for name in ("reason", "status")},
        }
        self.outputs = outputs | self.results

    def _prepare(
        self, plan: Plan, timeline: Timeline, series: list[Series], spin_up: float
    ) -> None:
        """Run the start, outside the runner, so that a mistake is raised and not only noted."""
        recipe, self._shared = _spun_up(plan, spin_up)
        own = self.parameters.inputs(self.parameters.start)
        first = first_simulation(recipe, self._shared | own, quiet=True)
        if timeline.has_more and first.program.keeps_means:
            raise ValueError("for this model, every observation must be at one of the saved times")
        super().__init__(
            recipe, outputs_of(first), first.instance.labels(), frozenset(), Simulation.run
        )
        self._work = float(first.steps.sum()) * first.instance.cells
        variables = plan.composition.variables
        self._totals = [
            n for n, on in recipe.outputs.items() if on and variables[n].spec.integral_of
        ]
        self._holders = {name: name + START * (name in recipe.outputs) for name in own}
        try:
            records = self._completed(first.run(), own)
        except Exception as error:
            error.add_note("This is the run from which the fit would start.")
            raise
        forms = {name: (o.dims, o.attrs) for name, o in self.outputs.items()}
        for name, holder in self._holders.items():
            forms[holder] = self.parameters.dims[name], variables[name].attrs
        result = described(plan, first).assign(
            {name: xr.Variable(forms[name][0], x, forms[name][1]) for name, x in records.items()}
        )
        release(first)
        self.measures = [Measure(one, timeline, result, records, self._totals) for one in series]

    def _completed(self, records: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
        """What differs between the results of runs, each as if it had begun after the spin-up."""
        for name in self._totals:
            records[name][0] = 0.0
        return records | {self._holders[name]: values for name, values in own.items()}

    def _records(self, x: Floats, number: int, pulse: Callable[..., None]) -> dict[str, Any]:
        own = self.parameters.inputs(x)
        records = super().run(self._shared | own, number, pulse).values
        status, reason = records.pop("status"), records.pop("reason")
        if status != SUCCESS:
            raise SimulationError(reason)
        return self._completed(records, own)

    def run(self, inputs: dict[str, Any], number: int, pulse: Callable[..., None]) -> Outcome:
        try:
            records = self._records(inputs["x"], -1, pulse)
            pairs = zip(self.measures, self.comparisons, strict=True)
            misfit = np.concatenate([one.misfit(measure(records)) for measure, one in pairs])
        except (OSError, MemoryError):
            raise
        except Exception as error:
            return Outcome(failure(error))
        starts = {f"{name}{START}": records[of][0] for name, of in self.carried.items()}
        return Outcome({"status": SUCCESS, "reason": "", MISFIT: misfit, **starts})

    def one(self, x: Floats) -> dict[str, Any]:
        return self.run({"x": x}, -1, _quiet).values

    def modelled(self, x: Floats) -> list[NDArray[Any]]:
        """Each series in full."""
        records = self._records(x, -1, _quiet)
        return [measure(records) for measure in self.measures]

    def many(
        self, points: Floats, scheduler: Any, done: Callable[[int], Any] = lambda count: None
    ) -> Results:
        """A member that failed has NaN as its misfits, and a `reason`."""
        shape = (len(points),)
        size = sum(output.nbytes for output in self.results.values())
        todo = list(blocks(shape, block_shape(shape, size, self._work)))
        source, skipped = Source(points, (0,)), np.zeros(shape, dtype=bool)
        tasks = [(0, block, {"x": source.cut(block)}, skipped[block]) for block in todo]
        results = {name: output.blank(shape) for name, output in self.results.items()}

        def finished(number: int, found: Results) -> None:
            for name, values in found.items():
                results[name][todo[number]] = values
            done(len(found[MISFIT]))

        job = Job([Share(self, {}, {}, None)], shape, self.results, None)
        schedulers.execute(scheduler, job, tasks, finished)
        return results
