"""Refuses work that cannot fit in this machine's memory, before it starts."""

from contextlib import suppress

from dask.utils import format_bytes
from distributed.system import MEMORY_LIMIT

SLAB = 2_000_000  # numbers that one task holds of one array


def _limit() -> int:
    """Dask's figure minds cgroups, but not a cap on the address space, as clusters often set."""
    with suppress(ImportError):  # Windows has no such module
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            return min(MEMORY_LIMIT, cap)
    return MEMORY_LIMIT


def require_memory(size: float, what: str, advice: str) -> None:
    # Half, as results are copied once on their way to the user.
    if size > (limit := _limit()) / 2:
        raise MemoryError(
            f"{what} needs {format_bytes(int(size))}, too much for this machine's "
            f"{format_bytes(limit)} of memory. {advice}"
        )
