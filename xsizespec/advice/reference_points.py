"""`reference_points`: the fishing mortalities that give the greatest steady yields."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import xsimlab as xs

from xsizespec._messages import listed, muted, warn_user
from xsizespec.advice.findings import points_report
from xsizespec.advice.fishery import Fishery, Steady
from xsizespec.advice.optima import Search
from xsizespec.dynamics.equations import Array, Dynamics
from xsizespec.dynamics.equilibrium import plan_of_one
from xsizespec.dynamics.newton import leading_mode
from xsizespec.engine.api import (
    Model,
    Origin,
    Plan,
    SimulationError,
    create_setup,
    labelled_inputs,
    units_per,
)
from xsizespec.indicators.reading import choice


@dataclass(frozen=True, repr=False)
class ReferencePoints:
    """What `reference_points` returns.

    Attributes
    ----------
    model : Model
        The model that is fished in that way, and starts from its steady state.
    report : xarray.Dataset
        By species, `f`, `catch`, `ssb` and `ssb_unfished`. It prints with advice, and has a
        `plot()`.
    """

    model: Model
    report: xr.Dataset

    def __repr__(self) -> str:
        return repr(self.report)

    def _repr_html_(self) -> str:
        return self.report._repr_html_()


def _by_species(what: str, given: Any, names: list[str], gap: float, most: float) -> Array:
    """Read one number, a list, or numbers by name. A species that is left out gets the `gap`."""
    if isinstance(given, xr.DataArray) and given.ndim == 1 and given.dims[0] in given.coords:
        given = given.to_series()
    if isinstance(given, dict | pd.Series):
        known = {choice(f"each species of {what}", str(k), names): x for k, x in given.items()}
        if np.isnan(gap) and (lacking := [name for name in names if name not in known]):
            raise ValueError(f"{what} lacks {listed(lacking)}. Give 0 for what has no value.")
        given = [known.get(name, gap) for name in names]
    values = np.asarray(given)
    if values.shape not in [(), (len(names),)] or values.dtype.kind not in "fiu":
        raise ValueError(f"{what} must be a number, or one for each of the {len(names)} species")
    if not ((values >= 0) & (values < most)).all():
        raise ValueError(f"{what} must be at least 0 and below {most:g}, not {given}")
    return np.full(len(names), values, float)


def _fished_model(plan: Plan, fishery: Fishery, steady: Steady) -> tuple[Model, complex]:
    """Make the model, and find its eigenvalue in a member that knows only its inputs."""
    member, key = fishery.member, fishery.key
    member.set_state(steady.state)
    # What was found from the setup's first rates must not be found again from the new start.
    sources = {name: name for name in member.layout.cells} | plan.left_to_find()
    sources |= {f"{key}__effort": f"{key}__effort"} if fishery.is_unfished else {}
    changes = {name: np.array(member.value(source)) for name, source in sources.items()}
    changes[f"{key}__catchability"] = fishery.catchability(steady.f)
    inputs = labelled_inputs(plan.composition, changes, member.labels)
    member.set_inputs(changes)
    if (dynamics := Dynamics(member)).residual() > 1e-6:
        raise SimulationError(
            f"the rates do not follow {key}__catchability alone, as a process works something out "
            "from it in initialize. Read it in run_step."
        )
    model, origins = plan.to_model(), dict.fromkeys(inputs, Origin.EDITED)
    origins |= dict.fromkeys(member.layout.cells, Origin.SETUP)  # for initial= to override
    model = model._with_inputs({**model.reference_inputs, **inputs}, origins)
    return model, leading_mode(dynamics).value


def _without(plan: Plan, fleets: list[str]) -> Plan:
    """The same sea without the fleets that have no gears, and so cannot be told to stop."""
    try:
        with muted():
            model = plan.to_model().drop_processes(fleets)
            return plan_of_one(create_setup(model), model, "reference_points")
    except ValueError as error:
        error.add_note(f"The unfished stocks need the model without {listed(fleets)}.")
        raise


def reference_points(
    setup: xr.Dataset,
    model: xs.Model,
    objective: str = "nash",
    *,
    prices: Any = None,
    min_ssb: Any = None,
    max_fishing_mortality: float = 5.0,
) -> ReferencePoints:
    """Find each species' fishing mortality F for the greatest steady yield.

    F is the mortality from all gears at the size where that is highest. It is changed through the
    species' catchability in all gears alike, so the mix of gears stays as it is.

    Parameters
    ----------
    setup : xarray.Dataset
        A setup of one member, without forcings.
    model : Model
        The model that the setup was made for. It must be fished by `fishing.Gears`.
    objective : {"nash", "single", "total"}
        With "single", each species gets its F_MSY while the others are fished as in the setup.
        With "nash", each has its F_MSY given the others'. "total" maximises the sum of the yields.
    prices : dict, list or DataArray, optional
        The value of a gram of each species. "total" then maximises the revenue.
    min_ssb : float, dict, list or DataArray, optional
        A floor on each spawning stock, as a share of what it is when no species is fished.
    max_fishing_mortality : float
        The highest F, a year.

    Returns
    -------
    ReferencePoints
        Its `report` has the values and advice, and its `model` is fished in that way.

    Examples
    --------
    >>> model = xss.models.multispecies
    >>> setup = xss.create_setup(model, inputs={"fishing__effort": 0.5})
    >>> xss.reference_points(setup, model, min_ssb=0.2).report["f"].dims
    ('species',)
    """
    choice("objective", objective, ["nash", "single", "total"])
    most_f = max_fishing_mortality
    if not (isinstance(most_f, Real) and 0.01 <= float(most_f) < np.inf):
        raise ValueError(f"max_fishing_mortality must be a number from 0.01 up, not {most_f!r}")
    if prices is not None and objective != "total":
        raise ValueError("prices change no species' own best F, and need objective='total'")
    plan = plan_of_one(setup, model, "reference_points")
    plan.refuse_cells("reference_points", "Sweep the effort with xss.steady_state instead.")
    labels = (member := plan.start()).labels["species"]
    names = list(map(str, labels))
    values = _by_species("prices", 1 if prices is None else prices, names, np.nan, np.inf)
    shares = _by_species("min_ssb", 0 if min_ssb is None else min_ssb, names, 0.0, 1.0)
    fishery = Fishery(member)
    if fishery.other_fleets:
        alone = Fishery(_without(plan, fishery.other_fleets).start())
        fishery.unfished, fishery.is_stable_unfished = alone.unfished, alone.is_stable_unfished
    search = Search(fishery, objective, values, shares * fishery.unfished.ssb, float(most_f))
    answer, check, _ = found = search.best()
    steady = fishery.reached(answer.f) if objective == "single" else answer.states[0]
    fished, eigenvalue = _fished_model(plan, fishery, steady)
    units = {
        name: units_per(True, unit, plan.amounts_per)
        for name, unit in [("catch", "g yr-1"), ("ssb", "g")]
    }
    report = points_report(search, found, eigenvalue, labels, units)
    if not report["checked"]:
        warn_user(report.attrs["advice"].splitlines()[-1], RuntimeWarning)
    return ReferencePoints(fished, report)
