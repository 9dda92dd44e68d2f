"""What the fish eat, how they grow and die, and what is caught."""

from typing import Any

import xarray as xr

from xsizespec.indicators import budget, catches, diets, growth, rates, trophic
from xsizespec.indicators.declaration import OfResult, indicator
from xsizespec.indicators.ranges import Limit, Limits
from xsizespec.indicators.reading import FISH


class RateIndicators(OfResult):
    @indicator(needs=catches.rate_needs, synonyms=("yield",), over=("gear",), is_amount=True)
    def catch(self, *, by_gear: bool = False) -> xr.DataArray:
        """The yield of each species, as a yearly rate at each saved time.

        It adds up all fleets: the terms of the group "catch", and any output named `catch`. If you
        have selected gears, it adds up only those.

        Parameters
        ----------
        by_gear : bool, default False
            Keep the gears apart. This covers the "fishing" process alone.

        Returns
        -------
        xarray.DataArray
            Yield along `species`, in g yr-1 or g m-3 yr-1.
        """
        return catches.rate(self._result, by_gear)

    @indicator(needs=catches.interval_needs, over=("gear",), is_amount=True)
    def interval_catch(self, *, by_gear: bool = False) -> xr.DataArray:
        """The mass that all fleets caught in the interval that ends at each saved time.

        It needs the output "fishing__interval_catch", and the like for any other fleet. The
        schools' model needs no output, but there you must select times after this call.

        Parameters
        ----------
        by_gear : bool, default False
            Keep the gears apart, which needs "fishing__interval_gear_catch". Each other fleet
            counts as one more gear.

        Returns
        -------
        xarray.DataArray
            Catch along `species`, in g or g m-3. The first record is zero.
        """
        return catches.over_intervals(self._result, by_gear)

    @indicator(needs=catches.mean_f_needs, synonyms=("fbar",), over=("gear", "size"), per_fish=True)
    def mean_f(
        self,
        *,
        min_mass: Limit = None,
        max_mass: Limit = None,
        min_length: Limit = None,
        max_length: Limit = None,
    ) -> xr.DataArray:
        """The fishing mortality of each species at each saved time, weighted by biomass.

        It adds up the mortality of all processes that report a catch, and needs those outputs,
        such as "fishing__mortality". If you have selected gears, it counts only those, and needs
        "fishing__selectivity".

        Parameters
        ----------
        min_mass, max_mass : float, optional
            Count only this range of mass, in g. By default the unfished young count too.
        min_length, max_length : float, optional
            Count only this range of length, in cm, by each species' own `a` and `b`.

        Returns
        -------
        xarray.DataArray
            Rates in yr-1 along `species`. It is NaN for a species that has no fish in the range.
        """
        return catches.mean_f(self._result, Limits(min_mass, max_mass, min_length, max_length))

    @indicator(needs=[FISH, "feeding__level"], per_fish=True)
    def feeding_level(self) -> xr.DataArray:
        """The intake as a share of the maximum intake.

        It needs the output "feeding__level".

        Returns
        -------
        xarray.DataArray
            The level along `species` and `size`. It is NaN where there are no fish.
        """
        return rates.feeding_level(self._result)

    @indicator(needs=rates.critical_feeding_level_needs, per_fish=True, is_local=True)
    def critical_feeding_level(self) -> xr.DataArray:
        """The feeding level at which the food just pays for maintenance.

        It needs the outputs "feeding__level", "feeding__intake" and "maintenance". The growth
        process must be `Allocation`, `KappaRule` or `FixedEfficiency`.

        Returns
        -------
        xarray.DataArray
            The level along `species` and `size`. It is 0 for fish that are never sated, and NaN
            where there are no fish or they find no food at all.
        """
        return rates.critical_feeding_level(self._result)

    @indicator(needs=rates.mortality_needs, per_fish=True)
    def mortality(self) -> xr.DataArray:
        """The mortality from each cause.

        It needs the output "mortality", or for schools "deaths".

        Returns
        -------
        xarray.DataArray
            Rates in yr-1 along `cause`, `species` and `size`, with NaN where there are no fish. For
            schools it is the number of deaths a year at each `age`.
        """
        return rates.mortality(self._result)

    @indicator(needs=diets.needs, per_fish=True, is_local=True)
    def diet(self) -> xr.DataArray:
        """The share of each prey in the food.

        It needs the output "preference__diet", or for schools "predation__diet".

        Returns
        -------
        xarray.DataArray
            Shares along `species`, `size` and `prey`. Further resources and extra food are labelled
            by the key of their process.
        """
        return diets.shares(self._result)

    @indicator(needs=trophic.needs, over=("size",), per_fish=True, is_local=True)
    def trophic_level(
        self, *, by_size: bool = False, producer_mass: float = 1e-10, plankton_ratio: float = 1000.0
    ) -> xr.DataArray:
        """The trophic level of each species.

        An individual's level is 1 more than the mean level of all that it has eaten since it
        hatched, had the rates of the record always held. The level of plankton, and of further
        resources with sizes, rises with their mass. Food without a size has the level 1.

        It needs the outputs "preference__diet", "preference__by_size", "feeding__intake" and
        "mass_gain".

        Parameters
        ----------
        by_size : bool, default False
            Give the level of each size class, in place of each species' mean. In that mean a class
            counts by how much it eats.
        producer_mass : float, default 1e-10
            Plankton up to this mass, in g, has the level 1.
        plankton_ratio : float, default 1000
            Heavier plankton gains one level for each such factor in mass. With `numpy.inf`, all
            plankton has the level 1.

        Returns
        -------
        xarray.DataArray
            The level along `species`, and `size` if asked. It is NaN where there are no fish.
        """
        return trophic.trophic_level(self._result, by_size, producer_mass, plankton_ratio)

    @indicator(needs=growth.growth_curve_needs, per_fish=True, is_local=True)
    def growth_curve(self, ages: Any = None) -> xr.DataArray:
        """The mass at each age, had the growth rates of the record always held.

        It needs the output "mass_gain", and "mass_loss" if the model has that. For schools it is
        the mean mass of each cohort, and needs no output.

        Parameters
        ----------
        ages : array_like, optional
            Ages in years. By default they run from 0 to 20, or for schools over all cohorts.

        Returns
        -------
        xarray.DataArray
            Mass in g along `species` and `age`. It is NaN once a fish has outgrown the grid.
        """
        return growth.growth_curve(self._result, ages)

    @indicator(needs=budget.mass_budget_needs, is_amount=True, is_local=True)
    def mass_budget(self) -> xr.DataArray:
        """The terms that add up to each species' change in biomass.

        It needs the output "balance__budget".

        Returns
        -------
        xarray.DataArray
            Rates in g yr-1 or g m-3 yr-1, along `species` and `term`. A state that holds mass is
            one more label along `species`, with the term "stored".
        """
        return budget.mass_budget(self._result)
