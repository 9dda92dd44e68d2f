"""Keeps compiled functions in the user's cache folder, under a key of our own."""

import os
import sys
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import platformdirs
from llvmlite import binding

from xsizespec.engine.compiler.bytecode import digest, file_digest


def cache_folder() -> Path:
    return Path(os.environ.get("XSIZESPEC_CACHE") or platformdirs.user_cache_dir("xsizespec"))


@cache
def toolchain() -> str:
    """Describe all that shapes machine code besides the function itself.

    The processor is part of it, as the nodes of a cluster may share a home folder.
    """
    here = Path(__file__).parent
    sources = [file_digest(str(path)) for path in sorted(here.glob("*.py"))]
    # One variant to a key: numba's index of several is not safe against racing writers.
    processor = (
        binding.get_host_cpu_name(),
        binding.get_host_cpu_features().flatten(),
        numba.config.CPU_NAME,
        numba.config.CPU_FEATURES,
    )
    return digest(sys.version, numba.__version__, processor, sources)


def _placeholder_file(key: str) -> Path:
    """Make an empty file, as numba keeps a cache only beside a real source file."""
    path = cache_folder() / f"{key}.py"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    # Not by tempfile, which on Windows tries billions of names in a folder that it may not write.
    probe = path.with_name(uuid.uuid4().hex)
    probe.touch()
    probe.unlink()
    return path


def compile_cached(
    function: FunctionType, key: str | None, arguments: tuple[Any, ...], **options: Any
) -> Any:
    """Compile for one signature, or load from the cache. An unusable cache only costs time.

    Without a key, nothing is kept.
    """
    # Numba pickles a closure into its own key, so such a function would never be found again.
    if key and function.__closure__ is None:
        with suppress(OSError, RuntimeError):
            filed = FunctionType(
                function.__code__.replace(co_filename=str(_placeholder_file(key))),
                function.__globals__,
            )
            filed.__module__, filed.__qualname__ = __name__, f"{function.__name__}_{key}"
            return _compile(numba.njit(cache=True, **options)(filed), arguments, key)
    dispatcher = numba.njit(**options)(function)
    dispatcher.compile(arguments)
    return dispatcher


def _compile(dispatcher: Any, arguments: tuple[Any, ...], key: str) -> Any:
    try:
        dispatcher.compile(arguments)
    except numba.core.errors.NumbaError:
        raise
    except Exception:
        # A damaged entry fails to unpickle in many ways; a full disk fails the save.
        if not dispatcher.signatures:
            for entry in Path(dispatcher.stats.cache_path).glob(f"{key}.*"):
                entry.unlink(missing_ok=True)
            dispatcher.compile(arguments)
    return dispatcher
