"""The `sizespec` accessor of a result."""

from typing import Any

import xarray as xr

from xsizespec.analysis import spectra


@xr.register_dataset_accessor("sizespec")
class SizeSpectrum:
    """Indicators and plots of a run.

    Indicators keep any sweep dimensions, and are lazy if the result is. Amounts are for the
    model's own volume: a cubic metre in the papers' models, the whole sea in a multispecies one.
    A size range holds the classes whose mass is from `min_mass` to `max_mass`, in grams.
    """

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    def spectrum(
        self,
        quantity: str = "numbers",
        per: str = "class",
        *,
        plankton: bool = True,
        by_species: bool = False,
        energy_content: float = 4000.0,
        condition: float = 0.01,
    ) -> xr.DataArray:
        """By default individuals per class, plankton and all species together.

        `quantity` is "numbers", "biomass" or "energy" (at `energy_content` J/g). `per` is
        "class", "ln_mass", "g", "kg" or "cm"; normalised biomass is ("biomass", "g"). With "cm"
        the axis is length, from mass = `condition` length³.
        """
        return spectra.spectrum(
            self._result, quantity, per, plankton, by_species, energy_content, condition
        )

    def biomass(
        self, *, min_mass: float | None = None, max_mass: float | None = None
    ) -> xr.DataArray:
        """Grams by species."""
        numbers = spectra.within(
            spectra.saved(self._result, "community__abundance"), min_mass, max_mass
        )
        return spectra.named((numbers * numbers["size"]).sum("size", skipna=False), "biomass", "g")

    def slope(
        self, *, min_mass: float | None = None, max_mass: float | None = None, plankton: bool = True
    ) -> xr.DataArray:
        """Slope of ln(individuals per unit ln mass) on ln mass, fitted over occupied classes."""
        return spectra.fitted(self._result, "slope", min_mass, max_mass, plankton)

    def ssb(self) -> xr.DataArray:
        """Spawning stock biomass: grams of mature fish, by species."""
        if "reproduction__ssb" in self._result:
            return spectra.named(self._result["reproduction__ssb"], "ssb", "g")
        mature = spectra.saved(self._result, "growth__mature") * spectra.saved(
            self._result, "community__abundance"
        )
        return spectra.named(
            (mature * mature["size"]).sum("size", skipna=False), "ssb", "g"
        ).transpose(..., "species", missing_dims="ignore")

    def catch(self, *, by_gear: bool = False) -> xr.DataArray:
        """Yield in grams a year, by species."""
        values = spectra.saved(self._result, "fishing__gear_catch" if by_gear else "fishing__catch")
        return spectra.named(values, "catch", "g yr-1", "yield")

    def species_table(self) -> xr.Dataset:
        """The species' traits, with every default filled in. Use `.to_pandas()` for a table."""
        return spectra.saved(self._result, "species__table").to_dataset("trait").drop_attrs()

    def cv(self, *, by_species: bool = False) -> xr.DataArray:
        """Standard deviation over mean of biomass in time, for the whole community by default.

        The first record is left out: it is the start, not a result.
        """
        biomass = self.biomass().isel(time=slice(1, None))
        biomass = biomass if by_species else biomass.sum("species", skipna=False)
        mean = biomass.mean("time", skipna=False)
        return spectra.named(
            biomass.std("time", skipna=False) / mean.where(mean > 0),
            "cv",
            "1",
            "coefficient of variation",
        )

    def expected_cv(self) -> xr.DataArray:
        """The community's CV if its species varied independently (Shin and Cury 2001)."""
        biomass = self.biomass().isel(time=slice(1, None))
        spread = biomass.var("time", skipna=False).sum("species", skipna=False) ** 0.5
        mean = biomass.mean("time", skipna=False).sum("species", skipna=False)
        return spectra.named(
            spread / mean.where(mean > 0), "expected_cv", "1", "expected coefficient of variation"
        )

    def plot_spectrum(
        self, *, ax: Any = None, hue: str | None = None, col: str | None = None
    ) -> Any:
        """The last spectrum, on log axes."""
        from xsizespec.analysis.plots import lines

        last = self.spectrum().isel(time=-1, missing_dims="ignore").compute()
        return lines(last.where(last > 0), "size", ax, hue, col, xscale="log", yscale="log")
