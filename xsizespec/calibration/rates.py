"""A member whose state and traits can be set, and whose compiled rates can then be read."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from process_library.kit._masses import is_at_least, share_above
from process_library.kit._sized import AVERAGING
from xsizespec.dynamics.equations import Dynamics
from xsizespec.engine.api import Composition, Member, Variable

Array = NDArray[Any]

# The traits that the growth factor multiplies. Together they leave the feeding level as it is.
PACE = ("gamma", "h", "ks", "k", "e_ext")


def process_name(composition: Composition, key: str) -> str:
    return f"the process {key!r} ({composition.label(key)})"


def replacing(composition: Composition, variable: Variable) -> list[Variable]:
    """The curves that may be given in place of an input."""
    others = composition.inputs_of[variable.key[0]]
    return [other for other in others if variable.key[1] in other.spec.replaces]


class Rates:
    """A member under calibration. Every array here is its live memory, unless it is a mask."""

    def __init__(self, member: Member) -> None:
        self.member, self.composition = member, member.composition
        value, self.evaluate = member.value, member.evaluate
        self.names: list[str] = [str(name) for name in value("species")]
        self.traits, self.mass, self.width = value("traits"), value("mass"), value("width")
        self.abundance, self.plankton = member.live("abundance"), value("plankton_abundance")
        self.first, classes = value("first_class"), np.arange(len(self.mass))
        self.inside = (classes >= self.first[:, None]) & (classes < value("stop_class")[:, None])
        self._averaging = next((value(v.name) for v in self.variables(AVERAGING)), None)
        # The mass to gain in order to get through each class.
        crossing = self._averaging.crossing if self._averaging else self.width
        self.crossing = np.broadcast_to(crossing, self.inside.shape)
        self._terms: dict[str, list[Array]] = {}
        self._paced = [(live, live.copy()) for live in self._pace_setters()]

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(self.member)

    def restarted(self, changes: dict[str, Any]) -> "Rates":
        """Start the member again, knowing only its inputs. This object is then of no more use."""
        self.member.set_inputs(changes)
        return Rates(self.member)

    def variables(self, group: str) -> list[Variable]:
        return [self.composition.variables[n] for n in self.composition.groups.get(group, ())]

    def in_words(self, keys: Iterable[str]) -> str:
        return " and ".join(process_name(self.composition, key) for key in dict.fromkeys(keys))

    def owners(self, group: str) -> str:
        """The processes that add to a group, for a message."""
        return self.in_words(v.key[0] for v in self.variables(group))

    def live(self, key: str, name: str) -> Array:
        return self.member.live(f"{key}__{name}")

    def readers(self, traits: Iterable[str]) -> list[Array]:
        """The inputs, of any process, that take these traits as their defaults."""
        return [self.live(*v.key) for t in traits for v in self.composition.readers.get(t, ())]

    def _pace_setters(self) -> Iterator[Array]:
        """Yield the memory that the growth factor multiplies. Species is its first dim."""
        for v in (v for trait in PACE for v in self.composition.readers.get(trait, ())):
            # Where only some species have a curve, their coefficient is a factor on it.
            curves = replacing(self.composition, v)
            whole = [c for c in curves if not np.isnan(self.member.value(c.name)).any()]
            yield from (self.member.live(one.name) for one in whole or [v])
        yield from map(self.member.live, self.paced_inputs())

    def paced_inputs(self) -> list[str]:
        """Name the inputs, besides the traits, that the growth factor multiplies."""
        facts = {key: self.composition.facts(key) for key in self.composition.classes}
        return [f"{key}__{name}" for key, own in facts.items() for name in own.follows_pace]

    def total(self, group: str) -> Any:
        """The sum of a group's terms. It may be live memory, so it must not be changed."""
        if group not in self._terms:
            self._terms[group] = [term for _, term in self.member.terms(group)]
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
            return self.inside * is_at_least(self.mass, low).astype(float)
        return self.inside * share_above(self.mass, low, self._averaging.step)
