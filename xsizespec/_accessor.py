"""The `sizespec` accessor: the indicators, and a plot for each."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from xsizespec.engine.api import CONTINUED, Record
from xsizespec.indicators.combined import INDICATORS, Indicators
from xsizespec.indicators.reading import resources, saved
from xsizespec.indicators.selections import has_fewer_gears, latest
from xsizespec.indicators.whole_sea import whole_sea
from xsizespec.plots import by_length
from xsizespec.plots.baselines import Indicator
from xsizespec.plots.docstrings import with_shared_docs
from xsizespec.plots.view import View

Baseline = xr.Dataset | Mapping[str, Any] | None
Band = str | Sequence[str] | None


def _has_plankton(result: xr.Dataset) -> bool:
    return bool(resources(result)) or any(
        Record(one).formula("plankton", "abundance") != "zero"
        for one in Record(result).variant_results()
    )


def _over(method: Any, length: bool) -> Indicator:
    """An indicator over size, with lengths if they are wanted."""

    def of(result: xr.Dataset) -> xr.DataArray:
        data = method(Indicators(result))
        return by_length.with_lengths(result, data) if length else data

    return of


@xr.register_dataset_accessor("sizespec")
class SizeSpectrum(Indicators):
    """Indicators and plots of a result.

    Plots take `ax`, `hue`, `col` and any other option of xarray's plots, and return what those
    do. Dimensions that you leave open become the hue, then columns, then rows. Plots over size
    show the last time, unless `hue`, `col`, `row` or `band` is "time".
    """

    def whole_sea(self) -> xr.Dataset:
        """Join the cells of a sea, so that the indicators and plots are those of all of it.

        Amounts are averaged by area, and rates for one fish by the number of fish in each cell.
        Inputs and tables that differ by cell are left out. To get a region, select its cells first.

        Returns
        -------
        xarray.Dataset
            A result without cells. It is lazy if this one is.
        """
        return whole_sea(self._result, [name for name, x in INDICATORS.items() if x.is_amount])

    @with_shared_docs
    def plot_spectrum(
        self,
        quantity: str = "numbers",
        per: str = "class",
        *,
        by_species: bool = False,
        length: bool = False,
        ax: Any = None,
        hue: str | None = None,
        col: str | None = None,
        baseline: Baseline = None,
        band: Band = None,
        quantiles: tuple[float, float] = (0.05, 0.95),
        **options: Any,
    ) -> Any:
        """Draw the size spectrum on log axes, at the last time.

        Parameters
        ----------
        quantity : {"numbers", "biomass", "energy"}, default "numbers"
            What is counted.
        per : {"class", "ln_mass", "g", "kg", "cm"}, default "class"
            The span of sizes that it is counted over, as in `spectrum`.
        by_species : bool, default False
            Draw a curve for each species and one for the plankton, in place of their sum.
        {length}
            The plankton is then left out, and `per="cm"` is per centimetre of that species.
        {lines}
        """
        view = View(ax, hue, col, baseline, band, quantiles, options)
        by_species = by_species or view.names("species")
        plankton = not by_species or _has_plankton(self._result)

        def spectrum(result: xr.Dataset) -> xr.DataArray:
            if length:
                return by_length.spectrum(result, quantity, per, by_species)
            return Indicators(result).spectrum(
                quantity, per, by_species=by_species, plankton=plankton
            )

        # Biomass per unit ln mass is roughly flat, so it tells which classes are dying.
        power = (quantity == "numbers") + {"g": 1, "kg": 1, "cm": 1 / 3}.get(per, 0)
        return view.over_size(self._result, spectrum, yscale="log", power=power)

    @with_shared_docs
    def plot_time_size(
        self,
        *,
        length: bool = False,
        ax: Any = None,
        col: str | None = None,
        baseline: Baseline = None,
        **options: Any,
    ) -> Any:
        """Draw biomass per unit ln mass, as colours over time and size.

        Parameters
        ----------
        {length}
            The plankton is then left out.
        {mesh}
        """

        def biomass(result: xr.Dataset) -> xr.DataArray:
            if length:
                return by_length.spectrum(result, "biomass", "ln_mass", by_species=False)
            return Indicators(result).spectrum("biomass", "ln_mass")

        view = View(ax, None, col, baseline, options=options)
        return view.mesh(self._result, biomass, ["time", "size"], decades=4, yscale="log")

    def _plot_stock(self, view: View, stock: Any) -> Any:
        scale = "log" if self._result.sizes.get("species", 1) > 1 else "linear"
        return view.over_time(self._result, lambda r: stock(Indicators(r)), yscale=scale)

    @with_shared_docs
    def plot_biomass(
        self,
        *,
        ax: Any = None,
        hue: str | None = None,
        col: str | None = None,
        baseline: Baseline = None,
        band: Band = None,
        quantiles: tuple[float, float] = (0.05, 0.95),
        **options: Any,
    ) -> Any:
        """Draw each species' biomass over time, or over the sweep of a steady state.

        Give `x` the name of a dimension to draw along that instead, at the last time.

        Parameters
        ----------
        {lines}
        """
        view = View(ax, hue, col, baseline, band, quantiles, options)
        return self._plot_stock(view, Indicators.biomass)

    @with_shared_docs
    def plot_ssb(
        self,
        *,
        ax: Any = None,
        hue: str | None = None,
        col: str | None = None,
        baseline: Baseline = None,
        band: Band = None,
        quantiles: tuple[float, float] = (0.05, 0.95),
        **options: Any,
    ) -> Any:
        """Draw each species' spawning stock biomass, as `plot_biomass` does its biomass.

        Parameters
        ----------
        {lines}
        """
        view = View(ax, hue, col, baseline, band, quantiles, options)
        return self._plot_stock(view, Indicators.ssb)

    @with_shared_docs
    def plot_catch(
        self,
        *,
        by_gear: bool = False,
        interval: bool = False,
        ax: Any = None,
        hue: str | None = None,
        col: str | None = None,
        baseline: Baseline = None,
        band: Band = None,
        quantiles: tuple[float, float] = (0.05, 0.95),
        **options: Any,
    ) -> Any:
        """Draw each species' yield over time, or over the sweep of a steady state.

        Give `x` the name of a dimension to draw along that instead, at the last time.

        Parameters
        ----------
        by_gear : bool, default False
            Draw the yield of each gear apart.
        interval : bool, default False
            Draw `interval_catch` in place of the rate, at the end of each interval. That is also
            what is drawn if `keep` has left only that.
        {lines}
        """
        view = View(ax, hue, col, baseline, band, quantiles, options)
        by_gear = by_gear or view.names("gear")
        view.split_by = "gear" if by_gear or has_fewer_gears(self._result) else ""
        held = {str(name).rpartition("__")[2] for name in self._result.data_vars}
        interval = interval or ("interval_catch" in held and not held & {"catch", "gear_catch"})

        def catch(result: xr.Dataset) -> xr.DataArray:
            if not interval:
                return Indicators(result).catch(by_gear=by_gear)
            data = Indicators(result).interval_catch(by_gear=by_gear)
            # The record at the start of a run ends no interval.
            starts = "time" in data.dims and not (data.isel(time=0) > 0).any()
            return data.isel(time=slice(1, None)) if starts else data

        return view.over_time(self._result, catch)

    @with_shared_docs
    def plot_feeding_level(
        self,
        *,
        length: bool = False,
        ax: Any = None,
        hue: str | None = None,
        col: str | None = None,
        baseline: Baseline = None,
        band: Band = None,
        quantiles: tuple[float, float] = (0.05, 0.95),
        **options: Any,
    ) -> Any:
        """Draw the feeding level over size, at the last time.

        It needs the output "feeding__level".

        Parameters
        ----------
        {length}
        {lines}
        """
        view = View(ax, hue, col, baseline, band, quantiles, options)
        return view.over_size(
            self._result, _over(Indicators.feeding_level, length), ylim=(-0.02, 1.02)
        )

    @with_shared_docs
    def plot_mortality(
        self,
        *,
        length: bool = False,
        ax: Any = None,
        hue: str | None = None,
        col: str | None = None,
        baseline: Baseline = None,
        band: Band = None,
        quantiles: tuple[float, float] = (0.05, 0.95),
        **options: Any,
    ) -> Any:
        """Draw mortality by cause over size, or for schools deaths over age, at the last time.

        It needs the output "mortality", or for schools "deaths".

        Parameters
        ----------
        {length}
        {lines}
        """
        view = View(ax, hue, col, baseline, band, quantiles, options)
        return view.over_size(self._result, _over(Indicators.mortality, length), yscale="log")

    @with_shared_docs
    def plot_diet(
        self,
        *,
        length: bool = False,
        ax: Any = None,
        hue: str | None = None,
        col: str | None = None,
        baseline: Baseline = None,
        band: Band = None,
        quantiles: tuple[float, float] = (0.05, 0.95),
        **options: Any,
    ) -> Any:
        """Draw each prey's share of the diet over the predator's size or age, at the last time.

        It needs the output "preference__diet", or for schools "predation__diet".

        Parameters
        ----------
        {length}
        {lines}
        """
        view = View(ax, hue, col, baseline, band, quantiles, options, split_by="prey")
        return view.over_size(self._result, _over(Indicators.diet, length), ylim=(-0.02, 1.02))

    @with_shared_docs
    def plot_growth(
        self,
        ages: Any = None,
        *,
        length: bool = False,
        ax: Any = None,
        hue: str | None = None,
        col: str | None = None,
        baseline: Baseline = None,
        band: Band = None,
        quantiles: tuple[float, float] = (0.05, 0.95),
        **options: Any,
    ) -> Any:
        """Draw mass or length at age, from the growth rates at the last time.

        It needs the same outputs as `growth_curve`.

        Parameters
        ----------
        ages : array_like, optional
            The ages in years. By default they run from 0 to 20.
        {length}
        {lines}
        """
        view = View(ax, hue, col, baseline, band, quantiles, options)

        def curve(result: xr.Dataset) -> xr.DataArray:
            if "time" in result.dims and not view.names("time"):  # each one is slow to follow
                result = result.isel(time=[latest(result)])
            mass = Indicators(result).growth_curve(ages)
            return by_length.at_age(result, mass) if length else mass

        return view.over_size(self._result, curve, yscale="linear" if length else "log")

    @with_shared_docs
    def plot_map(
        self,
        *,
        ax: Any = None,
        col: str | None = None,
        baseline: Baseline = None,
        **options: Any,
    ) -> Any:
        """Draw where the schools were in the last interval, with a panel for each species.

        It needs the output "maps__biomass". With `ax`, or with another `col`, all species are
        added up.

        Parameters
        ----------
        {mesh}
        """

        def biomass(result: xr.Dataset) -> xr.DataArray:
            data = saved(result, "maps__biomass").assign_attrs(long_name="biomass per cell")
            if "species" in data.dims and (ax is not None or col not in (None, "species")):
                data = data.sum("species", skipna=False, keep_attrs=True)
            cells = {
                dim: (dim, range(data.sizes[dim]), {"units": "cells"})
                for dim in ("x", "y")
                if dim not in data.coords
            }
            return data.assign_coords(cells)

        view = View(ax, None, col, baseline, options=options)
        return view.mesh(self._result, biomass, ["x", "y"], decades=3)

    def plot_branch(self, of: Any = "biomass", *, ax: Any = None) -> Any:
        """Draw what `xss.continuation` found, with its unstable parts dashed and its events marked.

        Parameters
        ----------
        of : str or DataArray
            An indicator or an output, or your own values along `point`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default more than eight species get a panel each.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from xsizespec.plots.of_steady_states import branch

        result = self._result
        if result.attrs.get(CONTINUED) not in result.coords:
            raise ValueError("plot_branch draws a result of xss.continuation")
        if isinstance(of, str):
            of = INDICATORS[of](result) if of in INDICATORS else saved(result, of)
        return branch(of, result[result.attrs[CONTINUED]], result, ax)

    def plot_overview(self) -> Any:
        """Draw four panels of a single run.

        They show the spectrum at the last time, biomass over time, biomass over time and size,
        and the yield. Where nothing is caught, the last shows the slope of the spectrum.

        Returns
        -------
        matplotlib.figure.Figure
        """
        import matplotlib.pyplot as plt

        from xsizespec.plots.frames import key_above

        biomass = self.biomass()
        if set(biomass.dims) - {"species"} != {"time"}:
            raise ValueError(
                f"the overview is of one run over time; select from {dict(biomass.sizes)} first"
            )
        figure, axes = plt.subplots(2, 2, figsize=(11, 7.5), layout="constrained")
        several = biomass.sizes.get("species", 1) > 1
        curves = self.plot_spectrum(
            "biomass", "ln_mass", by_species=several, ax=axes[0, 0], add_legend=False
        )
        self.plot_biomass(ax=axes[0, 1], add_legend=False)
        self.plot_time_size(ax=axes[1, 0])
        if "fishing__catch" in self._result and self.catch().any():
            self.plot_catch(ax=axes[1, 1], add_legend=False)
        else:
            # Black, as the slope belongs to no one species.
            view = View(axes[1, 1], options={"color": "black"})
            view.over_time(self._result, lambda r: Indicators(r).slope())
        for ax in axes.flat[1:]:  # the first title has said which run this is
            ax.set_title("")
        if several:
            key_above(figure, curves)
        return figure


@xr.register_dataarray_accessor("sizespec")
class Elasticities:
    """The plot of what `xss.sensitivity` returns."""

    def __init__(self, values: xr.DataArray) -> None:
        self._values = values

    def plot_ranked(self, count: int = 10) -> Any:
        """Draw the `count` largest elasticities as bars, in a panel for each species.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from xsizespec.plots.of_steady_states import ranked

        return ranked(self._values, count)
