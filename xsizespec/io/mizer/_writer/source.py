"""A member's values, as its processes use them."""

from typing import Any

import numpy as np

from process_library import fishing
from xsizespec.engine.api import Member
from xsizespec.io.mizer._writer.roles import Roles


class Source:
    """Takes over a started member, which is of no use for a run afterwards."""

    def __init__(self, member: Member, roles: Roles) -> None:
        self.member, self.roles = member, roles
        self.names = [str(name) for name in member.value("species")]
        self.traits = {name: np.array(x) for name, x in member.value("traits").items()}
        self.mass, self.width = self.shared("mass"), self.shared("width")
        self.first, self.stop = self.shared("first_class"), self.shared("stop_class")
        self.start = self.shared("abundance")
        self.plankton_start = self.shared("plankton_abundance")
        self.efforts = {key: self.shared(f"{key}__effort") for key, _ in roles["fishing"]}
        # mizer's classes for fish, below which it needs some for the resource alone.
        self.fish = slice(int(member.value("first_consumer")) or int(self.first.min()), None)
        self._evaluate_in_an_empty_sea()

    def _evaluate_in_an_empty_sea(self) -> None:
        """Without prey or predators, the rates are the arrays that mizer stores."""
        member, classes = self.member, len(self.mass)
        # Processes skip the classes that a species cannot reach, and mizer's arrays have them.
        member.live("first_class")[...] = self.fish.start
        member.live("stop_class")[...] = classes
        member.live("plankton_classes")[...] = classes
        member.live("abundance")[...] = member.live("plankton_abundance")[...] = 0.0
        for key, cls in self.roles["fishing"]:
            if cls is not fishing.Gears:
                member.live(f"{key}__effort")[...] = 1.0
        member.evaluate()

    def shared(self, name: str) -> np.ndarray:
        return np.array(self.member.value(name))

    def cls(self, role: str) -> type:
        return self.roles[role][0].cls

    def name(self, role: str, variable: str) -> str:
        return f"{self.roles[role][0].key}__{variable}"

    def value(self, role: str, variable: str) -> np.ndarray:
        return self.shared(self.name(role, variable))

    def total(self, role: str) -> np.ndarray:
        """Add up the rates of all processes in a role, by species and class."""
        rates = (self.shared(f"{key}__rate") for key, _ in self.roles[role])
        return sum(rates, np.zeros_like(self.start))

    def listed(self, chosen: Any) -> str:
        """Name the species that a mask picks, for a message."""
        return ", ".join(repr(self.names[s]) for s in np.flatnonzero(chosen))
