"""A setup's times and outputs, in the notation that xarray-simlab keeps in its attributes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from xsimlab.xr_accessor import SimlabAccessor

from xsizespec._shortcuts import coords_in
from xsizespec.cf.calendars import is_dated
from xsizespec.engine.results.format import FORCING_TIME

_CLOCK, _MASTER = SimlabAccessor._clock_key, SimlabAccessor._master_clock_key
_OUTPUTS = SimlabAccessor._output_vars_key


def output_attrs(outputs: Mapping[str, str | None], clock: str | None) -> dict[str, str]:
    """List the outputs on one clock as an attribute."""
    names = ",".join(name for name, on in outputs.items() if on == clock)
    return {_OUTPUTS: names} if names else {}


def clock_coordinates(
    saved: np.ndarray, ticks: np.ndarray, outputs: Mapping[str, str | None]
) -> dict[str, xr.Variable]:
    """Make the coordinate `time`, and the master clock too if that has more ticks."""
    marks: dict[str, Any] = {_CLOCK: np.uint8(1)}
    marks = marks if is_dated(saved) else {"units": "yr", **marks}
    master = {_MASTER: np.uint8(1)}
    attrs = {"long_name": "time", **marks, **output_attrs(outputs, "time")}
    if ticks is saved:
        return {"time": xr.Variable("time", saved, attrs | master)}
    forcing = {"long_name": "time from which a forcing's value holds", **marks, **master}
    return {
        "time": xr.Variable("time", saved, attrs),
        FORCING_TIME: xr.Variable(FORCING_TIME, ticks, forcing),
    }


def rescheduled(
    setup: xr.Dataset, outputs: Mapping[str, str | None], saved: np.ndarray | None = None
) -> xr.Dataset:
    """Give a setup these outputs in place of its own, and perhaps other times at which to save."""
    saved = setup["time"].values if saved is None else saved
    ticks = setup[FORCING_TIME].values if FORCING_TIME in setup.dims else saved
    setup = setup.drop_vars(list(_clocks_in(setup)))
    setup = setup.assign_coords(clock_coordinates(saved, ticks, outputs))
    attrs = {key: value for key, value in setup.attrs.items() if key != _OUTPUTS}
    setup.attrs = attrs | output_attrs(outputs, None)
    return setup


def _clocks_in(setup: xr.Dataset) -> dict[str, xr.Variable]:
    return {str(name): coord for name, coord in coords_in(setup).items() if _CLOCK in coord.attrs}


def master_clock(setup: xr.Dataset) -> str | None:
    """Name the clock that has every tick, without making a DataArray of each coordinate."""
    return next((str(v.dims[0]) for v in coords_in(setup).values() if v.attrs.get(_MASTER)), None)


def listed_outputs(setup: xr.Dataset) -> dict[str, str | None]:
    """Read the outputs of a setup, each with its clock, or None to save only its last value."""
    lists: dict[str | None, Any] = {name: coord.attrs for name, coord in _clocks_in(setup).items()}
    return {
        name: clock
        for clock, attrs in (lists | {None: setup.attrs}).items()
        for name in attrs.get(_OUTPUTS, "").split(",")
        if name
    }
