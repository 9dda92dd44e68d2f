"""All indicators: as methods of one class for the accessor, and by name for `keep` and fits."""

import inspect
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xsizespec.indicators.of_rates import RateIndicators
from xsizespec.indicators.of_spectrum import SpectrumIndicators
from xsizespec.indicators.of_stocks import StockIndicators


class Indicators(SpectrumIndicators, StockIndicators, RateIndicators):
    """All indicators. They keep any sweep dimensions, and are lazy if the result is.

    Amounts are for the water that the model stands for, and their units say which that is. Biomass
    is in "g m-3" in most of the papers' models, and in "g" for a whole sea.

    A size range holds the classes from its lower to its upper limit, both included. Lengths are
    turned into masses by w = a L^b, and where a model has no such relation by w = 0.01 L³.
    """


@dataclass(frozen=True)
class NamedIndicator:
    name: str

    @property
    def _method(self) -> Any:
        return getattr(Indicators, self.name)

    @property
    def options(self) -> list[str]:
        return list(inspect.signature(self._method).parameters)[1:]

    @property
    def synonyms(self) -> tuple[str, ...]:
        return self._method.declared.synonyms

    @property
    def reads_all_times(self) -> bool:
        return "time" in self._method.declared.over

    @property
    def is_amount(self) -> bool:
        return self._method.declared.is_amount

    def __call__(self, result: xr.Dataset, **options: Any) -> Any:
        return self._method(Indicators(result), **options)

    def needs(self, skeleton: xr.Dataset, **options: Any) -> list[str]:
        """Name the outputs and groups that it reads, given a result that has no outputs yet."""
        needs = self._method.declared.needs
        try:
            return needs(skeleton, **options) if callable(needs) else needs
        except ValueError:
            return []  # the model has no such indicator, as a call of it will say


INDICATORS = {name: NamedIndicator(name) for name in dir(Indicators) if not name.startswith("_")}
