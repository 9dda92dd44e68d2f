"""The `sizespec` accessor: the indicators, and a plot for each."""

from typing import Any

import xarray as xr

from xsizespec.analysis.indicators import Indicators
from xsizespec.analysis.results import each_variant, process, saved


def _drawing() -> Any:
    from xsizespec.analysis import drawing  # matplotlib is slow to import

    return drawing


@xr.register_dataset_accessor("sizespec")
class SizeSpectrum(Indicators):
    """Indicators and plots of a result.

    Plots take `ax`, `hue`, `col` and any other option of xarray's plots, and return what those
    do. Dimensions that you leave open become the hue, then columns, then rows. Plots over size
    show the last time, unless `hue` or `col` is "time".
    """

    def _over_size(
        self, data: xr.DataArray, ax: Any, hue: Any, col: Any, options: Any, **defaults: Any
    ) -> Any:
        x = next(dim for dim in ("size", "length", "age") if dim in data.dims)
        data = _drawing().last(data, hue, col, options.get("row"))
        return _drawing().lines(
            data, x, ax, hue, col, options, xscale="linear" if x == "age" else "log", **defaults
        )

    def _over_time(
        self, data: xr.DataArray, ax: Any, hue: Any, col: Any, options: Any, **defaults: Any
    ) -> Any:
        # A steady state has no time, but may have a sweep to draw along.
        others = [str(dim) for dim in data.dims if dim not in ("species", "gear", hue, col)]
        if not others:
            raise ValueError("there is neither time nor a sweep to draw along")
        x = options.pop("x", "time" if "time" in others else others[0])
        return _drawing().lines(
            _drawing().last(data, x, hue, col), x, ax, hue, col, options, **defaults
        )

    def plot_spectrum(
        self,
        quantity: str = "numbers",
        per: str = "class",
        *,
        by_species: bool = False,
        ax: Any = None,
        hue: str | None = None,
        col: str | None = None,
        **options: Any,
    ) -> Any:
        """A spectrum on log axes; see `spectrum`."""
        by_species = by_species or "species" in (hue, col)
        data = self.spectrum(
            quantity, per, by_species=by_species, plankton=not by_species or self._has_plankton()
        )
        # Biomass per unit ln mass is roughly flat, so it tells which classes are dying.
        size = data["size"].reset_coords(drop=True)
        flatten = size ** ((quantity == "numbers") + {"g": 1, "kg": 1, "cm": 1 / 3}.get(per, 0))
        return self._over_size(data, ax, hue, col, options, yscale="log", flatten=flatten)

    def _has_plankton(self) -> bool:
        return any(
            not process(one, "plankton").endswith((".Absent", ".Implicit"))
            for one in each_variant(self._result)
        )

    def plot_time_size(self, *, ax: Any = None, col: str | None = None, **options: Any) -> Any:
        """Biomass per unit ln mass, as colours over time and size."""
        data = self.spectrum("biomass", "ln_mass")
        if "time" not in data.dims:
            raise ValueError("there is no time to draw along")
        return _drawing().mesh(data, "time", "size", ax, col, options, decades=4, yscale="log")

    def plot_biomass(
        self, *, ax: Any = None, hue: str | None = None, col: str | None = None, **options: Any
    ) -> Any:
        """Biomass over time, or over the sweep of a steady state."""
        data = self.biomass()
        return self._over_time(
            data,
            ax,
            hue,
            col,
            options,
            yscale="log" if data.sizes.get("species", 1) > 1 else "linear",
        )

    def plot_catch(
        self,
        *,
        by_gear: bool = False,
        ax: Any = None,
        hue: str | None = None,
        col: str | None = None,
        **options: Any,
    ) -> Any:
        """Yield over time, or over the sweep of a steady state."""
        return self._over_time(
            self.catch(by_gear=by_gear or "gear" in (hue, col)), ax, hue, col, options
        )

    def plot_feeding_level(
        self, *, ax: Any = None, hue: str | None = None, col: str | None = None, **options: Any
    ) -> Any:
        """Feeding level over size."""
        return self._over_size(self.feeding_level(), ax, hue, col, options, ylim=(0, 1))

    def plot_mortality(
        self, *, ax: Any = None, hue: str | None = None, col: str | None = None, **options: Any
    ) -> Any:
        """Mortality by cause, over size or age."""
        return self._over_size(self.mortality(), ax, hue, col, options, yscale="log")

    def plot_diet(
        self, *, ax: Any = None, hue: str | None = None, col: str | None = None, **options: Any
    ) -> Any:
        """Each prey's share of the diet, over the predator's size or age."""
        return self._over_size(self.diet(), ax, hue, col, options, ylim=(-0.02, 1.02))

    def plot_growth(
        self,
        ages: Any = None,
        *,
        ax: Any = None,
        hue: str | None = None,
        col: str | None = None,
        **options: Any,
    ) -> Any:
        """Mass at age; see `growth_curve`."""
        result = _drawing().last(self._result, hue, col, options.get("row"))
        return self._over_size(
            Indicators(result).growth_curve(ages), ax, hue, col, options, yscale="log"
        )

    def plot_map(self, *, ax: Any = None, col: str | None = None, **options: Any) -> Any:
        """Where the schools were in the last interval. On one `ax`, all species together."""
        data = _drawing().last(saved(self._result, "maps__biomass"), col, options.get("row"))
        if "species" in data.dims and (ax is not None or col not in (None, "species")):
            data = data.sum("species", skipna=False, keep_attrs=True)
        cells = {
            dim: (dim, range(data.sizes[dim]), {"units": "cells"})
            for dim in ("x", "y")
            if dim not in data.coords
        }
        return _drawing().mesh(data.assign_coords(cells), "x", "y", ax, col, options, decades=3)

    def plot_overview(self) -> Any:
        """One figure of a single run: spectra, biomass, the time-size map, and yield or slope."""
        import matplotlib.pyplot as plt

        biomass = self.biomass()
        if set(biomass.dims) - {"species"} != {"time"}:
            raise ValueError(
                f"the overview is of one run over time; select from {dict(biomass.sizes)} first"
            )
        figure, axes = plt.subplots(2, 2, figsize=(11, 7.5), layout="constrained")
        self.plot_spectrum(
            "biomass", "ln_mass", by_species=biomass.sizes.get("species", 1) > 1, ax=axes[0, 0]
        )
        self.plot_biomass(ax=axes[0, 1], add_legend=False)
        self.plot_time_size(ax=axes[1, 0])
        if "fishing__catch" in self._result and self.catch().any():
            self.plot_catch(ax=axes[1, 1], add_legend=False)
        else:
            self._over_time(self.slope(), axes[1, 1], None, None, {})
        return figure
