"""The size spectrum, and the lines and curves that are fitted to it."""

from typing import Any

import xarray as xr

from xsizespec.indicators import spectra
from xsizespec.indicators.declaration import OfResult, indicator
from xsizespec.indicators.lengths import OWN_CONDITION
from xsizespec.indicators.ranges import Limit, Limits


class SpectrumIndicators(OfResult):
    @indicator(needs=spectra.needs, over=("species",), is_amount=True)
    def spectrum(
        self,
        quantity: str = "numbers",
        per: str = "class",
        *,
        plankton: bool = True,
        by_species: bool = False,
        energy_content: float = 4000.0,
        condition: float = OWN_CONDITION,
    ) -> xr.DataArray:
        """The size spectrum. By default it is the individuals in each class, plankton included.

        A resource without sizes, such as detritus, is in no spectrum.

        Parameters
        ----------
        quantity : {"numbers", "biomass", "energy"}, default "numbers"
            What is counted.
        per : {"class", "ln_mass", "g", "kg", "cm"}, default "class"
            The span of size that it is counted over. The normalised biomass spectrum is "biomass"
            per "g".
        plankton : bool, default True
            Count the plankton too, and any further resources that have sizes.
        by_species : bool, default False
            Keep the species apart. The plankton and each resource are then further labels.
        energy_content : float, default 4000
            The energy in a gram of biomass, in J.
        condition : float, optional
            With "cm", the c of w = c L³ in g cm-3, for all species. If it is not given, the
            species' own `a` and `b` are used. Where those differ, c is 0.01, with a warning.

        Returns
        -------
        xarray.DataArray
            The spectrum along `size`, or along `length` if it is per "cm".
        """
        return spectra.spectrum(
            self._result, quantity, per, plankton, by_species, energy_content, condition
        )

    @indicator(needs=spectra.needs, over=("species", "size"))
    def rebin(
        self,
        edges: Any = "decades",
        quantity: str = "numbers",
        *,
        plankton: bool = True,
        by_species: bool = False,
    ) -> xr.DataArray:
        """The spectrum in other bins. The total within the outer edges stays the same.

        Parameters
        ----------
        edges : array_like or "decades", default "decades"
            The edges of the bins in g, in rising order. "decades" puts one at each power of ten.
        quantity : {"numbers", "biomass", "energy"}, default "numbers"
            What is counted.
        plankton : bool, default True
            Count the plankton too, and any further resources that have sizes.
        by_species : bool, default False
            Keep the species apart. The plankton and each resource are then further labels.

        Returns
        -------
        xarray.DataArray
            The amount in each `bin`, which is labelled by its lower edge.
        """
        return spectra.rebin(
            self._result, self.spectrum(quantity, plankton=plankton, by_species=by_species), edges
        )

    @indicator(needs=spectra.needs, over=("species", "size"))
    def slope(
        self,
        *,
        min_mass: Limit = None,
        max_mass: Limit = None,
        min_length: Limit = None,
        max_length: Limit = None,
        plankton: bool = True,
    ) -> xr.DataArray:
        """The slope of the community's size spectrum.

        A straight line is fitted by least squares to ln(individuals per unit ln mass) against ln
        mass, over the classes that are not empty. That is also the normalised biomass spectrum.

        Parameters
        ----------
        min_mass, max_mass : float, optional
            Count only this range of mass, in g.
        min_length, max_length : float, optional
            Count only this range of length, in cm, by each species' own `a` and `b`.
        plankton : bool, default True
            Count the plankton too, and any further resources that have sizes.

        Returns
        -------
        xarray.DataArray
            The slope, which is -1 if every size holds the same biomass. It is NaN with fewer than
            two classes.
        """
        limits = Limits(min_mass, max_mass, min_length, max_length)
        return spectra.fitted(self._result, "slope", limits, plankton)

    @indicator(needs=spectra.needs, over=("species", "size"))
    def intercept(
        self,
        *,
        min_mass: Limit = None,
        max_mass: Limit = None,
        min_length: Limit = None,
        max_length: Limit = None,
        plankton: bool = True,
    ) -> xr.DataArray:
        """The height at 1 g of the line that `slope` fits.

        Parameters
        ----------
        min_mass, max_mass : float, optional
            Count only this range of mass, in g.
        min_length, max_length : float, optional
            Count only this range of length, in cm, by each species' own `a` and `b`.
        plankton : bool, default True
            Count the plankton too, and any further resources that have sizes.

        Returns
        -------
        xarray.DataArray
            The natural logarithm of the individuals per unit ln mass at 1 g.
        """
        limits = Limits(min_mass, max_mass, min_length, max_length)
        return spectra.fitted(self._result, "intercept", limits, plankton)

    @indicator(needs=spectra.needs, over=("species", "size"))
    def r_squared(
        self,
        *,
        min_mass: Limit = None,
        max_mass: Limit = None,
        min_length: Limit = None,
        max_length: Limit = None,
        plankton: bool = True,
    ) -> xr.DataArray:
        """How well the line that `slope` fits describes the spectrum.

        Parameters
        ----------
        min_mass, max_mass : float, optional
            Count only this range of mass, in g.
        min_length, max_length : float, optional
            Count only this range of length, in cm, by each species' own `a` and `b`.
        plankton : bool, default True
            Count the plankton too, and any further resources that have sizes.

        Returns
        -------
        xarray.DataArray
            The share r² of the variance that the line explains, which is 1 for a power law.
        """
        limits = Limits(min_mass, max_mass, min_length, max_length)
        return spectra.fitted(self._result, "r_squared", limits, plankton)

    @indicator(needs=spectra.needs, over=("species", "size"))
    def curvature(
        self,
        *,
        min_mass: Limit = None,
        max_mass: Limit = None,
        min_length: Limit = None,
        max_length: Limit = None,
        plankton: bool = True,
    ) -> xr.DataArray:
        """How the spectrum bends, from a parabola that is fitted like the line of `slope`.

        Parameters
        ----------
        min_mass, max_mass : float, optional
            Count only this range of mass, in g.
        min_length, max_length : float, optional
            Count only this range of length, in cm, by each species' own `a` and `b`.
        plankton : bool, default True
            Count the plankton too, and any further resources that have sizes.

        Returns
        -------
        xarray.DataArray
            The coefficient of (ln mass)², which is negative for a dome.
        """
        limits = Limits(min_mass, max_mass, min_length, max_length)
        return spectra.fitted(self._result, "curvature", limits, plankton)
