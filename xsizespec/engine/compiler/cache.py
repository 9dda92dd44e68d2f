"""Keeps compiled functions in the user's cache folder, under a key of our own."""

import hashlib
import json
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
    if numba.config.DISABLE_JIT:
        raise OSError(
            "xsizespec cannot run with NUMBA_DISABLE_JIT set. To step through a kernel of your "
            "own, take off its @kernel, and it runs as plain Python."
        )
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


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _is_intact(checksums: Path) -> bool:
    with suppress(OSError, ValueError):
        listed = json.loads(checksums.read_bytes()).items()
        return bool(listed) and all(_checksum(checksums.with_name(n)) == x for n, x in listed)
    return False


def _compile(dispatcher: Any, arguments: tuple[Any, ...], key: str) -> Any:
    """Numba would run damaged machine code, so it is shown only files that match a checksum."""
    checksums, pattern = Path(dispatcher.stats.cache_path, f"{key}.json"), f"{key}.*.nb[ic]"
    if not _is_intact(checksums):
        for entry in checksums.parent.glob(pattern):
            entry.unlink(missing_ok=True)
    try:
        dispatcher.compile(arguments)
        if dispatcher.stats.cache_misses:
            found = {entry.name: _checksum(entry) for entry in checksums.parent.glob(pattern)}
            checksums.write_text(json.dumps(found))
    except OSError:
        if not dispatcher.signatures:  # or else it was only the saving that failed
            raise
    return dispatcher
