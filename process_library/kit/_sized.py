"""The variables that nearly every process reads, and what a size class stands for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xsimlab as xs

from process_library.kit._loops import Array, product
from process_library.kit._masses import Masses, snapped

AVERAGING = "_averaging"  # a group that holds the grid's `Averaging`, if it has one


@xs.process
class Sized:
    """A base class that gives a process `mass`, and each species' `first` and `stop` class."""

    mass = xs.global_ref("mass")
    first = xs.global_ref("first_class")
    stop = xs.global_ref("stop_class")

    # Groups, so that a grid need not provide them.
    grid_averaging = xs.group(AVERAGING)
    egg_shares = xs.group("_egg_share")

    _process_facts: dict[str, Any] = {}  # see _process_facts.py

    def _snapped_to_classes(self, masses: Array) -> Array:
        return snapped(masses, self.mass)


def sample_offsets(step: float, points: int = 64) -> Array:
    """Factors on the mass of a class, `step` wide in ln mass, that sample it evenly."""
    return np.exp(step * ((np.arange(points) + 0.5) / points - 0.5))


@dataclass(frozen=True)
class Averaging:
    """What a grid adds if its classes stand for ranges of mass, each `step` wide in ln mass."""

    step: float
    first: Array  # each species' classes
    stop: Array
    crossing: Array  # by species and class, the mass to gain at the class's rate to get through it
    final: Array  # the mass at which each species stops growing; infinite if it grows out

    def mean(self, function: Callable[[Array], Any], mass: Array) -> Array:
        samples = (mass[:, None] * sample_offsets(self.step)).ravel()
        values = np.asarray(function(samples.view(Masses)), dtype=float)
        values = np.broadcast_to(values, (*values.shape[:-1], samples.size))
        return values.reshape(*values.shape[:-1], len(mass), -1).mean(axis=-1)


def averaging(self: Any) -> Averaging | None:
    return next(iter(self.grid_averaging), None)


def averaged(self: Any, function: Callable[[Array], Any]) -> Any:
    """In `initialize`, find a function of mass in each size class.

    On `grid.Averaged` this is its mean over each class, which matters for what jumps or bends
    sharply. On other grids it is its value at the class's mass.

    In the function's comparisons, a mass within a relative 1e-9 of a limit counts as equal to it.
    So `mass >= 10` takes in a class at 10 g, however the grid was rounded.

    Parameters
    ----------
    self
        The process, which must be a subclass of `Sized`.
    function
        Takes an array of masses in grams, as `lambda mass: mass > 10` does. Mass must be the last
        axis of what it returns.

    Returns
    -------
    numpy.ndarray
        The values, with the classes along the last axis.
    """
    if grid := averaging(self):
        return grid.mean(function, self.mass)
    values = function(self.mass.view(Masses))
    return np.asarray(values) if isinstance(values, Masses) else values


def egg_mass(self: Any, species: int) -> float:
    """Find the mass at which a species' eggs are counted.

    Parameters
    ----------
    self
        The process, which must be a subclass of `Sized`.
    species
        The index of the species.

    Returns
    -------
    float
        The mass in grams. On most grids it is that of the species' first class.
    """
    return self.mass[self.first[species]] * product(self.egg_shares, species)
