"""Readies a store for `resume`: restores what it can, and forgets the blocks that are damaged."""

import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

from xsizespec.engine.results.format import PENDING, SUCCESS
from xsizespec.engine.store.access import FINGERPRINT, list_keys, put, read
from xsizespec.engine.store.location import ROOT
from xsizespec.engine.store.names import NAMES_KEY
from xsizespec.engine.store.zarr_store import ResultStore

Place = tuple[int, ...]  # of a block, among the chunks of `status`


def _chunk_keys(array: Any, place: Place) -> list[str]:
    rests = product(*map(range, array.cdata_shape[len(place) : array.ndim]))
    return [f"{array.path}/{array.metadata.encode_chunk_key(place + rest)}" for rest in rests]


def _is_whole(arrays: Mapping[str, Any], place: Place, present: set[str]) -> bool:
    lengths = arrays["status"].chunks
    block = tuple(slice(i * n, (i + 1) * n) for i, n in zip(place, lengths, strict=True))
    try:
        values = {name: np.asarray(array[block or ...]) for name, array in arrays.items()}
    except (RuntimeError, ValueError):  # what the codecs raise
        return False
    status, reason = values.pop("status"), values.pop("reason")
    if (status == PENDING).any() or ((status != SUCCESS) & (reason == "")).any():
        return False
    # A chunk that is gone reads as blank, which is right only if no member succeeded.
    return (status != SUCCESS).all() or all(
        present.issuperset(_chunk_keys(arrays[name], place)) for name in values
    )


def _damaged_blocks(arrays: Mapping[str, Any], present: set[str]) -> Iterator[Place]:
    """Yield blocks that lack something which their status claims. `present` has all keys."""
    for place in np.ndindex(arrays["status"].cdata_shape if arrays["status"].ndim else ()):
        claimed = present.issuperset(_chunk_keys(arrays["status"], place))
        if claimed and not _is_whole(arrays, place, present):
            yield place


def inputs_are_damaged(store: ResultStore, outputs: Collection[str]) -> bool:
    store.names = json.loads(store.attrs().get(NAMES_KEY, "{}"))
    return sync(read(store.zarr, FINGERPRINT)) not in (None, store.hash_of_skeleton(outputs))


def restore_inputs(store: ResultStore, outputs: Collection[str]) -> None:
    """Copy the inputs from the draft, if that is of the very run that began the store."""
    draft, keys = store.files, store.keys_of_skeleton(outputs)
    lost = [name for name in outputs if not _has_metadata(store, name)]
    store.work_in("", draft.fingerprint)
    if draft.fingerprint == sync(read(store.zarr, FINGERPRINT)):
        store.claim.take_over()
        _forget_blocks_if_reason_is_lost(store, lost)
        store.copy_from(draft, keys)


def _has_metadata(store: ResultStore, name: str) -> bool:
    with suppress(ValueError):
        key = f"{store.names.get(name, name)}/{ROOT}"
        return bool(json.loads(sync(read(store.zarr, key)) or b""))
    return False


def _forget_blocks_if_reason_is_lost(store: ResultStore, lost: list[str]) -> None:
    # Nothing else tells that `reason` had chunks, as it is blank for most members.
    if "reason" in lost:
        for key in list_keys(store.zarr, "status/"):
            if key.startswith("status/c"):
                sync(store.files.delete(key))


def reopen(store: ResultStore, outputs: Collection[str]) -> None:
    """Take the store over, and mark as unfinished each block whose data is gone or damaged."""
    store.claim.take_over()
    lost = [name for name in outputs if not _has_metadata(store, name)]
    _forget_blocks_if_reason_is_lost(store, lost)
    for name in lost:  # the root has a copy
        array = zarr.open_group(store.files, mode="r")[store.names.get(name, name)]
        copy = array.metadata.to_buffer_dict(default_buffer_prototype())[ROOT]
        sync(put(store.files, f"{array.path}/{ROOT}", copy))
    store.files.fingerprint = sync(read(store.zarr, FINGERPRINT))
    if store.files.fingerprint is None:
        store.files.fingerprint = store.hash_of_skeleton(outputs)
        sync(put(store.files, FINGERPRINT, store.files.fingerprint))
    arrays = {name: store.array(name) for name in ("status", *outputs)}
    for place in _damaged_blocks(arrays, set(store.keys())):
        for array in arrays.values():
            for key in _chunk_keys(array, place):
                sync(store.files.delete(key))
