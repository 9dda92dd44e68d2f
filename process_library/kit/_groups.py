"""The groups that library processes read, each with what holds for its terms in any process."""

from dataclasses import dataclass
from typing import Literal

from process_library.kit._spec import SPECTRA, Dims


@dataclass(frozen=True)
class Group:
    dims: tuple[Dims, ...]  # those that a term may have, the usual ones first
    multiplies: bool = False  # its terms are factors
    amounts: bool = False  # as for a variable's `amount`
    zero_is_sound: bool = False  # a term that is never written leaves a model that makes sense
    # What happens to a process that declares the group, and never reads the terms in it.
    if_ignored: Literal["allow", "warn", "refuse"] = "warn"
    may_go_unread: bool = False  # a model may have terms, and no process that declares the group
    only_reports: bool = False  # its terms act on nothing. An output of its name is one of them.
    fed_by: str = ""  # a group whose sum some processes pass on as a term of this one
    takes_mass: bool = False  # mass leaves the spectrum through it
    returns_mass: bool = False
    feeds_closed_loop: bool = False  # a process that reads it keeps the model's total mass
    never_negative: bool = False  # a term that is negative or not finite stops the run
    # A process that also declares this group gets the terms of exchanges there instead.
    exchanged_as: str = ""
    # The processes that must all read it if it has terms: those in these roles, and any that has
    # all the names of one entry among the shared variables that it reads and the groups it joins.
    binds_roles: tuple[str, ...] = ()
    binds_users_of: tuple[tuple[str, ...], ...] = ()


_BY_CLASS, _BY_SPECIES, _BY_SIZE, _SINGLE = (SPECTRA,), (("species",),), (("size",),), ((),)
_ANY = (*_SINGLE, *_BY_SPECIES, *_BY_CLASS)
_BY_PREY = (("species", "prey"), ("species", "prey", "size"), ("species", "prey", "prey_size"))
_FACTOR = Group(_ANY, multiplies=True, if_ignored="refuse")

GROUPS: dict[str, Group] = {
    "mortality": Group(_BY_CLASS, zero_is_sound=True, takes_mass=True),
    "mass_gain": Group(_BY_CLASS, zero_is_sound=True, returns_mass=True),
    "mass_loss": Group(_BY_CLASS, zero_is_sound=True, takes_mass=True, fed_by="maintenance"),
    "maintenance": Group(_BY_CLASS, zero_is_sound=True, takes_mass=True),
    "extra_food": Group(_BY_CLASS, if_ignored="refuse", returns_mass=True),
    # Constant recruitment needs no eggs.
    "eggs": Group(
        _BY_SPECIES, amounts=True, zero_is_sound=True, if_ignored="allow", returns_mass=True
    ),
    "recruitment": Group(_BY_SPECIES, amounts=True, zero_is_sound=True, returns_mass=True),
    "arrivals": Group(
        _BY_CLASS, amounts=True, zero_is_sound=True, if_ignored="refuse", exchanged_as="_migrants"
    ),
    "catch": Group(_BY_SPECIES, amounts=True, only_reports=True, takes_mass=True),
    "quota": Group(_BY_SPECIES, amounts=True, if_ignored="refuse"),
    "effort_factor": Group(_BY_SPECIES, multiplies=True, if_ignored="refuse", never_negative=True),
    "effort_share": Group((("gear",),), multiplies=True, if_ignored="refuse", never_negative=True),
    "recycled": Group(
        _SINGLE, amounts=True, zero_is_sound=True, returns_mass=True, feeds_closed_loop=True
    ),
    # Constant and prescribed plankton are not eaten down.
    "plankton_mortality": Group(
        _BY_SIZE, zero_is_sound=True, if_ignored="allow", may_go_unread=True, takes_mass=True
    ),
    "rate_factor": Group(_ANY, multiplies=True),
    "search_factor": _FACTOR,
    "intake_factor": _FACTOR,
    "metabolism_factor": _FACTOR,
    "mortality_factor": _FACTOR,
    "availability_factor": Group(
        _BY_PREY,  # "size" is the prey's here
        multiplies=True,
        if_ignored="refuse",
        never_negative=True,
        binds_roles=("preference", "predation"),
        binds_users_of=(("overlap",), ("preference", "mortality")),
    ),
    "blend_weight": Group(_BY_SIZE),
    "blend_inflow": Group(_BY_CLASS, amounts=True, zero_is_sound=True),
    "blend_outflow": Group(_BY_SIZE, zero_is_sound=True),
    # The library's own wiring, which is not public.
    "_recruitment_factor": Group(_BY_SPECIES, multiplies=True, if_ignored="refuse"),
    "_pause": Group(_SINGLE),  # times from a step's start, which the step must not pass
    "_migrants": Group(_BY_CLASS),
    "_sessile": Group(_BY_SPECIES),  # above zero for the species that do not move between cells
    "_births": Group(_BY_SPECIES),
    "_shrinking": Group(_BY_CLASS),
    "_egg_share": Group(_BY_SPECIES),
    # Their product is the share of a meal that becomes body mass in a well-fed juvenile.
    "_meal_share": Group(_BY_SPECIES),
    "_allocation": Group(_BY_CLASS),
    "_maturity": Group(_BY_CLASS),
    "_spawning": Group(_BY_CLASS),
    "_resource_spectrum": Group(_BY_SIZE, if_ignored="refuse"),
    "_spectrum_availability": Group(_BY_SPECIES, if_ignored="refuse"),
    "_resource_pool": Group(_SINGLE, if_ignored="refuse"),
    "_pool_availability": Group(_BY_CLASS, if_ignored="refuse"),
}
_UNKNOWN = Group(())


def group_facts(name: str | None) -> Group:
    """Look a group up. Nothing special holds for one that a user has made."""
    return GROUPS.get(name or "", _UNKNOWN)


def needs_no_reader(name: str) -> bool:
    """Whether a group's terms only describe the model."""
    return group_facts(name).only_reports or name.startswith("_")
