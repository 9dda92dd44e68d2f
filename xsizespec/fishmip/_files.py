"""Writes results as the protocol's NetCDF files."""

import os
import re
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cftime
import netCDF4
import numpy as np
import xarray as xr

from process_library._numerics.memory import SLAB
from xsizespec.cf.calendars import is_whole, to_months
from xsizespec.engine.api import FAILED, PENDING
from xsizespec.fishmip._outputs import LONG_NAMES
from xsizespec.indicators.reading import choice

_MISSING = np.float32(1e20)
_AXES = {
    "lat": {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"},
    "lon": {"standard_name": "longitude", "units": "degrees_east", "axis": "X"},
}


def write(
    result: xr.Dataset,
    folder: str | os.PathLike[str],
    *,
    forcing: str,
    climate: str,
    fishing: str,
    model: str = "dbpm",
    bias_adjustment: str = "nobasd",
    sensitivity: str = "default",
    region: str = "global",
    since: int | None = None,
    calendar: str = "365_day",
    attrs: dict[str, Any] | None = None,
    allow_failed: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Write one NetCDF file for each of the protocol's variables in a result.

    Parameters
    ----------
    result : xarray.Dataset
        What `xss.fishmip.outputs` kept, over `lat` and `lon` and whole calendar years. It is read
        a part at a time.
    folder : str or path
        Where the files go. It is made if need be.
    forcing, climate, fishing : str
        Parts of the files' names, such as "gfdl-mom6-cobalt2", "obsclim" and "nat". Every part is
        written in lower case.
    model, bias_adjustment, sensitivity, region : str
        The other parts of the files' names.
    since : int, optional
        The year from which days are counted. By default 1901, or 1841 if the result starts earlier.
    calendar : {"365_day", "standard"}
        The protocol's text asks for the first, and the time axis that it supplies has the second.
    attrs : dict, optional
        Global attributes, such as `contact` and `institution`.
    allow_failed : bool
        Write cells whose run failed as missing, like land. Otherwise such a result is refused.
    overwrite : bool
        Replace files that exist.

    Returns
    -------
    list of pathlib.Path
        The files that were written.
    """
    choice("calendar", calendar, ("365_day", "standard"))
    parts = {
        "model": model,
        "forcing": forcing,
        "bias_adjustment": bias_adjustment,
        "climate": climate,
        "fishing": fishing,
        "sensitivity": sensitivity,
        "region": region,
    }
    for what, part in parts.items():
        if not (isinstance(part, str) and re.fullmatch(r"[a-z0-9][a-z0-9.-]*", part)):
            raise ValueError(
                f"{what} must be lower-case letters, digits and hyphens, as it is a part of the "
                f"files' names, not {part!r}"
            )
    names = _variables(result)
    _check_finished(result, allow_failed)
    years = _years(result)
    start = "_".join(part for what, part in parts.items() if what != "region")
    paths = [
        Path(folder).expanduser() / f"{start}_{name}_{region}_monthly_{years[0]}_{years[-1]}.nc"
        for name in names
    ]
    if not overwrite and (taken := [path for path in paths if path.exists()]):
        raise FileExistsError(f"{taken[0]} exists. Pass overwrite=True to replace it.")

    since = (1901 if years[0] >= 1901 else 1841) if since is None else since
    units = f"days since {since}-1-1 00:00:00"
    dates = [cftime.datetime(y, m, 1, calendar=calendar) for y in years for m in range(1, 13)]
    about = {"standard_name": "time", "units": units, "calendar": calendar, "axis": "T"}
    axes = {"time": (cftime.date2num(dates, units, calendar), about)}
    axes |= {dim: (result[dim].values, about) for dim, about in _AXES.items()}
    attrs = {"source": f"xsizespec {version('xsizespec')}", **(attrs or {})}
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    for name, path in zip(names, paths, strict=True):
        values = result[name].transpose("time", "bins", "lat", "lon", missing_dims="ignore")
        # A file gets its name only once it is whole.
        with TemporaryDirectory(prefix=".xsizespec-", dir=path.parent) as scratch:
            _write_one(values, Path(scratch), axes, attrs).replace(path)
    return paths


def _variables(result: Any) -> list[str]:
    names = [name for name in LONG_NAMES if isinstance(result, xr.Dataset) and name in result]
    if not names:
        raise ValueError(
            "the result must be a Dataset with FishMIP's variables. Run with "
            "keep=xss.fishmip.outputs."
        )
    for name in names:
        dims = {"time", *_AXES, *["bins"] * name.endswith("log10")}
        if set(result[name].dims) != dims or not dims <= set(result.coords):
            raise ValueError(
                f"{name} must lie along {', '.join(sorted(dims))} with their labels, but has "
                f"{result[name].dims}. Rename those, or select one member of any other."
            )
    return names


def _check_finished(result: xr.Dataset, allow_failed: bool) -> None:
    status = result["status"].values if "status" in result else np.zeros(0)
    if pending := int((status == PENDING).sum()):
        raise ValueError(f"{pending} cells are not finished. Run again with resume=True.")
    if (failed := int((status == FAILED).sum())) and not allow_failed:
        raise ValueError(
            f"{failed} cells failed, and would look like land; see status and reason. To write "
            "them as missing, pass allow_failed=True."
        )


def _years(result: xr.Dataset) -> range:
    months = to_months(result["time"].values)
    whole = len(months) and len(months) % 12 == 0 and is_whole(months[0] / 12)
    if not (whole and np.allclose(np.diff(months), 1) and months[0] >= 12):
        raise ValueError(
            "the files hold every month of whole calendar years, from a January to a December. "
            "Select those, or date the forcing with start= in xss.forcing."
        )
    first = round(months[0] / 12)
    return range(first, first + len(months) // 12)


def _by_maps(values: xr.DataArray, scratch: Path) -> Iterator[np.ndarray]:
    """Rechunk to one time after another, through a file, as a store's chunks span all times."""
    count, rows, row = values.sizes["time"], values.sizes["lat"], values.sizes["lon"]
    if not values.chunks:
        yield from (values.variable[i].values for i in range(count))
        return
    layers = values.size // (rows * row)
    own = max(values.variable.chunksizes["lat"])
    band = max(1, 4 * SLAB // (layers * row * own)) * own
    with open(scratch / "maps", "w+b") as file:
        for first in range(0, rows, band):
            part = np.asarray(values.variable[..., first : first + band, :], np.float32)
            for layer, lines in enumerate(part.reshape(layers, -1)):
                file.seek((layer * rows + first) * row * 4)
                file.write(lines.tobytes())
        file.seek(0)
        for _ in range(count):
            maps = file.read(values.size // count * 4)
            yield np.frombuffer(maps, np.float32).reshape(values.shape[1:])


def _write_one(
    values: xr.DataArray, scratch: Path, axes: dict[str, Any], attrs: dict[str, Any]
) -> Path:
    path, name = scratch / "file.nc", str(values.name)
    with netCDF4.Dataset(path, "w", format="NETCDF4_CLASSIC") as file:
        file.setncatts(attrs)
        for dim in map(str, values.dims):
            labels, about = axes.get(dim) or (values[dim].values, values[dim].attrs)
            file.createDimension(dim, None if dim == "time" else len(labels))
            axis = file.createVariable(dim, "f8", (dim,))
            axis.setncatts(about)
            axis[:] = labels
        variable = file.createVariable(
            name,
            "f4",
            tuple(map(str, values.dims)),
            compression="zlib",
            complevel=5,
            chunksizes=(*[1] * (values.ndim - 2), *values.shape[-2:]),
            fill_value=_MISSING,
        )
        variable.setncatts({**values.attrs, "standard_name": name, "missing_value": _MISSING})
        for i, maps in enumerate(_by_maps(values, scratch)):
            variable[i] = np.where(np.isnan(maps), _MISSING, maps)
    return path
