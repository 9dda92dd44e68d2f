"""How much there is of each species, of what sizes, and how it varies."""

import numpy as np
import xarray as xr

from xsizespec._messages import warn_user
from xsizespec.cf.clock import to_years
from xsizespec.indicators import rates, spectra, traits
from xsizespec.indicators.declaration import OfResult, indicator
from xsizespec.indicators.ranges import Limit, Limits
from xsizespec.indicators.reading import FISH, TABLE, amount_units, choice, named, ratio


def _moments(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Find the mean and the variance over time, however unevenly it was saved."""
    if "time" not in values.dims:
        raise ValueError("variability needs a result over time")
    if values.sizes["time"] < 3:
        warn_user("variability needs two records after the first; lower save_every")
    # In order, and once each: a continued run repeats the time at which it starts.
    values = values.isel(time=np.unique(values["time"].values, return_index=True)[1])
    spans = np.diff(to_years(values["time"].values, "time"))
    weights = xr.DataArray(spans / spans.sum(), dims="time")
    values = values.isel(time=slice(1, None))
    mean = (values * weights).sum("time", skipna=False)
    return mean, ((values - mean) ** 2 * weights).sum("time", skipna=False)


class StockIndicators(OfResult):
    @indicator(needs=spectra.fish_needs, over=("size",), is_amount=True)
    def biomass(
        self,
        *,
        min_mass: Limit = None,
        max_mass: Limit = None,
        min_length: Limit = None,
        max_length: Limit = None,
    ) -> xr.DataArray:
        """The biomass of each species.

        Parameters
        ----------
        min_mass, max_mass : float, optional
            Count only this range of mass, in g.
        min_length, max_length : float, optional
            Count only this range of length, in cm, by each species' own `a` and `b`.

        Returns
        -------
        xarray.DataArray
            Biomass along `species`, in g or g m-3.
        """
        limits = Limits(min_mass, max_mass, min_length, max_length)
        return named(
            spectra.amount(self._result, 1, limits), "biomass", amount_units(self._result, "g")
        )

    @indicator(needs=spectra.fish_needs, over=("size",), is_amount=True)
    def numbers(
        self,
        *,
        min_mass: Limit = None,
        max_mass: Limit = None,
        min_length: Limit = None,
        max_length: Limit = None,
    ) -> xr.DataArray:
        """The number of individuals of each species.

        Parameters
        ----------
        min_mass, max_mass : float, optional
            Count only this range of mass, in g.
        min_length, max_length : float, optional
            Count only this range of length, in cm, by each species' own `a` and `b`.

        Returns
        -------
        xarray.DataArray
            Individuals along `species`, in all or per m³.
        """
        limits = Limits(min_mass, max_mass, min_length, max_length)
        return named(
            spectra.amount(self._result, 0, limits), "numbers", amount_units(self._result, "1")
        )

    @indicator(needs=spectra.fish_needs, over=("species", "size"))
    def mean_weight(
        self,
        *,
        min_mass: Limit = None,
        max_mass: Limit = None,
        min_length: Limit = None,
        max_length: Limit = None,
    ) -> xr.DataArray:
        """The mean mass of an individual, of all species together.

        Parameters
        ----------
        min_mass, max_mass : float, optional
            Count only this range of mass, in g.
        min_length, max_length : float, optional
            Count only this range of length, in cm, by each species' own `a` and `b`.

        Returns
        -------
        xarray.DataArray
            Biomass over numbers, in g.
        """
        limits = Limits(min_mass, max_mass, min_length, max_length)
        amounts = (spectra.amount(self._result, power, limits) for power in (1, 0))
        return named(ratio(*map(spectra.over_species, amounts)), "mean_weight", "g")

    @indicator(needs=traits.mean_max_weight_needs, over=("species", "size"), per_fish=True)
    def mean_max_weight(
        self,
        quantity: str = "biomass",
        *,
        min_mass: Limit = None,
        max_mass: Limit = None,
        min_length: Limit = None,
        max_length: Limit = None,
    ) -> xr.DataArray:
        """The community's mean of the mass that each species grows towards.

        That mass is the trait `w_inf`, or for schools the mass at the length `l_inf`. The mean
        falls as large species give way to small ones.

        Parameters
        ----------
        quantity : {"biomass", "numbers"}, default "biomass"
            What each species is weighted by.
        min_mass, max_mass : float, optional
            Count only this range of mass, in g.
        min_length, max_length : float, optional
            Count only this range of length, in cm, by each species' own `a` and `b`.

        Returns
        -------
        xarray.DataArray
            The mean maximum weight, in g.
        """
        limits = Limits(min_mass, max_mass, min_length, max_length)
        power = int(choice("quantity", quantity, ["biomass", "numbers"]) == "biomass")
        return traits.mean_max_weight(self._result, spectra.amount(self._result, power, limits))

    @indicator(needs=spectra.fish_needs, over=("species", "size"))
    def large_fish_proportion(
        self,
        threshold: float = 100.0,
        *,
        min_mass: Limit = None,
        max_mass: Limit = None,
        min_length: Limit = None,
        max_length: Limit = None,
    ) -> xr.DataArray:
        """The share of the biomass that is in large fish, of all species together.

        Parameters
        ----------
        threshold : float, default 100
            Fish that are heavier than this, in g, are large.
        min_mass, max_mass : float, optional
            Count only this range of mass, in g.
        min_length, max_length : float, optional
            Count only this range of length, in cm, by each species' own `a` and `b`.

        Returns
        -------
        xarray.DataArray
            A share from 0 to 1.
        """
        limits = Limits(min_mass, max_mass, min_length, max_length)
        return named(
            spectra.large_share(self._result, threshold, limits), "large_fish_proportion", "1"
        )

    @indicator(needs=rates.ssb_needs, over=("size",), per_fish=True, is_amount=True)
    def ssb(self) -> xr.DataArray:
        """The spawning stock biomass of each species.

        It is the biomass of the mature fish, or in a model without maturity of those that spawn.

        Returns
        -------
        xarray.DataArray
            Biomass along `species`, in g or g m-3.
        """
        return rates.ssb(self._result)

    @indicator(needs=[FISH], over=("time", "species", "size"))
    def cv(self, *, by_species: bool = False) -> xr.DataArray:
        """The coefficient of variation of the biomass over time.

        Each record counts for the interval that ends at it, so the first is left out.

        Parameters
        ----------
        by_species : bool, default False
            Give it for each species, in place of the whole community.

        Returns
        -------
        xarray.DataArray
            The standard deviation over the mean.
        """
        biomass = self.biomass()
        mean, variance = _moments(biomass if by_species else spectra.over_species(biomass))
        return named(ratio(variance**0.5, mean), "cv", "1", "coefficient of variation")

    @indicator(needs=[FISH], over=("time", "species", "size"), per_fish=True)
    def expected_cv(self) -> xr.DataArray:
        """The community's `cv` if its species varied independently (Shin and Cury 2001).

        Returns
        -------
        xarray.DataArray
            The root of the species' summed variances, over their summed mean biomass.
        """
        mean, variance = map(spectra.over_species, _moments(self.biomass()))
        values = ratio(variance**0.5, mean)
        return named(values, "expected_cv", "1", "expected coefficient of variation")

    @indicator(needs=[TABLE], per_fish=True)
    def species_table(self) -> xr.Dataset:
        """The traits of the species, with every default filled in.

        Returns
        -------
        xarray.Dataset
            One variable for each trait, along `species`. Its `to_pandas()` gives a table.
        """
        return traits.table(self._result)
