"""What a variable declares, beyond xarray-simlab's own metadata."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any, Literal

import numpy as np

SPEC = "xsizespec"
SPECTRA = ("species", "size")
STATE_CHANGE = "_state_change"  # a group that only puts its reader after the changes of own states
Dims = tuple[str, ...]
# True for what is counted in the water that a model stands for, and "inverse" for a factor on that.
Amount = bool | Literal["inverse"]


@dataclass(frozen=True)
class TraitTable:
    """The traits, by species, that other processes may take as their defaults."""

    names: frozenset[str]
    foundations: frozenset[str]  # those that matter even if no other process reads them
    derived_from: Mapping[str, str] = field(default_factory=dict)
    # A whole table may have these unused: its reader tells of those that disagree with the rest.
    routine: frozenset[str] = frozenset()
    revisable: frozenset[str] = frozenset()  # those that its `revises_traits` method takes


@dataclass(frozen=True)
class Route:
    """Where a flow goes, by the names that its process has for the states."""

    source: str
    target: str
    along: str
    backwards: bool


@dataclass(frozen=True)
class Spec:
    minimum: float = -inf
    maximum: float = inf
    strict: bool = False  # the minimum itself is not allowed
    infinite: bool = False
    # NaN in a cell asks for that cell's default. With "rows" it must span all sizes of a species.
    gaps: bool | Literal["rows"] = False
    integer: bool = False
    text: bool = False
    choices: tuple[str, ...] = ()
    broadcast: bool = False  # the process gets the widest of the declared shapes
    trait: str = ""  # where the model's species have this trait, it is the default
    replaces: tuple[str, ...] = ()  # inputs of the same process that have no effect beside it
    listed_by: str = ""  # an input that, if a table gave it, lists the pairs that this applies to
    found_as: str = ""  # the output that shows the value found for it, if it is left unset
    saved: bool = False  # among the default outputs
    fixed: bool = False  # as a default output it is saved once, not at every tick
    needs_reader: bool = False  # a model in which nothing reads it makes no sense

    holds_mass: bool = False
    # These name a variable of the same process, and take its dims.
    change_of: str = ""
    loss_rate_of: str = ""
    integral_of: str = ""
    deaths: str = ""  # the mortality behind the rate that `integral_of` names
    # An integral of deaths with this is always advanced, and its process empties it at each step.
    # It names an output by species: what a step takes, over the step times the rate at its start.
    # A solver for which that is not 1 corrects it, and asks for the rates again until it holds.
    response: str = ""
    eaten: str = ""  # a carried state, of which this is the intake

    # In an exchange: what it is of the cells', and an input that is zero when it is not needed.
    gathered: str = ""
    only_if: str = ""

    flow: Route | None = None
    # Either is a number, or the name of a variable of the same process.
    in_eggs: float | str | None = None  # only a state that each fish carries has this
    in_plankton: float | str | None = None

    table: TraitTable | None = None  # the variable is a dict of these traits
    whole_steps: bool = False  # on a solver's dt: every tick must be a multiple of it
    seeds: bool = False  # the variable is the seed of the model's random draws
    # Each entry is a group, and variables that are shared or of the same process. All are saved
    # with this one if the group has terms. Of a group of factors, only those variables are.
    saved_with: tuple[tuple[str, ...], ...] = ()
    amount: Amount = False

    def __post_init__(self) -> None:
        if self.amount not in (True, False, "inverse"):
            raise ValueError(f"amount must be True, False or 'inverse', not {self.amount!r}")

    def __getstate__(self) -> dict[str, Any]:
        # Stores hold hashes of users' declarations, which a newer field at its default must keep.
        newer = "amount eaten flow gathered in_eggs in_plankton only_if response".split()  # noqa: SIM905
        unset = [name for name in newer if getattr(self, name) is getattr(Spec, name)]
        return {name: value for name, value in vars(self).items() if name not in unset}

    @property
    def about(self) -> str:
        """The name of the variable that this one changes, drains, integrates or is eaten of."""
        source = self.flow.source if self.flow else ""
        return self.change_of or self.loss_rate_of or self.integral_of or self.eaten or source

    def limits(self) -> list[tuple[Callable[[Any], Any], str]]:
        """List a test for the values that break each limit, and what they must be instead."""
        found: list[tuple[Callable[[Any], Any], str]] = []
        if not self.infinite:
            found.append((np.isinf, "finite"))
        if self.strict:
            found.append((lambda x: x <= self.minimum, f"above {self.minimum:g}"))
        elif self.minimum > -inf:
            least = f"at least {self.minimum:g}" if self.minimum else "zero or more, not negative"
            found.append((lambda x: x < self.minimum, least))
        if self.maximum < inf:
            found.append((lambda x: x > self.maximum, f"at most {self.maximum:g}"))
        if self.integer:
            found.append((lambda x: x % 1 > 0, "a whole number"))
        return found


def specified(variable: Any, **facts: Any) -> Any:
    """Add to an xarray-simlab variable's `Spec`."""
    variable.metadata[SPEC] = Spec(**{**vars(variable.metadata.get(SPEC, Spec())), **facts})
    return variable
