"""From a result of DBPM, or of a regional model, to the protocol's variables."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from process_library.kit._masses import count_at_most
from xsizespec.cf.calendars import is_whole, to_months
from xsizespec.cf.time_axis import with_dates
from xsizespec.cf.units import conversion, same_units
from xsizespec.engine.api import BY_AREA, OVER_CELLS, Record
from xsizespec.fishmip._inputs import THICKNESS
from xsizespec.indicators.reading import choice, fleets, saved
from xsizespec.indicators.selections import has_fewer_gears

LONG_NAMES = {
    "tcb": "Total Consumer Biomass Density",
    "tpb": "Total Pelagic Biomass Density",
    "tdb": "Total Demersal Biomass Density",
    "tcblog10": "Total Consumer Biomass Density in log10 Weight Bins",
    "tc": "Total Catch (all commercial functional groups / size classes)",
    "tpc": "Total Pelagic Catch",
    "tdc": "Total Demersal Catch",
    "tclog10": "Total Catch in log10 Weight Bins",
}
_BIOMASS = ("tcb", "tpb", "tdb", "tcblog10"), "at the end of the month"
_CATCH = ("tc", "tpc", "tdc", "tclog10"), "caught during the month"
_EDGES = 10.0 ** np.arange(6)  # g, where each bin begins
_MOST_BIOMASS = 1e6  # g m-2, a thousand times what the richest seas hold
_ABUNDANCE, _MORTALITY = "community__abundance", "fishing__mortality"
_CAUGHT = "fishing__interval_catch"


def outputs(
    result: xr.Dataset,
    *,
    thickness: float | None = None,
    area: float | None = None,
    demersal: Collection[str] | None = None,
) -> xr.Dataset:
    """Compute the protocol's biomass and catch for each month. Pass it to `run` as `keep`.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `xss.models.dbpm` or of a multispecies model that was saved every month.
    thickness : float, optional
        The depth of water in m that the model's unit volume stands for, or 1 for a model per m2.
        Maps from `xss.fishmip.inputs` carry their own, and a result that says it is per m2 needs
        none.
    area : float, optional
        The area in m2 of the region, for a model that stands for a whole sea.
    demersal : list of str, optional
        The species that are demersal, which may be none. All others are pelagic. DBPM needs no
        such list.

    Returns
    -------
    xarray.Dataset
        The biomasses `tcb`, `tpb`, `tdb` and `tcblog10`, and the catches `tc`, `tpc`, `tdc` and
        `tclog10`, in g m-2. `time` is the start of a month. Biomass is that at the month's end, and
        catch is the mass caught during the month. The totals hold all consumers, and the size bins
        hold those from 1 g up.

    Raises
    ------
    ValueError
        If the run has diverged. As `keep`, it then fails only the cells in which that happened.
    """
    time = _months(result := with_dates(result))
    layer = _per_square_metre(result, thickness, area)
    is_demersal = _is_demersal(result, demersal)
    is_cut = "edge" in result.dims and result.sizes.get("size") != result.sizes["edge"] - 1
    if is_cut or has_fewer_gears(result):
        raise ValueError("FishMIP's outputs are of all sizes and all gears, so select neither")
    fished = {name for variant in Record(result).variant_results() for name in fleets(variant)}
    if others := fished - {"fishing__catch"}:
        raise ValueError(
            f"FishMIP's outputs know the sizes caught by 'fishing' alone, not by {min(others)}"
        )

    def over_time(name: str, months: slice) -> xr.Variable:
        values = saved(result, name).variable
        if "time" not in values.dims:
            raise ValueError(f"FishMIP's outputs need {name} at every time, not only at the end")
        return values.isel(time=months)

    numbers = over_time(_ABUNDANCE, slice(1, None))
    mass = result["size"].values
    bins = count_at_most(_EDGES, mass)  # a class on an edge belongs to the bin above
    weights = mass[:, None] * (bins[:, None] == np.arange(len(_EDGES) + 1))
    biomass = _binned(weights, numbers)
    held = xr.apply_ufunc(
        _bounded, biomass * layer, kwargs={"area": area}, dask="parallelized", output_dtypes=[float]
    )
    if fished:
        # The solver's own total, shared among sizes as the month's fishing falls on them.
        caught = over_time(_CAUGHT, slice(1, None)) * layer
        rates = _binned(weights, numbers, over_time(_MORTALITY, slice(-1)))
        total = rates.sum("bins", skipna=False)
        # In the first month, the fish may only just have grown into the gear.
        later = total * xr.Variable("time", np.arange(len(time)) > 0)
        caught = xr.apply_ufunc(_whole, caught, later, dask="parallelized", output_dtypes=[float])
        # Where fishing began within the month, the sizes that it caught are not known.
        catch = rates * (caught / total.where(total != 0)).where(caught != 0, 0.0)
    else:
        catch = held * 0.0
        caught = catch.isel(bins=0)

    found = {}
    amounts = (_BIOMASS, held.sum("bins", skipna=False), held), (_CATCH, caught, catch)
    for (names, when), whole, by_size in amounts:
        parts = [
            whole,
            whole * ~is_demersal,
            whole * is_demersal,
            by_size.isel(bins=slice(1, None)),
        ]
        for name, part in zip(names, parts, strict=True):
            values = part.sum("species", skipna=False)
            attrs = {"long_name": LONG_NAMES[name], "units": "g m-2"}
            attrs["comment"] = f"wet weight {when}"
            if Record(result).cells and np.nanmin(layer) == np.nanmax(layer):
                attrs[OVER_CELLS] = BY_AREA  # or else the cells may have been given as volumes
            found[name] = values.dims, values.data.astype(np.float32), attrs
    cells = set(numbers.dims) - {"time", "species", "size"}
    labels = Record(result).plain().coords.drop_dims(set(result.dims) - cells)
    about = {"long_name": "mass at which the bin begins", "units": "g"}
    return xr.Dataset({"time": time, "bins": ("bins", _EDGES, about), **found}, labels)


outputs.needs = (_ABUNDANCE, _MORTALITY, _CAUGHT)  # type: ignore[attr-defined]
# Itself, and not True, as functools.wraps would pass that on to a user's function.
outputs._keeps_apart = outputs.by_time = outputs  # type: ignore[attr-defined]


def _whole(caught: NDArray[Any], rate: NDArray[Any]) -> NDArray[Any]:
    if ((caught == 0) & (rate > 1e-100)).any():
        raise ValueError(
            "a month with fishing has no catch. If you joined runs, keep the last record of the "
            "earlier one, and not the first of the later."
        )
    return caught


def _bounded(biomass: NDArray[Any], area: float | None) -> NDArray[Any]:
    """Refuse a run that diverges, which can stay finite for decades and pass for a success."""
    if (biomass > _MOST_BIOMASS).any():
        most = f"its biomass reaches {np.nanmax(biomass):.2g} g m-2"
        if area is not None:
            raise ValueError(f"area is not in m2, or the run has diverged, as {most}")
        raise ValueError(
            f"the run has diverged, as {most}. The plankton is too dense for this step and search "
            "rate, as it can be in shallow water. Give a shorter solver__dt, or check "
            "encounter__coefficient and the units of the amounts."
        )
    return biomass


def _months(result: xr.Dataset) -> xr.Variable:
    """The start of each month that the result covers."""
    time = result.variables.get("time")
    if time is None or not time.ndim or time.size < 2:
        raise ValueError("FishMIP's outputs need a result over time")
    months = to_months(time.values)
    run = next(iter(Record(result).by_variant().values())).fact_or("contents", {})
    # To select months from a finer result would lose the catch between them.
    is_finer = run.get("saved_count", 0) > 1 + round(12 * np.ptp(run.get("ticks", 0)))
    if is_finer or not (is_whole(months).all() and (np.round(np.diff(months)) == 1).all()):
        raise ValueError(
            "FishMIP's outputs need a run that was saved at the start of every month and at no "
            "other time. Give it monthly forcing from xss.forcing, or save_every=1/12."
        )
    starts = time[:-1]
    starts.attrs = {**time.attrs, "long_name": "start of the month"}
    return starts


def _is_demersal(result: xr.Dataset, given: Any) -> xr.Variable:
    species = [str(name) for name in result["species"].values] if "species" in result.dims else []
    if not species:
        raise ValueError("FishMIP's outputs need a result with the dimension 'species'")
    if given is None and sorted(species) != ["benthic", "pelagic"]:
        raise ValueError(
            f"FishMIP's outputs need to know which of the species {species} are demersal. List "
            "them, as in keep=functools.partial(xss.fishmip.outputs, demersal=[...])."
        )
    names = ["benthic"] if given is None else [given] if isinstance(given, str) else given
    if isinstance(names, Mapping) or not np.iterable(names):
        raise TypeError(f"demersal must be a list of species, not {given!r}")
    chosen = [choice("each of demersal", name, species) for name in names]
    return xr.Variable("species", [name in chosen for name in species])


def _square_metres_in(unit: str) -> float:
    """Zero if the unit is no area."""
    with suppress(ValueError):
        return conversion("amounts_per", {"units": unit}, "m2")[0]
    return 0.0


def _per_square_metre(result: xr.Dataset, thickness: Any, area: Any) -> Any:
    """The factor from the model's amounts to those under a square metre."""
    for name, given, units in ("thickness", thickness, "metres"), ("area", area, "m2"):
        if given is not None and not (
            np.ndim(given) == 0 and np.asarray(given).dtype.kind in "fiu" and 0 < given < np.inf
        ):
            raise ValueError(f"{name} must be a positive number of {units}, not {given!r}")
        if (stated := getattr(given, "attrs", {}).get("units")) and not same_units(stated, units):
            raise ValueError(f"{name} must be in {units}, not in {stated}")
    per, *others = sorted({one.amounts_per for one in Record(result).by_variant().values()})
    if others:
        raise ValueError(
            f"one model is per {per or 'sea'} and one per {others[0]}. Run them apart."
        )
    if area is not None:
        if per or thickness is not None or THICKNESS in result.coords:
            why = f"is per {per}" if per else "has a thickness"
            raise ValueError(f"area is for a model of a whole sea, but this result {why}")
        return 1 / float(area)
    if THICKNESS in result.coords:
        if thickness is not None:
            raise ValueError("this result has its own thickness, from xss.fishmip.inputs")
        return result.variables[THICKNESS]
    if size := _square_metres_in(per):
        if thickness not in (None, 1):
            raise ValueError(f"this result is per {per} already, so it takes no thickness")
        return 1 / size
    if thickness is None and not per:
        raise ValueError(
            "FishMIP's outputs are per m2, and this result is for a whole sea. Pass its area in "
            "m2, as in keep=functools.partial(xss.fishmip.outputs, area=5.7e11). If its amounts "
            "are in fact per m3, pass thickness, and if they are per m2, thickness=1."
        )
    if thickness is None:
        raise ValueError(
            "FishMIP's outputs are per m2, and this result does not tell how deep its layer is. "
            "Pass that in m, as in keep=functools.partial(xss.fishmip.outputs, thickness=100), "
            "or thickness=1 if your inputs are per m2."
        )
    return float(thickness) / conversion("amounts_per", {"units": per or "m3"}, "m3")[0]


def _binned(weights: NDArray[Any], *factors: xr.Variable) -> xr.Variable:
    def sums(first: NDArray[Any], second: NDArray[Any] | None = None) -> NDArray[Any]:
        values = first if second is None else first * second
        # As one matrix for each member, which is quick and gives the same bits in any block.
        rows = values.reshape(*values.shape[:-3], -1, values.shape[-1])
        return (rows @ weights).reshape(*values.shape[:-1], weights.shape[1])

    return xr.apply_ufunc(
        sums,
        *factors,
        input_core_dims=[["time", "species", "size"]] * len(factors),
        output_core_dims=[["time", "species", "bins"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"bins": weights.shape[1]}, "allow_rechunk": True},
        keep_attrs=False,
    )
