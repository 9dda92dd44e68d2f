"""Shows `keep` a large sea a few saved times at once, so that its records need not fit in memory.

That is right only for a function of each time and its neighbour, which it must declare. Successive
pieces overlap, and it is refused unless it gives the same there.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import xarray as xr

from xsizespec.engine.results.outputs import Output, Results
from xsizespec.engine.sea.stepping import OVERLAP
from xsizespec.engine.sweep.keep.function import CannotKeep

MOST_BYTES = 2.5e8  # of a piece, unless that would have too few times
_FEWEST_TIMES = 6 * OVERLAP
Piece = tuple[slice, Results]


class NeedsAllTimes(CannotKeep):
    def __init__(self, name: object) -> None:
        super().__init__(
            f"keep is marked by_time, but what it returns as {name} depends on other times. Keep "
            "a series over time, and reduce that afterwards."
        )


def times_at_once(outputs: Mapping[str, Output]) -> int:
    """Choose the length of a piece. Zero if the records are small enough to be seen whole."""
    timed = [output for output in outputs.values() if output.dims[:1] == ("time",)]
    length = max(int(MOST_BYTES / (sum(o.at_one_time().nbytes for o in timed) + 1)), _FEWEST_TIMES)
    return length if timed and timed[0].shape[0] > 2 * length else 0


def made_up(start: Results, outputs: Mapping[str, Output], length: int) -> Iterator[Piece]:
    """Yield the pieces of a run that stays as it starts."""
    count = max(output.shape[0] for output in outputs.values() if output.dims[:1] == ("time",))
    for first in range(0, count - OVERLAP, length - OVERLAP):
        times = {"time": min(length, count - first)}
        values = {n: np.broadcast_to(x, outputs[n].resized(times).shape) for n, x in start.items()}
        yield slice(first, first + times["time"]), values


def kept_in_pieces(
    pieces: Iterable[Piece],
    result_of: Callable[[slice, Results], xr.Dataset],
    reduced: Callable[[xr.Dataset], xr.Dataset],
) -> xr.Dataset:
    """Reduce each piece, and join what is kept along time."""
    parts: list[xr.Dataset] = []
    for times, values in pieces:
        kept = reduced(result := result_of(times, values)).copy(deep=True)
        for name, variable in kept.data_vars.variables.items():
            is_timed = "time" in variable.dims and "time" in kept.coords
            if not (
                is_timed or name in result and variable.broadcast_equals(result[name].variable)
            ):
                raise NeedsAllTimes(name)
        if "time" not in kept.dims or not (parts and parts[-1].sizes["time"]):
            parts = [kept]
        elif kept.sizes["time"]:
            parts.append(_after_overlap(parts[-1], kept))
    options = {"data_vars": "minimal", "coords": "minimal", "compat": "override", "join": "exact"}
    timeless = {n: x for n, x in kept.data_vars.variables.items() if "time" not in x.dims}
    joined = xr.concat(parts, "time", **options) if len(parts) > 1 else parts[0]  # type: ignore[call-overload]
    return joined.assign(timeless)


def _after_overlap(before: xr.Dataset, kept: xr.Dataset) -> xr.Dataset:
    shared = int(np.isin(kept["time"].values, before["time"].values[-OVERLAP:]).sum())
    for name, variable in kept.data_vars.variables.items():
        if "time" in variable.dims:
            one = before.variables[name].isel(time=slice(-shared, None)).values
            other = variable.isel(time=slice(shared)).values
            if not (shared and one.shape == other.shape and _is_same(one, other)):
                raise NeedsAllTimes(name)
    return kept.isel(time=slice(shared, None))


def _is_same(one: np.ndarray, other: np.ndarray) -> bool:
    if one.dtype.kind != "f":
        return np.array_equal(one, other)
    return np.allclose(one, other, 1e3 * np.finfo(one.dtype).eps, 0.0, equal_nan=True)
