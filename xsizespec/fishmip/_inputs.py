"""From the protocol's variables to the inputs of DBPM."""

import re
from math import prod
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from process_library._numerics.memory import SLAB
from xsizespec._shortcuts import is_in_memory
from xsizespec.cf.units import is_difference
from xsizespec.engine.api import MARKS_LAND, PER
from xsizespec.indicators.reading import choice
from xsizespec.io.forcing import forcing as prepared

Values = NDArray[np.float64]

THICKNESS = "thickness"
AXES = {
    "lat": {"standard_name": "latitude", "long_name": "Latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "long_name": "Longitude", "units": "degrees_east"},
}
_TOTAL, _PICO, _DIATOMS = "phyc-vint", "phypico-vint", "phydiat-vint"
_UNITS = {"tos": "degC", "tob": "degC", "deptho": "m"}
_UNITS |= dict.fromkeys([_TOTAL, _PICO, _DIATOMS], "mol m-2")
_INPUTS = {
    "plankton__intercept": "1",
    "plankton__slope": "1",
    "detritus__export_ratio": "1",
    "temperature__surface": "degC",
    "temperature__bottom": "degC",
}
_DEPTH = "habitat__depth"

_MISSING = 1e19  # the protocol's mark is 1e20, whether or not a file says so
_WET_WEIGHT = 12.0107 * 10  # g for each mol of carbon
_MOST_CARBON = 20.0  # mol m-2: far above any bloom, and below most seas' values in mmol m-2
_MIXED_LAYER = 100.0  # m
# log10 of the masses in g that stand for small and for large phytoplankton.
_SMALL = np.log10((10**-14.25 + 10**-10.184) / 2)
_LARGE = np.log10((10**-10.184 + 10**-5.25) / 2)


def inputs(
    forcing: xr.Dataset, *, convention: str = "isimip3b", min_carbon: float | None = None
) -> dict[str, xr.DataArray]:
    """Derive the inputs of `xss.models.dbpm` in every cell from FishMIP's forcing.

    A cell is land, and is skipped, if its depth is missing or a variable is missing throughout.
    Every other cell is sea, in which a further map, such as one of effort, must have a value.
    An impossible value is refused with its place: at once, or for lazy values when they are read.

    Parameters
    ----------
    forcing : xarray.Dataset
        It has `tos` and `tob` in °C, `phyc-vint` and `phypico-vint` in mol C m-2, and `deptho` in
        m. Other units are converted if their attributes name them. Time is read as by
        `xss.forcing`. Without `phypico-vint`, `phydiat-vint` is the large phytoplankton, and the
        rest is the small.
    convention : {"isimip3b", "isimip3a"}
        With "isimip3b" the plankton is spread over the top 100 m, or to the bottom if that is
        shallower, and the model is per m3. With "isimip3a" the model is per m2, and needs a
        search rate that was fitted for that.
    min_carbon : float, optional
        Raise small and large phytoplankton to at least this, in mol C m-2. Without it a cell that
        lacks either is refused, as no line can be drawn through the two.

    Returns
    -------
    dict
        The `sweep` of `create_setup`: the plankton's intercept and slope, the export ratio, the two
        temperatures and the depth. Lazy values stay lazy.
    """
    choice("convention", convention, ("isimip3b", "isimip3a"))
    if min_carbon is not None and not (
        isinstance(min_carbon, Real) and 0 < float(min_carbon) < np.inf
    ):
        raise ValueError(f"min_carbon must be a positive number of mol m-2, not {min_carbon!r}")
    data = _in_protocol_units(forcing)
    given = data["deptho"].compute().astype(float)
    depth = given.where((given > 0) & (given < _MISSING))
    thickness = depth.clip(max=_MIXED_LAYER) if convention == "isimip3b" else depth * 0 + 1

    part = _PICO if _PICO in data else _DIATOMS
    fields = [_in_slabs(data[name].variable) for name in ("tos", "tob", _TOTAL, part)]
    dims = list(dict.fromkeys(dim for v in (*fields, given.variable) for dim in v.dims))
    places = [xr.Variable(d, [f"{d}={label}" for label in data[d].values]) for d in dims]
    found = xr.apply_ufunc(
        _derived,
        *fields,
        given.variable,
        thickness.variable,
        *places,
        kwargs={"least": min_carbon, "part": part},
        output_core_dims=[()] * len(_INPUTS),
        dask="parallelized",
        output_dtypes=[float] * len(_INPUTS),
        keep_attrs=False,
    )
    about = {"long_name": "depth of water that the model's unit volume stands for", "units": "m"}
    cells = xr.Dataset(coords=data.coords).assign_coords(
        {THICKNESS: (thickness.dims, thickness.values, about)}
    )
    cells = cells.assign(
        {
            name: (values.dims, values.data, {"units": units})
            for (name, units), values in zip(_INPUTS.items(), found, strict=True)
        }
    )
    # One depth for all cells is spread over them, as a sweep takes no single numbers.
    sizes = {dim: size for dim, size in found[0].sizes.items() if dim != "time"}
    cells[_DEPTH] = xr.Variable(tuple(sizes), depth.variable.set_dims(sizes).values, {"units": "m"})
    cells.coords[THICKNESS] = cells[THICKNESS].variable.set_dims(sizes).copy()
    cells["plankton__intercept"].attrs[PER] = "m3" if convention == "isimip3b" else "m2"
    for name in AXES.keys() & cells.coords:
        cells.variables[name].attrs = AXES[name] | cells.variables[name].attrs
    return {name: cells[name].assign_attrs({MARKS_LAND: name}) for name in (*_INPUTS, _DEPTH)}


def _in_protocol_units(forcing: Any) -> xr.Dataset:
    needs = f"tos, tob, deptho, {_TOTAL}, and {_PICO} or {_DIATOMS}"
    if not isinstance(forcing, xr.Dataset):
        raise TypeError(f"forcing must be a Dataset with {needs}, not a {type(forcing).__name__}")
    unused = _PICO if _PICO not in forcing and _DIATOMS in forcing else _DIATOMS
    units = {name: unit for name, unit in _UNITS.items() if name != unused}
    spelled = {re.sub(r"[\W_]", "", str(key)).lower(): key for key in forcing.variables}
    for name in _UNITS:
        # Only another spelling is offered, as a similar name is another variable of the protocol.
        like = spelled.get(name.replace("-", ""), spelled.get(name.removesuffix("-vint")))
        if name not in forcing and (name in units or (name == _PICO and like)):
            hint = f" If {like!r} is that, in {_UNITS[name]}, rename it." if like else ""
            raise ValueError(f"the forcing has no {name!r}. It needs {needs}.{hint}")
    for name in ("tos", "tob"):
        if is_difference(forcing[name].attrs):
            raise ValueError(
                f"{name} must be a temperature, but its attributes say that it is a difference. If "
                "they come from an anomaly that you added, drop its standard_name."
            )
    forcing = forcing.reset_coords([name for name in units if name in forcing.coords])
    bounds = [
        v.attrs.get("bounds", v.encoding.get("bounds"))
        for name, v in forcing.coords.variables.items()
        if "time" in str(name)
    ]
    data = forcing[[*units, *(name for name in bounds if name in forcing)]]
    data = data.assign({name: _in_slabs(data[name].variable) for name in units})
    data = prepared(data, units={k: u for k, u in units.items() if data[k].attrs.get("units")})
    if "time" in data["deptho"].dims:
        raise ValueError("deptho must not vary in time. Select one with .isel(time=0, drop=True).")
    return data[list(units)]


def _in_slabs(values: xr.Variable) -> xr.Variable:
    """A file's maps in chunks of several, which makes few tasks and takes little memory."""
    if is_in_memory(values):
        return values
    if "time" not in values.dims:
        return values if values.chunks else values.chunk()
    own = {dim: max(lengths) for dim, lengths in values.chunksizes.items()}
    own = own or {**values.sizes, "time": 1}
    length = own.pop("time")
    wanted = max(1, SLAB // prod(own.values()))
    return values.chunk({"time": wanted // length * length or wanted})


def _derived(*arrays: Any, least: float | None, part: str) -> tuple[Values, ...]:
    """The inputs in the order of `_INPUTS`. After the numbers come the labels of each dim."""
    numbers = (np.where(a >= _MISSING, np.nan, np.asarray(a, float)) for a in arrays[:6])
    tos, tob, total, some, depth, thickness = numbers
    places = np.broadcast_arrays(*arrays[6:])
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    wet = ~np.isnan(depth + tos + tob + total + some)

    def refuse(bad: Any, name: str, values: Values, advice: str) -> None:
        if (bad := np.broadcast_to(bad & wet, shape)).any():
            index = np.unravel_index(bad.argmax(), shape)
            place = " at " * bool(places) + ", ".join(str(labels[index]) for labels in places)
            raise ValueError(
                f"{name} is {np.broadcast_to(values, shape)[index]:g}{place}. {advice}"
            )

    refuse(depth <= 0, "deptho", depth, "Depth is positive in the sea, and missing on land.")
    for name, values in ("tos", tos), ("tob", tob):
        advice = "No sea has that in °C. Set its units attribute, or mask the value."
        refuse((values < -10) | (values > 50), name, values, advice)
    advice = "No sea has that in mol m-2. Set its units attribute, or mask the value."
    for name, values in (_TOTAL, total), (part, some):
        refuse(values > _MOST_CARBON, name, values, advice)
    rest = total - some
    if least is None:
        advice = "The plankton spectrum needs both sizes. Pass min_carbon= to raise them to that."
        refuse(some <= 0, part, some, advice)
        refuse(rest <= 0, f"{_TOTAL} less {part}", rest, advice)
    small, large = (some, rest) if part == _PICO else (rest, some)
    # Without water there is nothing, whatever else the files hold.
    sea = np.where(depth > 0, np.ones(shape), np.nan)
    small, large = (np.maximum(carbon, least or 0.0) * sea for carbon in (small, large))

    with np.errstate(all="ignore"):  # cells that lack another variable
        low = np.log10(_WET_WEIGHT * small / thickness) - _SMALL
        high = np.log10(_WET_WEIGHT * large / thickness) - _LARGE
        slope = (low - high) / (_SMALL - _LARGE)
        share, sinking = large / (small + large), 0.004 * depth
        export = np.exp(-0.032 * tos) * (0.14 * (1 - share) + 0.74 * share)
        export = (export + 0.0228 * share * sinking) / (1 + sinking)
        line = [np.where(np.isfinite(slope), x, np.nan) for x in (high - slope * _LARGE, slope)]
    return *line, np.clip(export, 0, 1), tos * sea, tob * sea
