"""Refuses work that cannot fit in this machine's memory, before it starts."""

from dask.utils import format_bytes
from distributed.system import MEMORY_LIMIT


def require_memory(size: float, what: str, advice: str) -> None:
    # Half, as results are copied once on their way to the user. The limit minds cgroups.
    if size > MEMORY_LIMIT / 2:
        raise MemoryError(
            f"{what} needs {format_bytes(int(size))}, too much for this machine's "
            f"{format_bytes(MEMORY_LIMIT)} of memory. {advice}"
        )
