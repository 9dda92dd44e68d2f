"""`Objective`: how badly a model fits time series, as a function of a vector."""

from collections.abc import Mapping
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr
import xsimlab as xs

from xsizespec.engine.api import (
    SUCCESS,
    InputCells,
    Model,
    Origin,
    Record,
    SimulationError,
    choose_scheduler,
    plan_of,
    release,
    with_assumed,
)
from xsizespec.fitting.history import History
from xsizespec.fitting.parameters import Floats, Parameters
from xsizespec.fitting.posterior import Posterior
from xsizespec.fitting.series import Series
from xsizespec.fitting.timeline import Timeline
from xsizespec.fitting.trials import MISFIT, Results, Trials


def _checked_spin_up(given: Any) -> float | str:
    if isinstance(given, str) and given == "steady":
        return given
    if np.ndim(given) or np.array(given).dtype.kind not in "fiu" or not 0 <= given < np.inf:
        raise ValueError(
            f"spin_up must be a number of years, zero or more, or 'steady', not {given!r}"
        )
    return float(given)


class Objective:
    """The function that `fit` minimises, for any optimiser or sampler.

    Calling it with a vector gives minus the log of the posterior density, up to a constant. That
    is infinite outside the bounds, and where the run fails. The vector holds the natural log of
    each parameter that is estimated on logs. An objective can be pickled for a pool of workers.

    Parameters
    ----------
    setup : xarray.Dataset
        What `create_setup` returned. It has the forcing of the observed years.
    model : Model
        The model that the setup was made for.
    parameters : dict
        The inputs to estimate, with their bounds, as for `fit`.
    observed : dict
        Indicators and their series, as for `fit`.
    spin_up : float or "steady"
        Years to run before the setup's start, with each forcing at its first value. With "steady",
        each run starts from the steady state that such a run would reach.

    Examples
    --------
    >>> model = xss.models.multispecies
    >>> setup = xss.create_setup(model, years=10, inputs={"fishing__effort": 0.5})
    >>> observed = {"catch": {"values": xss.run(setup, model).sizespec.catch(), "error": 0.1}}
    >>> objective = xss.Objective(setup, model, {"fishing__effort": (0.01, 2)}, observed)
    >>> objective(np.log([0.5])) < objective(np.log([0.6]))
    True
    """

    def __init__(
        self,
        setup: xr.Dataset,
        model: xs.Model,
        parameters: Mapping[str, Any],
        observed: Mapping[str, Any],
        *,
        spin_up: float | str = 0,
    ) -> None:
        spin_up = _checked_spin_up(spin_up)
        if not isinstance(observed, Mapping) or not observed:
            raise ValueError("observed must map indicators to series, as in {'catch': landings}")
        if Record(setup).has_variants:
            raise ValueError("the setup is a sweep over processes or grids; fit each on its own")
        plan = plan_of(setup, model)
        self._model = plan.to_model()
        self._labelled = plan.labeller._replace(model=self._model)
        plan.require_length()
        series = [Series(name, given, plan.composition) for name, given in observed.items()]
        first = plan.start()
        self._parameters, labels = Parameters(parameters, InputCells(plan, first)), first.labels
        release(first)
        self._trials = Trials(plan, labels, self._parameters, series, spin_up)
        self._posterior = Posterior(self._trials)
        self._history = History(Timeline(plan, series).plan(plan.outputs), labels, setup)

    def __reduce__(self) -> tuple[Any, ...]:
        # Plain pickle cannot take a lambda, nor a process that was written in a notebook.
        return _unpickled, (cloudpickle.dumps(vars(self)),)

    def __repr__(self) -> str:
        count = len(self._posterior.weights)
        return f"<Objective of {len(self.names)} parameters and {count} observations>"

    @property
    def names(self) -> list[str]:
        """What each place in the vector is."""
        return list(self._parameters.names)

    @property
    def start(self) -> Floats:
        """The vector of the setup's own values."""
        return self._parameters.start.copy()

    @property
    def bounds(self) -> Floats:
        """The lowest and the highest value of each place, one row for each."""
        return np.column_stack([self._parameters.low, self._parameters.high])

    def _vectors(self, x: Any, ndim: int) -> Floats:
        x, count = np.array(x, dtype=float), len(self._parameters.names)
        if x.ndim != ndim or x.shape[-1] != count or not x.size:
            form = "a vector" if ndim == 1 else "a table with rows"
            raise ValueError(f"this takes {form} of {count} numbers, not the shape {x.shape}")
        return x

    def _is_inside(self, x: Floats) -> bool:
        return bool(((x >= self._parameters.low) & (x <= self._parameters.high)).all())

    def __call__(self, x: Any) -> float:
        x = self._vectors(x, 1)
        if not self._is_inside(x):
            return np.inf
        return self._posterior.cost(x, self._trials.one(x).get(MISFIT, np.array(np.nan)))

    def log_probability(self, x: Any) -> float:
        """Minus the objective, as samplers such as emcee want it.

        Parameters
        ----------
        x : array
            One value for each of `names`.

        Returns
        -------
        float
            The log of the posterior density, up to a constant.
        """
        return -self(x)

    def _succeeded(self, x: Any) -> tuple[Floats, dict[str, Any]]:
        if not self._is_inside(x := self._vectors(x, 1)):
            raise ValueError("the vector is not within the bounds. Does it hold logs?")
        if (found := self._trials.one(x))["status"] != SUCCESS:
            raise SimulationError(found["reason"])
        return x, found

    def model(self, x: Any) -> Model:
        """The model with these parameters.

        Parameters
        ----------
        x : array
            One value for each of `names`.

        Returns
        -------
        Model
            It stands at the start of the series, after any spin-up.
        """
        x, found = self._succeeded(x)
        changes = self._parameters.inputs(x) | {name: found[name] for name in self._trials.carried}
        inputs = self._labelled(changes, self._trials.labels, outputs=self._trials.carried)
        origins = dict.fromkeys(self._history.left_behind(self._model), Origin.FIRST)
        origins |= dict.fromkeys(inputs, Origin.FITTED)
        model = self._model._with_inputs({**self._model.reference_inputs, **inputs}, origins)
        model._fitted_from = self._history.start
        return model

    def sweep(self, points: Any, *, scheduler: Any = None) -> dict[str, xr.DataArray]:
        """Turn many vectors, such as a sampler's chain, into a sweep.

        Parameters
        ----------
        points : array
            One vector in each row.
        scheduler : str or distributed.Client, optional
            Where any spin-ups run, as for `run`.

        Returns
        -------
        dict
            A `sweep` for `create_setup`, along the dimension "draw". After a spin-up it also holds
            the state from which each member starts.
        """
        points = self._vectors(points, 2)
        if not self._is_inside(points):
            raise ValueError("the vectors are not all within the bounds. Do they hold logs?")
        found: Results = {}
        if self._trials.carried:
            found = self._trials.many(points, choose_scheduler(scheduler))
            if (failed := np.flatnonzero(found["status"] != SUCCESS)).size:
                raise SimulationError(f"row {failed[0]} failed: {found['reason'][failed[0]]}")
        return self._as_sweep(points, found)

    def _as_sweep(self, points: Floats, found: Results) -> dict[str, xr.DataArray]:
        changes = self._parameters.inputs(points) | {n: found[n] for n in self._trials.carried}
        labels = {**self._trials.labels, "draw": np.arange(len(points))}
        self._parameters.check(changes)
        sweep = self._labelled(changes, labels, ("draw",), self._trials.carried)
        masks = self._labelled(self._parameters.other_cells(), labels)
        others = {name: np.zeros(array.shape[1:], bool) for name, array in sweep.items()}
        others |= {name: np.asarray(mask, bool) for name, mask in masks.items()}
        return {name: with_assumed(sweep[name], cells) for name, cells in others.items()}


def _unpickled(packed: bytes) -> Objective:
    objective = Objective.__new__(Objective)
    vars(objective).update(cloudpickle.loads(packed))
    return objective
