"""The place of a store: what it holds, whether that is ours, and its results."""

import json
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from zarr.core.sync import sync
from zarr.storage import LocalStore, MemoryStore

from xsizespec.engine.results.format import FORMAT, FORMAT_KEY
from xsizespec.engine.results.text import text_as_data
from xsizespec.engine.store.access import FINGERPRINT, Guarded, as_store, list_keys, read
from xsizespec.engine.store.names import with_own_names

ROOT = "zarr.json"
BUILDING = "xsizespec_under_construction"
PARTIAL = ".partial"  # zarr's own temporary files, which a kill can leave behind
WRITER = ".xsizespec-"  # begins the name of a run's own folder
_TEXT = np.dtype(object, metadata={"element_type": str})


def _as_objects(text: xr.Variable) -> xr.Variable:
    """Hold text as a result in memory does. Much of NumPy cannot take zarr's string type.

    Nor can NetCDF before xarray 2026.9, even as an encoding. Objects that are marked as text are
    saved without a warning that they must be loaded.
    """
    data = text.data
    if text.chunks:
        meta = np.empty((0,) * text.ndim, _TEXT)
        data = data.map_blocks(partial(np.array, dtype=_TEXT), meta=meta)
    return xr.Variable(text.dims, data if text.chunks else np.array(data, object), text.attrs)


class Location:
    def __init__(self, target: Any) -> None:
        self.zarr, self.name = as_store(target), str(target)

    @property
    def in_memory(self) -> bool:
        protocol = getattr(getattr(self.zarr, "fs", None), "protocol", None)
        return isinstance(self.zarr, MemoryStore) or protocol == "memory"

    def entries(self) -> list[str]:
        if isinstance(self.zarr, LocalStore) and self.zarr.root.is_file():
            raise FileExistsError(f"{self.name} is a file, not a store")
        return [
            name
            for name in list_keys(self.zarr)
            if not name.startswith(WRITER)
            and not (name.startswith("zarr.") and name.endswith(PARTIAL))
        ]

    def _readable(self) -> Any:
        # Reading from a writable LocalStore would make its folder.
        return self.zarr.with_read_only(True) if isinstance(self.zarr, LocalStore) else self.zarr

    def _root(self) -> dict[str, Any]:
        with suppress(FileNotFoundError, ValueError):
            return json.loads(sync(read(self._readable(), ROOT)) or b"{}")
        return {}

    def attrs(self) -> dict[str, Any]:
        return self._root().get("attributes", {})

    def holds_results(self) -> bool:
        """False if the place is free, or holds a store that was never finished building."""
        if not self.zarr.supports_deletes or self.zarr.read_only:
            raise ValueError(f"{self.name} must be a store that can be written and rewritten")
        if not self.entries():
            return False
        attrs = self.attrs()
        if FORMAT_KEY not in attrs:
            raise FileExistsError(
                f"{self.name} exists and is not an xsizespec store, so it will not be touched"
            )
        return BUILDING not in attrs

    def check_all_is_ours(self) -> None:
        root = self._root()
        if root and BUILDING not in root["attributes"]:
            arrays = (root.get("consolidated_metadata") or {}).get("metadata", {})
            ours = {key.split("/")[0] for key in arrays} | {ROOT, ".DS_Store"}
            if foreign := sorted(set(self.entries()) - ours):
                raise FileExistsError(
                    f"{self.name} also holds {foreign[0]!r}, which overwriting would delete. Move "
                    "it first."
                )

    def open(self) -> xr.Dataset:
        """Open the results. They have dask keys of their own, and fail once overwritten."""
        attrs = self.attrs()
        if FORMAT_KEY not in attrs or BUILDING in attrs:
            raise FileNotFoundError(
                f"{self.name} is not an xsizespec store, or was left before it had results"
                + ". Open a NetCDF file with xr.open_dataset first." * self.name.endswith(".nc")
            )
        if attrs[FORMAT_KEY] > FORMAT:
            raise ValueError(
                f"{self.name} has format {attrs[FORMAT_KEY]}, which needs a newer xsizespec"
            )
        store = self._readable()
        files = Guarded(store, self.name, sync(read(store, FINGERPRINT)))
        result = with_own_names(xr.open_zarr(files, decode_timedelta=False, zarr_format=3))
        result = text_as_data(result)  # as in older stores; and damaged text is not read yet
        for name in result.coords:
            result.variables[name].load()
        text = {k: _as_objects(v) for k, v in result.variables.items() if v.dtype.kind in "TO"}
        labels = {name: text.pop(name) for name in list(text) if name in result.coords}
        return result.assign(text).assign_coords(labels)
