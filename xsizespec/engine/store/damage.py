"""Finds the blocks of a store whose data is gone or cannot be read."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from xsizespec.engine.store.layout import PENDING, SUCCESS

Place = tuple[int, ...]  # of a block, among the chunks of `status`


def chunk_keys(array: Any, place: Place) -> list[str]:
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
        present.issuperset(chunk_keys(arrays[name], place)) for name in values
    )


def damaged(arrays: Mapping[str, Any], present: set[str]) -> Iterator[Place]:
    """Blocks that have a status, but not all that it claims. `present` has the store's keys."""
    for place in np.ndindex(arrays["status"].cdata_shape if arrays["status"].ndim else ()):
        claimed = present.issuperset(chunk_keys(arrays["status"], place))
        if claimed and not _is_whole(arrays, place, present):
            yield place
