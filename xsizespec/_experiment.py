"""Reads an experiment from a TOML file."""

import sys
import tomllib
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

import xsizespec as xss
from xsizespec._messages import nearest
from xsizespec.engine.api import label, library_processes
from xsizespec.io.forcing.stamps import bounds_name, from_table

_KEYS = {
    "model": str,
    "store": str,
    "years": (int, float),
    "save_every": (int, float),
    "time": list,
    "swaps": dict,
    "drop": list,
    "tables": dict,
    "inputs": dict,
    "sweep": dict,
    "outputs": (list, dict),
    "keep": (list, str),
}
_TABLES = ("species", "interaction", "gears", "effort")
_TABLE_FILES = (".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".rds", ".rda", ".rdata")
_FORCING = ("units", "fill", "repeat", "start", "calendar", "stamps")


def preset(name: str) -> Any:
    if name not in xss.models.__all__:
        raise ValueError(
            f"there is no model {name!r}.{nearest(name, xss.models.__all__)} See `xsizespec "
            "models`."
        )
    return getattr(xss.models, name)


def _process(name: Any, folder: Path) -> Any:
    """A library class as "fishing.Balanced", or one of the user's as "module:Class"."""
    module, own, attribute = str(name).partition(":")
    if own:
        sys.path.insert(0, str(folder))
        return getattr(import_module(module), attribute)
    library = {label(cls): cls for cls in library_processes()}
    if name not in library:
        raise ValueError(f"the library has no process {name!r}.{nearest(str(name), library)}")
    return library[name]


def _cases(role: str, cases: Any, folder: Path) -> Any:
    """A role's classes, by label or in a list. TOML has no None, so false drops the process."""
    names = (
        list(cases.values() if isinstance(cases, dict) else cases)
        if isinstance(cases, dict | list)
        else []
    )
    if "__" in role or not names or not all(isinstance(n, str) or n is False for n in names):
        return None
    classes = [None if name is False else _process(name, folder) for name in names]
    return dict(zip(cases, classes, strict=True)) if isinstance(cases, dict) else classes


def _opened(path: Path) -> xr.Dataset:
    engine = "zarr" if path.is_dir() else None
    try:
        return xr.open_dataset(path, engine=engine, chunks={})
    except ValueError:
        # xarray cannot decode "months since" or "years since", which create_setup can.
        return xr.open_dataset(path, engine=engine, chunks={}, decode_times=False)


def _along_time(name: str, array: xr.DataArray, time_name: Any) -> xr.DataArray:
    """The array with one of its coordinates as `time`."""
    known = [str(key) for key, coord in array.coords.items() if coord.ndim == 1]
    if time_name not in known:
        raise ValueError(f"the time_name of {name} must be one of {known}, not {time_name!r}")
    dim = array[time_name].dims[0]
    array = array if dim == time_name else array.swap_dims({dim: time_name})
    if time_name == "time":
        return array
    return array.drop_vars("time", errors="ignore").rename({time_name: "time"})


def _variable(name: str, value: dict[str, Any], folder: Path) -> xr.Dataset:
    """The variable of a file, with the bounds of its time."""
    path, variable = folder / value["file"], value["variable"]
    if path.suffix.lower() in _TABLE_FILES:
        if value.get("forcing", False) is False:
            raise ValueError(f"{name} is read from a table, so it needs forcing = true")
        data = from_table(path, value.get("time_name"), variable)
    else:
        data = _opened(path)
    if variable not in data:
        raise ValueError(f"{path} has no variable {variable!r}.{nearest(variable, map(str, data))}")
    bounds = [bounds_name(key, coord) for key, coord in data[variable].coords.variables.items()]
    return data[[variable, *(key for key in bounds if key in data.data_vars)]]


def _as_forcing(name: str, data: xr.Dataset, variable: str, value: dict[str, Any]) -> xr.DataArray:
    options = {} if value["forcing"] is True else value["forcing"]
    if not isinstance(options, dict):
        raise ValueError(f"the forcing of {name} must be true or a table, not {options!r}")
    for key in options.keys() - set(_FORCING):
        raise ValueError(
            f"the forcing of {name} has the unknown key {key!r}.{nearest(key, _FORCING)}"
        )
    if "units" in options:
        options = options | {"units": {variable: options["units"]}}
    return xss.forcing(data, time=value.get("time_name"), **options)[variable]


def _value(name: str, value: Any, folder: Path) -> Any:
    """A table is a time series or a variable in a file; other values stand for themselves."""
    if not isinstance(value, dict) or value.keys().isdisjoint({"time", "file"}):
        return value
    keys = set(value) - {"forcing"}
    if "time" in value:
        if keys != {"time", "values"} or len(value["time"]) != len(value["values"]):
            raise ValueError(f"the series {name} needs time and values, of the same length")
        data, variable = (
            xr.Dataset({name: ("time", value["values"])}, {"time": value["time"]}),
            name,
        )
    elif keys - {"time_name"} == {"file", "variable"}:
        data, variable = _variable(name, value, folder), value["variable"]
    else:
        raise ValueError(
            f"{name} needs file and variable, and nothing else but time_name and forcing"
        )
    if value.get("forcing", False) is not False:
        return _as_forcing(name, data, variable, value)
    array = data[variable]
    return _along_time(name, array, value["time_name"]) if "time_name" in value else array


def _tables(paths: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The inputs that species, interaction, gear and effort tables give."""
    for kind, path in paths.items():
        if kind not in _TABLES:
            raise ValueError(f"[tables] has the unknown key {kind!r}.{nearest(kind, _TABLES)}")
        if not isinstance(path, str):
            raise ValueError(f"[tables] needs the path of the {kind} table, not {path!r}")
    files = {kind: folder / Path(path).expanduser() for kind, path in paths.items()}
    inputs = {"fishing__effort": xss.read_effort(files.pop("effort"))} if "effort" in files else {}
    if files and "species" not in files:
        raise ValueError(f"[tables] has {min(files)}, which needs species beside it")
    return {**(xss.read_species(**files) if files else {}), **inputs}


def _settings(path: Path) -> dict[str, Any]:
    raw = path.read_bytes()
    try:
        # Windows editors add a byte-order mark, or save as UTF-16.
        settings = tomllib.loads(
            raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except ValueError as error:
        raise ValueError(f"{path} is not valid TOML in UTF-8: {error}") from error
    for key, value in settings.items():
        if key not in _KEYS:
            raise ValueError(f"{path} has the unknown key {key!r}.{nearest(key, _KEYS)}")
        if not isinstance(value, _KEYS[key]):  # type: ignore[arg-type]
            raise ValueError(f"{path}: {key} cannot be a {type(value).__name__}")
    for key in ("model", "store"):
        if key not in settings:
            raise ValueError(f"{path} needs a {key}, written before the first [table]")
    return settings


def load(path: Path) -> tuple[xr.Dataset, Any, dict[str, Any]]:
    """The setup, the model, and `store` and `keep`. Paths in the file are relative to the file."""
    settings, folder = _settings(path), path.absolute().parent
    swaps = {role: _process(name, folder) for role, name in settings.pop("swaps", {}).items()}
    model, dropped = preset(settings.pop("model")), settings.pop("drop", [])
    model = model.update_processes(swaps).drop_processes(dropped)
    store, keep = settings.pop("store"), settings.pop("keep", None)
    keep = _process(keep, folder) if isinstance(keep, str) and ":" in keep else keep
    for table in ("inputs", "sweep"):
        settings[table] = {
            name: (table == "sweep" and _cases(name, value, folder)) or _value(name, value, folder)
            for name, value in settings.get(table, {}).items()
        }
    settings["inputs"] = _tables(settings.pop("tables", {}), folder) | settings["inputs"]
    if isinstance(settings.get("outputs"), dict):  # TOML has no None
        settings["outputs"] = {
            name: None if when == "last" else when for name, when in settings["outputs"].items()
        }
    store = store if "://" in store else str(folder / Path(store).expanduser())
    return xss.create_setup(model, **settings), model, {"store": store, "keep": keep}
