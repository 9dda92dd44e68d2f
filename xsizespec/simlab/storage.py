"""Encoding and decoding options, and the zarr store of an ordinary model's results."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
import xsimlab as xs

from xsizespec.simlab.plan import Key, SimulationPlan

if TYPE_CHECKING:
    import zarr

ENCODING_KEYS = ("dtype", "fill_value", "chunks", "compressor", "filters")
DECODING_KEYS = (
    "decode_cf",
    "mask_and_scale",
    "decode_times",
    "decode_timedelta",
    "decode_coords",
    "concat_characters",
    "use_cftime",
    "drop_variables",
)


def resolve_encodings(
    model: xs.Model, plan: SimulationPlan, given: Mapping[str, Mapping[str, Any]], stored: bool
) -> dict[Key, dict[str, Any]]:
    """Return the encoding of each output and index: its own, overridden by the given one."""
    keys = {"__".join(key): key for key in (*plan.outputs, *model.index_vars)}
    if unknown := [name for name in given if name not in keys]:
        raise ValueError(f"`encoding` names {unknown}, but the outputs are {list(keys)}")
    encodings = {}
    for name, key in keys.items():
        own = model.cache[key]["metadata"].get("encoding", {})
        options = {**own, **given.get(name, {})}
        # A process's own storage options must not stop a run that stores nothing.
        for option in options if stored else given.get(name, {}):
            if option not in ENCODING_KEYS and (option, options[option]) != ("order", "C"):
                raise ValueError(
                    f"Encoding option {option!r} of {name!r} is not supported; "
                    f"use any of {ENCODING_KEYS}"
                )
        if "dtype" in options:
            options["dtype"] = np.dtype(options["dtype"])
        encodings[key] = options
    return encodings


def resolve_decoding(given: Mapping[str, Any], raw: xr.Dataset) -> dict[str, Any]:
    if unknown := [option for option in given if option not in DECODING_KEYS]:
        raise ValueError(f"Decoding options {unknown} are not supported; use {DECODING_KEYS}")
    options = dict(given)
    if not options.pop("decode_cf", True):
        options.update({key: False for key in DECODING_KEYS[1:6]})
    elif options.get("decode_times", True):
        # A number whose units are "days" stays a number.
        durations = {name: var.dtype.kind == "m" for name, var in raw.variables.items()}
        options.setdefault("decode_timedelta", durations)
    return options


def open_empty_group(store: Any, dataset: xr.Dataset) -> "zarr.Group":
    """Open or create the group to write `dataset` to, and refuse one that holds data."""
    import zarr

    path = None
    if isinstance(store, zarr.Group):
        store, path = store.store, store.path
    if getattr(store, "read_only", False):
        raise ValueError(f"Store {store} is read-only")
    if isinstance(store, os.PathLike):
        store = os.fspath(store)
    try:
        group = zarr.open_group(store, path=path, mode="r+", use_consolidated=False)
    except FileNotFoundError:
        folder = store.root if isinstance(store, zarr.storage.LocalStore) else store
        if isinstance(folder, str | Path) and os.path.isdir(folder) and os.listdir(folder):
            raise FileExistsError(f"{folder} is not empty and is not a zarr group") from None
        # Format 3 has no stable string type or consolidated metadata, and warns about both.
        group = zarr.open_group(store, path=path, mode="w-", zarr_format=2)
    names = sorted(group.array_keys())
    names += [name for name in group.group_keys() if name in dataset.variables]
    attrs: dict[str, Any] = group.attrs.asdict()
    names += [
        name
        for name, value in attrs.items()
        if name in dataset.attrs and not np.array_equal(value, dataset.attrs[name])
    ]
    if names:
        raise ValueError(
            f"Store {group.store_path} already contains {names}; "
            "delete it, or give another store or group"
        )
    return group


def write(
    raw: xr.Dataset,
    group: "zarr.Group",
    plan: SimulationPlan,
    encodings: Mapping[Key, Mapping[str, Any]],
    decoding: Mapping[str, Any],
) -> xr.Dataset:
    """Write the results, and return them lazily."""
    # Another run may have used the store while this one was running.
    group = open_empty_group(group, raw)
    raw = raw.assign_attrs(group.attrs.asdict())

    encoding = {
        "__".join(key) if key in plan.outputs else key[1]: _zarr_options(options)
        for key, options in encodings.items()
    }
    with warnings.catch_warnings():
        # Only for a format 3 group: the user chose the format, and can do nothing about these.
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        warnings.filterwarnings("ignore", "The data type .* does not have a Zarr V3 spec")
        # Loaded, since the dask chunks of an input need not suit zarr.
        raw.compute().to_zarr(
            group.store,
            group=group.path or None,
            mode="a",
            encoding=encoding,
            consolidated=True,
            zarr_format=group.metadata.zarr_format,
            write_empty_chunks=True,
        )
        result = xr.open_zarr(group.store, group=group.path or None, chunks={}, **decoding)
    for var in result.variables.values():
        if not var.ndim:
            var.load()
    return result


def _zarr_options(options: Mapping[str, Any]) -> dict[str, Any]:
    translated = {key: options[key] for key in ("chunks", "filters") if key in options}
    if isinstance(translated.get("chunks"), list):
        translated["chunks"] = tuple(translated["chunks"])
    compressor = options.get("compressor", "default")
    if compressor != "default":
        translated["compressors"] = None if compressor is None else (compressor,)
    return translated
