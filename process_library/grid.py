"""The size axis, which plankton and consumers share."""

from collections.abc import Mapping
from math import ceil, exp, log, log10
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics.memory import require_memory
from process_library.kit._hooks import keeps_classes
from process_library.kit._masses import (
    count_at_most,
    count_below,
    is_above,
    is_at_least,
    is_at_most,
    is_below,
    is_on,
    steps_in,
    without_last_digits,
)
from process_library.kit._sized import AVERAGING, Averaging

__all__ = ["Averaged", "Grid", "LengthBased", "Linear", "Logarithmic", "Prescribed", "SpeciesRange"]


def _check_size(classes: float) -> None:
    # A model holds some fifty arrays over size.
    require_memory(400.0 * classes, f"a grid of {classes:.3g} classes", "Lower grid__classes.")


def _steps_beyond(ratio: float, step: float) -> int:
    """Count the further classes, each `step` wide in ln mass, that span a ratio of masses."""
    return max(ceil(steps_in(ratio, step)), 0)


@kit.base
@xs.process
class Grid:
    """The base of every size grid.

    A subclass calls `build` from its `initialize`, with the edges of the classes and the mass
    that stands for each class.
    """

    size = xs.index("size", global_name="mass", description="mass", attrs={"units": "g"})
    width = xs.index("size", global_name="width", description="class width", attrs={"units": "g"})
    edge = xs.index("edge", global_name="edges", description="class edge", attrs={"units": "g"})
    step_up = kit.output("size", "mass to gain to reach the next class", "g", global_name="step_up")
    step_down = kit.output(
        "size", "mass to lose to reach the class below", "g", global_name="step_down"
    )
    first_consumer = kit.output(
        (), "first class that can hold consumers", "1", global_name="first_consumer"
    )
    log_step = kit.output((), "step in ln mass, or 0 if it varies", "1", global_name="log_step")
    unresolved = xs.any_object(
        global_name="unresolved_mass",
        description="smaller masses that the first class stands for as prey",
        attrs={"units": "g"},
    )

    _process_facts: dict[str, Any] = {}

    def build(
        self, edges: np.ndarray, mass: np.ndarray, first_consumer: int, log_step: float = 0.0
    ) -> None:
        """Set every variable from the class edges and the mass that stands for each class."""
        steps = np.diff(mass)
        if not (np.isfinite(edges).all() and (steps > 0).all()):
            raise ValueError("the class masses must be finite and rise from class to class")
        self.size, self.edge, self.width = mass, edges, np.diff(edges)
        self.step_up = np.append(steps, steps[-1] * (steps[-1] / steps[-2]))
        self.step_down = np.append(min(steps[0] * (steps[0] / steps[1]), mass[0]), steps)
        self.first_consumer, self.log_step = first_consumer, log_step
        self.unresolved = np.empty(0)


@xs.process
class _AboveZero(Grid):
    """A grid on which ln mass makes sense, as the biomass schemes need."""

    log_width = kit.output("size", "class width in ln mass", "1", global_name="log_width")

    def build(
        self, edges: np.ndarray, mass: np.ndarray, first_consumer: int, log_step: float = 0.0
    ) -> None:
        super().build(edges, mass, first_consumer, log_step)
        self.log_width = self.width / mass


@xs.process
class Logarithmic(_AboveZero):
    r"""Each class is heavier than the one below it by a constant ratio.

    $$ w_k = w_{low} δ^k, \quad Δw_k = w_k \ln δ $$

    - $w_k$ is the mass of class $k$, and $Δw_k$ its width. The mass is the logarithmic mean of
      the class's edges.
    - $w_{low}$ is `min_mass`, where $k$ is 0. Below it lie `plankton_classes` further classes.
    - $δ$ is the ratio that puts the last of all `classes` at `max_mass`.

    If you give `unresolved_min_mass`, predators see the first class's plankton again at every
    smaller mass in the ratio $δ$, down to that mass. These further classes hold no state.
    """

    classes = kit.parameter(
        50, "number of classes, plankton included", "1", static=True, integer=True, minimum=3
    )
    min_mass = kit.parameter(
        1e-3, "mass of the first class after the plankton", "g", static=True, strict=True
    )
    max_mass = kit.parameter(
        1e-3 * 1.5**48, "mass of the last class", "g", static=True, strict=True
    )
    plankton_classes = kit.parameter(
        1, "number of classes below min_mass", "1", static=True, integer=True
    )
    unresolved_min_mass = kit.parameter(
        kit.UNSET,
        "smallest prey mass that the first class stands for",
        "g",
        static=True,
        strict=True,
    )

    _process_facts = {
        "undivided_classes": 1,  # `classes` counts points, and not steps
        "acts_only_on": {"unresolved_min_mass": "unresolved"},
    }

    def initialize(self) -> None:
        if self.max_mass <= self.min_mass:
            raise ValueError(
                f"max_mass ({self.max_mass:g}) must exceed min_mass ({self.min_mass:g})"
            )
        steps = self.classes - self.plankton_classes - 1
        if steps < 1:
            raise ValueError("classes must exceed plankton_classes by at least 2")
        _check_size(self.classes)
        ratio = (self.max_mass / self.min_mass) ** (1 / steps)
        nodes = self.min_mass * ratio ** (np.arange(self.classes + 1.0) - self.plankton_classes)
        log_step = float(np.log(ratio))
        self.build(nodes * log_step / (ratio - 1), nodes[:-1], self.plankton_classes, log_step)
        if not np.isnan(self.unresolved_min_mass):
            count = round(steps_in(nodes[0] / self.unresolved_min_mass, log_step))
            if count < 0:
                raise ValueError(
                    f"unresolved_min_mass must be below the first class, {nodes[0]:g} g"
                )
            self.unresolved = nodes[0] / ratio ** np.arange(1.0, count + 1)


@xs.process
class LengthBased(_AboveZero):
    r"""Length classes widen geometrically, with plankton in the first and eggs in the second.

    $$ L_k = L_{min} + (L_{max} - L_{min}) \frac{c^{k / k_{max}} - 1}{c - 1} $$

    - $L_k$ are the edges in length, for $k$ from 0 to $k_{max}$, which is `base_classes`.
    - $L_{min}$ is `min_length`, $L_{max}$ is `max_length` and $c$ is `stretch`.
    - The edges in mass are $a L_k^3$, where $a$ is `condition`. A class's mass is the mean of
      its two edges.

    The first two classes set the sizes of the plankton and the eggs, so `classes` leaves them
    alone. It only divides the range from $k = 2$ to $k_{max}$ into more or fewer steps.
    """

    classes = kit.parameter(
        101, "number of classes, plankton included", "1", static=True, integer=True, minimum=3
    )
    base_classes = kit.parameter(
        101,
        "number of classes that sets the plankton and egg sizes (k_max)",
        "1",
        static=True,
        integer=True,
        minimum=3,
    )
    min_length = kit.parameter(
        0.001, "lower edge of the first class", "cm", static=True, strict=True
    )
    max_length = kit.parameter(
        200.0, "upper edge of the last class", "cm", static=True, strict=True
    )
    stretch = kit.parameter(
        1.04**101, "widening over the whole grid (c)", "1", static=True, minimum=1.0, strict=True
    )
    condition = kit.parameter(
        0.015, "mass over cubed length (a)", "g cm-3", static=True, strict=True, groups="_condition"
    )

    _process_facts = {"undivided_classes": 2}  # those of the plankton and the eggs

    def initialize(self) -> None:
        _check_size(self.classes)
        k = np.append([0, 1], np.linspace(2, self.base_classes, self.classes - 1))
        # Times the inverse, which keeps the last bit of every edge as it was released.
        position = np.append(k[:-1] * (1 / self.base_classes), 1.0)
        spacing = (self.stretch**position - 1) / (self.stretch - 1)
        edges = (
            self.condition * (self.min_length + (self.max_length - self.min_length) * spacing) ** 3
        )
        self.build(edges, (edges[:-1] + edges[1:]) / 2, 1)


@xs.process
class Linear(Grid):
    """Classes have equal widths and start from zero mass, where the eggs enter.

    $$ w_k = (k - 1/2) Δw $$

    $w_k$ is the mass of class $k$, counted from 1, and is its midpoint. The width $Δw$ is
    `max_mass` divided by `classes`.
    """

    classes = kit.parameter(1200, "number of classes", "1", static=True, integer=True, minimum=3)
    max_mass = kit.parameter(60.0, "upper edge of the last class", "g", static=True, strict=True)

    def initialize(self) -> None:
        _check_size(self.classes)
        edges = np.linspace(0, self.max_mass, self.classes + 1)
        self.build(edges, (edges[:-1] + edges[1:]) / 2, 0)


@xs.process
class SpeciesRange(_AboveZero):
    r"""A logarithmic grid spans the smallest egg to the largest fish, with plankton below.

    $$ w_k = w_{low} δ^k, \quad Δw_k = w_k (δ - 1) $$

    - $w_k$ is the mass of class $k$, and $Δw_k$ its width. The mass is the class's lower edge,
      as in mizer.
    - $w_{low}$ is the least `w_min` in the species table, where $k$ is 0.
    - $δ$ is the ratio that puts the last of `classes` classes at the greatest `w_max`.

    Further classes in the same ratio reach down to `min_mass`, for the plankton.

    If you give `from_mass` and `to_mass`, the classes divide that range, whatever the species.
    Further classes in the same ratio then hold any fish that grow beyond it. A species whose
    `w_max` is `to_mass` gets none of them.
    """

    classes = kit.parameter(
        100, "number of classes from the smallest egg up", "1", static=True, integer=True, minimum=3
    )
    min_mass = kit.parameter(1e-12, "smallest mass of plankton", "g", static=True, strict=True)
    from_mass = kit.parameter(
        kit.UNSET, "start of the range that the classes divide", "g", static=True, strict=True
    )
    to_mass = kit.parameter(
        kit.UNSET,
        "end of the range that the classes divide",
        "g",
        static=True,
        strict=True,
        groups="_former_end",
    )

    smallest = xs.global_ref("smallest_mass")
    largest = xs.global_ref("largest_mass")
    table = xs.global_ref("species_table")

    _process_facts = {"undivided_classes": 1, "may_be_averaged": True}

    def _range(self) -> tuple[float, float]:
        egg = float(self.smallest.min())
        low = egg if np.isnan(self.from_mass) else self.from_mass
        high = float(self.largest.max()) if np.isnan(self.to_mass) else self.to_mass
        if is_at_least(self.min_mass, min(low, egg)):
            raise ValueError(
                f"min_mass ({self.min_mass:g} g) must be below the smallest egg "
                f"({min(low, egg):g} g)"
            )
        if high <= low:
            raise ValueError(f"to_mass ({high:g} g) must exceed from_mass ({low:g} g)")
        return low, high

    def _points(self, labels: Mapping[str, np.ndarray]) -> np.ndarray:
        """The masses, from `from_mass` to `to_mass`, of a grid that had these coordinates."""
        return labels["size"][-self.classes :]

    @keeps_classes
    def _keep(self, labels: Mapping[str, np.ndarray]) -> dict[str, Any]:
        if kit.is_set(self.from_mass) and kit.is_set(self.to_mass):
            return {}
        # To the digits that a table has, so that the classes come out the same to the last bit.
        low, high = (float(f"{mass:.13g}") for mass in self._points(labels)[[0, -1]])
        return {"from_mass": low, "to_mass": high}

    def _plankton_classes(self, low: float, high: float, step: float) -> int:
        """Count the classes below `low`, which reach down to `min_mass` or just beyond it."""
        steps = steps_in(low / self.min_mass, step * log(10))
        if steps != round(steps):
            return ceil(steps)
        # If a class is on `min_mass`, mizer adds another unless it hits that mass exactly. Arrays
        # by size must fit its grid, so its sum is repeated, on masses without their last digits.
        low, high, least = map(without_last_digits, (low, high, self.min_mass))
        count, step = round(steps), log10(high / low) / (self.classes - 1)
        is_hit = 10 ** (log10(low) - (count - 1) * step - step) == least
        return count if is_hit else count + 1

    def initialize(self) -> None:
        low, high = self._range()
        # Scalar arithmetic in this order keeps the last bit of every class as it was released.
        step = log10(high / low) / (self.classes - 1)
        below = self._plankton_classes(low, high, step)
        count = self.classes + _steps_beyond(self.largest.max() / high, step * log(10))
        _check_size(count + below)
        plankton = [10 ** (log10(low) - j * step - step) for j in reversed(range(below))]
        mass = np.array(plankton + [10 ** (log10(low) + j * step) for j in range(count)])
        first = below - _steps_beyond(low / self.smallest.min(), step * log(10))
        self.build(np.append(mass, mass[-1] * 10**step), mass, first, step * log(10))


@xs.process
class Prescribed(_AboveZero):
    """The classes lie at masses that you give, for a model with a species table.

    $$ Δw_k = w_{k+1} - w_k $$

    $w_k$ are the `masses`, and $Δw_k$ is the width of class $k$. So a class's mass is its lower
    edge, as in mizer. The last class is as wide in log mass as the one below it.

    The grid may end above the largest fish. If `masses` is unset, there are 200 classes in a
    constant ratio from $10^{-12}$ g to the largest fish.

    When a larger species extends the grid, `to_mass` records where it ended. A species whose
    `w_max` is that mass gets none of the further classes.
    """

    masses = kit.parameter(
        kit.UNSET,
        "mass of each class",
        "g",
        dims=[(), "size"],
        static=True,
        strict=True,
        broadcast=False,
    )
    plankton_classes = kit.parameter(
        0, "number of classes too small for any egg", "1", static=True, integer=True
    )
    to_mass = kit.parameter(
        kit.UNSET,
        "last class before the grid was extended",
        "g",
        static=True,
        strict=True,
        groups="_former_end",
    )

    smallest = xs.global_ref("smallest_mass")
    largest = xs.global_ref("largest_mass")
    table = xs.global_ref("species_table")

    @keeps_classes
    def _keep(self, labels: Mapping[str, np.ndarray]) -> dict[str, Any]:
        mass = labels["size"]
        if is_below(egg := self.smallest.min(), mass[0]):
            raise ValueError(f"an egg of {egg:g} g is below the first class, {mass[0]:g} g")
        ratio = mass[-1] / mass[-2]
        more = _steps_beyond(self.largest.max() / mass[-1], log(ratio))
        kept = {
            "masses": np.append(mass, mass[-1] * ratio ** np.arange(1, more + 1)),
            "plankton_classes": min(self.plankton_classes, int(count_at_most(mass, egg)) - 1),
        }
        if more and is_on(self.largest, mass[-1]).any() and not kit.is_set(self.to_mass):
            kept["to_mass"] = mass[-1]
        return kept

    def initialize(self) -> None:
        is_given = kit.is_set(self.masses)
        mass = np.array(self.masses) if is_given else np.geomspace(1e-12, self.largest.max(), 200)
        if mass.size < self.plankton_classes + 3:
            raise ValueError("masses must list at least 3 classes more than plankton_classes")
        steps = np.diff(np.log(mass))
        log_step = float(steps.mean()) if np.ptp(steps) < 1e-12 else 0.0
        self.build(np.append(mass, mass[-1] ** 2 / mass[-2]), mass, self.plankton_classes, log_step)
        if is_above(largest := self.largest.max(), self.edge[-1]):
            cut = f"the grid ends at {self.edge[-1]:.4g} g, so no fish reaches {largest:.4g} g"
            kit.warn(self, f"{cut}. Give grid__masses that go on to the largest w_max.")


@xs.process
class Averaged(SpeciesRange):
    r"""Each class of a logarithmic grid stands for its whole range of mass, which is more accurate.

    $$ w_k = w_{low} δ^{k + 1/2}, \quad Δw_k = w_{low} δ^k (δ - 1) $$

    - $w_k$ is the mass of class $k$, and $Δw_k$ its width. The mass is the geometric mean of
      the class's edges.
    - $w_{low}$ is the least `w_min` in the species table, and the lower edge of the class with
      $k = 0$. Further classes reach down to `min_mass`, for the plankton.
    - $δ$ is the ratio that makes `classes` classes end at the greatest `w_max`. If a species
      would stop growing in the last of them, they end one class above that mass.

    Selectivity, maturity, the preference, the plankton's capacity and any input given as a
    function are averaged over each class. Eggs are counted at their true mass. A species' first
    class is cut or stretched to begin at that mass, and its last class to end at its `w_max`,
    unless it grows on to a larger `w_repro_max`. Use this grid with `transport.Exponential` or
    `transport.SecondOrder`.
    """

    averaging = xs.any_object(
        groups=AVERAGING, description="how to average over the classes", attrs={"units": "1"}
    )
    egg_share = kit.term("_egg_share", "egg mass over the mass of the egg class", "1")

    span = xs.index(
        "size", description="width in ln mass that a class averages", attrs={"units": "1"}
    )

    traits = xs.global_ref("traits")
    allocations = xs.group("_allocation")

    _process_facts = {"undivided_classes": 0, "may_be_averaged": False}

    def _points(self, labels: Mapping[str, np.ndarray]) -> np.ndarray:
        return labels["edge"][-self.classes - 1 :]

    def initialize(self) -> None:
        low, high = self._range()
        final = self.traits.get("w_repro_max", np.full(len(self.largest), np.inf))
        # Fish grow on past w_max, as far as the grid reaches.
        top = np.maximum(high, self.largest)
        reached = np.where(np.isfinite(final), np.clip(final, self.largest, top), self.largest)
        final = np.where(is_at_most(final, top), final, np.inf)
        step = log(high / low) / self.classes
        # Fish that stop growing gather at that mass, and need a class on either side of it.
        ends, count = final[np.isfinite(final)], self.classes
        if kit.is_set(self.to_mass):
            count += _steps_beyond(max(*self.largest, *ends * exp(step)) / high, step)
        elif is_above(ends * exp(step), high).any():
            step = log(high / low) / (self.classes - 1)
        below = _steps_beyond(low / self.min_mass, step)
        _check_size(count + below)
        edges = low * np.exp(step * np.arange(-below, count + 1))
        smaller = _steps_beyond(low / self.smallest.min(), step)
        self.build(edges, edges[:-1] * exp(step / 2), below - smaller, step)
        self.span = np.full(len(self.size), step)
        if [kit.is_set(given) for given in self.allocations] != [False]:
            final[:] = np.inf  # nothing says that growth ends there

        # In classes from the grid's lower edge. Rounding keeps an end class from being a sliver.
        begin = below + np.array([steps_in(mass / low, step) for mass in self.smallest])
        end = below + np.array([steps_in(mass / low, step) for mass in reached])
        first, stop = np.round(begin).astype(np.int64), np.round(end).astype(np.int64)
        stops_growing = np.isfinite(final)
        stop = np.where(stops_growing, np.maximum(stop, count_below(self.size, final) + 1), stop)
        species, widths = np.arange(len(first)), np.full((len(first), len(self.size)), step)
        if (stop - first >= 2).all():  # or else the community names the species
            widths[species, first] += step * (first - begin)
            widths[species, stop - 1] += np.where(stops_growing, 0.0, step * (end - stop))
            self.egg_share = self.smallest / self.size[first]
        self.averaging = Averaging(step, first, stop, widths * self.size, final)
