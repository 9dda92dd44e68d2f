"""Checks the arguments of a formula, and carries their labels over to its result."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Values: TypeAlias = ArrayLike | xr.DataArray
# A Python scalar, an array or a DataArray, after the arguments; a union would make callers cast.
Result: TypeAlias = Any


def require(valid: Any, message: str, *values: Any) -> None:
    """Raise `message`, filled in with `values` at the first place where `valid` is false."""
    if not np.all(valid):
        valid, *arrays = np.broadcast_arrays(valid, *values)
        raise ValueError(message.format(*(f"{array[~valid][0]:g}" for array in arrays)))


def _checked(name: str, value: Values, rule: str, holds: Callable[[Array], Any]) -> Any:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a number or a rectangular array") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a real number or an array of them, got {value!r}")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked values")
    array = array.astype(float)
    require(holds(array), f"{name} must be {rule}, got {{}}", array)
    return value.copy(data=array) if isinstance(value, xr.DataArray) else array


def finite(**given: Values) -> dict[str, Any]:
    return {k: _checked(k, v, "finite", np.isfinite) for k, v in given.items()}


def positive(**given: Values) -> dict[str, Any]:
    rule = "positive and finite", lambda x: (x > 0) & (x < np.inf)
    return {k: _checked(k, v, *rule) for k, v in given.items()}


def non_negative(**given: Values) -> dict[str, Any]:
    rule = "non-negative and finite", lambda x: (x >= 0) & (x < np.inf)
    return {k: _checked(k, v, *rule) for k, v in given.items()}


def fraction(**given: Values) -> dict[str, Any]:
    rule = "above 0 and at most 1", lambda x: (x > 0) & (x <= 1)
    return {k: _checked(k, v, *rule) for k, v in given.items()}


def limit(**given: Values) -> dict[str, Any]:
    """Check upper limits, for which infinity means none."""
    return {k: _checked(k, v, "positive", lambda x: x > 0) for k, v in given.items()}


def _check_broadcast(given: dict[str, Any]) -> None:
    labelled = {k: v for k, v in given.items() if isinstance(v, xr.DataArray)}
    shapes = {k: np.shape(v) for k, v in given.items() if k not in labelled and np.ndim(v)}
    if labelled and shapes:
        raise TypeError(
            f"{', '.join(shapes)} must be a number or a DataArray, since a plain array has no "
            f"dimension names to match with {', '.join(labelled)}"
        )
    try:
        np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(f"these shapes do not broadcast: {shapes}") from None
    try:
        xr.align(*labelled.values(), join="exact", copy=False)
    except ValueError as error:
        raise ValueError(f"the labels of {', '.join(labelled)} differ: {error}") from None


def evaluate(name: str, units: str, formula: Callable[..., Any], given: dict[str, Any]) -> Result:
    """Call `formula` with the checked arguments as plain arrays, by keyword."""
    _check_broadcast(given)

    def plain(*arrays: Array) -> Any:
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
                return formula(**dict(zip(given, arrays, strict=True)))
        except FloatingPointError as error:
            raise ValueError(
                f"{name} is out of floating-point range ({error}); check {', '.join(given)}"
            ) from None

    # Attributes are kept for the coordinates' sake; those of the result are then replaced.
    result = xr.apply_ufunc(plain, *given.values(), keep_attrs="drop_conflicts")
    if isinstance(result, xr.DataArray):
        result.name = name
        result.attrs = {"long_name": name.replace("_", " "), "units": units}
        return result
    return result if np.ndim(result) else np.asarray(result).item()
