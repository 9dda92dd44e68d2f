"""The zarr store of a run: claiming it, filling it block by block, and opening it.

A store is safe to abandon at any moment. Its root is marked as under construction until the
inputs and the empty outputs are in place, and a block's `status` is written after its results.
"""

import os
import warnings
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray
from zarr.abc.store import Store
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, MemoryStore

from xsizespec.engine.inputs.sources import Block, Source
from xsizespec.engine.store.layout import CHUNK_BYTES, PENDING, Output, Results
from xsizespec.engine.store.provenance import FORMAT, FORMAT_KEY

_BUILDING = "xsizespec_under_construction"
_PARTIAL = ".partial"  # zarr's own temporary files, which a kill can leave behind


def _zarr_store(target: Any) -> Store:
    if isinstance(target, Store):
        return target
    if not isinstance(target, str | os.PathLike):
        raise TypeError(f"store must be a path, a URL or a zarr store, not {type(target).__name__}")
    text = os.fspath(target).removeprefix("file://")
    if not text:
        raise ValueError("store is an empty path")
    # Absolute, as workers may have another working directory.
    return (
        FsspecStore.from_url(text)
        if "://" in text
        else LocalStore(Path(text).expanduser().absolute())
    )


def _place(store: Store) -> Any:
    return store.root.resolve() if isinstance(store, LocalStore) else str(store)


def _listed(keys: AsyncIterator[str]) -> list[str]:
    async def collect() -> list[str]:
        try:
            return [key async for key in keys]
        except FileNotFoundError:
            return []

    return sync(collect())


@contextmanager
def _consolidating() -> Iterator[None]:
    # xarray warns on opening a store without consolidated metadata, and zarr on writing it.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        yield


class ResultStore:
    def __init__(self, target: Any) -> None:
        self.zarr = _zarr_store(target)
        self.name = str(target)
        # Lazy inputs, which workers read from here: each one's array, axis order and sweep axes.
        self.lazy: dict[str, tuple[str, tuple[int, ...], tuple[int, ...]]] = {}
        self._arrays: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_arrays": {}}

    @property
    def in_memory(self) -> bool:
        return isinstance(self.zarr, MemoryStore) or self.name.startswith("memory://")

    def _entries(self) -> list[str]:
        if isinstance(self.zarr, LocalStore) and self.zarr.root.is_file():
            raise FileExistsError(f"{self.name} is a file, not a store")
        names = (key.strip("/") for key in _listed(self.zarr.list_dir("")))
        return [
            name
            for name in names
            if name and not (name.startswith("zarr.") and name.endswith(_PARTIAL))
        ]

    def _attrs(self) -> dict[str, Any]:
        try:
            return dict(zarr.open_group(self.zarr, mode="r", use_consolidated=False).attrs)
        except (FileNotFoundError, ValueError):
            return {}

    def holds_results(self) -> bool:
        """False if the place is free, or holds a store that was never finished building."""
        if not self.zarr.supports_deletes or self.zarr.read_only:
            raise ValueError(f"{self.name} must be a store that can be written and rewritten")
        if not self._entries():
            return False
        attrs = self._attrs()
        if FORMAT_KEY not in attrs:
            raise FileExistsError(
                f"{self.name} exists and is not an xsizespec store, so it will not be touched"
            )
        return _BUILDING not in attrs

    def feeds(self, lazy: Any) -> bool:
        """Whether a dask array reads from this store."""
        for task in lazy.__dask_graph__().values():
            source = getattr(task, "value", task)
            # xarray wraps the zarr array several times over.
            while type(source).__module__.startswith("xarray."):
                source = (
                    getattr(source, "array", None)
                    if hasattr(source, "array")
                    else getattr(source, "_array", None)
                )
            if isinstance(source, zarr.Array) and _place(source.store) == _place(self.zarr):
                return True
        return False

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = zarr.open_array(self.zarr, path=name, mode="r+", zarr_format=3)
        return self._arrays[name]

    def _clear(self) -> None:
        """Mark the store as under construction, then empty it."""
        entries = [name for name in self._entries() if name != "zarr.json"]
        if entries and _BUILDING not in self._attrs():
            with _consolidating():
                ours = set(zarr.open_group(self.zarr, mode="r").array_keys())
            if foreign := sorted(set(entries) - ours - {".DS_Store"}):
                raise FileExistsError(
                    f"{self.name} also holds {foreign[0]!r}, which overwriting would delete. Move "
                    "it first."
                )
        root = zarr.create_group(MemoryStore(), attributes={FORMAT_KEY: FORMAT, _BUILDING: True})
        sync(self.zarr.set("zarr.json", sync((root.store_path / "zarr.json").get())))  # type: ignore[arg-type]
        for name in entries:
            sync(self.zarr.delete(name) if name == ".DS_Store" else self.zarr.delete_dir(name))
        self._remove_partial_files()

    def _remove_partial_files(self) -> None:
        if isinstance(self.zarr, LocalStore):
            for path in self.zarr.root.rglob(f"*{_PARTIAL}"):
                path.unlink(missing_ok=True)

    def create(
        self,
        described: xr.Dataset,
        outputs: dict[str, Output],
        sweep: dict[Any, int],
        lengths: tuple[int, ...],
    ) -> None:
        """Write the inputs, and lay out outputs that read as blank until they are filled."""
        self._clear()
        by_block = dict(zip(sweep, lengths, strict=True))
        inputs = described.assign_attrs({_BUILDING: True})
        for name, array in described.data_vars.items():
            if array.chunks:
                inputs[name] = array.chunk({dim: by_block.get(dim, -1) for dim in array.dims})
        inputs.to_zarr(self.zarr, mode="a", zarr_format=3, consolidated=False)  # type: ignore[call-overload]
        root = zarr.open_group(self.zarr, mode="r+", use_consolidated=False)
        for name, output in outputs.items():
            dims, chunks = (*sweep, *output.dims), list(output.shape)
            if output.nbytes > 4 * CHUNK_BYTES:
                chunks[0] = max(1, int(chunks[0] * 4 * CHUNK_BYTES / output.nbytes))
            labels = [
                str(k)
                for k, c in described.coords.items()
                if k not in c.dims and set(c.dims) <= set(dims)
            ]
            root.create_array(
                name,
                shape=(*sweep.values(), *output.shape),
                chunks=(*lengths, *(max(1, length) for length in chunks)),
                dtype=str if output.dtype.kind == "O" else output.dtype,
                fill_value=output.fill,
                dimension_names=dims,
                attributes={
                    **output.attrs,
                    **({"coordinates": " ".join(sorted(labels))} if labels else {}),
                },
            )
        with _consolidating():
            zarr.consolidate_metadata(self.zarr)
            del zarr.open_group(self.zarr, mode="r+").attrs[_BUILDING]

    def block_lengths(self) -> tuple[int, ...]:
        return self._array("status").chunks

    def unfinished(self, blocks: list[Block]) -> list[Block]:
        self._remove_partial_files()
        try:
            status = self._array("status")[...]
        except (RuntimeError, ValueError):
            # A store without atomic writes can be left with half a chunk.
            return [block for block in blocks if not self._finished(block)]
        return [block for block in blocks if (status[block] == PENDING).any()]

    def _finished(self, block: Block) -> bool:
        try:
            return not (self._array("status")[block] == PENDING).any()
        except (RuntimeError, ValueError):
            return False

    def read_inputs(self, block: Block) -> dict[str, Source]:
        sources = {}
        for name, (holder, order, axes) in self.lazy.items():
            cuts = dict(zip(order, (block[axis] for axis in axes), strict=False))
            values = self._array(holder)[tuple(cuts.get(k, slice(None)) for k in range(len(order)))]
            sources[name] = Source(values.transpose(order), axes)
        return sources

    def write(self, block: Block, results: Results) -> None:
        for name, values in results.items():
            if name == "reason":
                if not values.any():
                    continue
                values = values.astype(np.dtypes.StringDType())
            self._array(name)[block or ...] = values

    def status(self) -> NDArray[Any]:
        return np.asarray(self._array("status")[...])

    def open(self) -> xr.Dataset:
        attrs = self._attrs()
        if FORMAT_KEY not in attrs or _BUILDING in attrs:
            raise FileNotFoundError(
                f"{self.name} is not an xsizespec store, or was left before it had results"
            )
        if attrs[FORMAT_KEY] > FORMAT:
            raise ValueError(
                f"{self.name} has format {attrs[FORMAT_KEY]}, which needs a newer xsizespec"
            )
        result = xr.open_zarr(self.zarr, decode_timedelta=False)
        for name in result.coords:
            result.variables[name].load()
        # Text as in a result in memory; much of NumPy cannot take zarr's string type.
        text = {k: v.astype(object) for k, v in result.variables.items() if v.dtype.kind == "T"}
        labels = {name: text.pop(name) for name in list(text) if name in result.coords}
        return result.assign(text).assign_coords(labels)
