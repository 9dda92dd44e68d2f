"""`steady_state`: where a model settles, or why it does not."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
import xsimlab as xs

from xsizespec._messages import warn_user
from xsizespec.dynamics.settling import CYCLE, EXTINCTION, NOT_CONVERGED, settle
from xsizespec.engine.api import Composition, Keep, Member, Method, Output, Plan, map_members
from xsizespec.indicators.combined import INDICATORS

_MEASURES = {
    "residual": ("fastest change in a class's biomass, over its species'", "yr-1"),
    "years": ("time simulated", "yr"),
    "cycle_period": ("period of the cycle that the run settled on", "yr"),
}
STABILITY = {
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


def steady_plan(plan: Plan, years: float) -> Plan:
    """Make the plan of a search that may last so many years, or refuse one without an answer."""
    if not plan.composition.has_equations:
        raise ValueError("only deterministic size-spectrum models have a steady state to find")
    if plan.timed:
        raise ValueError(f"{min(plan.timed)} varies in time, so there is no steady state")
    wanted = dict.fromkeys(_without_integrals(plan.outputs, plan.composition))
    return plan.rescheduled(wanted, plan.clock.start + np.array([0.0, years]))


@dataclass
class _Settling(Method):
    tolerance: float
    max_years: float
    newton: bool
    stability: bool

    has_time = calls_hooks = False

    def adapted(self, plan: Plan) -> Plan:
        return steady_plan(plan, self.max_years)

    def outputs(self, member: Member, usual: dict[str, Output]) -> dict[str, Output]:
        measures = _MEASURES | (STABILITY if self.stability else {})
        extinct = {"long_name": "whether it died out", "units": "1"}
        species = member.labels["species"].shape
        return usual | {
            "status": usual["status"].with_flags(
                cycle=CYCLE, extinction=EXTINCTION, not_converged=NOT_CONVERGED
            ),
            **{name: Output.of_numbers(*about) for name, about in measures.items()},
            "extinct": Output(("species",), species, np.dtype(bool), False, extinct),
        }

    def __call__(self, member: Member) -> dict[str, Any]:
        return settle(
            member, tolerance=self.tolerance, newton=self.newton, stability=self.stability
        )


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

    Parameters
    ----------
    setup : xarray.Dataset
        What `create_setup` returned. Its length does not matter, and no input may vary in time.
    model : Model
        The model that the setup was made for.
    tolerance : float
        A state is steady when, in a year, no size class gains or loses this share of its species'
        biomass, and no state of a process's own changes by this share of itself.
    max_years : float
        The number of years after which to give up.
    newton : bool
        Where the run does not settle, look for the fixed point by Newton's method, which finds
        unstable ones too. This implies `stability`.
    stability : bool
        Add the real part of the leading `eigenvalue`, which is positive if the state is unstable,
        and its `period`.
    scheduler : str or distributed.Client, optional
        Where the runs take place, as for `run`.
    progress : bool, optional
        Show a progress bar, as for `run`.
    keep : list of str, or function, optional
        What to keep of each member, as for `run`.

    Returns
    -------
    xarray.Dataset
        A result like that of `run`, with the `residual` that is left, the `years` that it took,
        any `cycle_period`, and which species are `extinct`. `status` is 0 for a fixed point, 4 for
        a cycle, 5 for a fixed point at which some species have died out, and 6 if the run did not
        settle. A fixed point that only the long time step keeps stable counts as a cycle. With 4
        and 6 the result is the last state reached, and there is a warning.

    Examples
    --------
    >>> model = xss.models.multispecies
    >>> setup = xss.create_setup(model, sweep={"fishing__effort": [0.2, 0.5]})
    >>> xss.steady_state(setup, model).sizespec.catch().dims
    ('fishing__effort', 'species')
    """
    for name, value in [("tolerance", tolerance), ("max_years", max_years)]:
        if not 0 < value < np.inf:
            raise ValueError(f"{name} must be a positive number, not {value!r}")
    result = map_members(
        setup,
        model,
        _Settling(tolerance, max_years, newton, newton or stability),
        keep=None if keep is None else Keep(keep, INDICATORS),
        scheduler=scheduler,
        progress=progress,
    )
    status = result.variables["status"].values
    if (unsettled := np.isin(status, [CYCLE, NOT_CONVERGED])).any():
        reason = result.variables["reason"].values[unsettled][0]
        warn_user(
            f"{unsettled.sum()} of {status.size} members did not reach a fixed point, and hold "
            f"their last state; see status. The first: {reason}"
            if status.ndim
            else f"the model did not reach a fixed point, so this is its last state: {reason}",
            RuntimeWarning,
        )
    return result
