"""The `sizespec` accessor of a result."""

from typing import Any

import numpy as np
import xarray as xr


@xr.register_dataset_accessor("sizespec")
class SizeSpectrum:
    """Indicators and plots of a run. They keep any sweep dimensions, and are lazy if the result is."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    def _saved(self, name: str) -> xr.DataArray:
        if name not in self._result:
            raise ValueError(
                f"this needs {name}, which was not saved. Add {name!r} to outputs in create_setup."
            )
        return self._result[name]

    def spectrum(self) -> xr.DataArray:
        """Individuals per class, plankton and all species together."""
        total = self._saved("community__abundance").sum("species", skipna=False) + self._saved(
            "plankton__abundance"
        )
        return (
            total.rename("spectrum")
            .drop_attrs(deep=False)
            .assign_attrs(long_name="individuals per class", units="1")
        )

    def biomass(self) -> xr.DataArray:
        """Grams by species."""
        total = (self._saved("community__abundance") * self._result["size"]).sum(
            "size", skipna=False
        )
        return (
            total.rename("biomass")
            .drop_attrs(deep=False)
            .assign_attrs(long_name="biomass", units="g")
        )

    def slope(self) -> xr.DataArray:
        """Least-squares slope of ln(individuals per unit ln mass) on ln mass, over occupied classes."""
        density = self.spectrum() * self._result["size"] / self._result["width"]
        y = np.log(density.where(density > 0))
        x = np.log(self._result["size"]).where(y.notnull())
        x = x - x.mean("size")
        slope: Any = (x * y).sum("size") / (x * x).sum("size")
        return (
            slope.rename("slope")
            .drop_attrs(deep=False)
            .assign_attrs(long_name="spectrum slope", units="1")
        )

    def plot_spectrum(
        self, *, ax: Any = None, hue: str | None = None, col: str | None = None
    ) -> Any:
        """The last spectrum, on log axes."""
        from xsizespec.analysis.plots import lines

        last = self.spectrum().isel(time=-1, missing_dims="ignore").compute()
        return lines(last.where(last > 0), "size", ax, hue, col, xscale="log", yscale="log")
