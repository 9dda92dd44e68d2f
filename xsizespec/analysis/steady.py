"""`steady_state`: where a model settles, or why it does not."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
import xsimlab as xs

from xsizespec.analysis.settling import CYCLE, EXTINCTION, NOT_CONVERGED, settle
from xsizespec.engine.inputs.notation import SAVED_AT
from xsizespec.engine.inputs.plan import Plan
from xsizespec.engine.inputs.setup import with_clock
from xsizespec.engine.inputs.warning import warn_user
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.model import Model, as_model
from xsizespec.engine.store.layout import Output, outputs_of
from xsizespec.engine.sweep import schedulers
from xsizespec.engine.sweep.execution import check_size, compute
from xsizespec.engine.sweep.kept_work import work_for
from xsizespec.engine.sweep.outcome import report

_MEASURES = {
    "residual": ("fastest change in a class's biomass, over its species'", "yr-1"),
    "years": ("time simulated", "yr"),
    "cycle_period": ("period of the cycle that the run settled on", "yr"),
}
_STABILITY = {
    "eigenvalue": ("real part of the leading eigenvalue; positive if unstable", "yr-1"),
    "period": ("period of the leading mode; infinite if it does not oscillate", "yr"),
}


def _without_integrals(outputs: Iterable[str], composition: Composition) -> list[str]:
    kept = []
    for variable in map(composition.variables.__getitem__, outputs):
        if variable.about and variable.spec.integral_of:
            warn_user(
                f"{variable.name} is left out, as a steady state has no interval to add up over. "
                f"Use the yearly rate, {variable.about.name}."
            )
        else:
            kept.append(variable.name)
    return kept


def steady_state(
    setup: xr.Dataset,
    model: xs.Model,
    *,
    tolerance: float = 1e-8,
    max_years: float = 2000,
    newton: bool = False,
    stability: bool = False,
    scheduler: Any = None,
    progress: bool | None = None,
    keep: Iterable[str] | Callable[[xr.Dataset], xr.Dataset | xr.DataArray] | None = None,
) -> xr.Dataset:
    """Run each member until it settles, and return a result without `time`.

    `status` is 0 for a fixed point, 4 for a cycle, 5 for a fixed point at which some species have
    died out (see `extinct`), and 6 for no convergence. A fixed point that only the long time step
    keeps stable counts as a cycle. With 4 and 6 the result is the last state reached, and there is
    a warning.

    Parameters
    ----------
    setup, model
        As for `run`. The setup's length does not matter, and no input may vary in time.
    tolerance
        Steady means that no class's biomass changes by this share of its species' in a year,
        and no state of a process's own by this share of itself.
    max_years
        When to give up.
    newton
        Where the run does not settle, look for the fixed point by Newton's method, which finds
        unstable ones too. Implies `stability`.
    stability
        Add the leading `eigenvalue` and its `period`. Takes about a second for 1,000 classes.
    scheduler, progress, keep
        As for `run`.
    """
    for name, value in [("tolerance", tolerance), ("max_years", max_years)]:
        if not 0 < value < np.inf:
            raise ValueError(f"{name} must be a positive number, not {value!r}")
    prepare = partial(_prepare, max_years, newton or stability, keep is None)
    method = partial(settle, tolerance=tolerance, newton=newton, stability=newton or stability)
    work = work_for(keep, setup, as_model(model), prepare, method=method, timed=False)
    check_size(work, None)
    results = compute(work, schedulers.choose(scheduler), progress)
    result, status = work.in_memory(results), results["status"]
    work.release()
    report(work, status, result)
    if (unsettled := np.isin(status, [CYCLE, NOT_CONVERGED])).any():
        warnings.warn(
            f"{unsettled.sum()} of {status.size} members did not reach a fixed point, and hold "
            "their "
            f"last state; see status. The first: {results['reason'][unsettled][0]}",
            RuntimeWarning,
            stacklevel=2,
        )
    return result.set_index(work.stacked) if work.stacked else result


def _prepare(
    max_years: float, stability: bool, one_grid: bool, setup: xr.Dataset, model: Model
) -> tuple[Plan, Simulation, dict[str, Output]]:
    given = Plan(setup, model, [], thorough=False).recipe
    if "balance__change" not in model._composition.variables:
        raise ValueError("only deterministic size-spectrum models have a steady state to find")
    if given.timed:
        raise ValueError(f"{min(given.timed)} varies in time, so there is no steady state")
    span = given.ticks[0] + np.array([0, max_years], dtype=float)
    timeless = setup.drop_vars(list(setup.xsimlab.clock_coords))
    wanted = dict.fromkeys(_without_integrals(given.outputs, model._composition))
    plan = Plan(with_clock(timeless, span, wanted), model, [], one_grid=one_grid)
    first = plan.first_simulation()

    outputs = {
        name: replace(o, attrs={k: v for k, v in o.attrs.items() if k != SAVED_AT})
        for name, o in outputs_of(first).items()
    }
    flags = outputs["status"].attrs
    flags["flag_values"] = [*flags["flag_values"], CYCLE, EXTINCTION, NOT_CONVERGED]
    flags["flag_meanings"] += " cycle extinction not_converged"
    for name, (description, units) in (_MEASURES | (_STABILITY if stability else {})).items():
        outputs[name] = Output(
            (), (), np.dtype(float), np.nan, {"long_name": description, "units": units}
        )
    species = (first.state.size("species") or 0,)
    outputs["extinct"] = Output(
        ("species",),
        species,
        np.dtype(bool),
        False,
        {"long_name": "whether it died out", "units": "1"},
    )
    return plan, first, outputs
