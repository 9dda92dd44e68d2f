"""Cuts a sweep into blocks of members. A block is one task, and one chunk of each array."""

from collections.abc import Container, Iterator
from itertools import product
from math import prod

from xsizespec.engine.results.outputs import CHUNK_BYTES
from xsizespec.engine.setup.sources import Block, lengths_for

_MOST_MEMBERS = 128
_FEWEST_BLOCKS = 32
_MOST_WORK = 2e8  # cell-steps: a few seconds, which is all that a crash can lose per worker
# A cluster limits a user's number of files. To save on those, blocks may grow this far:
_FILES_FOR_A_MEMBER = 1.5
_FEWEST_LARGE_BLOCKS = 128
_MOST_BYTES = 3e8


def count_blocks(shape: tuple[int, ...], lengths: tuple[int, ...]) -> int:
    return prod(-(-size // length) for size, length in zip(shape, lengths, strict=True))


def block_shape(
    shape: tuple[int, ...],
    member_bytes: float,
    member_work: float,
    alone: Container[int] = (),
    files: int = 0,
) -> tuple[int, ...]:
    """Choose the blocks' shape from the sweep alone, so every scheduler writes the same chunks.

    A block has only one position along the axes that are `alone`, and is stored in so many `files`.
    """
    limits = (
        _MOST_MEMBERS,
        prod(shape) / _FEWEST_BLOCKS,
        CHUNK_BYTES / member_bytes,
        _MOST_WORK / member_work,
    )
    free, least = [1 if axis in alone else n for axis, n in enumerate(shape)], int(min(limits))
    most = min(_MOST_MEMBERS, prod(shape) // _FEWEST_LARGE_BLOCKS, int(_MOST_BYTES / member_bytes))
    for members in range(least, max(least, most) + 1):
        lengths = lengths_for(members, free)
        if files * count_blocks(shape, lengths) <= _FILES_FOR_A_MEMBER * prod(shape):
            break
    return lengths


def blocks(shape: tuple[int, ...], lengths: tuple[int, ...]) -> Iterator[Block]:
    cuts = [
        [slice(start, min(start + length, size)) for start in range(0, size, length)]
        for size, length in zip(shape, lengths, strict=True)
    ]
    return product(*cuts)


def members_in(block: Block) -> tuple[int, ...]:
    return tuple(cut.stop - cut.start for cut in block)


def within(block: Block, piece: Block) -> Block:
    """Where a piece of a block lies in the sweep."""
    return tuple(
        slice(cut.start + part.start, cut.start + part.stop)
        for cut, part in zip(block, piece, strict=True)
    )
