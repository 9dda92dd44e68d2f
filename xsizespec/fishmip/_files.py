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
from xsizespec.cf.time_axis import with_dates
from xsizespec.engine.api import FAILED, PENDING
from xsizespec.fishmip._inputs import AXES
from xsizespec.fishmip._outputs import LONG_NAMES
from xsizespec.indicators.reading import choice

_MISSING = np.float32(1e20)
_BINS = {
    "standard_name": "log10_weight_bins",
    "long_name": "log10 Weight Bins",
    "units": "-",
    "comment": "mass in g at which the bin begins",
}
_LETTERS = {"time": "T", "bins": "Z", "lat": "Y", "lon": "X"}
_ISIMIP3B = re.compile(r"picontrol|historical|ssp\d.*")  # its climates


def write(
    result: xr.Dataset,
    folder: str | os.PathLike[str],
    *,
    forcing: str,
    climate: str,
    fishing: str,
    model: str = "dbpm",
    bias_adjustment: str | None = "nobasd",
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
        a part at a time. That of a `region` needs no `lat` and `lon`, and is written as one cell.
    folder : str or path
        Where the files go. It is made if need be.
    forcing, climate, fishing : str
        Parts of the files' names, such as "gfdl-mom6-cobalt2", "obsclim" and "nat". Every part must
        be in lower case.
    model, bias_adjustment, sensitivity, region : str
        The other parts of the files' names. With `bias_adjustment=None` they lack that part, as
        ISIMIP's checker asks of ISIMIP3a.
    since : int, optional
        The year from which days are counted. By default 1601 for a climate of ISIMIP3b, and
        otherwise 1901. An earlier result counts from 1841, unless `bias_adjustment` is None.
    calendar : {"365_day", "standard"}
        The protocol's text asks for the first, and the time axis that it supplies has the second.
    attrs : dict, optional
        Global attributes, of which ISIMIP requires `contact` and `institution`.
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
    if bias_adjustment is None:
        del parts["bias_adjustment"]
    for what, part in parts.items():
        if not (isinstance(part, str) and re.fullmatch(r"[a-z0-9][a-z0-9.+-]*", part)):
            raise ValueError(
                f"{what} must be lower-case letters, digits and hyphens, as it is a part of the "
                f"files' names, not {part!r}"
                + ". None leaves it out."
                * (what == "bias_adjustment")
            )
    if (
        isinstance(result, xr.Dataset)
        and region != "global"
        and AXES.keys().isdisjoint(result.coords)
    ):
        result = result.assign_coords(dict.fromkeys(AXES, np.nan))  # a whole region has no position
    names = _variables(result := with_dates(result))
    _check_finished(result, allow_failed)
    years = _years(result)
    start = "_".join(str(part) for what, part in parts.items() if what != "region")
    paths = [
        Path(folder).expanduser() / f"{start}_{name}_{region}_monthly_{years[0]}_{years[-1]}.nc"
        for name in names
    ]
    if not overwrite and (taken := [path for path in paths if path.exists()]):
        raise FileExistsError(f"{taken[0]} exists. Pass overwrite=True to replace it.")

    if since is None:
        is_spin_up = years[0] < 1901 and bias_adjustment is not None
        since = 1601 if _ISIMIP3B.fullmatch(climate) else 1841 if is_spin_up else 1901
    units = f"days since {since}-1-1 00:00:00"
    dates = [cftime.datetime(y, m, 1, calendar=calendar) for y in years for m in range(1, 13)]
    about = {"standard_name": "time", "long_name": "Time", "units": units, "calendar": calendar}
    lat, lon = (np.atleast_1d(result[dim]) for dim in AXES)
    lon = np.where(lon > 180, lon - 360, lon) if region == "global" else lon
    order = np.argsort(lat)[::-1], np.argsort(lon)  # from the north, and from the west
    axes = {
        "time": (cftime.date2num(dates, units, calendar), about),
        "bins": (result.coords.get("bins"), _BINS),
        "lat": (lat[order[0]], AXES["lat"]),
        "lon": (lon[order[1]], AXES["lon"]),
    }
    attrs = {"source": f"xsizespec {version('xsizespec')}", **(attrs or {})}
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    for name, path in zip(names, paths, strict=True):
        values = result[name].expand_dims([dim for dim in AXES if not result[dim].ndim])
        values = values.transpose(*_LETTERS, missing_dims="ignore")
        # A file gets its name only once it is whole.
        with TemporaryDirectory(prefix=".xsizespec-", dir=path.parent) as scratch:
            _write_one(values, Path(scratch), axes, order, attrs).replace(path)
    return paths


def _variables(result: Any) -> list[str]:
    names = [name for name in LONG_NAMES if isinstance(result, xr.Dataset) and name in result]
    if not names:
        raise ValueError(
            "the result must be a Dataset with FishMIP's variables. Run with "
            "keep=xss.fishmip.outputs."
        )
    for name in names:
        dims = {"time", *AXES, *["bins"] * name.endswith("log10")}
        single = {dim for dim in AXES if dim in result.coords and not result[dim].ndim}
        if set(result[name].dims) != dims - single or not dims <= set(result.coords):
            raise ValueError(
                f"{name} must lie along {', '.join(sorted(dims))} with their labels, but has "
                f"{result[name].dims}. Rename those, or select one member of any other. For a sea "
                "without lat and lon, name its region."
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
    values: xr.DataArray, scratch: Path, axes: dict[str, Any], order: Any, attrs: dict[str, Any]
) -> Path:
    path, name = scratch / "file.nc", str(values.name)
    with netCDF4.Dataset(path, "w", format="NETCDF4_CLASSIC") as file:
        file.setncatts(attrs)
        for dim in map(str, values.dims):
            labels, about = axes[dim]
            file.createDimension(dim, None if dim == "time" else len(labels))
            axis = file.createVariable(dim, "f8", (dim,))
            axis.setncatts({**about, "axis": _LETTERS[dim]})
            axis[:] = np.asarray(labels)
        variable = file.createVariable(
            name,
            "f4",
            tuple(map(str, values.dims)),
            compression="zlib",
            complevel=5,
            chunksizes=(*[1] * (values.ndim - 2), *values.shape[-2:]),
            fill_value=_MISSING,
        )
        names = {"standard_name": name, "long_name": LONG_NAMES[name]}
        variable.setncatts({"units": "g m-2", **values.attrs, **names, "missing_value": _MISSING})
        for i, maps in enumerate(_by_maps(values, scratch)):
            variable[i] = np.where(np.isnan(maps), _MISSING, maps)[..., *np.ix_(*order)]
    return path
