"""A model in one file: a zip of NumPy arrays, with a JSON header that says what each is."""

import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import xsimlab as xs

from process_library._numerics.memory import require_memory
from xsizespec._messages import warn_user
from xsizespec.engine.model.catalogue import class_name, classes_named
from xsizespec.engine.model.model import Model, as_model
from xsizespec.engine.model.origin import Origin, as_words, from_words
from xsizespec.engine.results.format import PER
from xsizespec.engine.results.kept_inputs import from_entry, to_entry
from xsizespec.engine.results.variants import to_json
from xsizespec.engine.setup.amounts import accepting_true_units, with_amounts_per
from xsizespec.engine.setup.arrays import labelled_array
from xsizespec.engine.setup.create import create_setup
from xsizespec.engine.setup.own import class_defaults

_FORMAT = 1
_HEADER = "xsizespec_model.json"


def _defaults_of_users(model: Model) -> dict[str, Any]:
    """Find the defaults that the model takes from a user's classes, which may yet be edited."""
    composition = model._composition
    return {
        name: value
        for name, value in class_defaults(composition).items()
        if composition.inputs[name].key[0] in composition.users_processes
        and name not in model.reference_inputs
        and np.asarray(value).dtype.kind in "fiubU"
    }


def _labelled(model: Model) -> dict[str, xr.DataArray]:
    inputs = dict(model.reference_inputs)
    if functions := [name for name, value in inputs.items() if callable(value)]:
        setup = create_setup(model)
        inputs |= {name: setup[name].drop_attrs() for name in functions}
    with accepting_true_units(model._composition, model._amounts_per):
        return {n: labelled_array(model._composition.inputs[n], v) for n, v in inputs.items()}


def _header(model: Model, inputs: dict[str, xr.DataArray]) -> dict[str, Any]:
    table = model._observations
    return {
        "format": _FORMAT,
        PER: model._amounts_per,
        "processes": {key: class_name(cls) for key, cls in model._chosen.items()},
        "inputs": {
            name: {
                "values": None if array.dtype.kind in "fiub" else to_entry(array.variable),
                "dims": array.dims,
                "attrs": json.loads(to_json(array.attrs)),
                "coords": {str(key): to_entry(c) for key, c in array.coords.variables.items()},
            }
            for name, array in inputs.items()
        },
        "defaults": {name: np.asarray(x).tolist() for name, x in _defaults_of_users(model).items()},
        "origins": as_words(model._origins),
        "ancestors": model._ancestors,
        "fitted_from": model._fitted_from,
        "swapped": None if model._swapped is None else sorted(model._swapped),
        "observations": None
        if table is None
        else {"names": [*table.index.names], "columns": table.reset_index().to_dict("list")},
    }


def save_model(model: xs.Model, path: str | os.PathLike[str]) -> None:
    """Write a model, with its reference inputs and observations, to one file.

    Processes are saved by name, without their code but with their defaults. An input that is a
    function of mass is saved as its values on the model's grid. `load_model` reads the file.

    Parameters
    ----------
    model : Model
        Any model, such as one that was calibrated or fitted.
    path : str or path
        The file to write. A saved model that is there is replaced.

    Raises
    ------
    FileExistsError
        If the path holds anything other than a saved model or an empty file.

    Examples
    --------
    >>> xss.save_model(xss.models.multispecies, "my_sea.zip")
    >>> model = xss.load_model("my_sea.zip")
    """
    model, path = as_model(model), Path(path).expanduser()
    if path.exists() and not (path.is_file() and _is_ours(path)):
        raise FileExistsError(f"{path} exists and is not a saved model, so it will not be replaced")
    inputs = _labelled(model)
    try:
        header = json.dumps(_header(model, inputs), indent=1)
    except TypeError as error:
        raise TypeError(f"only inputs of numbers, text or dates can be saved: {error}") from None
    draft = path.with_name(f".{uuid.uuid4().hex}.partial")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {path.parent}")
    try:
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(_HEADER, header)
            for name, array in inputs.items():
                if array.dtype.kind in "fiub":
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                        np.save(file, array.values, allow_pickle=False)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _is_ours(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return not path.stat().st_size
    with zipfile.ZipFile(path) as archive:
        return _HEADER in archive.namelist()


def _input(archive: zipfile.ZipFile, name: str, entry: dict[str, Any]) -> Any:
    if entry["values"] is None:
        with archive.open(f"{name}.npy") as file:
            values = np.lib.format.read_array(file, allow_pickle=False)
    else:
        values = from_entry(entry["values"]).values
    if not (entry["coords"] or entry["attrs"]) and (not values.ndim or name.endswith("__name")):
        return values.tolist()
    coords = {key: from_entry(coord) for key, coord in entry["coords"].items()}
    return xr.DataArray(values, coords, entry["dims"], attrs=entry["attrs"])


def _observations(entry: dict[str, Any] | None) -> pd.DataFrame | None:
    if entry is None:
        return None
    table = pd.DataFrame(entry["columns"])
    return table.set_index([*table.columns[: len(entry["names"])]]).rename_axis(entry["names"])


def load_model(path: str | os.PathLike[str], processes: Mapping[str, type] | None = None) -> Model:
    """Read a model that `save_model` wrote. Nothing in the file is run.

    Parameters
    ----------
    path : str or path
        The file to read.
    processes : dict, optional
        Any of the model's classes that are not the library's, by their keys in the model.

    Returns
    -------
    Model
        The model, with its reference inputs and observations.
    """
    path = Path(path).expanduser()
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            require_memory(2 * size, f"the model in {path}", "Is it the right file?")
            header = json.loads(archive.read(_HEADER))
            is_known = header["format"] <= _FORMAT
            listed = header["inputs"] if is_known else {}
            inputs = {name: _input(archive, name, entry) for name, entry in listed.items()}
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, json.JSONDecodeError) as error:
        raise ValueError(
            f"{path} is damaged, or was not written by save_model ({error}). For a file of "
            "mizer's, use read_mizer."
        ) from None
    if not is_known:
        raise ValueError(f"{path} has format {header['format']}, which needs a newer xsizespec")
    model = Model(classes_named(header["processes"], processes or {}))
    model = with_amounts_per(model, header.get(PER, ""))
    origins = dict.fromkeys(inputs, Origin.SAVED) | from_words(header.get("origins", {}))
    defaults = class_defaults(model._composition)
    for name, value in header.get("defaults", {}).items():
        if name not in model._composition.inputs:
            warn_user(f"the saved model had the input {name}, which its process no longer has")
        elif not np.array_equal(value, defaults.get(name, np.nan)):
            inputs[name], origins[name] = value, Origin.DEFAULT
    model = model._with_inputs(inputs, origins, _observations(header["observations"]))
    model._swapped = None if header.get("swapped") is None else frozenset(header["swapped"])
    model._ancestors = tuple(header.get("ancestors", ()))
    model._fitted_from = header.get("fitted_from")
    return model
