"""`fit`: estimates of any inputs from time series."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import xsimlab as xs
from scipy.stats import chi2

from xsizespec._messages import listed, warn_user
from xsizespec.display.report import percent
from xsizespec.engine.api import (
    Model,
    choose_scheduler,
    persistent_pool,
    progress_bar,
    reading_with,
)
from xsizespec.fitting.objective import Objective
from xsizespec.fitting.search import Search
from xsizespec.fitting.summary import summary, why_unconverged
from xsizespec.fitting.trials import MISFIT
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
        The model with the estimates, as it stands at the start of the series.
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
        count, objective, report = _whole("count", count, 1), self.objective, self.report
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
        found = {name: np.array([one[name] for one in kept[:count]]) for name in kept[0]}
        return objective._as_sweep(found["x"], found)


def fit(
    setup: xr.Dataset,
    model: xs.Model,
    parameters: Mapping[str, Any],
    observed: Mapping[str, Any],
    *,
    spin_up: float = 0,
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
    spin_up : float
        Years to run before the setup's start, with each forcing at its first value.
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
    return Fit(objective.model(search.x), summary(search, trouble), objective)
