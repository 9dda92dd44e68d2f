"""Indicators that rest on the species' traits."""

from typing import Any

import attr
import xarray as xr

from process_library.kit._spec import SPEC
from xsizespec.engine.api import Record, units_per
from xsizespec.indicators.lengths import length_weight
from xsizespec.indicators.rates import has_schools
from xsizespec.indicators.reading import FISH, input_of, named, ratio, saved, table_if_any, trait
from xsizespec.indicators.spectra import over_species


def table(result: xr.Dataset) -> xr.Dataset:
    from process_library.species import Traits  # slow to import

    if (
        Record(result).has("outputs")
        and not Record(result).is_kept
        and "trait" not in result.coords
        and "species__table" not in result
    ):
        raise ValueError("the species table needs a model with traits, such as multispecies")
    columns = saved(result, "species__table").to_dataset("trait").drop_attrs()
    fields, per = attr.fields_dict(Traits), Record(result).amounts_per  # type: ignore[arg-type]
    for name in fields.keys() & map(str, columns):
        about = fields[name].metadata
        units = about["attrs"]["units"]
        units = units_per(about[SPEC].amount, units, per)
        columns[name].attrs = {"long_name": about["description"], "units": units}
    return columns


def _largest(result: xr.Dataset) -> xr.DataArray:
    if (w_inf := trait(result, "w_inf")) is not None:
        return w_inf
    if has_schools(result) and (l_inf := input_of(result, "species__l_inf")) is not None:
        a, b = length_weight(result)
        return a * l_inf**b
    raise ValueError("the mean maximum weight needs a model whose species each have a largest size")


def mean_max_weight_needs(result: xr.Dataset, **options: Any) -> list[str]:
    return [FISH, *table_if_any(result)]


def mean_max_weight(result: xr.Dataset, amounts: xr.DataArray) -> xr.DataArray:
    values = ratio(over_species(amounts * _largest(result)), over_species(amounts))
    return named(values, "mean_max_weight", "g", "mean maximum weight")
