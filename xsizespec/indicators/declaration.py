"""What makes a method of the accessor an indicator: it says what it needs, and takes any result."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr

from xsizespec._messages import warn_user
from xsizespec.engine.api import NotSaved, Record, by_cell_only
from xsizespec.indicators.selections import require_own_traits, warn_of_statistic

Function = TypeVar("Function", bound=Callable[..., Any])


class OfResult:
    """A base for the classes whose methods are indicators."""

    def __init__(self, result: xr.Dataset) -> None:
        self._given = result

    @property
    def _result(self) -> xr.Dataset:
        return Record(self._given).plain()


def _changed_axis(kept: xr.Dataset, name: str, dims: tuple[str, ...]) -> str | None:
    """Name the first of these axes that is no longer as long as when it was kept."""
    record = Record(kept)
    held = (dim for dim in dims if dim in kept.coords)
    changed = (d for d in held if record.kept_size(d) not in (None, kept[d].size))
    # A mask spreads the indicator along an axis that it has summed up.
    return next(changed, None) or next((dim for dim in dims if dim in kept[name].dims), None)


def _warn_of_reduced_axis(kept: xr.Dataset, name: str, dims: tuple[str, ...]) -> None:
    """Say that a kept indicator has not followed a reduction, nor any selection before it."""
    record = Record(kept)
    names = record.kept.get("names", ())
    is_whole = names and all(other in kept for other in names)  # or its axes went with a variable
    if is_whole and (gone := [d for d in dims if d in record.kept_sizes and d not in kept.coords]):
        warn_user(
            f"the {name} that was kept is for all of {gone[0]!r}, whatever was selected or grouped "
            f"before that was reduced. If you mean that, write result[{name!r}]."
        )


@dataclass(frozen=True)
class indicator:
    """The decorator of an indicator."""

    # The outputs and groups that it reads: a list, or a function of a result without outputs. The
    # function is also given any options with which the indicator is called.
    needs: list[str] | Callable[..., list[str]]
    synonyms: tuple[str, ...] = ()  # other words under which users look for it
    over: tuple[str, ...] = ()  # the axes that it sums up, so that it changes with their selection
    per_fish: bool = False  # whether it reads traits or rates, which unlike amounts do not add up
    is_amount: bool = False  # whether the mean of a sea's cells, by area, is that of the whole sea
    is_local: bool = False  # whether it depends on which fish meet, so that a whole sea has none

    def __call__(self, method: Function) -> Function:
        """Make a method of one model's result work on several variants, and on what was kept."""
        defaults: Any = {n: p.default for n, p in inspect.signature(method).parameters.items()}

        def of_one(one: xr.Dataset, cls: type, *args: Any, **options: Any) -> Any:
            if self.per_fish:
                require_own_traits(one)
            if self.is_local and Record(one).is_whole_sea:
                raise by_cell_only(f"{method.__name__} depends on what lives in the same cell")
            return method(cls(one), *args, **options)

        name, over = method.__name__, self.over

        @wraps(method)
        def for_any_result(self: OfResult, *args: Any, **options: Any) -> Any:
            result, changed = self._result, None
            record = Record(result)
            if record.is_kept and name in result.data_vars:
                given = dict(zip(list(defaults)[1:], args, strict=False)) | options
                is_usual = all(np.array_equal(x, defaults.get(key)) for key, x in given.items())
                if is_usual and not (changed := _changed_axis(result, name, over)):
                    # If what it reads was kept too, that may have been averaged or masked since.
                    kept = record.kept.get("names", ())
                    has_outputs = (kept and "time" in over) or any("__" in other for other in kept)
                    # But a statistic over members is that of their own indicators.
                    if has_outputs and not (record.lost_sweep_dims or record.statistic()):
                        with suppress(ValueError):
                            return record.apply(lambda one: of_one(one, type(self)))
                    _warn_of_reduced_axis(result, name, over)
                    return result[name]
                if is_usual and record.lost_sweep_dims and result["status"].dtype.kind == "f":
                    raise ValueError(
                        f"the {name} that was kept is for all of {changed!r}, and the members are "
                        f"no longer apart. Take {name}() of the selection, and then reduce them."
                    )
            try:
                found = record.apply(lambda one: of_one(one, type(self), *args, **options))
            except NotSaved as error:
                if name in record.kept.get("names", ()) and name not in result.data_vars:
                    record.require_in_whole_sea(name)
                    raise ValueError(
                        f"keep has made each part of {name} a variable of this result"
                    ) from None
                if not changed:
                    raise
                raise ValueError(
                    f"the {name} that was kept is for all of {changed!r}, and that of a selection "
                    f"needs {error.name}. Add that to keep, or select within a keep function."
                ) from None
            warn_of_statistic(record, name)
            return found

        for_any_result.declared = self  # type: ignore[attr-defined]
        return cast(Function, for_any_result)
