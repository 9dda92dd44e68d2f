"""What the engine knows of variables and groups, beyond xarray-simlab's own metadata."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any

SPEC = "xsizespec"
SPECTRA = ("species", "size")
Dims = tuple[str, ...]

_FACTOR = ((), ("species",), SPECTRA)
# The groups that library processes read, and the dims that their terms may have.
GROUPS: dict[str, tuple[Dims, ...]] = {
    "mortality": (SPECTRA,),
    "mass_gain": (SPECTRA,),
    "mass_loss": (SPECTRA,),
    "maintenance": (SPECTRA,),
    "extra_food": (SPECTRA,),
    "eggs": (("species",),),
    "recruitment": (("species",),),
    "catch": (("species",),),
    "recycled": ((),),
    "plankton_mortality": (("size",),),
    "rate_factor": _FACTOR,
    "search_factor": _FACTOR,
    "intake_factor": _FACTOR,
    "metabolism_factor": _FACTOR,
    "mortality_factor": _FACTOR,
    "blend_weight": (("size",),),
    "blend_inflow": (SPECTRA,),
    "blend_outflow": (("size",),),
    # The library's own wiring, which is not public.
    "_egg_share": (("species",),),
    "_allocation": (SPECTRA,),
    "_maturity": (SPECTRA,),
    "_spawning": (SPECTRA,),
    "_resource_spectrum": (("size",),),
    "_spectrum_availability": (("species",),),
    "_resource_pool": ((),),
    "_pool_availability": (SPECTRA,),
}
STATE_CHANGE = "_state_change"  # a group that only puts its reader after the changes of own states


def needs_no_reader(group: str) -> bool:
    """Whether a group's terms describe the model, and so may go unread."""
    return group == "catch" or group.startswith("_")


@dataclass(frozen=True)
class TraitTable:
    """The traits, by species, that other processes may take as their defaults."""

    names: frozenset[str]
    foundations: frozenset[str]  # those that matter even if no other process reads them
    derived_from: Mapping[str, str] = field(default_factory=dict)
    # A whole table may have these unused: its reader tells of those that disagree with the rest.
    routine: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Spec:
    minimum: float = -inf
    maximum: float = inf
    strict: bool = False  # the minimum itself is not allowed
    infinite: bool = False
    gaps: bool = False  # NaN in a cell asks for that cell's default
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

    table: TraitTable | None = None  # the variable is a dict of these traits
    whole_steps: bool = False  # on a solver's dt: every tick must be a multiple of it
    seeds: bool = False  # the variable is the seed of the model's random draws
    # Each entry is a group and shared variables, all saved with this one if the group has terms.
    saved_with: tuple[tuple[str, ...], ...] = ()


def specified(variable: Any, **facts: Any) -> Any:
    """Add to an xarray-simlab variable's `Spec`."""
    variable.metadata[SPEC] = Spec(**{**vars(variable.metadata.get(SPEC, Spec())), **facts})
    return variable
