"""Makes the random draws of users' processes follow the model's seed."""

import random
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

# NumPy's and Python's own generators belong to the whole process, and members run in threads.
_GENERATORS = threading.RLock()


def stream(seed: int, key: str, stage: str) -> int:
    """Derive the stream of draws that sets one method of one process apart, for this seed."""
    words = np.random.SeedSequence([seed, zlib.crc32(f"{key}.{stage}".encode())]).generate_state(1)
    return int(words[0])


def _seed_at(stream: int, time: float) -> int:
    """A seed for the step that begins at a time, to within three seconds."""
    mixed = stream ^ (round(time * 1e7) % 2**31) ^ (round(time) % 2**20 * 2053)
    for _ in range(2):  # the products stay within 63 bits, so that plain Python agrees
        mixed = ((mixed ^ (mixed >> 16)) * 0x45D9F3B + stream) % 2**32
    return mixed


def seed_kernel(self: Any, stream: int, time: float) -> None:
    """Seed numba's generators, which belong to the thread, when this is compiled."""
    seed = _seed_at(stream, time)
    np.random.seed(seed)
    random.seed(seed)


@contextmanager
def seeded(stream: int, time: float) -> Iterator[None]:
    """Seed the generators of plain Python for a while, and then restore the user's sequences."""
    with _GENERATORS:
        numpys, pythons, seed = (
            np.random.get_state(legacy=False),
            random.getstate(),
            _seed_at(stream, time),
        )
        np.random.seed(seed)
        random.seed(seed)
        try:
            yield
        finally:
            np.random.set_state(numpys)
            random.setstate(pythons)
