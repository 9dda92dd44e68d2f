"""Compiles the inner loops of methods, which take plain arrays and numbers."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from numba import typeof
from numba.core.compiler_lock import global_compiler_lock

from xsizespec.engine.compiler.bytecode import digest, file_digest
from xsizespec.engine.compiler.cache import compile_cached, toolchain

_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Any) -> Callable[..., Any]:
    """Compile a function at its first call, for those types alone. It checks no indices.

    Its cache follows only its own file and the compiler's, so it may use nothing else of ours.
    """
    ready: list[Any] = []

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if not ready:
            types, source = tuple(map(typeof, arguments)), function.__code__.co_filename
            key = digest(file_digest(source), function.__name__, str(types), toolchain())
            with global_compiler_lock:
                dispatcher = compile_cached(function, key, types, **_OPTIONS)
                dispatcher.disable_compile()
                ready.append(dispatcher)
        return ready[0](*arguments)

    return call
