"""Cuts a sweep into blocks of members. A block is one task, and one chunk of each array."""

from collections.abc import Iterator
from itertools import product
from math import prod

from xsizespec.engine.inputs.sources import Block
from xsizespec.engine.store.layout import CHUNK_BYTES

_MOST_MEMBERS = 128
_FEWEST_BLOCKS = 32
_MOST_WORK = 2e8  # cell-steps: a few seconds, which is all that a crash can lose per worker


def block_shape(shape: tuple[int, ...], member_bytes: float, member_work: float) -> tuple[int, ...]:
    """Depends on the sweep alone, so that every scheduler writes the same chunks."""
    limits = (
        _MOST_MEMBERS,
        prod(shape) / _FEWEST_BLOCKS,
        CHUNK_BYTES / member_bytes,
        _MOST_WORK / member_work,
    )
    room, lengths = max(1, int(min(limits))), []
    for size in reversed(shape):
        pieces = -(-size // room)
        lengths.append(-(-size // pieces))
        room //= lengths[-1]
    return tuple(reversed(lengths))


def blocks(shape: tuple[int, ...], lengths: tuple[int, ...]) -> Iterator[Block]:
    cuts = [
        [slice(start, min(start + length, size)) for start in range(0, size, length)]
        for size, length in zip(shape, lengths, strict=True)
    ]
    return product(*cuts)


def members_in(block: Block) -> tuple[int, ...]:
    return tuple(cut.stop - cut.start for cut in block)
