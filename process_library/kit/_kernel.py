"""The decorator that marks a process method for compiling."""

from collections.abc import Callable
from typing import Any, TypeVar

Method = TypeVar("Method", bound=Callable[..., Any])


def kernel(method: Method) -> Method:
    """Have numba compile a process's `run_step` or `finalize_step`.

    The method stays an ordinary Python function, and is compiled when a model first runs it.
    It may use the process's numbers, arrays and groups, NumPy, and plain functions, which are
    compiled with it.
    """
    name = getattr(method, "__name__", repr(method))
    if name not in ("run_step", "finalize_step"):
        raise TypeError(f"@kernel goes on run_step or finalize_step, not on {name}")
    method.__xsizespec_kernel__ = True  # type: ignore[attr-defined]
    return method
