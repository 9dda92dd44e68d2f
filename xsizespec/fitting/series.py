"""Reads one entry of `observed=`: the values, their times, and what they are values of."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xsizespec._messages import nearest
from xsizespec.engine.api import Composition
from xsizespec.fitting.labelling import labelled
from xsizespec.fitting.options import refuse_unknown, switch
from xsizespec.indicators.combined import INDICATORS

_OPTIONS = ("values", "indicator", "error", "weight", "log", "offset", "relative", "interval")
_SIGNED = ("slope", "intercept", "curvature", "mass_budget")


def _positive(name: str, options: Mapping[str, Any], key: str) -> float:
    """Read an option that must be positive. Zero if it is not given."""
    value = options.get(key, 0.0)
    if key in options and not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise ValueError(f"{key} of {name} must be a positive number, not {value!r}")
    return float(value)


class Series:
    def __init__(self, name: Any, given: Any, composition: Composition) -> None:
        if not isinstance(name, str):
            raise TypeError(
                f"observed needs names as its keys, not {name!r}. For a function, write "
                "{'name': {'values': ..., 'indicator': function}}."
            )
        options = given if isinstance(given, Mapping) else {"values": given}
        if "values" not in options:
            raise ValueError(f"the options of {name} need 'values', the observations themselves")
        self.name, self.indicator = name, options.get("indicator", name)
        self.variable = None  # the output of the model, if that is what was observed
        takes: list[str] = []
        if isinstance(self.indicator, str) and self.indicator in INDICATORS:
            takes = INDICATORS[self.indicator].options
        elif isinstance(self.indicator, str) and self.indicator in composition.variables:
            self.variable = composition.output(self.indicator)
        elif not callable(self.indicator):
            known = [*INDICATORS, *composition.variables]
            raise ValueError(
                f"observed has {self.indicator!r}, which is neither an indicator nor an output of "
                "the model."
                + (nearest(str(self.indicator), known) or " Name one with the option 'indicator'.")
            )
        refuse_unknown(name, options, [*_OPTIONS, *takes])
        self.options = {key: options[key] for key in takes if key in options}
        self.values = labelled(name, options["values"])
        if not self.values.notnull().any():
            raise ValueError(f"{name} has no observations")
        if "error" in options and "weight" in options:
            raise ValueError(f"{name} takes either an error or a weight")
        self.has_error = "error" in options
        what = "error" if self.has_error else "weight"
        self.trust = labelled(f"the {what} of {name}", options.get(what, 1.0))
        self.log = switch(name, options, "log", self.indicator not in _SIGNED)
        self.relative = switch(name, options, "relative")
        self.offset, self.interval = (_positive(name, options, k) for k in ("offset", "interval"))
        is_integral = self.variable is not None and bool(self.variable.spec.integral_of)
        self.is_total = is_integral or self.indicator == "interval_catch"
        if self.interval and not (self.is_total or callable(self.indicator)):
            raise ValueError(f"{name} is no total over an interval, so it takes no 'interval'")
        if (self.offset or self.relative) and not self.log or (self.offset and self.relative):
            raise ValueError(f"{name} takes 'offset' or 'relative' only on logs, and not both")
        if (self.relative or self.interval) and "time" not in self.values.dims:
            raise ValueError(f"{name} needs the dimension 'time'")
        for dim in self.values.dims:  # what is all gaps need not be in the model, nor in the run
            if dim in self.values.coords:
                self.values = self.values.dropna(dim, how="all")

    def needs(self, skeleton: xr.Dataset) -> list[str]:
        """Name the outputs and groups that it is known to read. A function may read others."""
        if callable(self.indicator):
            return []
        if self.variable:
            return [self.variable.name]
        return INDICATORS[self.indicator].needs(skeleton, **self.options)

    @property
    def times(self) -> NDArray[np.float64]:
        return np.unique(self.values["time"]) if "time" in self.values.dims else np.empty(0)
