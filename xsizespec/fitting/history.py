"""The fitted years as an ordinary run, and the setup that goes on from their end."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import muted
from xsizespec.cf.clock import TOLERANCE, to_years
from xsizespec.engine.api import (
    FOUND,
    UNCUT_FORCINGS,
    Model,
    Plan,
    create_setup,
    flatten,
)


def _is_forcing(value: Any) -> bool:
    return "time" in getattr(value, "dims", ())


def refuse_draws_in(sweep: Any) -> None:
    for key, values in flatten(sweep, "sweep").items():
        if "draw" in getattr(values, "dims", ()):
            raise ValueError(
                f"the sweep of {key} lies along 'draw'. Give a fit's draws as draws=, so that each "
                "goes on from its own state."
            )


class History:
    """The ticks and the forcings of a fit's runs. `plan` has a tick at every observation."""

    def __init__(self, plan: Plan, labels: Mapping[str, Any], setup: xr.Dataset) -> None:
        self._time, self._end = plan.setup[plan.clock_name].values, plan.clock.end
        self.start = float(plan.clock.start)
        forced = {name: values for name, values in plan.inputs().items() if name in plan.timed}
        labels = {**labels, "time": self._time}
        self._forcings = plan.labeller(forced, labels)
        self._shared: dict[str, Any] = {
            "time": self._time,
            "cells": plan.sea.area if plan.sea else None,
        }
        self._found = plan.left_to_find()
        self._longer: dict[str, dict[str, Any]] = {}  # by input, its whole and its parts
        for name in forced:
            own = {name: plan.model.reference_inputs.get(name)}
            pieces = setup.encoding.get(UNCUT_FORCINGS, {}).get(name, own)
            if any(map(self._goes_on, pieces.values())):
                self._longer[name] = pieces

    def _goes_on(self, value: Any) -> bool:
        is_labelled = _is_forcing(value) and "time" in value.coords
        return is_labelled and to_years(value["time"].values, "time")[-1] > self._end + TOLERANCE

    def left_behind(self, model: Model) -> list[str]:
        """Name the forcings of which a model has only the first value, though the last differs."""
        return [
            name
            for name, values in self._forcings.items()
            if not (
                _is_forcing(model.reference_inputs[name])
                or values.variable.isel(time=0).equals(values.variable.isel(time=-1))
            )
        ]

    def setup(self, model: Model, draws: Mapping[str, Any] | None = None) -> xr.Dataset:
        """Set up the fitted years. Only the last state is saved, as there may be many draws."""
        variables = model._composition.variables
        outputs: dict[str, Any] = {name: False for name, v in variables.items() if v.spec.saved}
        outputs |= {name: None for name, v in model._composition.inputs.items() if v.is_state}
        # What was found from the first rates must not be found again under a scenario's inputs.
        found = {name: output for name, output in self._found.items() if name not in (draws or ())}
        outputs |= dict.fromkeys(found.values())
        with muted():  # the fit's own setup has said it all
            setup = create_setup(
                model, inputs=self._forcings, sweep=draws, outputs=outputs, **self._shared
            )
        return setup.assign_attrs({FOUND: json.dumps(list(found))})

    def _later_values(self, model: Model, name: str) -> dict[str, Any]:
        """Give a forcing its last value, or its further ones unless the setup was edited since."""
        if pieces := self._longer.get(name):
            with muted():
                again = create_setup(model, inputs=self._forcings | pieces, **self._shared)
            if again[name].variable.equals(self.setup(model)[name].variable):
                ended = [k for k, v in pieces.items() if _is_forcing(v) and not self._goes_on(v)]
                return pieces | {key: pieces[key].isel(time=-1, drop=True) for key in ended}
        return {name: self._forcings[name].isel(time=-1, drop=True)}

    def later_setup(
        self, model: Model, past: xr.Dataset, inputs: Any, sweep: Any, **options: Any
    ) -> xr.Dataset:
        """Set up the run that follows `past`, which is a result of `setup`."""
        given, tried = flatten(inputs, "inputs"), flatten(sweep, "sweep")
        held = {
            key: value
            for name in self._forcings
            if name not in given | tried
            for key, value in self._later_values(model, name).items()
            if key not in tried
        }
        setup = create_setup(model, inputs=held | given, sweep=sweep, initial=past, **options)
        if not np.isclose(to_years(setup["time"].values, "time")[0], self._end, 0, 1e-6):
            raise ValueError(
                f"the fit ends at {self._time[-1]}, but the projection would start at "
                f"{setup['time'].values[0]}. Let time and each forcing start at the fit's end."
            )
        if setup.sizes["time"] < 2:
            raise ValueError("say how long to project, with years= or time=")
        return setup
