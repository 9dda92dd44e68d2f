"""What makes a method of the accessor an indicator: it says what it needs, and takes any result."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr

from xsizespec.engine.api import Record

Function = TypeVar("Function", bound=Callable[..., Any])


class OfResult:
    """A base for the classes whose methods are indicators."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result


@dataclass(frozen=True)
class indicator:
    """The decorator of an indicator."""

    # The outputs and groups that it reads: a list, or a function of a result without outputs. The
    # function is also given any options with which the indicator is called.
    needs: list[str] | Callable[..., list[str]]
    synonyms: tuple[str, ...] = ()  # other words under which users look for it

    def __call__(self, method: Function) -> Function:
        """Make a method of one model's result work on several variants, and on what was kept."""
        defaults: Any = {n: p.default for n, p in inspect.signature(method).parameters.items()}

        @wraps(method)
        def for_any_result(self: OfResult, *args: Any, **options: Any) -> Any:
            result, record = self._result, Record(self._result)
            if record.is_kept and method.__name__ in result.data_vars:
                given = dict(zip(list(defaults)[1:], args, strict=False)) | options
                if all(np.array_equal(value, defaults.get(name)) for name, value in given.items()):
                    return result[method.__name__]
            return record.apply(lambda one: method(type(self)(one), *args, **options))

        for_any_result.declared = self  # type: ignore[attr-defined]
        return cast(Function, for_any_result)
