"""Reads one entry of `observed=`: the values, their times, and what they are values of."""

from collections.abc import Mapping
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xsizespec._messages import nearest
from xsizespec.cf.clock import to_years
from xsizespec.cf.packing import unpacked
from xsizespec.cf.time_axis import decoded, is_time
from xsizespec.engine.api import Composition
from xsizespec.fitting.options import refuse_unknown, switch
from xsizespec.indicators.combined import INDICATORS

COLUMNS = "columns"  # a table's, until it is known which dimension they are
_OPTIONS = ("values", "indicator", "error", "weight", "log", "offset", "relative", "interval")
_SIGNED = ("slope", "intercept", "curvature", "mass_budget")


def labelled(name: str, values: Any) -> xr.DataArray:
    """Numbers with named dimensions, of which any that tells the time is `time`, in years."""
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if isinstance(values, pd.DataFrame):
        values = _wide(name, values)
    if isinstance(values, pd.Series | pd.DataFrame):
        values = _from_pandas(values)
    elif isinstance(values, Real):
        values = xr.DataArray(values)
    if not isinstance(values, xr.DataArray):
        raise TypeError(
            f"{name} must be a DataArray, or a DataFrame with a row for each time and a column "
            f"for each species, not {type(values).__name__}"
            + ". Read a file with pandas.read_csv first."
            * isinstance(values, str | PathLike)
        )
    if values.dtype.kind not in "fiu":
        try:
            values = values.where(values.notnull()).astype(float)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{name} must hold numbers, with NaN for gaps: {error}") from None
    values = unpacked(name, values).compute().astype(float)
    if "time" not in values.coords and "time" not in values.dims:
        clocks = [dim for dim in values.dims if is_time(values, dim)]
        values = values.rename({clocks[0]: "time"}) if len(clocks) == 1 else values
    if "time" in values.dims and "time" not in values.coords:
        raise ValueError(f"{name} needs labels along 'time': years or dates")
    if "time" not in values.coords:
        return values
    values = values if "time" in values.dims else values.expand_dims("time")
    what = f"the time of {name}"
    labels = decoded(what, values["time"].variable)
    # One by one, as they may be in any order.
    return values.assign_coords(time=[to_years(label, what)[0] for label in labels[:, None]])


def _wide(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Give a table the times as its index, and a column for each species if it had a row each."""
    clocks = [c for c in table.columns if str(c).strip().lower() in ("time", "year", "date")]
    species = [c for c in table.columns if str(c).strip().lower() == "species"]
    if not (clocks and species):
        return table.set_index(clocks[0]) if clocks else table
    keys = [clocks[0], species[0]]
    if len(others := [c for c in table.columns if c not in keys]) != 1:
        raise ValueError(
            f"{name} needs one column of values beside {keys[0]!r} and {keys[1]!r}, not {others}"
        )
    if table[keys].isna().any(axis=None):
        raise ValueError(f"{name} has a row without its {keys[0]!r} or its {keys[1]!r}")
    for time, label in table.loc[table.duplicated(keys), keys].itertuples(index=False):
        raise ValueError(f"{name} has {label} at {time} twice. Add those rows up, or keep one.")
    return table.pivot(index=keys[0], columns=keys[1], values=others[0])


def _from_pandas(table: pd.Series | pd.DataFrame) -> xr.DataArray:
    if table.index.nlevels > 1:
        return xr.DataArray.from_series(table.squeeze(axis=1) if table.ndim > 1 else table)
    rows = table.index.to_timestamp() if isinstance(table.index, pd.PeriodIndex) else table.index
    by_name = all(isinstance(label, str) for label in rows)
    # Pandas 2 refuses a NaN for whole numbers, even if none is missing.
    values = table.to_numpy(na_value=np.nan) if table.isna().any(axis=None) else table.to_numpy()
    if table.ndim == 1:
        dims = [COLUMNS if by_name else "time"]
        return xr.DataArray(values, [rows.to_numpy()], dims, table.name)
    labels = [rows.to_numpy(), table.columns.to_numpy()]
    dims = [COLUMNS, "time"] if by_name and table.columns.dtype.kind in "fiM" else ["time", COLUMNS]
    return xr.DataArray(values, labels, dims)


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
