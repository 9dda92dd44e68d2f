"""`fit`: estimates of any inputs from time series."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import xsimlab as xs
from scipy.stats import chi2

from xsizespec._messages import listed, muted, warn_user
from xsizespec.display.report import percent
from xsizespec.dynamics.run import run
from xsizespec.engine.api import (
    Model,
    choose_scheduler,
    persistent_pool,
    progress_bar,
    reading_with,
)
from xsizespec.fitting.bands import band
from xsizespec.fitting.history import refuse_draws_in
from xsizespec.fitting.objective import Objective
from xsizespec.fitting.options import switch
from xsizespec.fitting.search import Search
from xsizespec.fitting.summary import summary, why_unconverged
from xsizespec.fitting.trials import MISFIT, Results
from xsizespec.fitting.uncertainty import truncated_normal, widening

_MOST_TRIES = 20  # for each draw


def _whole(name: str, value: Any, least: int, why: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number, at least {least}{why}, not {value!r}")
    return int(value)


class Fit(NamedTuple):
    """What `fit` returns.

    Attributes
    ----------
    model : Model
        The model with the estimates, as it stands at the start of the series. To go on from their
        end, use `project`.
    report : xarray.Dataset
        The estimates, their standard errors and the fitted series. It prints with advice.
    objective : Objective
        The function that was minimised.
    """

    model: Model
    report: xr.Dataset
    objective: Objective

    def __repr__(self) -> str:
        return repr(self.report)

    def _repr_html_(self) -> str:
        return self.report._repr_html_()

    def plot(self) -> Any:
        """The fitted beside the observed series. Returns the figure."""
        return self.report.plot()  # type: ignore[call-arg]

    def draws(
        self, count: int, *, seed: Any = 0, scheduler: Any = None, progress: bool | None = None
    ) -> dict[str, xr.DataArray]:
        """Draw likely parameters, to carry the fit's uncertainty into other runs.

        They come from the distribution of the report's intervals, within the bounds. Each is run
        once, and is drawn again if it fails or fits far worse than that distribution allows.

        Parameters
        ----------
        count : int
            How many sets of parameters to draw.
        seed : int
            The seed of the random numbers.
        scheduler : str or distributed.Client, optional
            Where the runs take place, as for `run`.
        progress : bool, optional
            Show a progress bar, as for `run`.

        Returns
        -------
        dict
            A `sweep` for `create_setup`, along the dimension "draw".
        """
        found = self._likely(_whole("count", count, 1), seed, scheduler, progress)
        return self.objective._as_sweep(found["x"], found)

    def _likely(self, count: int, seed: Any, scheduler: Any, progress: bool | None) -> Results:
        """Draw vectors, and return them as "x" with what their runs gave."""
        objective, report = self.objective, self.report
        best, precision, bounds = (
            report["vector"].values,
            report["precision"].values,
            objective.bounds,
        )
        endless = np.isinf(report["standard_error"].values) & np.isinf(bounds).any(axis=1)
        if endless.any():
            names = listed(report["parameter"].values[endless])
            raise ValueError(f"nothing limits {names}. Give finite bounds or a prior.")
        # Twice the rise of the objective is chi-squared, if the distribution is normal.
        allowed = chi2.isf(1e-4, len(best)) / 2
        limit, rng = objective(best) + allowed, np.random.default_rng(seed)
        kept: list[dict[str, Any]] = []
        posterior, tried = objective._posterior, 0
        with (
            persistent_pool(choose_scheduler(scheduler)) as workers,
            progress_bar(progress, total=count, unit="draw") as bar,
        ):
            while len(kept) < count and tried < _MOST_TRIES * count + 100:
                wanted = (count - len(kept)) * min((tried + 1) / (len(kept) + 1), 5)
                wider = widening(report["freedom"].values, int(np.ceil(wanted)), rng)
                points = truncated_normal(best, precision, bounds, len(wider), rng, wider)
                found = posterior.trials.many(points, workers) | {"x": points}
                for i, x in enumerate(points):
                    misfit = found[MISFIT][i]
                    if posterior.cost(x, misfit) <= limit or posterior.is_exact(misfit):
                        kept.append({name: values[i] for name, values in found.items()})
                tried += len(points)
                bar.update(min(len(kept), count) - bar.n)
        doubt = (
            f"{percent(1 - len(kept) / tried)} of the draws failed or fitted the data far worse "
            "than the estimates, so the normal distribution describes this fit badly. Give priors "
            "to the parameters that are not identified, or sample fitted.objective with emcee."
        )
        if len(kept) < count:
            raise ValueError(doubt)
        if len(kept) < 0.8 * tried - 2:
            warn_user(f"{doubt} Those draws were replaced.")
        return {name: np.array([one[name] for one in kept[:count]]) for name in kept[0]}

    def bands(
        self,
        draws: int = 200,
        *,
        scatter: bool = True,
        seed: Any = 0,
        scheduler: Any = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Find a 95% band around each fitted series.

        Parameters
        ----------
        draws : int
            How many sets of parameters to draw.
        scatter : bool
            If true, the band includes the observations' scatter, and should hold 95% of them. If
            false, it is of the model's value only, and holds far fewer.
        seed, scheduler, progress
            As for `Fit.draws`.

        Returns
        -------
        xarray.Dataset
            The report's series, with edges such as `catch_lower` and `catch_upper`. Their
            attributes `long_name` and `scatter` tell the kind of band. `.plot()` draws them.
        """
        scatter = switch("bands", {"scatter": scatter}, "scatter")
        count = _whole("draws", draws, 20, " for a 95% band")
        trials, points = self.objective._trials, self._likely(count, seed, scheduler, progress)["x"]
        names = [one.series.name for one in trials.comparisons]
        found = self.report[[f"{name}_{side}" for name in names for side in ("observed", "fitted")]]
        drawn = trials.modelled(points, choose_scheduler(scheduler))
        for one, values in zip(trials.comparisons, drawn, strict=True):
            found = found.assign(band(one, values, self.report["error"], scatter))
        return found

    def project(
        self,
        years: float | None = None,
        *,
        time: Any = None,
        save_every: float = 1,
        inputs: Mapping[Any, Any] | None = None,
        sweep: Mapping[Any, Any] | None = None,
        outputs: Any = None,
        draws: int | Mapping[str, xr.DataArray] | None = None,
        seed: Any = 0,
        keep: Any = None,
        store: Any = None,
        resume: bool = False,
        overwrite: bool = False,
        scheduler: Any = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Run on from the last time and state of the fit.

        Each forcing holds its last value, unless it reaches further or you give another.

        Parameters
        ----------
        years, time, save_every, inputs, sweep, outputs
            As for `create_setup`. They apply only after the fit's end.
        draws : int or dict, optional
            How many sets of parameters to draw, or what `Fit.draws` or `Objective.sweep` returned.
            Each goes on from its own run through the fitted years. By default only the estimate is
            projected.
        seed : int
            The seed of the draws.
        keep, store, resume, overwrite, scheduler, progress
            As for `run`.

        Returns
        -------
        xarray.Dataset
            A result as from `run`. The draws lie along "draw", and are crossed with `sweep`. Their
            spread is of the model's value only, without the observations' scatter.
        """
        model, history = self.model, self.objective._history
        clock = {"years": years, "time": time, "save_every": save_every, "outputs": outputs}
        running = partial(run, model=model, scheduler=scheduler, progress=progress)
        past = running(history.setup(model))
        if draws is None:
            refuse_draws_in(sweep)
        else:
            with muted():  # to find any mistake before all the draws are run
                history.later_setup(model, past, inputs, sweep, **clock)
            if not isinstance(draws, Mapping):
                count = _whole("draws", draws, 1)
                draws = self.draws(count, seed=seed, scheduler=scheduler, progress=progress)
            past = running(history.setup(model, draws))
        setup = history.later_setup(model, past, inputs, sweep, **clock)
        return running(setup, keep=keep, store=store, resume=resume, overwrite=overwrite)


def fit(
    setup: xr.Dataset,
    model: xs.Model,
    parameters: Mapping[str, Any],
    observed: Mapping[str, Any],
    *,
    spin_up: float | str = 0,
    max_evaluations: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Estimate inputs from time series, by least squares on logs.

    The search starts from the setup's values, and finds the nearest minimum.

    Parameters
    ----------
    setup : xarray.Dataset
        What `create_setup` returned. It has the forcing of the observed years.
    model : Model
        The model that the setup was made for.
    parameters : dict
        The inputs to estimate, with their bounds: `{"species__r_max": (1e6, 1e14)}` for every
        species, or `{"species__r_max[Cod]": (1e6, 1e14)}` for one. In place of the bounds, a dict
        may give "bounds", "start", "prior", "log", "shared" and "factor".
    observed : dict
        Indicators and their series, such as `{"catch": landings}`. A series is a DataArray or a
        DataFrame over time and species, with NaN for gaps. In place of the series, a dict may give
        "values", "indicator" (a name or a function of a result), the indicator's own options,
        "error", "weight", "log", "offset", "relative" and "interval".
    spin_up : float or "steady"
        Years to run before the setup's start, with each forcing at its first value. With "steady",
        each run starts from the steady state that such a run would reach.
    max_evaluations : int, optional
        The most runs of the model that the search may take. The default is 200 for each parameter,
        and 200 more.
    scheduler : str or distributed.Client, optional
        Where the runs take place, as for `run`.
    progress : bool, optional
        Show a progress bar, as for `run`.

    Returns
    -------
    Fit
        Its `model` has the estimates, and stands at the start of the series. Its `report` has their
        standard errors and the fitted series, and its `objective` is the `Objective` that was
        minimised. If the search did not converge, there is also a warning.

    Examples
    --------
    Recover an effort of 0.5 from the catches that it gave, starting from a guess of 0.3:

    >>> model = xss.models.multispecies
    >>> true = xss.create_setup(model, years=10, inputs={"fishing__effort": 0.5})
    >>> landings = xss.run(true, model).sizespec.catch()
    >>> guess = xss.create_setup(model, years=10, inputs={"fishing__effort": 0.3})
    >>> fitted = xss.fit(guess, model, {"fishing__effort": (0.01, 2)}, {"catch": landings})
    >>> round(fitted.report["estimate"].item(), 3)
    0.5
    """
    scheduler = choose_scheduler(scheduler)
    with reading_with(scheduler, setup):
        objective = Objective(setup, model, parameters, observed, spin_up=spin_up)
    posterior, count = objective._posterior, len(objective.names)
    most = 200 * (count + 1) if max_evaluations is None else max_evaluations
    most = _whole("max_evaluations", most, count + 2, f" for {count} parameters")
    free = int(np.isinf(posterior.parameters.spread).sum())
    if posterior.open.any() and posterior.count <= max(free - (~posterior.open).sum(), 0):
        raise ValueError(
            f"{posterior.count} observations are too few to estimate {free} parameters and an "
            "error. Give the series an 'error', or estimate fewer parameters."
        )
    form = "{n} of at most {total} runs [{elapsed}{postfix}] |{bar}|"
    with (
        persistent_pool(scheduler) as workers,
        progress_bar(progress, total=most, bar_format=form) as bar,
    ):
        search = Search(posterior, most, workers, bar)
        search.run()
    if trouble := why_unconverged(search):
        warnings.warn(trouble, RuntimeWarning, stacklevel=2)
    if objective._trials.starts_unstable(search.x):
        warn_user(
            "the fitted model starts from an unstable steady state, around which it would cycle. "
            "Give spin_up a number of years instead.",
            RuntimeWarning,
        )
    return Fit(objective.model(search.x), summary(search, trouble), objective)
