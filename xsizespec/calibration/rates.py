"""A member whose state and traits can be set, and whose compiled rates can then be read."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from process_library.encounter import ExternalFood
from process_library.kit import is_set
from process_library.kit._sized import AVERAGING
from xsizespec.analysis.dynamics import Dynamics
from xsizespec.engine.compiler.fingerprint import in_library
from xsizespec.engine.member.reuse import restarted
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.model.catalogue import declared_class, label
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Variable

Array = NDArray[Any]

# The traits that the growth factor multiplies. Together they leave the feeding level as it is.
PACE = ("gamma", "h", "ks", "k", "e_ext")


def process_name(composition: Composition, key: str) -> str:
    return f"the process {key!r} ({label(declared_class(composition.classes[key]))})"


def replacing(composition: Composition, variable: Variable) -> list[Variable]:
    """The curves that may be given in place of an input."""
    others = composition.inputs_of[variable.key[0]]
    return [other for other in others if variable.key[1] in other.spec.replaces]


class Rates:
    """Every array here is the member's live memory, unless it is a mask."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.composition = simulation, simulation.composition
        self.program = simulation.program
        value, self.evaluate = self.program.value, self.program.evaluate
        self.names: list[str] = [str(name) for name in value("species")]
        self.traits, self.mass, self.width = value("traits"), value("mass"), value("width")
        self.abundance, self.plankton = value("abundance"), value("plankton_abundance")
        self.first, classes = value("first_class"), np.arange(len(self.mass))
        self.inside = (classes >= self.first[:, None]) & (classes < value("stop_class")[:, None])
        self._averaging = next((simulation.state[v.key] for v in self.variables(AVERAGING)), None)
        # The mass to gain in order to get through each class.
        crossing = self._averaging.crossing if self._averaging else self.width
        self.crossing = np.broadcast_to(crossing, self.inside.shape)
        self._terms: dict[str, list[Array]] = {}
        self._paced = [(live, live.copy()) for live in self._pace_setters()]

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(self.simulation)

    def own_processes(self) -> list[str]:
        classes = self.composition.classes
        return [k for k in self.composition.order if not in_library(declared_class(classes[k]))]

    def anew(self, inputs: dict[str, Any]) -> "Rates":
        """A member that knows only these inputs. This one is then of no more use."""
        recipe = self.simulation.recipe
        # A restart does not undo what was written into a user's `kit.trait`.
        spare = None if self.own_processes() else self.simulation
        return Rates(restarted(spare, recipe, inputs) or Simulation(recipe, inputs, quiet=True))

    def variables(self, group: str) -> list[Variable]:
        return [self.composition.variables[n] for n in self.composition.groups.get(group, ())]

    def blame(self, keys: Iterable[str]) -> str:
        return " and ".join(process_name(self.composition, key) for key in dict.fromkeys(keys))

    def owners(self, group: str) -> str:
        """The processes that add to a group, for a message."""
        return self.blame(v.key[0] for v in self.variables(group))

    def live(self, key: str, name: str) -> Array:
        buffer = self.program.binder.buffer((key, name))
        assert buffer is not None
        return buffer

    def readers(self, traits: Iterable[str]) -> list[Array]:
        """The inputs, of any process, that take these traits as their defaults."""
        return [self.live(*v.key) for t in traits for v in self.composition.readers.get(t, ())]

    def _pace_setters(self) -> Iterator[Array]:
        """The memory that the growth factor multiplies, each with species as its first dim."""
        state, private = self.simulation.state, self.program.binder.private
        for v in (v for trait in PACE for v in self.composition.readers.get(trait, ())):
            is_replaced = any(is_set(state[c.key]) for c in replacing(self.composition, v))
            # The library's processes keep a curve that replaces their formula as `_shape`.
            shape = private.get(v.key[0], {}).get("_shape") if is_replaced else None
            yield self.live(*v.key) if shape is None else shape
        yield from (self.live(key, "level") for key in self.keys_of(ExternalFood))

    def keys_of(self, kind: type) -> list[str]:
        classes = self.composition.classes
        return [key for key, cls in classes.items() if issubclass(declared_class(cls), kind)]

    def total(self, group: str) -> Any:
        """The sum of a group's terms. It may be live memory, so it must not be changed."""
        if group not in self._terms:
            self._terms[group] = [term for _, term in self.program.terms(group)]
        terms = self._terms[group]
        return sum(terms[1:], terms[0]) if terms else 0.0

    def growth(self) -> Array:
        return self.total("mass_gain") - self.total("mass_loss")

    def set_pace(self, factor: Array) -> None:
        for live, base in self._paced:
            np.multiply(base.T, factor, out=live.T)

    def share_from(self, cutoff: Array) -> Array:
        """How much of each occupied class is at or above a mass by species, as indicators count."""
        low = np.nan_to_num(cutoff, nan=0.0, posinf=np.inf)[:, None]
        if self._averaging is None:
            return self.inside * (self.mass >= low * (1 - 1e-12)).astype(float)
        with np.errstate(divide="ignore"):
            return self.inside * np.clip(np.log(self.mass / low) / self._averaging.step + 0.5, 0, 1)
