"""The zarr store of a run, which it fills block by block.

A store is safe to abandon at any moment. A run drafts it in a folder of its own, and only then
moves it into place. That folder also holds the run's claim, which the next writer removes. A
block's `status` is written after its results.
"""

import hashlib
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray
from zarr.core.array_spec import ArrayConfig
from zarr.core.sync import sync

from xsizespec.engine.results.format import FAILED, SUCCESS
from xsizespec.engine.results.outputs import CHUNK_BYTES, Output, Results
from xsizespec.engine.setup.sources import Block, Source
from xsizespec.engine.store.access import Guarded, chunk_place, list_keys, put, read
from xsizespec.engine.store.claim import Claim
from xsizespec.engine.store.location import ROOT, WRITER, Location
from xsizespec.engine.store.staging import copied, scratch_array, whole_chunks


class Stored(NamedTuple):
    """A lazy input, which workers read from the store."""

    array: str
    order: tuple[int, ...]  # the array's axes, in the order of a Source
    axes: tuple[int, ...]  # of the sweep


def chunk_shape(output: Output) -> list[int]:
    """One member's part of a chunk. A large output is cut along its first dim."""
    chunks = list(output.shape)
    if output.nbytes > 4 * CHUNK_BYTES:
        chunks[0] = int(chunks[0] * 4 * CHUNK_BYTES / output.nbytes)
    return [max(1, length) for length in chunks]


def files_for_a_block(outputs: Iterable[Output]) -> int:
    return sum(-(-o.shape[0] // chunk_shape(o)[0]) if o.shape else 1 for o in outputs)


class ResultStore(Location):
    def __init__(self, target: Any) -> None:
        super().__init__(target)
        self.claim = Claim(self)
        self.names: dict[str, str] = {}  # of the variables that have another name in the store
        self._staged: set[str] = set()
        self.work_in("")

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_arrays": {}}

    def work_in(self, folder: str, fingerprint: bytes | None = None) -> None:
        """Write from now on to a folder of the store: the draft's, or "" for the store itself."""
        self.files = self.claim.files(folder, fingerprint)
        self._arrays: dict[str, Any] = {}

    def array(self, name: str) -> Any:
        if name not in self._arrays:
            path = self.names.get(name, name)
            files = self._scratch() if name in self._staged else self.files
            self._arrays[name] = zarr.open_array(files, path=path, mode="r+", zarr_format=3)
        return self._arrays[name]

    def keys(self) -> list[str]:
        folder = self.files.folder
        keys = (key.removeprefix(folder) for key in list_keys(self.zarr, folder))
        return [key for key in keys if not key.startswith(WRITER)]

    def keys_of_skeleton(self, outputs: Collection[str]) -> list[str]:
        """List the keys of all metadata and of the inputs' chunks."""
        filled = {self.names.get(name, name) for name in outputs}
        return [
            key
            for key in self.keys()
            if key.endswith(ROOT)
            or (chunk_place(key) is not None and key.split("/")[0] not in filled)
        ]

    def hash_of_skeleton(self, outputs: Collection[str]) -> bytes:
        total = hashlib.sha256()
        for key in self.keys_of_skeleton(outputs):
            total.update(key.encode() + (sync(read(self.files, key)) or b""))
        return total.hexdigest().encode()

    def copy_from(self, draft: Guarded, keys: list[str]) -> None:
        for key in keys:
            sync(put(self.files, key, sync(read(draft, key))))

    def block_lengths(self) -> tuple[int, ...]:
        return self.array("status").chunks

    def unfinished(self, blocks: Iterable[Block]) -> list[Block]:
        """Those that have no chunk of `status`. To list the chunks is quicker than to read them."""
        sync(self.files.check_claim())
        folder, lengths = self.files.folder, self.block_lengths()
        keys = list_keys(self.zarr, f"{folder}status/")
        places = {chunk_place(key.removeprefix(folder)) for key in keys}
        return [
            block
            for block in blocks
            if tuple(cut.start // n for cut, n in zip(block, lengths, strict=True)) not in places
        ]

    def with_copies(self, setup: xr.Dataset) -> xr.Dataset:
        """Copy a setup's lazy inputs to this run's folder, which lasts as long as the claim."""
        return copied(setup, self._scratch())

    def staged(self, values: xr.Variable, lengths: dict[Any, int]) -> str:
        """Copy a lazy input that the result does not hold, block by block, for this run alone."""
        name = WRITER + hashlib.sha256(values.data.name.encode()).hexdigest()[:12]
        if name not in self._staged:
            chunks = [lengths.get(dim, size) for dim, size in values.sizes.items()]
            array = scratch_array(self._scratch(), name, values.data, chunks)
            whole_chunks(values.data, chunks).store(array, lock=False)
            self._staged.add(name)
        return name

    def _scratch(self) -> Guarded:
        return self.claim.files(f"{self.claim.folder}/inputs/")

    def read_inputs(self, stored: dict[str, Stored], block: Block) -> dict[str, Source]:
        sync(self.files.check_claim())
        sources = {}
        for name, (holder, order, axes) in stored.items():
            cuts = dict(zip(order, (block[axis] for axis in axes), strict=False))
            values = self.array(holder)[tuple(cuts.get(k, slice(None)) for k in range(len(order)))]
            sources[name] = Source(values.transpose(order), axes)
        return sources

    def write(self, block: Block, results: Results) -> None:
        sync(self.files.check_claim())
        # Even blank results are written, so that a chunk that is absent has been lost.
        blanks_too = bool((results["status"] == SUCCESS).any())
        config = ArrayConfig.from_dict({"write_empty_chunks": blanks_too})
        for name, values in results.items():
            if name == "reason":
                if not values.any():
                    continue
                values = values.astype(np.dtypes.StringDType())
            old = self.array(name)  # `with_config` would do, but came only in zarr 3.1.6
            zarr.Array(zarr.AsyncArray(old.metadata, old.store_path, config))[block or ...] = values

    def status(self, block: Block = ()) -> NDArray[Any]:
        sync(self.files.check_claim())
        status = np.asarray(self.array("status")[block or ...])
        sync(self.files.check_claim())
        return status

    def first_failure(self) -> str:
        return next(iter(np.asarray(self.array("reason")[...])[self.status() == FAILED]), "")
