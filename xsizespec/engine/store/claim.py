"""A run's right to write to a store, which the next run that writes there takes away."""

import posixpath
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import zarr
from zarr.core.sync import sync
from zarr.storage import LocalStore

from xsizespec.engine.store.access import Guarded, list_keys, put, remove, remove_folder
from xsizespec.engine.store.location import PARTIAL, WRITER, Location


class Claim:
    """A file in a folder of the run's own. The run may write only while that file exists."""

    def __init__(self, location: Location) -> None:
        self.zarr, self.name = location.zarr, location.name
        self.folder = WRITER + uuid.uuid4().hex[:12]
        self.key = f"{self.folder}/claim"

    def files(self, folder: str = "", fingerprint: bytes | None = None) -> Guarded:
        """Open a folder of the store for writing, for as long as the claim holds."""
        return Guarded(self.zarr, self.name, fingerprint, self.key, folder)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Allow writing, until another run takes over. The claim hinders nobody."""
        root = self.zarr.root if isinstance(self.zarr, LocalStore) else None
        made = [path for path in (root, *root.parents) if not path.exists()] if root else []
        try:
            sync(put(self.zarr, self.key, b"1"))
            yield
        finally:
            self._remove_writer(self.folder)
            with suppress(OSError):  # they are empty only if the setup was refused
                for path in made:
                    path.rmdir()

    def _remove_writer(self, folder: str) -> None:
        sync(remove(self.zarr, f"{folder}/claim"))
        with suppress(OSError):  # it may be in use still; the next run tries again
            remove_folder(self.zarr, folder)

    def take_over(self) -> None:
        """Stop any other run that writes to the store, and clear away what it left."""
        sync(self.files().check_claim())
        for name in list_keys(self.zarr):
            if name.startswith(WRITER) and name != self.folder:
                self._remove_writer(name)
        if isinstance(self.zarr, LocalStore):
            for path in self.zarr.root.rglob(f"*{PARTIAL}"):
                if path.is_file():
                    path.unlink(missing_ok=True)

    def is_seen_by(self, lazy: Any) -> bool:
        """Whether a dask array reads from this store: by any path, it then sees our claim."""
        for task in lazy.__dask_graph__().values():
            source = getattr(task, "value", task)
            # xarray wraps the zarr array several times over.
            while type(source).__module__.startswith("xarray."):
                source = getattr(source, "array" if hasattr(source, "array") else "_array", None)
            if isinstance(source, zarr.Array):
                key = posixpath.join(posixpath.dirname(source.path), self.key)
                with suppress(PermissionError):
                    if sync(source.store.exists(key)):
                        return True
        return False
