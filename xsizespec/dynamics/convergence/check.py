"""`convergence`: how far a result is from the true solution of its equations."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
import xsimlab as xs
from tqdm import tqdm

from xsizespec._messages import nearest
from xsizespec.cf.clock import to_years
from xsizespec.dynamics.convergence import richardson
from xsizespec.dynamics.convergence.advice import VariantFacts, with_advice
from xsizespec.dynamics.convergence.late_means import COMPARED, late, late_means
from xsizespec.dynamics.convergence.refining import (
    FinerGrids,
    Functions,
    NotRefinable,
    shorter_step,
    step_of,
)
from xsizespec.engine.api import (
    Composition,
    Plan,
    Record,
    SimulationError,
    naming,
    plans_of,
    progress_bar,
)

# The fewest and the most halvings. A cycle may appear only at a much shorter step.
_HALVINGS = {"step": (3, 6), "grid": (2, 4)}
_COSTLY = 5e7  # steps times classes times species: after such a run, no more than the fewest
_MEANINGS = {
    "error": "relative error due to the {}",
    "limit": "value extrapolated to an infinitely fine {}",
    "order": "observed order of convergence in the {}",
    "converges": "whether the changes shrink as the {} is refined",
    "cv": "coefficient of variation of biomass about its trend, with the finest {}",
    "extinct": "whether the species dies out with the finest {}",
    "factor": "how many times finer the finest {} was",
}


def convergence(
    setup: xr.Dataset,
    model: xs.Model,
    *,
    functions: Functions | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Estimate how much of a result is due to its time step and to its grid.

    The setup is rerun with ever shorter steps, and on ever finer grids. Means over the second half
    of the run are compared, or steady states if the setup has no length.

    Parameters
    ----------
    setup : xarray.Dataset
        What `create_setup` returned. In a sweep, every member is checked.
    model : Model
        The model that the setup was made for.
    functions : dict, optional
        The inputs that you gave to `create_setup` as functions of mass, by name. A setup holds
        only their values on its own grid, so they are needed again for the finer grids.
    scheduler : str or distributed.Client, optional
        Where the runs take place, as for `run`.
    progress : bool, optional
        Show a progress bar, as for `run`.

    Returns
    -------
    xarray.Dataset
        A report that prints as a table with advice. `step_error` and `grid_error` are the sizes of
        the relative errors of the setup's own result, by `indicator` (biomass, catch and slope), by
        `species` and along any sweep. They are NaN for what is extinct, zero or could not be
        checked. `step_order` and `grid_order` are the observed orders. Where `step_converges` or
        `grid_converges` is false, the error is only a lower bound.

    Examples
    --------
    >>> model = xss.models.multispecies
    >>> errors = xss.convergence(xss.create_setup(model, years=50), model)  # doctest: +SKIP
    >>> errors["grid_error"].sel(indicator="biomass")  # doctest: +SKIP
    """
    plans, checks = plans_of(setup, model), []
    for plan in plans:
        plan.refuse_cells("convergence", "Check a cell by itself, and halve solver__dt in the sea.")
        with naming(plan.variant):
            checks.append(_Check(plan, _checked(functions), scheduler))
    held = {variable.name for check in checks for variable in check.plan.values}
    for name in (functions or {}).keys() - held:
        raise ValueError(f"functions has {name!r}, which the setup has not.{nearest(name, held)}")
    found = []
    with progress_bar(progress, unit="run", desc="convergence") as bar:
        for check in checks:
            with naming(check.plan.variant):
                found.append(check.errors(bar))
    return with_advice(_joined(found, plans[0].place, setup), [check.context for check in checks])


def _checked(functions: Any) -> Functions:
    if functions is None:
        return {}
    if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
        raise TypeError("functions must be a dict from the names of inputs to functions of mass")
    return functions


def _can_be_averaged(composition: Composition) -> bool:
    grid = composition.facts(composition.shared["mass"].key[0])
    return grid.may_be_averaged and composition.facts(composition.solver).suits_averaged_grids


class _Check:
    """The runs of one variant of a model."""

    def __init__(self, plan: Plan, functions: Functions, scheduler: Any) -> None:
        self.plan = plan
        if not plan.composition.has_equations:
            raise ValueError(
                "only size-spectrum models have a step and a grid to refine. In a model of "
                "schools the step is part of the model, and the grid only bins the results: "
                "sweep random__seed to see how much they vary."
            )
        if not plan.has_own_clocks:
            raise ValueError(f"the setup's clock must be 'time', not {plan.clock_name!r}")
        self.grids = FinerGrids(plan, functions)
        self.run = partial(late_means, model=plan.model, scheduler=scheduler, progress=False)
        years = to_years(plan.setup["time"].values, "time")
        self.years = years[-1] - years[0]
        self.context = VariantFacts(
            variant=plan.variant,
            records=int(late(years).sum()),
            is_continued=any("size" in plan.values[v].dims for v in self.grids.states),
            is_random=any(v.spec.seeds for v in plan.composition.inputs.values()),
            can_be_averaged=_can_be_averaged(plan.composition),
            obstacles={},
        )

    def errors(self, bar: tqdm) -> xr.Dataset:
        self.own = own = self.run(self.plan.setup)
        bar.update()
        found = xr.Dataset(
            {
                "value": own["value"].assign_attrs(long_name="the setup's own late mean"),
                "cv": own["cv"].assign_attrs(long_name="coefficient of variation about the trend"),
                "extinct": (own["extinct"] > 0).assign_attrs(long_name="whether it dies out"),
            }
        )
        series: dict[str, Any] = {
            "step": partial(shorter_step, self.plan),
            "grid": self.grids.setup,
        }
        for axis, refined in series.items():
            found = found.assign(self._series(axis, refined, bar))
        first = [f"{axis}_{what}" for what in ("error", "order") for axis in series]
        found = found[[*first, *(name for name in found.data_vars if name not in first)]]
        # A kept result holds the swept inputs as coordinates, and some differ between variants.
        return found.drop_vars([n for n, c in found.coords.items() if not c.dims])

    def _series(self, axis: str, refined: Callable[[int], xr.Dataset], bar: tqdm) -> dict[str, Any]:
        fewest, most = _HALVINGS[axis]
        members = list(self.plan.places())
        runs = [[self._member(self.own, place)] for place in members]
        going = [i for i, (own,) in enumerate(runs) if not np.isnan(own["value"]).all()]
        for halvings in range(1, most + 1):
            if not going:
                break
            bar.set_postfix_str(f"{axis} {2**halvings} times finer", refresh=False)
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # the setup's own run has given them
                    result = self.run(refined(2**halvings))
            except NotRefinable as error:
                self.context.obstacles[axis] = f"The grid was not checked. {error}"
                break
            except (SimulationError, ValueError, MemoryError) as error:
                self.context.obstacles[axis] = _failure(axis, halvings, error)
                break
            bar.update()
            for i in list(going):
                run = self._member(result, members[i])
                if np.isnan(run["value"]).all():
                    reason = result["reason"].isel(members[i]).item()
                    self.context.obstacles[axis] = _failure(axis, halvings, reason)
                    going.remove(i)
                    continue
                runs[i].append(run)
                if halvings >= fewest and self._is_enough(axis, runs[i], members[i]):
                    going.remove(i)
        rows = [_findings(member) for member in runs]
        own_dims = {"error": 2, "limit": 2, "order": 1, "converges": 1, "factor": 0}
        found = {}
        for name, meaning in _MEANINGS.items():
            dims = ("indicator", "species")[: own_dims[name]] if name in own_dims else ("species",)
            values = np.array([row[name] for row in rows])
            found[f"{axis}_{name}"] = xr.Variable(
                (*self.plan.sweep, *dims),
                values.reshape(self.plan.shape + values.shape[1:]),
                {"long_name": meaning.format(axis)},
            )
        return found

    def _member(self, result: xr.Dataset, place: dict[str, int]) -> dict[str, Any]:
        member = {
            name: result.variables[name]
            .isel(place)
            .transpose(..., "species", missing_dims="ignore")
            for name in ("value", "cv", "extinct", "shortened", "classes")
        }
        return {name: variable.values for name, variable in member.items()}

    def _is_enough(self, axis: str, runs: list[dict[str, Any]], place: dict[str, int]) -> bool:
        last, step = runs[-1], step_of(self.plan).isel(place, missing_dims="ignore").values.item()
        # A steady state takes about as long to find as a run of a century.
        steps = (self.years or 100) / step * (2 ** (len(runs) - 1) if axis == "step" else 1)
        if axis == "step" and last["shortened"] > steps / 2:
            return False  # the solver still chooses the step, so halving has changed little
        cost = (steps + last["shortened"]) * last["classes"] * len(last["cv"])
        return cost > _COSTLY or richardson.is_firm(_comparable(runs))


def _failure(axis: str, halvings: int, reason: Any) -> str:
    how = {"step": "a step {} times shorter", "grid": "a grid {} times finer"}[axis]
    return (
        f"A run with {how.format(2**halvings)} gave no result, so only those before it count. "
        f"The reason: {str(reason).rstrip('.')}."
    )


def _comparable(runs: list[dict[str, Any]]) -> richardson.Array:
    """The values by run, without the species that are gone both in the first and in the last."""
    values = np.array([run["value"] for run in runs])
    gone = (runs[0]["extinct"] > 0) & (runs[-1]["extinct"] > 0)
    values[:, : COMPARED.index("slope"), gone] = np.nan
    return values


def _findings(runs: list[dict[str, Any]]) -> dict[str, Any]:
    values = _comparable(runs)
    if len(runs) == 1:
        values = np.full((2, *values.shape[1:]), np.nan)
    return richardson.estimate(values)._asdict() | {
        "cv": runs[-1]["cv"],
        "extinct": runs[-1]["extinct"] > 0,
        "factor": 2 ** (len(runs) - 1),
    }


def _joined(found: list[xr.Dataset], dims: Iterable[Any], setup: xr.Dataset) -> xr.Dataset:
    """Join the variants along their own dimensions, with NaN for a species that one lacks."""
    along = {dim: setup.sizes[dim] for dim in dims}
    if along:
        found = [
            one.isel(dict.fromkeys(along, 0), drop=True, missing_dims="ignore") for one in found
        ]
        found = [one.drop_vars(set(one.coords) - set(one.xindexes)) for one in found]
        species = list(dict.fromkeys(name for one in found for name in one["species"].values))
        flags = {name: False for name, values in found[0].items() if values.dtype == bool}
        found = [one.reindex(species=species, fill_value=flags) for one in found]
    for dim, size in reversed(along.items()):
        groups = (found[start : start + size] for start in range(0, len(found), size))
        found = [xr.concat(group, dim, data_vars="all", join="exact") for group in groups]
    labels = {n: c for n, c in setup.coords.items() if c.dims and set(c.dims) <= along.keys()}
    order = Record(setup).sweep
    joined = found[0].assign_coords(labels)
    return joined.transpose(*order, ..., "indicator", "species", missing_dims="ignore")
