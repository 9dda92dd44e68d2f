"""Sets each observation of a series beside its modelled value, and tells how far apart they are."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xsizespec._messages import nearest, warn_user
from xsizespec.cf.clock import to_years
from xsizespec.cf.units import check_units
from xsizespec.engine.api import Record
from xsizespec.fitting.labelling import COLUMNS
from xsizespec.fitting.series import Series
from xsizespec.fitting.timeline import NEAR
from xsizespec.io.tables._names import Names

Floats = NDArray[np.float64]

_FAR = 200.0  # a start that is off by more than this factor hints at kilograms or tonnes


def _places(name: str, dim: Any, values: xr.DataArray, like: xr.DataArray) -> list[int]:
    """Where each of the labels along a dimension is among the modelled ones."""
    if dim not in values.coords or dim not in like.coords:
        if values.sizes[dim] != like.sizes[dim]:
            raise ValueError(f"{name} needs labels along {dim!r}, or all {like.sizes[dim]} values")
        return list(range(like.sizes[dim]))
    own = to_years(like[dim].values, "time") if dim == "time" else like[dim].values
    words, places = [str(label) for label in own], []
    names = Names(words)
    for label in values[dim].values:
        if own.dtype.kind == "f" and values[dim].dtype.kind in "fiu":
            found = np.abs(own - label) <= (2 * NEAR if dim == "time" else 1e-6 * abs(label))
        else:
            found = np.isin(np.arange(len(own)), names.find(str(label).strip()))
            if found.sum() > 1:
                raise ValueError(
                    f"{name} has {dim} {str(label)!r}, which may be any of {own[found]}"
                )
        if not found.any():
            raise ValueError(
                f"{name} has {dim} {str(label)!r}, which the model's indicator has not."
                + (nearest(str(label), words) if own.dtype.kind != "f" else "")
            )
        if (place := int(found.argmax())) in places:
            raise ValueError(f"{name} has {dim} {str(label)!r} twice. Give it as two series.")
        places.append(place)
    return places


def _laid_on(name: str, values: xr.DataArray, like: xr.DataArray, spread: bool) -> Floats:
    """Values in the shape of the modelled ones, with NaN where there are none.

    With `spread`, they hold all along the dimensions that they lack.
    """
    for dim in like.dims:  # left by a selection, such as that of one species
        if dim in values.coords and not values[dim].ndim:
            values = values.expand_dims(dim)
    names = like["species"].values if "species" in like.dims and not spread else ()
    is_named = Names(list(map(str, names))).find(str(values.name))  # as a table's column is
    if values.dims == ("time",) and is_named:
        values = values.expand_dims(species=[str(values.name)])
    lacking = [dim for dim in like.dims if dim not in values.dims]
    if COLUMNS in values.dims and (others := [dim for dim in lacking if dim != "time"]):
        dim = max(others, key=lambda d: like.sizes[d] > 1)
        values, lacking = values.rename({COLUMNS: dim}), [d for d in lacking if d != dim]
    if COLUMNS in values.dims and values.sizes[COLUMNS] == 1:
        values = values.isel({COLUMNS: 0}, drop=True)
    if set(values.dims) - set(like.dims) or not (
        spread or all(like.sizes[d] == 1 for d in lacking)
    ):
        raise ValueError(
            f"{name} has the dimensions {values.dims}, but the model's indicator has {like.dims}. "
            "To compare a sum or a mean, give a function as the option 'indicator'."
        )
    places = [
        range(like.sizes[dim]) if dim in lacking else _places(name, dim, values, like)
        for dim in like.dims
    ]
    laid = np.full(like.shape, np.nan)
    laid[np.ix_(*places)] = values.variable.set_dims(like.dims).values
    return laid


class Comparison:
    """One observed series and its modelled one, which `like` has at the start of the search."""

    def __init__(self, series: Series, like: xr.DataArray) -> None:
        self.series, self.like, self.notes, name = series, like, [], series.name
        self.laid = laid = _laid_on(name, series.values, like, spread=False)
        self._refuse(np.isinf(laid), "is infinite")
        used = ~np.isnan(laid)
        # One line for each species or other label, through time.
        others = [1 if dim == "time" else size for dim, size in like.sizes.items()]
        lines = np.arange(np.prod(others), dtype=int).reshape(others)
        self._line_of = np.broadcast_to(lines, like.shape)
        # An index has one scale in all cells of a sea, so that their differences count.
        cuts = tuple(slice(1 if dim in Record(like).cells else None) for dim in like.dims)
        self._level_of = np.broadcast_to(self._line_of[cuts], like.shape)
        if series.log:
            self._refuse(
                laid < 0, "is negative", " Make it NaN if it is a gap, or set 'log': False."
            )
            if not series.offset and (zeros := laid == 0).any():
                used &= ~zeros
                self.notes.append(
                    f"Zero has no log, so the zeros in {name} ({zeros.sum()} values) are left out. "
                    "To use them, give the option 'offset'."
                )
                if (like.values[zeros] != 0).any():  # else nothing was lost
                    warn_user(f"{self.notes[-1]} To leave them out quietly, make them NaN.")
        trust = self._trust(used)
        self._refuse(
            used & ~(np.isfinite(trust) & (trust > 0 if series.has_error else trust >= 0)),
            f"needs a positive {'error' if series.has_error else 'weight'}",
        )
        used = self._within_reach(used & (trust > 0))
        if not used.any():
            raise ValueError(f"{name} has no observations that can be used")
        self.used = used
        trust = np.where(trust > 0, trust, np.nan)
        self._all_weights = 1 / trust if series.has_error else np.sqrt(trust)
        self.weights = self._all_weights[used]
        self._target = self.scaled(laid[used])
        # What a misfit is to be compared with, to tell whether it is only rounding.
        self.size = 1.0 if series.log else float(np.abs(self._target).max()) or 1.0
        self.lines = self._line_of[used]
        self._levels_used = self._level_of[used]
        self.levels = len(set(self._levels_used)) if series.relative else 0  # estimated too
        if not series.relative:
            self._doubt_units()

    def _doubt_units(self) -> None:
        """Warn of units that differ, as a fit can hide them in a catchability and look perfect."""
        series = self.series
        # xarray keeps the attribute through whatever arithmetic a user's function does.
        units = None if callable(series.indicator) else self.like.attrs.get("units")
        check_units(series.name, series.values.attrs.get("units"), units)
        factor = np.exp(np.median(self.misfit(self.like.values))) if series.log else 1.0
        if not 1 / _FAR < factor < _FAR:
            units = units or "the units of its indicator"
            self.notes.append(
                f"At the start of the search, the model's {series.name} was typically {factor:.2g} "
                f"times the observed. Check that the series is in {units}. If it is only an "
                "index, give the option 'relative'."
            )

    def _trust(self, used: NDArray[np.bool_]) -> Floats:
        series, trust = self.series, self.series.trust
        for dim in set(trust.dims) & set(series.values.dims) & set(trust.coords):
            if dim in series.values.coords:  # without the labels that were dropped as all gaps
                trust = trust.isel({dim: np.isin(trust[dim], series.values[dim])})
        return _laid_on(f"the error or weight of {series.name}", trust, self.like, spread=True)

    def _within_reach(self, used: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Leave out landings in years without effort, and refuse a species that is never fished."""
        series, modelled = self.series, self.like.values
        with np.errstate(all="ignore"):
            lost = used & ~np.isfinite(self.scaled(modelled))
        self._refuse(
            lost & ((modelled != 0) | ~np.isin(self._line_of, self._line_of[used & ~lost])),
            "is observed, but the model starts with zero or no value",
            " Is the species there, and is it fished? Leave it out, or start from other values.",
        )
        if lost.any():
            self.notes.append(
                f"The model's {series.name} is zero where {lost.sum()} values were observed, as "
                f"it is when nothing is fished, so those are left out. The first "
                f"is{self._place(lost)}."
            )
            warn_user(f"{self.notes[-1]} To leave them out quietly, make them NaN.")
        return used & ~lost

    def _place(self, chosen: NDArray[np.bool_]) -> str:
        index = zip(self.like.dims, np.argwhere(chosen)[0], strict=True)
        place = ", ".join(f"{dim}={self.like[dim].values[i]}" for dim, i in index)
        return place and f" at {place}"

    def _refuse(self, bad: NDArray[np.bool_], what: str, advice: str = "") -> None:
        if bad.any():
            raise ValueError(f"{self.series.name} {what}{self._place(bad)}.{advice}")

    def scaled(self, values: Floats) -> Floats:
        return np.log(values + self.series.offset) if self.series.log else values

    def _levels(self, misfit: Floats) -> Floats:
        """By line, the mean misfit of an index, which its unknown catchability takes up."""
        count, squares = self._level_of.size, self.weights**2
        total = np.bincount(self._levels_used, squares, count)
        return np.bincount(self._levels_used, squares * misfit, count) / np.where(total, total, 1)

    def misfit(self, modelled: Floats) -> Floats:
        """Modelled less observed, for each observation in use, without its weight."""
        with np.errstate(all="ignore"):
            misfit = self.scaled(modelled[self.used]) - self._target
        if not np.isfinite(misfit).all():
            raise ValueError(f"the modelled {self.series.name} is zero or has no value")
        return misfit - self._levels(misfit)[self._levels_used] if self.series.relative else misfit

    def spread(self, scatter: bool) -> Floats:
        """The deviation that draws lack: of an index's level, and with `scatter` of an observation.

        If the series was given no error, this is in units of the estimated one.
        """
        variance = self._all_weights**-2.0 if scatter else np.zeros(self.like.shape)
        if self.series.relative:
            total = np.bincount(self._levels_used, self.weights**2, self._level_of.size)
            variance = variance + 1 / np.where(total, total, np.nan)[self._level_of]
        return np.sqrt(variance)

    def fitted(self, modelled: Floats) -> xr.DataArray:
        """The modelled series, in the units of the observed one."""
        if not self.series.relative:
            return self.like.copy(data=modelled)
        levels = self._levels(self.scaled(modelled[self.used]) - self._target)
        factors = np.where(
            np.isin(self._level_of, self._levels_used), np.exp(-levels[self._level_of]), np.nan
        )
        fitted = self.like.copy(data=modelled * factors)
        return fitted.assign_attrs(units=self.series.values.attrs.get("units", "1"))
