"""From `parameters=` to a vector of unknowns, and from such a vector to the model's inputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xsizespec._messages import listed
from xsizespec.engine.api import InputCells, Variable, is_size_dim
from xsizespec.fitting.options import pair, refuse_unknown, switch

Floats = NDArray[np.float64]
_OPTIONS = ("bounds", "start", "prior", "log", "shared", "factor")


class _Unknown(NamedTuple):
    """One number to estimate. All values are as the optimiser sees them: logs, if `log`."""

    name: str
    units: str
    log: bool
    low: float
    high: float
    start: float
    centre: float  # of the prior
    spread: float  # infinite without a prior
    moved: bool  # the model's own value could not be the start


@dataclass
class _Input:
    """An input of which some cells are estimated."""

    dims: tuple[str, ...]
    base: Floats  # the other cells' values
    owner: NDArray[np.intp]  # each cell's unknown, or -1
    unit: Floats  # what the unknown is multiplied by: 1, unless it is a factor
    limits: tuple[float, float]


class Parameters:
    def __init__(self, given: Any, cells: InputCells) -> None:
        if not isinstance(given, Mapping) or not given:
            raise ValueError(
                "parameters must map inputs to their bounds, as in {'species__r_max': (1e6, 1e14)}"
            )
        unknowns: list[_Unknown] = []
        self._inputs: dict[str, _Input] = {}
        for variable, keys in cells.by_input(given, "parameters").items():
            options = {k: v if isinstance(v, Mapping) else {"bounds": v} for k, v in keys.items()}
            for name in options:
                refuse_unknown(name, options[name], _OPTIONS)
            self._inputs[variable.name] = _add_unknowns(variable, options, cells, unknowns)
        self.dims = {name: one.dims for name, one in self._inputs.items()}
        self.names = [unknown.name for unknown in unknowns]
        self.units = [unknown.units for unknown in unknowns]
        columns = map(np.array, [*zip(*unknowns, strict=True)][2:])
        self.log, self.low, self.high, self.start, self.centre, self.spread, moved = columns
        width = self.high - self.low
        plain = np.where(self.start != 0, np.abs(self.start), np.where(width < np.inf, width, 1.0))
        self._scale = np.where(self.log, 1.0, plain)
        # On a bound the search would crawl, and a catchability of zero would catch nothing.
        room = 1e-3 * np.minimum(self._scale, width)
        self.start = np.clip(self.start, self.low + room, self.high - room)
        self.notes = []
        if moved.any():
            self.notes.append(
                f"The setup has no value within the bounds for {listed(self.named(moved))}, so the "
                "search began at another. You can choose it with the option 'start'."
            )

    def named(self, chosen: NDArray[np.bool_]) -> list[str]:
        return [name for name, is_chosen in zip(self.names, chosen, strict=True) if is_chosen]

    def scale(self, x: Floats) -> Floats:
        """For each unknown, a change that is large but not absurd."""
        return np.where(self.log, 1.0, np.maximum(self._scale, np.abs(x)))

    def values(self, x: Floats) -> Floats:
        """The unknowns in their own units."""
        with np.errstate(over="ignore"):
            return np.where(self.log, np.exp(x), x)

    def inputs(self, x: Floats) -> dict[str, Floats]:
        """Turn a vector into inputs. The rows of a table of vectors become their first axis."""
        values = self.values(x)
        return {
            name: np.where(one.owner < 0, one.base, values[..., one.owner] * one.unit)
            for name, one in self._inputs.items()
        }

    def other_cells(self) -> dict[str, NDArray[np.bool_]]:
        """Mark the cells of each input that are not estimated."""
        return {name: one.owner < 0 for name, one in self._inputs.items()}

    def check(self, inputs: Mapping[str, Floats]) -> None:
        """Refuse inputs beyond their limits, which only a factor can overstep."""
        for name, one in self._inputs.items():
            low, high = one.limits
            if (inputs[name] < low).any() or (inputs[name] > high * (1 + 1e-15)).any():
                raise ValueError(f"{name} must be from {low:g} to {high:g}")


def _dims(variable: Variable, keys: Mapping[str, Any], cells: InputCells) -> tuple[str, ...]:
    """The shape in which the model is given the input."""
    factors = [switch(name, options, "factor") for name, options in keys.items()]
    own = tuple(d for d in cells.in_effect(variable).dims if d not in cells.on_map(variable))
    if cells.on_map(variable) and not all(factors):
        raise ValueError(
            f"{variable.name} differs by cell. Estimate a factor on it, with "
            "{'bounds': (0.1, 10), 'factor': True}."
        )
    if any(map(is_size_dim, own)) or all(any(map(is_size_dim, dims)) for dims in variable.dims):
        if not all(factors):
            raise ValueError(
                f"{variable.name} is a curve over size. Estimate a factor on it, with "
                "{'bounds': (0.1, 10), 'factor': True}."
            )
        return variable.widest
    if [*keys] == [variable.name] and switch(variable.name, keys[variable.name], "shared"):
        return next((dims for dims in variable.dims if set(dims) == set(own)), variable.widest)
    return max((dims for dims in variable.dims if not any(map(is_size_dim, dims))), key=len)


def _add_unknowns(
    variable: Variable, keys: Mapping[str, Any], cells: InputCells, unknowns: list[_Unknown]
) -> _Input:
    """Add an input's unknowns to the list, and return how they make its cells."""
    _refuse_unfit(variable, cells)
    dims = cells.on_map(variable) + _dims(variable, keys, cells)
    sizes, spec = cells.sizes(dims), variable.spec
    given, present = (
        np.array(values.set_dims(sizes).values, float)
        for values in (cells.given(variable), cells.in_effect(variable))
    )
    owner, unit = np.full(given.shape, -1), np.ones(given.shape)
    for name in keys:
        if why := cells.why_unused(name, variable, dims):
            raise ValueError(f"{name} cannot be estimated: it has no effect, as {why}")
    used = cells.in_use(variable, dims)
    parts = {name: cells.of_part(name, variable, dims) for name in keys if "[" in name}
    taken = sum(parts.values(), np.zeros(given.shape, int))
    if (taken > 1).any():
        raise ValueError(f"{listed(parts)} overlap, so they cannot all be estimated")
    for name, options in keys.items():
        mask = parts[name] if name in parts else used & (taken == 0)
        mask = mask & used if (mask & used).any() else mask
        if not mask.any():
            raise ValueError(f"{name} has no cell left to estimate")
        if factor := switch(name, options, "factor"):
            if not np.isfinite(present[mask]).all():
                raise ValueError(f"a factor on {name} needs finite values of it in the setup")
            unit = np.where(mask, present, unit)
        is_one = name in parts or switch(name, options, "shared")
        groups = {name: mask} if is_one else cells.apart(name, mask, dims)
        read = _Options(name, options, variable, dims, cells)
        for label, group in groups.items():
            owner[group] = len(unknowns)
            label = f"factor on {label}" if factor else label
            unknowns.append(read.unknown(label, group, np.ones(1) if factor else present[group]))
    # Where gaps are allowed, the other cells go on following what they are derived from.
    base = given if variable.has_gaps else present
    if not (spec.gaps or variable.derived) and np.isnan(base[owner < 0]).any():
        raise ValueError(f"give {variable.name} a value in the setup, to estimate a part of it")
    return _Input(dims, base, owner, unit, (spec.minimum, spec.maximum))


def _refuse_unfit(variable: Variable, cells: InputCells) -> None:
    if variable.spec.text or variable.spec.integer or cells.given(variable).dtype.kind not in "fiu":
        raise ValueError(
            f"{variable.name} cannot be estimated, as it does not vary smoothly. Fit the model "
            "once for each of its values."
        )
    if variable.name in cells.plan.timed:
        raise ValueError(
            f"{variable.name} is a forcing, so it cannot be estimated. Estimate an input that "
            "multiplies it, such as a catchability."
        )


class _Options:
    """The options under one name, each spread over the input's cells."""

    def __init__(
        self,
        name: str,
        options: Mapping[str, Any],
        variable: Variable,
        dims: tuple[str, ...],
        cells: InputCells,
    ) -> None:
        def spread(what: str, value: Any) -> Floats:
            try:
                return cells.spread(name, variable, value, dims)
            except (ValueError, TypeError) as error:
                raise ValueError(f"{what} of {name} cannot be read: {error}") from None

        bounds = pair(f"the bounds of {name}", options.get("bounds"), "(lowest, highest)")
        prior = options.get("prior", (np.nan, np.inf))
        prior = pair(f"the prior of {name}", prior, "(centre, standard deviation)")
        self._columns = [
            *(spread("a bound", value) for value in bounds),
            spread("the start", options.get("start", np.nan)),
            *(spread("the prior", value) for value in prior),
        ]
        units = cells.plan.units.get(variable.name, variable.attrs.get("units", ""))
        self._units = "1" if options.get("factor") else units
        self._spec = None if options.get("factor") else variable.spec
        lowest = self._columns[0].min()
        positive = lowest > 0 or (lowest == 0 and (self._spec is None or self._spec.strict))
        self._log = switch(name, options, "log", bool(positive))
        self._has_prior = "prior" in options

    def unknown(self, name: str, group: NDArray[np.bool_], present: Floats) -> _Unknown:
        columns = [np.unique(column[group]) for column in self._columns]
        if any(len(column) > 1 for column in columns):
            raise ValueError(f"{name} is one number, so its options must be single numbers too")
        low, high, start, centre, spread = (float(column[0]) for column in columns)
        if not low < high:
            raise ValueError(f"the bounds of {name} must rise, but are {low:g} and {high:g}")
        if (spec := self._spec) and (low < spec.minimum or high > spec.maximum):
            raise ValueError(
                f"the bounds of {name} must be within what it can be, {spec.minimum:g} to "
                f"{spec.maximum:g}, but are {low:g} and {high:g}"
            )
        if start < low or start > high or np.isinf(start):
            raise ValueError(f"the start of {name}, {start:g}, is not within its bounds")
        if self._has_prior and not (spread > 0 and (np.isfinite(centre) or spread == np.inf)):
            raise ValueError(f"the prior of {name} needs a centre and a positive spread")
        if self._log and (low < 0 or start <= 0 or centre <= 0):
            raise ValueError(f"{name} is estimated on logs, so its options must be positive")
        with np.errstate(all="ignore"):
            scaled: Any = np.log if self._log else np.asarray
            low, high, start, centre = map(float, scaled([low, high, start, centre]))
            own = float(np.mean(scaled(present)))
        moved = np.isnan(start) and not (np.isfinite(own) and low <= own <= high)
        if np.isnan(start):
            start = _start_within_bounds(name, own, low, high) if moved else own
        centre = centre if spread < np.inf else start
        return _Unknown(name, self._units, self._log, low, high, start, centre, spread, bool(moved))


def _start_within_bounds(name: str, own: float, low: float, high: float) -> float:
    if np.isfinite(own):
        return min(max(own, low), high)
    if np.isinf(high - low):
        raise ValueError(f"{name} has no finite value in the setup. Give it the option 'start'.")
    return (low + high) / 2
