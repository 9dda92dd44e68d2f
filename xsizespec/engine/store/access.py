"""Reaches a store's files, so that no run reads or writes those of another run."""

import json
import os
import posixpath
import re
import uuid
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.dirfs import DirFileSystem
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore

# A hash of a run's inputs and metadata. It lies in an array's folder, where zarr overlooks it.
FINGERPRINT = "status/fingerprint"
# Chunks lie side by side, as "c.4.0.0". Older stores nest them, which takes a folder for each dim.
FLAT_KEYS: Any = {"name": "default", "configuration": {"separator": "."}}


def chunk_place(key: str) -> tuple[int, ...] | None:
    """Where the chunk with this key lies among its array's chunks, or None if it is no chunk."""
    found = re.fullmatch(r"[^/]+/c((?:[./]\d+)*)", key)
    return tuple(map(int, re.findall(r"\d+", found[1]))) if found else None


def as_store(target: Any) -> Store:
    if isinstance(target, Store):
        return target
    if not isinstance(target, str | os.PathLike):
        raise TypeError(f"store must be a path, a URL or a zarr store, not {type(target).__name__}")
    text = os.fspath(target)
    if text in ("", "file://"):
        raise ValueError("store is an empty path")
    if "://" in text or text.startswith("dir::"):
        system, path = fsspec.url_to_fs(text)
        while isinstance(system, DirFileSystem):
            system, path = system.fs, posixpath.join(system.path, path).rstrip("/")
        if not isinstance(system, LocalFileSystem):
            return FsspecStore.from_mapper(system.get_mapper(path))
        text = path
    # Absolute, as workers may have another working directory.
    return LocalStore(Path(text).expanduser().absolute())


async def read(store: Store, key: str) -> bytes | None:
    found = await store.get(key, default_buffer_prototype())
    return None if found is None else found.to_bytes()


async def put(store: Store, key: str, value: Any) -> None:
    if isinstance(value, bytes):
        value = default_buffer_prototype().buffer.from_bytes(value)
    try:
        await store.set(key, value)
    except FileNotFoundError:
        if not isinstance(store, FsspecStore):
            raise
        await store.fs._makedirs(posixpath.dirname(f"{store.path}/{key}"), exist_ok=True)
        await store.set(key, value)


async def remove(store: Store, key: str) -> None:
    if not isinstance(store, FsspecStore):
        return await store.delete(key)
    with suppress(FileNotFoundError):  # zarr's own delete reads [ ] * ? in a name as a pattern
        await store.fs._rm_file(f"{store.path}/{key}")


def remove_folder(store: Store, name: str) -> None:
    if not isinstance(store, FsspecStore):
        return sync(store.delete_dir(name))
    for key in list_keys(store, f"{name}/"):
        sync(remove(store, key))
    with suppress(OSError, AttributeError):  # not every file system has folders
        for folder in sorted(sync(store.fs._find(f"{store.path}/{name}", withdirs=True)))[::-1]:
            sync(store.fs._rmdir(folder))


def list_keys(store: Store, folder: str | None = None) -> list[str]:
    """The names at the root, or else every key under a folder."""

    async def collect() -> list[str]:
        with suppress(FileNotFoundError):
            keys = store.list_dir("") if folder is None else store.list_prefix(folder)
            return sorted({key.strip("/") async for key in keys} - {""})
        return []

    if isinstance(store, FsspecStore):
        store.fs.invalidate_cache()  # other machines write here too
    return sync(collect())


class Guarded(Store):
    """A folder of a store, as one run sees it.

    It writes only while the file `claim` exists. Without a claim it reads only while the store
    has the same `fingerprint`.
    """

    supports_writes = supports_deletes = supports_listing = True

    def __init__(
        self,
        store: Store,
        name: str,
        fingerprint: bytes | None = None,
        claim: str | None = None,
        folder: str = "",
        read_only: bool = False,
    ) -> None:
        super().__init__(read_only=read_only or claim is None)
        self.store, self.name, self.fingerprint = store, name, fingerprint
        self.claim, self.folder = claim, folder
        self._token = uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self._token

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Guarded) and self._token == other._token

    def __str__(self) -> str:
        return self.name

    def with_read_only(self, read_only: bool = False) -> "Guarded":
        return Guarded(self.store, self.name, self.fingerprint, self.claim, self.folder, read_only)

    async def check_claim(self) -> None:
        if self.claim is None or await read(self.store, self.claim) is None:
            raise RuntimeError(
                f"another run has taken over {self.name}, so this one stops. If there is no other "
                "run, the store was removed, or not all workers see the same one."
            )

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await self.store.get(self.folder + key, prototype, byte_range)
        if self.claim is None and await read(self.store, FINGERPRINT) != self.fingerprint:
            raise FileExistsError(
                f"{self.name} was overwritten or removed after this result was opened. To keep a "
                "result, load it first."
            )
        return value

    async def set(self, key: str, value: Any) -> None:
        await self.check_claim()
        await put(self.store, self.folder + key, value)
        try:
            await self.check_claim()
        except RuntimeError:
            # The same run's results are as good as the new writer's, but may have been cleared.
            same = not self.folder and await read(self.store, FINGERPRINT) == self.fingerprint
            if not same or key.startswith("status/c"):
                await self._take_back(key)
            raise

    async def _take_back(self, key: str) -> None:
        """Remove a chunk that landed in another run's store, and mark its block as unfinished."""
        place = chunk_place(key)
        if place is not None and (text := await read(self.store, self.folder + "status/zarr.json")):
            status = json.loads(text)
            separator = status["chunk_key_encoding"]["configuration"]["separator"]
            name = separator.join(["c", *map(str, place[: len(status["shape"])])])
            await remove(self.store, f"{self.folder}status/{name}")
        if key != "zarr.json":
            await remove(self.store, self.folder + key)

    async def delete(self, key: str) -> None:
        await self.check_claim()
        await remove(self.store, self.folder + key)

    async def exists(self, key: str) -> bool:
        return await read(self.store, self.folder + key) is not None

    async def get_partial_values(self, prototype: Any, key_ranges: Any) -> Any:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        async for key in self.store.list_prefix(self.folder + prefix):
            yield key.removeprefix(self.folder)

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self.store.list_dir(self.folder + prefix)
